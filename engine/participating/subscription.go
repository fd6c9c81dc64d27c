package participating

import (
	"encoding/json"
	"time"

	"github.com/isfocus/mcptt/calls"
)

// maxSubscriptions bounds the subscriptions that are stored for one client.
const maxSubscriptions = 256

// A Subscription is one that a client holds, as the signalling layer stores it to take it up after a restart.
type Subscription struct {
	Expires time.Time       `json:"Expires"`
	State   json.RawMessage `json:"State"`
}

// KeepSubscription stores one of a client's subscriptions under a name, or drops it if it has no State.
// No watcher is told.
func (f *Function) KeepSubscription(p calls.Party, name string, s Subscription, done func(error)) {
	itself := func(u *user) []byte {
		if c := u.client(p); c != nil {
			return c.Subscriptions[name].State
		}
		return nil
	}
	f.updatePart(p.User, itself, done, func(u *user) *calls.Refusal {
		c := u.client(p)
		if c == nil {
			return unbound()
		}
		kept := map[string]Subscription{}
		for other, was := range c.Subscriptions {
			if other != name && !expired(was.Expires, f.config.Clock.Now()) {
				kept[other] = was
			}
		}
		switch {
		case s.State == nil:
		case !json.Valid(s.State):
			return &calls.Refusal{Status: calls.ServerInternalError, Detail: "a subscription's state must be JSON"}
		case len(kept) >= maxSubscriptions:
			return &calls.Refusal{Status: calls.ServerInternalError, Detail: "at most 256 subscriptions of a client are stored"}
		default:
			kept[name] = s
		}
		c.Subscriptions = kept
		return nil
	})
}
