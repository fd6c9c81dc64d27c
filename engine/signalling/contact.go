package signalling

import (
	"bytes"
	"encoding/json"
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A contact is how a bound client is recognised and reached. It is stored in its binding.
type contact struct {
	Flow transport.Flow `json:"Flow"`
	// URI is the Request-URI of what we send. It is empty once another device has taken the flow.
	URI string `json:"URI"`
	// ThirdParty says that the client is behind a trusted peer, which vouches for its public identity.
	ThirdParty bool `json:"ThirdParty,omitempty"`
	way

	// These are set by each REGISTER. CallID is a checksum of its Call-ID, for a binding that has no Boot.
	Contacts []registeredContact `json:"Contacts,omitempty"`
	Instance string              `json:"Instance,omitempty"` // +sip.instance (RFC 5626 4.1)
	CallID   uint32              `json:"CallID,omitempty"`
	CSeq     uint32              `json:"CSeq,omitempty"`
	// DoubtUntil is set when the device registers with a new Call-ID: so long, a REGISTER with another may be an
	// older one. A REGISTER after that time clears it.
	DoubtUntil time.Time `json:"DoubtUntil,omitzero"`
	// A binding ends with the first of its registration, if it has one, and its token.
	Registration time.Time `json:"Registration,omitzero"`

	credentials
}

// A way is what lies between a device and us, by the request that last placed it.
type way struct {
	// Proxied says that the request came through a proxy. Path is that proxy's (RFC 3327), and PeerPort where it listens.
	Proxied  bool     `json:"Proxied,omitempty"`
	Path     []string `json:"Path,omitempty"`
	PeerPort uint16   `json:"PeerPort,omitempty"`
	// Origin is what originOf makes of the Vias. It tells apart those that share a proxy or a NAT.
	Origin string `json:"Origin,omitempty"`
	// Shared says that another user has had the flow, and so may still send on it.
	Shared bool `json:"Shared,omitempty"`
}

// credentials are what a device has been authorised with. They stay with it when it moves.
type credentials struct {
	TokenExpiry time.Time          `json:"TokenExpiry,omitzero"`
	Key         mikey.CSK          `json:"Key,omitzero"`
	Protection  protect.Protection `json:"Protection,omitzero"`
	// Signatures are the fingerprints of the authorisation requests that were signed with Key.
	Signatures []string `json:"Signatures,omitempty"`
	// ByPublish says that the token came in a PUBLISH (7.3.3), so that the client's REGISTER never has one.
	ByPublish bool `json:"ByPublish,omitempty"`
}

// decodedContacts spare each invitation the JSON. A new one takes the place that its hash names.
var (
	decodedContacts [8192]atomic.Pointer[decodedContact]
	contactSeed     = maphash.MakeSeed()
)

type decodedContact struct {
	contact
	stored []byte
}

func contactOf(c participating.Client) contact {
	slot := &decodedContacts[maphash.Bytes(contactSeed, c.Contact)%uint64(len(decodedContacts))]
	if d := slot.Load(); d != nil && bytes.Equal(d.stored, c.Contact) {
		return d.contact
	}
	d := &decodedContact{stored: c.Contact}
	_ = json.Unmarshal(c.Contact, &d.contact) // a host's own binding has none, and cannot be reached by SIP
	if !hasKeys(c) {                          // A key must not outlive its binding.
		slot.Store(d)
	}
	return d.contact
}

// hasKeys looks at a stored contact without decoding it.
func hasKeys(c participating.Client) bool {
	return bytes.Contains(c.Contact, []byte(`"Key"`)) || bytes.Contains(c.Contact, []byte(`"Protection"`))
}
