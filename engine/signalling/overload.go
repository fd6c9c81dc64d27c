package signalling

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	// burstSeconds is how many seconds' worth of requests a source may send at once.
	burstSeconds = 2
	// vitalRate is how many requests a second a client may have looked at, past the limits, in case they are vital.
	vitalRate = 20
	// lateStrangerRate is how many requests a second all strangers together may have read late.
	lateStrangerRate = 500
	maxSources       = 1 << 16
)

// admit sheds load before any state is made (10.1.1.4.2 step 1). It runs on the reading goroutine.
func (s *Server) admit(flow transport.Flow, req *sip.Request) (int, dialog.Content) {
	from := s.bindingOf(flow, req)
	cause := s.excess(from, req)
	if cause == "" || s.vital(from, req) {
		return 0, dialog.Content{}
	}
	refusal := &calls.Refusal{Status: calls.ServerInternalError, Detail: cause}
	s.wired.Refused(refusal)
	return int(refusal.Status), s.refusal(contact{}, refusal)
}

// excess names the limit that a request is past, if any.
func (s *Server) excess(from sender, req *sip.Request) string {
	if !from.trusted && !s.rates.allow(from.source(anyRequest), s.config.Limits.RatePerSource, s.runtime.Clock.Now()) {
		return "too many requests from this source"
	}
	if s.stack == nil { // a simulation takes no time, so it is never behind
		return ""
	}
	cost := 1
	if req.IsInvite() && (from.bound || from.trusted) {
		cost = callCost
	}
	switch load := s.stack.Stats(); {
	case load.Requests > s.config.Limits.RequestsInFlight:
		return "too many requests are in flight"
	case !s.backlog.admit(s.runtime.Clock, cost, load):
		return "the server is overloaded"
	}
	return ""
}

// vital reports a request that may pass the limits: an emergency, or the renewal of a binding.
func (s *Server) vital(from sender, req *sip.Request) bool {
	if slices.ContainsFunc(s.procedures, func(p procedure) bool { return p.method == req.Method && p.renews }) {
		return s.mayExceed(s.renewer(from, req), renewal)
	}
	return s.emergency(from, req)
}

// renewer is the sender of a REGISTER, as far as the limits go. A device that returns on a new flow has the
// allowance of its binding: its legs will not wait while thousands behind one address take turns.
func (s *Server) renewer(from sender, req *sip.Request) sender {
	if from.bound || from.trusted {
		return from
	}
	identity, _ := addressOf(req, "To")
	boot := bootOf(header.Get(req, "Call-ID"))
	for _, c := range s.users.Registered(identity) {
		if c.Boot == boot {
			return sender{flow: contactOf(c).Flow, bound: true}
		}
	}
	return from
}

// emergency reports an emergency call, an upgrade to one or an alert. The right to it is checked later.
func (s *Server) emergency(from sender, req *sip.Request) bool {
	// Bodies are parsed only if they have the word, and only at a limited rate.
	mayBeUrgent := func(p procedure) bool {
		return p.method == req.Method && p.urgentWith != "" && bytes.Contains(req.Body(), []byte(p.urgentWith))
	}
	if !slices.ContainsFunc(s.procedures, mayBeUrgent) || !s.mayExceed(from, emergency) {
		return false
	}
	r := &request{Server: s, req: req, from: from}
	r.parts, r.info, _ = read(req, contactOf(from.client), protect.Protection{})
	return r.classify().urgentWith != "" && (r.info.Emergency == body.True || r.info.Alert == body.True)
}

// mayExceed spends one request of a client's allowance past the limits, if any is left.
func (s *Server) mayExceed(from sender, with traffic) bool {
	return from.trusted || from.bound && s.rates.allow(from.source(with), vitalRate, s.runtime.Clock.Now())
}

// urgent tells the transport which requests to keep when it sheds all others.
func (s *Server) urgent(flow transport.Flow, req *sip.Request) bool {
	return s.emergency(s.bindingOf(flow, req), req)
}

// ignore tells a reader that has fallen behind which requests to drop unread. Even refusing a flood
// from strangers would fill the socket's buffer, where an emergency is lost like any datagram.
func (s *Server) ignore(flow transport.Flow) bool {
	if _, bound := s.users.Bound(flowKey(flow)); bound || s.config.trusts(flow) || s.config.routesTo(flow) {
		return false
	}
	return !s.rates.allow(source{traffic: lateStrangers}, lateStrangerRate, s.runtime.Clock.Now())
}

// traffic is what a rate is kept for.
type traffic uint8

const (
	anyRequest traffic = iota
	renewal
	emergency
	lateStrangers
)

type source struct {
	addr    netip.AddrPort
	traffic traffic
}

// source counts a stranger by its address alone, or a new port would give it a new allowance.
func (from sender) source(of traffic) source {
	if from.bound {
		return source{from.flow.Remote, of}
	}
	return source{netip.AddrPortFrom(from.flow.Remote.Addr(), 0), of}
}

// rates is a leaky bucket for each source, kept as the time at which it will be empty.
type rates struct {
	mu    sync.Mutex
	empty map[source]time.Time
}

func (r *rates) allow(id source, perSecond int, now time.Time) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.empty == nil || len(r.empty) >= maxSources {
		r.empty = map[source]time.Time{} // which forgives each source one burst
	}
	at := r.empty[id]
	if at.Before(now) {
		at = now
	}
	if at.Sub(now) >= burstSeconds*time.Second {
		return false
	}
	r.empty[id] = at.Add(time.Second / time.Duration(perSecond))
	return true
}

// Work is counted in requests, of which a call is worth several.
const (
	callCost = 8
	// maxUnbegun is how much may be admitted before any of it has begun. A reader can admit hundreds
	// of calls before their work shows as a delay.
	maxUnbegun = 16 * callCost
	// grace is how much is admitted while the server is behind, so that a burst, one large call or a
	// stall of the machine refuses nobody. It comes back in graceTime of keeping up.
	grace     = 128 * callCost
	graceTime = 2 * time.Second
	// maxOutgoing ends the grace early when the calls are large: it is our requests that await an answer.
	maxOutgoing = 4096
)

// A backlog admits requests by how long work waits, as no count says how much a machine can do.
// Work waits in the sockets, which the transport measures, and for a processor, which a probe does:
// a function that is queued with a request, and does nothing but note when it ran.
type backlog struct {
	mu       sync.Mutex
	probed   time.Time     // when the probe that is waiting was queued
	unbegun  int           // admitted since then; 0 if none is waiting
	caughtUp time.Time     // when the last probe ran, plus how long it had waited
	spent    time.Duration // of the grace, as the time that it takes to come back
	asked    time.Time     // of the last request
}

func (b *backlog) admit(c clock.Clock, cost int, load transport.Stats) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := c.Now()
	elapsed, price := now.Sub(b.asked), graceTime/grace*time.Duration(cost)
	b.asked = now
	switch {
	case max(load.Lag, b.wait(now)) <= transport.Late && b.unbegun < maxUnbegun:
		b.spent = max(b.spent-elapsed, 0)
	case b.spent+price > graceTime || load.Outgoing > maxOutgoing:
		return false
	default:
		b.spent += price
	}
	if b.unbegun == 0 {
		b.probed = now
		c.AfterFunc(0, func() { b.begun(c.Now()) })
	}
	b.unbegun += cost
	return true
}

// wait is how long work waits for a processor. What the last probe found fades with time.
func (b *backlog) wait(now time.Time) time.Duration {
	if b.unbegun > 0 {
		return max(now.Sub(b.probed), b.caughtUp.Sub(now))
	}
	return b.caughtUp.Sub(now)
}

func (b *backlog) begun(now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.unbegun = 0
	b.caughtUp = now.Add(min(now.Sub(b.probed), time.Second))
}
