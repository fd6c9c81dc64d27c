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

// A contact is how a bound client is reached. It is stored in its binding.
type contact struct {
	Flow transport.Flow `json:"Flow"`
	URI  string         `json:"URI"` // the Request-URI of what we send
	// CallID is a hash of the REGISTER's, which changes when the client restarts (RFC 3261 10.2.4).
	CallID uint32 `json:"CallID,omitempty"`
	// ThirdParty says that the client is behind a trusted peer, which vouches for its public identity.
	ThirdParty bool `json:"ThirdParty,omitempty"`
	// A binding ends with the first of its registration, if it has one, and its token.
	Registration time.Time          `json:"Registration,omitzero"`
	TokenExpiry  time.Time          `json:"TokenExpiry,omitzero"`
	Key          mikey.CSK          `json:"Key,omitzero"`
	Protection   protect.Protection `json:"Protection,omitzero"`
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
