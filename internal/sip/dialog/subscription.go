package dialog

import (
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

// A Watcher is the owner's side of a subscription that we hold.
type Watcher interface {
	// Notified gets each NOTIFY, the terminating one too. It has been answered 200.
	Notified(*sip.Request)
	// Ended is called exactly once, and last.
	Ended(Ending)
}

// A Subscription is one that we hold (RFC 6665 4.1). It refreshes itself.
type Subscription struct {
	usage
	event   event
	content Content
	watcher Watcher
	expires time.Duration // what we ask for; End sets it to 0

	until    time.Time // set by each 2xx, and brought forward by a NOTIFY
	timer    *Timer    // set with it, for the next refresh or the expiry
	timerN   *Timer    // from a 2xx that awaits the first or the last NOTIFY (RFC 6665 4.1.2.4)
	notified bool      // set for good by the first NOTIFY, which may overtake the 2xx
	inFlight bool      // from a SUBSCRIBE until its final response; an End waits for that
	done     bool      // set for good by finish
}

// Subscribe subscribes to an event package; with expires 0 it fetches the state once. Each SUBSCRIBE
// has the request's content. After an error there is no callback.
func (a *Agent) Subscribe(r Request, eventName string, expires time.Duration, w Watcher) (*Subscription, error) {
	p, err := a.clientPath(r)
	if err != nil {
		return nil, err
	}
	s := &Subscription{event: event{name: strings.ToLower(eventName)}, content: r.Content, expires: expires, watcher: w}
	if err := a.open(&s.usage, s, p, nil, s.subscribe); err != nil {
		return nil, err
	}
	return s, nil
}

// End un-subscribes. Ended follows the last NOTIFY. Any goroutine may call it.
func (s *Subscription) End() {
	s.Post(func() {
		if s.expires != 0 {
			s.expires = 0
			s.subscribe()
		}
	})
}

func (s *Subscription) subscribe() {
	if s.done || s.inFlight {
		return
	}
	s.inFlight = true
	asked, first := s.expires, s.path.RemoteTag == ""
	c := s.content.with(s.contact(), s.event.header(), sip.NewHeader("Expires", header.FormatSeconds(asked)))
	s.ask(s.path.next(sip.SUBSCRIBE, c), func(res *sip.Response) {
		s.inFlight = false
		switch {
		case s.done:
		case res.IsSuccess():
			s.granted(res, asked)
		case first && !s.notified:
			s.finish(Ending{Cause: Refused, Response: res})
		case s.expires == 0:
			s.finish(Ending{Cause: Local})
		case endsSubscription(res) || saysGone(res):
			s.finish(Ending{Cause: Gone, Response: res})
		default: // it stands until its last known expiry (RFC 6665 4.1.2.2)
			s.runFor(s.until.Sub(s.now()))
		}
	})
}

func (s *Subscription) granted(res *sip.Response, asked time.Duration) {
	if s.path.RemoteTag == "" {
		s.path = s.path.fork(res)
	}
	if asked != s.expires {
		s.subscribe()
		return
	}
	s.timerN.Stop()
	if !s.notified || asked == 0 {
		s.timerN = s.After(transactionTimeout, func() { s.abort(Expired) })
	}
	if expires, err := header.Seconds(res, "Expires", asked); err == nil {
		asked = min(asked, expires)
	}
	s.runFor(asked)
}

// runFor plans a refresh half-way to the expiry, or the end if that is too near.
func (s *Subscription) runFor(left time.Duration) {
	s.timer.Stop()
	s.until = s.now().Add(left)
	switch {
	case s.expires == 0:
	case left >= time.Second:
		s.timer = s.After(left/2, s.subscribe)
	default:
		s.timer = s.After(transactionTimeout, func() { s.abort(Expired) })
	}
}

func (s *Subscription) receive(r *received) {
	before := s.path
	if s.path.RemoteTag == "" && r.Method == sip.NOTIFY { // it has overtaken the 200 (RFC 6665 4.1.2.4)
		_ = s.path.learn(r.Request, "From") // the Request-URI serves if its Contact is bad
	}
	if admitted := s.admitFor(r, sip.NOTIFY, s.event, s.done); !admitted {
		if before.RemoteTag == "" {
			s.path = before
		}
		return
	}
	s.agent.respond(r, sip.StatusOK, Content{})
	_ = s.path.retarget(r) // without a usable Contact, the target stays
	s.notified = true
	if s.expires != 0 {
		s.timerN.Stop()
	}
	state, params := header.Cut(header.Get(r, "Subscription-State"))
	if left, err := header.ParseSeconds(params.Get("expires")); err == nil && s.now().Add(left).Before(s.until) {
		s.runFor(left)
	}
	s.watcher.Notified(r.Request)
	switch {
	case !strings.EqualFold(state, "terminated"):
	case s.expires == 0:
		s.finish(Ending{Cause: Local})
	default:
		s.finish(Ending{Cause: Remote, Request: r.Request})
	}
}

func (s *Subscription) finish(e Ending) {
	if s.done {
		return
	}
	s.done = true
	s.timer.Stop()
	s.timerN.Stop()
	s.remove()
	s.watcher.Ended(e)
}

// abort forgets the subscription. The notifier learns of it from the 481 to its next NOTIFY.
func (s *Subscription) abort(cause Cause) { s.finish(Ending{Cause: cause}) }
