package mikey

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/security/sakke"
)

// Write returns an I_MESSAGE that carries the key to the responder, an identity of the same KMS.
// It names both ends only by their UIDs. A Responder accepts each message once, so write a new one
// for each request.
func (k *Keys) Write(key CSK, responder string, now time.Time, random io.Reader) ([]byte, error) {
	if key.IsZero() {
		return nil, errors.New("there is no CSK to send")
	}
	private, err := k.at(now)
	if err != nil {
		return nil, err
	}
	rand := make([]byte, randSize)
	if _, err := io.ReadFull(random, rand); err != nil {
		return nil, fmt.Errorf("making an I_MESSAGE: %w", err)
	}
	period, kms := k.domain.periodAt(now), []byte(k.domain.URI)
	from, to := k.domain.uid(k.identity, period), k.domain.uid(responder, period)
	signed := iMessage{
		keyID: key.id,
		time:  now,
		rand:  rand,
		ids: map[int][]byte{
			roleHashedInitiator: from[:], roleInitiatorKMS: kms,
			roleHashedResponder: to[:], roleResponderKMS: kms,
		},
		encapsulated: k.encryption.Encapsulate([sakke.SecretSize]byte(key.Secret()), to[:]),
	}.marshal()
	signature, err := private.signer.Sign(signed, random)
	if err != nil {
		return nil, err
	}
	return append(signed, signature...), nil
}

// A Message is an I_MESSAGE that a Responder has accepted.
type Message struct {
	Key  CSK
	Time time.Time // by the initiator's clock

	initiator uid
	uri       string // the initiator's, if the message gives it in clear
	domain    domain
}

// From reports whether this identity signed the message. The message may hold only a hash of the URI as the
// signer's keys spell it, so the caller gives any other spellings that it has seen.
func (m Message) From(id calls.ID, spellings ...string) bool {
	signed := func(uri string) bool {
		return identity.Canonical(calls.ID(uri)) == id && m.initiator == m.domain.uid(uri, m.domain.periodAt(m.Time))
	}
	return !m.Key.IsZero() && (signed(string(id)) || signed(m.uri) || signed(identity.Readable(string(id))) || slices.ContainsFunc(spellings, signed))
}

// A Responder reads the I_MESSAGEs sent to one identity. It is safe for concurrent use.
type Responder struct {
	keys  *Keys
	now   func() time.Time
	guard replayGuard
}

// NewResponder returns a Responder for the identity of the keys.
func NewResponder(keys *Keys, now func() time.Time) *Responder {
	return &Responder{keys: keys, now: now}
}

// Read accepts an I_MESSAGE that carries a CSK, is addressed to us, is signed by a user of our KMS,
// is within [Window] of now, and has not been read before. Any error calls for warning 136.
//
// Decapsulation takes milliseconds, so it comes last: only a holder of keys can make us do it.
func (r *Responder) Read(data []byte) (Message, error) {
	m, err := parse(data)
	if err != nil {
		return Message{}, err
	}
	if purpose := m.keyID >> purposeShift; purpose != purposeCSK {
		return Message{}, fmt.Errorf("the I_MESSAGE carries a key of purpose %d, not a CSK", purpose)
	}
	now := r.now()
	if off := now.Sub(m.time).Abs(); off > Window {
		return Message{}, fmt.Errorf("the I_MESSAGE's timestamp is %s from our clock, and %s is allowed", off.Round(time.Second), Window)
	}
	private, err := r.keys.at(m.time)
	if err != nil {
		return Message{}, err
	}
	initiator, err := r.keys.authenticate(m)
	if err != nil {
		return Message{}, err
	}
	// The signature stays out of the digest, because anybody can turn it into another valid one.
	if err := r.guard.admit(initiator, sha256.Sum256(m.signed), m.time, now); err != nil {
		return Message{}, err
	}
	secret, err := private.receiver.Decapsulate(m.encapsulated)
	if err != nil {
		return Message{}, err
	}
	return Message{makeCSK(m.keyID, secret[:]), m.time, initiator, string(m.ids[roleInitiator]), r.keys.domain}, nil
}

// authenticate checks that the message is for us, and returns who signed it.
func (k *Keys) authenticate(m iMessage) (uid, error) {
	for _, role := range []int{roleInitiatorKMS, roleResponderKMS} {
		if kms, named := m.ids[role]; named && string(kms) != k.domain.URI {
			return uid{}, fmt.Errorf("the I_MESSAGE names the KMS %.80q, not %q", kms, k.domain.URI)
		}
	}
	responder, _ := m.party(k.domain, roleResponder, roleHashedResponder)
	if responder != k.domain.uid(k.identity, k.domain.periodAt(m.time)) {
		return uid{}, fmt.Errorf("the I_MESSAGE is not addressed to %s", k.identity)
	}
	initiator, named := m.party(k.domain, roleInitiator, roleHashedInitiator)
	if !named {
		return uid{}, errors.New("the I_MESSAGE names no initiator")
	}
	return initiator, k.authentication.Verify(initiator[:], m.signed, m.signature)
}

// party returns the UID of an end, which the message gives as such or as a URI.
func (m iMessage) party(d domain, role, hashedRole int) (uid, bool) {
	if hashed := m.ids[hashedRole]; len(hashed) == len(uid{}) {
		return uid(hashed), true
	}
	uri, named := m.ids[role]
	return d.uid(string(uri), d.periodAt(m.time)), named
}
