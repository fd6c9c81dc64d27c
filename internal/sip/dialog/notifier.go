package dialog

import (
	"cmp"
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

// defaultExpires is granted to a SUBSCRIBE with no Expires.
const defaultExpires = time.Hour

// A Grant holds the terms on which a subscription is accepted.
type Grant struct {
	Contact Contact
	Max     time.Duration // by default, whatever is asked
	Device  Device        // the subscriber, or nil for any other peer
	// Keep, if set, stores the subscription for Agent.RestoreNotifier, and calls stored on any goroutine when
	// that has succeeded or failed. The 200 to each SUBSCRIBE waits for it.
	Keep func(state NotifierState, stored func())
	// Superseded, if set, reports that another agent has restored the subscription. It then ends here in silence.
	Superseded func() bool
}

// A Notifier serves one subscription (RFC 6665 4.2). It answers refreshes itself, and has one NOTIFY in flight.
type Notifier struct {
	usage
	event  event
	grant  Grant
	source Source    // set by the first work of the mailbox; nil if bind panicked
	until  time.Time // set by each SUBSCRIBE
	expiry *Timer    // for until; stopped when the end begins

	stale    atomic.Bool // a NOTIFY is due; cleared before the source is asked, so that no change is missed
	full     bool        // the whole state is due: set by a SUBSCRIBE or a failed NOTIFY, cleared as one is sent
	inFlight bool        // from a NOTIFY until its final response
	storing  int         // counts the SUBSCRIBEs whose 200 waits for the store; no NOTIFY may overtake one
	savedSeq uint32      // LocalSeq at the last save; see seqBetweenSaves
	owed     bool        // set when the device misses a NOTIFY, and cleared as the next is sent
	ending   Ending      // set by terminate; the next NOTIFY is then the last
	reason   string      // set with it, for Subscription-State
	done     bool        // set for good by finish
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
	if first := in.claim(); !first {
		return nil, errors.New("the request has a response already")
	}
	n := &Notifier{event: eventOf(r), grant: g}
	p, errPath := a.serverPath(r)
	p.Contact = g.Contact
	expires, errExpires := n.duration(r)
	if err := cmp.Or(errPath, errExpires); err != nil {
		a.badRequest(r, err)
		return nil, err
	}
	if r.Method != sip.SUBSCRIBE || n.event.name == "" {
		a.respond(r, statusBadEvent, Content{})
		return nil, errors.New("no SUBSCRIBE with an Event")
	}
	if err := a.open(&n.usage, n, p, g.Device, func() {
		defer func() {
			if n.source == nil { // bind panicked
				a.respond(r, sip.StatusInternalServerError, Content{})
				n.finish(Ending{Cause: Panicked})
			}
		}()
		n.attach()
		n.source = bind(n)
		n.renew(r, expires)
	}); err != nil {
		a.retryLater(r)
		return nil, err
	}
	return n, nil
}

func (n *Notifier) duration(r *received) (time.Duration, error) {
	expires, err := header.Seconds(r, "Expires", defaultExpires)
	if n.grant.Max > 0 {
		expires = min(expires, n.grant.Max)
	}
	return expires, err
}

// renew accepts a first or later SUBSCRIBE (RFC 6665 4.2.1).
func (n *Notifier) renew(r *received, expires time.Duration) {
	c := Content{}.with(n.contact(), sip.NewHeader("Expires", header.FormatSeconds(expires)))
	accept := func() { r.tx.Respond(r.response(sip.StatusOK, n.path.LocalTag, c)) }
	n.expiry.Stop()
	n.until = n.now().Add(expires)
	if expires == 0 {
		accept()
		n.full = true
		n.terminate(Ending{Cause: Remote, Request: r.Request}, "timeout")
		return
	}
	n.storing++
	n.save(func() {
		n.storing--
		accept()
		n.begin()
	})
}

// begin runs the subscription until it expires, and sends the whole state.
func (n *Notifier) begin() {
	n.expiry.Stop()
	if !n.done && n.ending.Cause == "" {
		n.expiry = n.After(n.until.Sub(n.now()), func() { n.terminate(Ending{Cause: Expired}, "timeout") })
	}
	n.notifyInFull()
}

func (n *Notifier) notifyInFull() {
	n.full = true
	n.stale.Store(true)
	n.notify()
}

// moved asks the device whether it still has the subscription, unless a NOTIFY has just been sent again.
func (n *Notifier) moved(Location) { n.owed = !n.inFlight }

func (n *Notifier) reached() {
	if n.owed {
		n.Post(n.notifyInFull)
		n.owed = false
	}
}

// Version returns a number that rises with each NOTIFY, across a restore too. It is for Source.Notification.
func (n *Notifier) Version() uint32 { return n.path.LocalSeq + 1 }

// Abandon forgets the subscription and sends nothing, because another agent has restored it. Any goroutine may call it.
func (n *Notifier) Abandon() { n.Post(func() { n.finish(Ending{Cause: Local}) }) }

// Changed has a NOTIFY sent, at once or after the one in flight. Any goroutine may call it.
func (n *Notifier) Changed() {
	if due := n.stale.Swap(true); !due {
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
	n.yield()
	if n.done || n.inFlight || n.storing > 0 || !n.stale.Load() {
		return
	}
	n.stale.Swap(false)
	last, state := n.ending.Cause != "", "active;expires="+header.FormatSeconds(n.until.Sub(n.now()))
	if last {
		state = strings.TrimSuffix("terminated;reason="+n.reason, ";reason=")
	}
	var c Content
	if n.ending.Cause != Panicked {
		c = n.source.Notification(n.full)
	}
	n.full, n.owed = false, false
	n.inFlight = true
	c = c.with(n.contact(), n.event.header(), sip.NewHeader("Subscription-State", state))
	n.ask(n.path.next(sip.NOTIFY, c), func(res *sip.Response) {
		n.inFlight = false
		if n.device != nil && missed(res) {
			n.owed = true
		} else if endsSubscription(res) || !reached(res) {
			n.finish(Ending{Cause: Gone, Response: res})
		}
		n.full = n.full || !res.IsSuccess() // the subscriber has missed this one
		n.notify()
	})
	if last {
		n.finish(n.ending)
	} else if n.path.LocalSeq-n.savedSeq >= seqBetweenSaves {
		n.save(nil)
	}
}

// yield ends a subscription that has gone to another agent.
func (n *Notifier) yield() {
	if n.grant.Superseded != nil && n.grant.Superseded() {
		n.finish(Ending{Cause: Local})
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

func (n *Notifier) receive(r *received) {
	n.yield()
	if admitted := n.admitFor(r, sip.SUBSCRIBE, n.event, n.done || n.ending.Cause != ""); !admitted {
		return
	}
	expires, err := n.duration(r)
	if err != nil {
		n.agent.badRequest(r, err)
		return
	}
	_ = n.path.retarget(r) // without a usable Contact, the target stays
	n.renew(r, expires)
}

// admitFor is admit for a subscription, which takes one method and one event. It responds to the rest.
func (u *usage) admitFor(r *received, method sip.RequestMethod, e event, over bool) bool {
	switch admitted := u.admit(r, &u.path); {
	case !admitted:
	case !over && r.Method == sip.OPTIONS:
		u.agent.capabilities(r)
	case over || r.Method != method || eventOf(r) != e:
		u.agent.respond(r, sip.StatusCallTransactionDoesNotExists, Content{})
	default:
		return true
	}
	return false
}
