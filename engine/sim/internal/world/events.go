package world

import (
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/client"
)

// A Manner is what an actor does when it is invited. The zero Manner answers at once.
type Manner struct {
	Policy      client.Policy
	Unconfirmed bool // send 183 with P-Answer-State, and wait to be told
	Decline     int  // refuse with this status
}

// dispatch takes an event of the actor's client, which may be about one of a peer's users.
func (a *Actor) dispatch(e client.Event) {
	to := a
	if a.Peer != nil {
		to = a.concerned(e)
	}
	to.handle(e)
	if hook := a.world.config.Hooks.Event; hook != nil {
		hook(to, e)
	}
}

func (a *Actor) concerned(e client.Event) *Actor {
	var subscription *client.Subscription
	switch e := e.(type) {
	case client.Invited:
		return a.Behind(e.Info.RequestURI)
	case client.Message:
		return a.Behind(e.Info.RequestURI)
	case client.Notified:
		subscription = e.Subscription
	case client.Unsubscribed:
		subscription = e.Subscription
	}
	for _, u := range a.sharers() {
		if u.own(e.Origin().Call) != nil || slices.Contains(u.Subscriptions, subscription) {
			return u
		}
	}
	return a.acting
}

func (a *Actor) own(call *client.Call) *Call {
	if i := slices.IndexFunc(a.Calls, func(c *Call) bool { return c.Call == call }); i >= 0 {
		return a.Calls[i]
	}
	return nil
}

func (a *Actor) handle(e client.Event) {
	call := a.own(e.Origin().Call)
	switch e := e.(type) {
	case client.Invited:
		a.invited(e)
	case client.Established:
		if call != nil {
			call.Ringing, call.Server = false, e.Remote.Addresses
			a.Session = call.Session()
		}
	case client.Talked:
		if call != nil && call.burst != nil && e.Time.After(call.burst.began) {
			call.burst.Sent = min(call.burst.Sent, e.Frames)
		}
	case client.Ended:
		a.Calls = slices.DeleteFunc(a.Calls, func(c *Call) bool { return c == call })
	case client.Unsubscribed:
		a.Subscriptions = slices.DeleteFunc(a.Subscriptions, func(s *client.Subscription) bool { return s == e.Subscription })
	case client.Response:
		a.responded(e)
		a.learn(e)
	case client.Notified:
		a.learnAffiliations(e)
	case client.Disconnected:
		a.loseFlow()
	case client.Failed:
		if strings.HasPrefix(e.Err.Error(), "panic") {
			a.world.fail(fmt.Errorf("%s: %w", a.Name, e.Err))
		}
	}
}

func (a *Actor) invited(e client.Invited) {
	call := &Call{Call: e.Call, Ringing: true}
	a.Calls = append(a.Calls, call)
	a.Session = call.Session()
	switch m := a.Manner; {
	case m.Decline != 0:
		call.Decline(m.Decline)
	case m.Unconfirmed:
		call.Unconfirmed()
	case m.Policy.Answers(e.Received):
		call.AnswerWith(a.Media)
	case m.Policy != client.Silent:
		call.Progress(sip.StatusRinging)
	}
}

// responded counts the responses that Prepare waits for.
func (a *Actor) responded(r client.Response) {
	if a.awaited > 0 && r.Call == nil {
		a.awaited--
		if !r.OK() && a.refusal == nil {
			a.refusal = fmt.Errorf("the %s of %s got %d %s", r.Purpose, a.Name, r.Status, r.Header("Warning"))
		}
	}
}
