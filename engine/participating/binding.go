package participating

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
)

// A Binding ties an MCPTT ID to a public user identity and to a flow (7.3.2 step 4).
type Binding struct {
	calls.Party
	Identity calls.ID `json:"Identity"` // the public user identity
	MCData   calls.ID `json:"MCData,omitempty"`
	// ClientID is the MCPTT client ID, once the client has given one. Device stays as it was if that comes later.
	ClientID string `json:"ClientID,omitempty"`
	// Boot changes when the client may have restarted. In SIP it stands for the Call-ID of its registration.
	Boot string `json:"Boot,omitempty"`
	// Flow is the key by which the client's requests are recognised now. A flow has one binding.
	Flow    string    `json:"Flow,omitempty"`
	Expires time.Time `json:"Expires,omitzero"` // zero for never
	// NAT says that the client seems to be behind one.
	NAT bool `json:"NAT,omitempty"`
	// MaxCalls is the user's N6.
	MaxCalls int `json:"MaxCalls,omitempty"`
	// Contact is how the signalling layer reaches the client. It may hold a key: never log it.
	Contact json.RawMessage `json:"Contact,omitempty"`
}

// A Client is a binding, with what has been published under it. A user whom another server serves
// has one with no device and no flow, for its affiliations to our groups. Its slices and its map must not change.
type Client struct {
	Binding
	Groups      []calls.ID       `json:"Groups,omitempty"`
	AnswerMode  calls.AnswerMode `json:"AnswerMode,omitempty"`
	Settings    Publication      `json:"Settings,omitzero"`
	Affiliation Publication      `json:"Affiliation,omitzero"`
	// AffiliatedIn is the Boot in which the client last published its affiliations from nothing.
	AffiliatedIn string `json:"AffiliatedIn,omitempty"`
	// Subscriptions are kept by KeepSubscription, until it drops them or finds them expired.
	Subscriptions map[string]Subscription `json:"Subscriptions,omitempty"`
}

// Bind authorises a client, or renews its binding; what it has published stays. A user who has
// maxDevices others already is refused; 0 is no limit. Whoever had the flow before loses it.
func (f *Function) Bind(b Binding, maxDevices int, done func(error)) {
	valid := b.Device != "" && (b.Contact == nil || json.Valid(b.Contact))
	if old, ok := f.Bound(b.Flow); ok && valid && old.Party != b.Party {
		f.Unbind(old.Party, nil)
	}
	f.request(b.User, done, func(u *user) *calls.Refusal {
		if !valid {
			return &calls.Refusal{Status: calls.ServerInternalError, Detail: "a binding needs a device, and its contact must be JSON"}
		}
		var c Client
		if old := u.client(b.Party); old != nil {
			c = *old
		}
		c.Binding = b
		// A user who is served here is no longer reached through another server.
		others := slices.DeleteFunc(u.Clients, func(o Client) bool { return o.Party == b.Party || o.Device == "" })
		if maxDevices > 0 && len(others) >= maxDevices {
			return &calls.Refusal{Status: calls.BusyHere, Warning: warning.TooManyAuthorisations}
		}
		u.Clients = append([]Client{c}, others...)
		return nil
	})
}

// Unbind ends a client's binding, with its settings and affiliations.
func (f *Function) Unbind(p calls.Party, done func(error)) {
	f.update(p.User, done, func(u *user) *calls.Refusal {
		u.Clients = slices.DeleteFunc(u.Clients, func(c Client) bool { return c.Party == p })
		return nil
	})
}

// Bound returns the client that is bound to a flow.
func (f *Function) Bound(flow string) (Client, bool) {
	f.mu.RLock()
	p, ok := f.flows[flow]
	f.mu.RUnlock()
	if !ok {
		return Client{}, false
	}
	c, ok := f.Client(p)
	return c, ok && !expired(c.Expires, f.config.Clock.Now())
}

// Registered returns the clients that are bound to a public user identity, the most recently authorised of a
// user first.
func (f *Function) Registered(identity calls.ID) (clients []Client) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	now := f.config.Clock.Now()
	for _, id := range f.identities[identity] {
		for _, c := range f.users[id].Clients {
			if c.Identity == identity && !expired(c.Expires, now) {
				clients = append(clients, c)
			}
		}
	}
	return clients
}

// UserOf returns the MCPTT ID of the user who is bound under an MCData ID, or else that ID itself.
func (f *Function) UserOf(mcdata calls.ID) calls.ID {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return cmp.Or(f.mcdata[mcdata], mcdata)
}

func expired(deadline, now time.Time) bool { return !deadline.IsZero() && !deadline.After(now) }

// schedule sets one timer, for the first of a user's deadlines.
func (f *Function) schedule(u *user) {
	var first time.Time
	for _, c := range u.Clients {
		for _, t := range []time.Time{c.Expires, c.Settings.Expires, c.Affiliation.Expires} {
			if !t.IsZero() && (first.IsZero() || t.Before(first)) {
				first = t
			}
		}
	}
	if !first.IsZero() {
		id := u.ID
		u.stopTimer = f.config.Clock.AfterFunc(first.Sub(f.config.Clock.Now()), func() { f.expire(id) })
	}
}

func (u *user) stop() {
	if u.stopTimer != nil {
		u.stopTimer()
	}
}

func (f *Function) expire(id calls.ID) {
	f.update(id, nil, func(u *user) *calls.Refusal {
		now := f.config.Clock.Now()
		for i := range u.Clients {
			c := &u.Clients[i]
			if expired(c.Settings.Expires, now) {
				c.Settings, c.AnswerMode = Publication{}, ""
			}
			if expired(c.Affiliation.Expires, now) {
				c.Affiliation, c.Groups = Publication{}, nil
			}
		}
		u.Clients = slices.DeleteFunc(u.Clients, func(c Client) bool { return expired(c.Expires, now) || c.spent() })
		return nil
	})
}

// spent reports the client of another server's user that has no affiliation left.
func (c Client) spent() bool { return c.Device == "" && len(c.Groups) == 0 }
