package engine

import (
	"context"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
)

// deliver handles an event of a leg, after the media that came with it.
func (s *session) deliver(event calls.LegEvent, from Remote) {
	c, l := s.call, s.leg(event.On())
	if l == nil {
		if now := s.engine.sessionOfLeg(event.On()); now != nil && now != s { // See forwardInstead.
			now.post(func() { now.deliver(event, from) })
		}
		return
	}
	c.recordEvent(l, event)
	switch e := event.(type) {
	case calls.Accepted:
		if !l.state.Is(offerSent) {
			return
		}
		peer, ok := c.peer(from)
		if !ok {
			c.hangUp(l, &calls.Refusal{Status: calls.NotAcceptableHere, Detail: "the answer has no speech that this call can carry"})
			return
		}
		l.Peer = peer // It hears nothing until call control has it connected.
	case calls.Confirmed:
		c.reconnect(l, from)
		c.confirm(l)
	case calls.Reinvited:
		c.reinvited(l, e.Refusal)
		c.reconnect(l, from)
		if slices.Contains(l.own, l.settled) { // Call control would take it for the response to one of its own.
			l.own = without(l.own, l.settled)
			return
		}
	case calls.Informed:
		if r := from.FloorRequest; r != nil && l.Role == calls.Constituent {
			request := *r
			request.From = floor.LegID(l.ID)
			c.tellFloor(request)
		}
	case calls.Ended:
		e.Returned = e.Returned || e.Lost && s.now().Sub(l.returned) < returnWindow
		event = e
		l.trace.outcome("left", e.Refusal)
		c.disconnect(l)
		defer c.forget(l)
	}
	s.handle(event)
}

// reinvited counts a response to our re-INVITE. A party that will not take its new ports could
// neither hear nor talk, and must not seem to be in the call.
func (c *call) reinvited(l *leg, r *calls.Refusal) {
	l.settled = min(l.settled+1, l.sent)
	if !l.Moved || l.settled != l.move || !l.connected() {
		return
	}
	l.Moved = false
	c.session.dirty = true
	if r != nil && r.Status != calls.RequestTerminated { // one that is superseded has had them in a 200
		l.lost = r.Status == calls.TemporarilyUnavailable // That stands for 408 and 481 too, which are not the party's choice.
		c.hangUp(l, r)
	}
}

// reinvite looks up the sender's rights on the caller's goroutine, then handles its re-INVITE.
func (s *session) reinvite(ctx context.Context, ev calls.Reinvite, from Remote) {
	e := s.engine
	var f found
	var refusal *calls.Refusal
	if ev.Indications != (calls.Indications{}) { // a plain refresh must not depend on the directory
		f.Documents, refusal = e.Documents(ctx, ev.From)
		if s.kind == groupSession {
			f = e.lookUpGroup(ctx, s.group, f.Documents)
		} else if constituent := s.constituentNow(); constituent != "" {
			f.Group = e.lookUpGroup(ctx, constituent, f.Documents).Group
		}
	}
	s.post(func() {
		l := s.leg(ev.Leg)
		if l == nil || !l.connected() {
			return
		}
		if refusal != nil {
			s.signal(calls.Refuse{Leg: l.ID, Refusal: refusal})
			return
		}
		s.call.recordEvent(l, ev)
		ev.Offer.Acceptable = true
		if from.Media != nil {
			peer, ok := s.call.peer(from)
			l.reoffer = &reoffer{Peer: peer, raises: s.call.raises(l, ev.Indications)}
			ev.Offer.Acceptable = ok
		}
		// A move that the plane has no ports for is refused, unless that would refuse an emergency too.
		plain := ev.Indications.Emergency == calls.Absent && ev.Indications.ImminentPeril == calls.Absent
		if plain && from.Media != nil && ev.Offer.Acceptable && s.call.Speech != calls.Forwarded {
			if _, err := s.call.attach(l, l.reoffer.Peer); err != nil {
				s.signal(calls.Refuse{Leg: l.ID, Refusal: s.call.mediaRefusal(err)})
				return
			}
		}
		s.handleRequest(l.Party.User, f.Documents, func(d calls.Documents) calls.Event {
			ev.Documents = d
			return ev
		})
	})
}

// raises reports whether a re-INVITE asks for more than its user has raised already.
func (c *call) raises(l *leg, i calls.Indications) bool {
	again := slices.Contains(c.Priority.Raisers, l.Party.User)
	if i.Emergency == calls.True {
		return !again || c.Priority.Priority != calls.Emergency
	}
	return i.ImminentPeril == calls.True && !again
}
