package dialog

import (
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

const statusBadEvent = 489

// A Source is the owner's side of a subscription that we serve.
type Source interface {
	// Notification is called as each NOTIFY is about to be sent, so that it is never stale.
	// Full is true when the subscriber has asked for the whole state, by a SUBSCRIBE.
	Notification(full bool) Content
	// Ended is called exactly once, and last.
	Ended(Ending)
}

// A Grant holds the terms on which a subscription is accepted.
type Grant struct {
	Contact Contact
	Headers []sip.Header  // for the first 200
	Default time.Duration // for a SUBSCRIBE with no Expires; 1 h
	Max     time.Duration // by default, whatever is asked
}

// A Notifier serves one subscription (RFC 6665 4.2). It answers refreshes itself, and has one NOTIFY in flight.
type Notifier struct {
	usage
	event  event
	grant  Grant
	source Source
	expiry *Timer
	until  time.Time

	stale    atomic.Bool // a NOTIFY is due
	full     bool        // and a SUBSCRIBE has asked for it
	inFlight bool
	ending   Ending // once its cause is set, the next NOTIFY is the last
	reason   string
	done     bool
}

// event names a subscription within its dialog.
type event struct{ name, id string }

func eventOf(m header.Message) event {
	name, id := header.Event(m)
	return event{strings.Clone(name), strings.Clone(id)}
}

func (e event) header() sip.Header {
	if e.id == "" {
		return sip.NewHeader("Event", e.name)
	}
	return sip.NewHeader("Event", e.name+";id="+e.id)
}

// Subscribe accepts a SUBSCRIBE; Expires 0 makes it a fetch. Bind is the first thing to run in the
// subscription's mailbox, and returns its source; then the 200 and the first NOTIFY are sent.
// After an error the request has been refused, and there is no callback. Any goroutine may call it.
func (in *Incoming) Subscribe(g Grant, bind func(*Notifier) Source) (*Notifier, error) {
	a, r := in.agent, in.received
	if !in.claim() {
		return nil, errors.New("the request has a response already")
	}
	if g.Default == 0 {
		g.Default = time.Hour
	}
	n := &Notifier{event: eventOf(r), grant: g}
	p, errPath := a.serverPath(r)
	p.Contact = g.Contact
	expires, errExpires := n.duration(r)
	for _, err := range []error{errPath, errExpires} {
		if err != nil {
			a.badRequest(r, err)
			return nil, err
		}
	}
	if r.Method != sip.SUBSCRIBE || n.event.name == "" {
		a.respond(r, statusBadEvent, Content{})
		return nil, errors.New("no SUBSCRIBE with an Event")
	}
	if err := a.open(&n.usage, n, p, func() {
		defer func() {
			if n.source == nil { // bind panicked
				a.respond(r, sip.StatusInternalServerError, Content{})
				n.finish(Ending{Cause: Panicked})
			}
		}()
		n.source = bind(n)
		n.renew(r, expires, Content{Headers: g.Headers})
	}); err != nil {
		a.retryLater(r)
		return nil, err
	}
	return n, nil
}

func (n *Notifier) duration(r *received) (time.Duration, error) {
	expires, err := header.Seconds(r, "Expires", n.grant.Default)
	if n.grant.Max > 0 {
		expires = min(expires, n.grant.Max)
	}
	return expires, err
}

// renew accepts a first or later SUBSCRIBE (RFC 6665 4.2.1).
func (n *Notifier) renew(r *received, expires time.Duration, c Content) {
	c = c.with(n.contact(), sip.NewHeader("Expires", header.FormatSeconds(expires)))
	r.tx.Respond(r.response(sip.StatusOK, n.path.LocalTag, c))
	n.expiry.Stop()
	n.full, n.until = true, n.now().Add(expires)
	if expires == 0 {
		n.terminate(Ending{Cause: Remote, Request: r.Request}, "timeout")
		return
	}
	n.expiry = n.After(expires, func() { n.terminate(Ending{Cause: Expired}, "timeout") })
	n.stale.Store(true)
	n.notify()
}

// Changed has a NOTIFY sent, at once or after the one in flight. Any goroutine may call it.
func (n *Notifier) Changed() {
	if !n.stale.Swap(true) {
		n.Post(n.notify)
	}
}

// End sends a last NOTIFY with a reason of RFC 6665 4.1.3, such as noresource. Any goroutine may call it.
func (n *Notifier) End(reason string) {
	n.Post(func() { n.terminate(Ending{Cause: Local}, reason) })
}

func (n *Notifier) terminate(e Ending, reason string) {
	if n.ending.Cause == "" {
		n.ending, n.reason = e, reason
		n.expiry.Stop()
		n.stale.Store(true)
		n.notify()
	}
}

func (n *Notifier) notify() {
	if n.done || n.inFlight || !n.stale.Swap(false) {
		return
	}
	last, state := n.ending.Cause != "", "active;expires="+header.FormatSeconds(n.until.Sub(n.now()))
	if last {
		state = strings.TrimSuffix("terminated;reason="+n.reason, ";reason=")
	}
	var c Content
	if n.ending.Cause != Panicked {
		c = n.source.Notification(n.full)
	}
	n.full, n.inFlight = false, true
	c = c.with(n.contact(), n.event.header(), sip.NewHeader("Subscription-State", state))
	n.ask(n.path.next(sip.NOTIFY, c), func(res *sip.Response) {
		n.inFlight = false
		if endsSubscription(res) || !reached(res) {
			n.finish(Ending{Cause: Gone, Response: res})
		}
		n.full = n.full || !res.IsSuccess() // the subscriber has missed this one
		n.notify()
	})
	if last {
		n.finish(n.ending)
	}
}

// endsSubscription lists the responses of RFC 6665 4.1.2.2 and 4.2.2.
func endsSubscription(res *sip.Response) bool {
	switch s := res.StatusCode; s {
	case 404, 405, 410, 416, statusBadEvent, 501, 604:
		return true
	default:
		return s >= 480 && s <= 485
	}
}

func (n *Notifier) finish(e Ending) {
	if n.done {
		return
	}
	n.done = true
	n.expiry.Stop()
	n.remove()
	if n.source != nil {
		n.source.Ended(e)
	}
}

func (n *Notifier) abort(cause Cause) {
	if cause == Panicked {
		n.ending = Ending{}
		n.terminate(Ending{Cause: cause}, "probation")
	} else {
		n.finish(Ending{Cause: cause})
	}
}

func (*Notifier) moved() {}

func (n *Notifier) receive(r *received) {
	if !n.admitFor(r, sip.SUBSCRIBE, n.event, n.done || n.ending.Cause != "") {
		return
	}
	expires, err := n.duration(r)
	if err != nil {
		n.agent.badRequest(r, err)
		return
	}
	_ = n.path.retarget(r) // without a usable Contact, the target stays
	n.renew(r, expires, Content{})
}

// admitFor is admit for a subscription, which takes one method and one event. It responds to the rest.
func (u *usage) admitFor(r *received, method sip.RequestMethod, e event, over bool) bool {
	switch {
	case !u.admit(r, &u.path):
	case !over && r.Method == sip.OPTIONS:
		u.agent.capabilities(r)
	case over || r.Method != method || eventOf(r) != e:
		u.agent.respond(r, sip.StatusCallTransactionDoesNotExists, Content{})
	default:
		return true
	}
	return false
}
