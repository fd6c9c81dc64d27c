package client

import (
	"fmt"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

const subscriptionTime = time.Hour

// A Subscription brings Notified events until Unsubscribed, and refreshes itself.
type Subscription struct {
	client *Client
	call   *Call
	held   *dialog.Subscription // set in its turn, in the client's mailbox; nil if it could not be sent
}

// SubscribeAffiliations subscribes to the user's affiliations (TS 24.379 9.2.1.3).
func (c *Client) SubscribeAffiliations(tweaks ...Tweak) *Subscription {
	d := draft{info: &body.Info{RequestURI: sender(c.cfg.User, tweaks)}, tweaks: tweaks}
	d.add("Accept", string(body.PIDF))
	return c.subscribe(nil, "presence", d)
}

// SubscribeConference subscribes to who is in the group's call of the given session identity
// (TS 24.379 10.1.3.2).
func (c *Client) SubscribeConference(session string, group calls.ID, tweaks ...Tweak) *Subscription {
	return c.subscribe(nil, "conference", conference(session, group, tweaks))
}

// SubscribeConference subscribes to who is in the call, which must have been established or offered.
func (call *Call) SubscribeConference(tweaks ...Tweak) *Subscription {
	return call.client.subscribe(call, "conference", conference(call.Session(), call.group, tweaks))
}

func conference(session string, group calls.ID, tweaks []Tweak) draft {
	d := draft{info: &body.Info{RequestURI: group}, tweaks: append([]Tweak{{URI: session}}, tweaks...)}
	d.add("Accept", string(body.ConferenceInfo))
	return d
}

func (c *Client) subscribe(call *Call, event string, d draft) *Subscription {
	s := &Subscription{client: c, call: call}
	c.inTurn(func(done func()) {
		defer done()
		r, err := c.request(d)
		if err == nil {
			s.held, err = c.agent.Subscribe(r, event, subscriptionTime, watcher{s})
		}
		if err != nil {
			c.fail(call, fmt.Errorf("subscribing to %s: %w", event, err))
			watcher{s}.Ended(dialog.Ending{Cause: dialog.Local})
		}
	})
	return s
}

// End un-subscribes.
func (s *Subscription) End() {
	s.client.inTurn(func(done func()) {
		if s.held != nil {
			s.held.End()
		}
		done()
	})
}

type watcher struct{ *Subscription }

func (w watcher) Notified(req *sip.Request) {
	w.client.emit(Notified{Stamp: w.client.stamp(w.call), Subscription: w.Subscription, Received: w.client.read(req)})
}

func (w watcher) Ended(e dialog.Ending) {
	c := w.client
	if e.Response != nil {
		c.emit(c.response(w.call, ForSubscription, sip.SUBSCRIBE, e.Response))
	}
	c.emit(Unsubscribed{Stamp: c.stamp(w.call), Subscription: w.Subscription, Cause: e.Cause})
}
