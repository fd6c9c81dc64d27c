package dialog

import (
	"cmp"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

const (
	statusIntervalTooSmall = 422
	// leastMinSE (RFC 4028 4) is our Min-SE. It keeps a peer from making us refresh without pause.
	leastMinSE = 90 * time.Second
)

// Session is the state of the session timer (RFC 4028). It always runs: if the peer has none, we refresh.
type Session struct {
	Interval  time.Duration `json:"Interval"`
	MinSE     time.Duration `json:"MinSE,omitempty"` // the largest that the peer has stated
	Deadline  time.Time     `json:"Deadline"`
	Refresher bool          `json:"Refresher"` // we are
	Agreed    bool          `json:"Agreed"`    // the peer runs the timer too
}

func refresherOf(m header.Message) string {
	_, params := header.Cut(header.Get(m, "Session-Expires"))
	return strings.ToLower(params.Get("refresher"))
}

func sessionExpires(interval time.Duration, uacRefreshes bool) sip.Header {
	refresher := ";refresher=uas"
	if uacRefreshes {
		refresher = ";refresher=uac"
	}
	return sip.NewHeader("Session-Expires", header.FormatSeconds(interval)+refresher)
}

// negotiateTimer reads an INVITE or UPDATE as RFC 4028 9 says. If it must be refused, it responds.
func (a *Agent) negotiateTimer(r *received) (Session, bool) {
	minSE, errMin := header.Seconds(r, "Min-SE", 0)
	ours := max(a.cfg.SessionExpires, minSE)
	asked, errAsked := header.Seconds(r, "Session-Expires", ours)
	if err := cmp.Or(errMin, errAsked); err != nil {
		a.badRequest(r, err)
		return Session{}, false
	}
	agreed := header.HasToken(r, "Supported", "timer") || header.HasToken(r, "Require", "timer")
	if agreed && asked < leastMinSE {
		a.respond(r, statusIntervalTooSmall, Content{}.with(sip.NewHeader("Min-SE", header.FormatSeconds(leastMinSE))))
		return Session{}, false
	}
	return Session{
		Interval:  max(min(asked, ours), leastMinSE),
		MinSE:     minSE,
		Refresher: !agreed || refresherOf(r) == "uas",
		Agreed:    agreed,
	}, true
}

// grant adds to a 2xx what it must say of the session timer (RFC 4028 9).
func (s Session) grant(c Content) Content {
	if s.Agreed {
		c = c.with(sip.NewHeader("Require", "timer"))
	}
	return c.with(sessionExpires(s.Interval, !s.Refresher))
}

// askForTimer adds the fields of RFC 4028 7.1 and 7.4 to an INVITE or UPDATE.
func (d *Dialog) askForTimer(c Content) Content {
	s := d.session
	if s.MinSE > leastMinSE {
		c = c.with(sip.NewHeader("Min-SE", header.FormatSeconds(min(s.MinSE, s.Interval))))
	}
	if d.phase == confirmed {
		return c.with(sessionExpires(s.Interval, s.Refresher))
	}
	return c.with(sip.NewHeader("Session-Expires", header.FormatSeconds(s.Interval)))
}

// demandedInterval returns the Min-SE of a 422 that another attempt can satisfy, and 0 for any other response.
func (d *Dialog) demandedInterval(res *sip.Response) time.Duration {
	minSE, err := header.Seconds(res, "Min-SE", 0)
	if res.StatusCode != statusIntervalTooSmall || err != nil || minSE <= d.session.Interval {
		return 0
	}
	return minSE
}

// raiseInterval has later requests ask for the interval that a 422 demands, if it demands one (RFC 4028 7.3).
func (d *Dialog) raiseInterval(res *sip.Response) {
	if minSE := d.demandedInterval(res); minSE > 0 {
		d.session.Interval, d.session.MinSE = minSE, minSE
	}
}

// grantedTimer reads the 2xx to our INVITE or UPDATE (RFC 4028 7.2).
func (d *Dialog) grantedTimer(res *sip.Response) Session {
	s := Session{Interval: d.session.Interval, Refresher: true}
	if granted, err := header.Seconds(res, "Session-Expires", 0); err == nil && granted > 0 && granted <= s.Interval {
		s.Interval = max(granted, leastMinSE)
		s.Refresher = refresherOf(res) != "uas"
		s.Agreed = true
	}
	return s
}

// restartSession begins a new interval.
func (d *Dialog) restartSession(s Session) {
	s.MinSE = max(s.MinSE, d.session.MinSE)
	s.Deadline = d.now().Add(s.Interval)
	d.session = s
	if s.Refresher {
		d.schedule(s.Interval/2, d.refresh)
	} else {
		d.schedule(s.Interval-min(transactionTimeout, s.Interval/3), d.expire) // RFC 4028 10
	}
	d.changed()
}

func (d *Dialog) schedule(wait time.Duration, f func()) {
	d.deadline.Stop()
	d.deadline = d.After(wait, f)
}

func (d *Dialog) expire() { d.abort(Expired) }

// refresh sends a session refresh, unless another request has served as one by the time that it can go.
func (d *Dialog) refresh() {
	deadline := d.session.Deadline
	due := func() bool { return !d.over && d.session.Deadline.Equal(deadline) }
	d.schedule(deadline.Sub(d.now()), d.expire)
	c := &Change{}
	c.Build = func() (content Content, ok bool) {
		if due() && !d.peerUpdate {
			content = d.handler.Describe()
		}
		c.Update = len(content.Body) == 0
		return content, due()
	}
	c.Done = func(res *sip.Response) {
		if res == nil || !due() {
			return
		}
		if res.StatusCode == sip.StatusMethodNotAllowed || res.StatusCode == sip.StatusNotImplemented {
			d.peerUpdate = false
		}
		if !d.session.Agreed && reached(res) && res.StatusCode != sip.StatusRequestTerminated {
			d.restartSession(d.session) // a refusal shows as well as a 200 that the peer is there
		} else if left := deadline.Sub(d.now()); left > 2*t2 {
			d.schedule(left/2, d.refresh)
		}
	}
	d.queue = append(d.queue, c)
	d.advance()
}
