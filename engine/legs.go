package engine

import (
	"context"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/floor"
)

// signal adds the media to what call control sends, and keeps the table of legs in step with it.
func (s *session) signal(signal calls.Signal) {
	out := Signal{Signal: signal}
	switch sig := signal.(type) {
	case calls.Invitation:
		l := s.call.invite(sig)
		if l.failed != nil {
			return
		}
		out.Media, out.Span = s.call.offer(l), l.trace.context()
	case calls.Answer:
		l := s.leg(sig.Leg)
		if l.failed != nil {
			out.Signal = calls.Refuse{Leg: l.ID, Refusal: l.failed}
			s.engine.telemetry.refused(l.failed)
			break
		}
		out.Media = s.call.answer(l)
		if l.Role == calls.Controller {
			out.FloorRequests, s.call.handOver = s.call.handOver, nil
		}
		s.call.answered(l, sig)
	case calls.Reinvitation:
		l := s.leg(sig.Leg)
		if l.sent++; l.Local != l.described {
			l.Moved, l.move = true, l.sent
		}
		out.Media = s.call.offer(l)
	case calls.Refuse:
		s.refused(sig)
	case calls.Release:
		if l := s.leg(sig.Leg); l != nil {
			s.call.disconnect(l)
		}
	}
	s.recordSignal(out.Signal)
	s.send(out)
}

func (s *session) send(out Signal) {
	if s.holds == 0 {
		s.engine.signalling.Send(out)
		return
	}
	s.whenStored(func() { s.engine.signalling.Send(out) })
}

// invite adds the leg of an invitation. One that cannot be sent ends as if it had been refused.
func (c *call) invite(inv calls.Invitation) *leg {
	s, e := c.session, c.session.engine
	l := c.newLeg(inv.Leg, inv.Callee, legInvited, s.now())
	l.Member.Priority = inv.Priority
	client, bound := e.users.Client(inv.Callee)
	bound = bound && client.Device != ""
	urgent := inv.Indications.Emergency == calls.True || inv.Indications.ImminentPeril == calls.True
	var r *calls.Refusal
	switch {
	case bound && e.config.Policy.RequireSettings && client.AnswerMode == "":
		r = &calls.Refusal{Status: calls.TemporarilyUnavailable, Warning: warning.NoServiceSettings}
	case bound && c.Kind.IsGroup() && e.reachedOtherwise(l.Party.User, s):
		r = &calls.Refusal{Status: calls.BusyHere, Detail: "the user is in this call through another group"}
	case c.Kind.IsGroup() && !urgent && client.MaxCalls > 0 && e.groupCallsOf(l.Party.User, s) >= client.MaxCalls:
		r = &calls.Refusal{Status: calls.BusyHere, Warning: warning.TooManyGroupCalls}
	default:
		if err := c.reserve(l, client.NAT); err != nil {
			r = c.mediaRefusal(err)
		}
	}
	c.add(l)
	if r != nil {
		c.fail(l, r)
	} else {
		e.stopListening(l.Party.User, s, calls.ListenedToCalled)
	}
	return l
}

// fail ends a leg that the media plane or local policy will not have.
func (c *call) fail(l *leg, r *calls.Refusal) {
	l.failed = r
	c.session.later(func() { c.session.deliver(calls.Ended{Leg: l.ID, Refusal: r}, Remote{}) })
}

// reinvited counts a response to our re-INVITE. A party that will not take its new ports could
// neither hear nor talk, and must not seem to be in the call.
func (c *call) reinvited(l *leg, r *calls.Refusal) {
	if l.settled = min(l.settled+1, l.sent); !l.Moved || l.settled != l.move || l.Phase != legConnected {
		return
	}
	l.Moved, c.session.dirty = false, true
	if r != nil && r.Status != calls.RequestTerminated { // one that is superseded has had them in a 200
		c.session.send(Signal{Signal: calls.Release{Leg: l.ID}})
		c.fail(l, r)
	}
}

func (s *session) refused(r calls.Refuse) {
	s.engine.telemetry.refused(r.Refusal)
	l := s.leg(r.Leg)
	switch a := s.arriving; {
	case l != nil && !l.unanswered:
		l.reoffer = nil
		l.trace.event(s.now(), "re-INVITE refused", refusalAttributes(r.Refusal)...)
	case l != nil:
		s.call.callerRefused(l, r.Refusal)
		s.call.disconnect(l)
	case a != nil && a.leg.ID == r.Leg:
		a.leg.Phase = legReleased
		if a.call.media != nil {
			a.call.media.Remove(a.leg.Number)
		}
		s.engine.unroute(r.Leg)
		s.inviteRefused(a, r.Refusal)
	}
}

// deliver handles an event of a leg, after the media that came with it.
func (s *session) deliver(event calls.LegEvent, from Remote) {
	c, l := s.call, s.leg(event.On())
	if l == nil {
		return
	}
	c.recordEvent(l, event)
	switch e := event.(type) {
	case calls.Accepted:
		if l.Phase != legInvited {
			return
		}
		if r := c.accept(l, from); r != nil {
			s.send(Signal{Signal: calls.Release{Leg: l.ID}})
			c.fail(l, r)
			return
		}
	case calls.Confirmed:
		c.reconnect(l, from)
		c.undeafen(l)
	case calls.Reinvited:
		c.reinvited(l, e.Refusal)
		c.reconnect(l, from)
	case calls.Informed:
		if r := from.FloorRequest; r != nil && l.Role == calls.Constituent {
			request := *r
			request.From = floor.LegID(l.ID)
			c.tellFloor(request)
		}
	case calls.Ended:
		l.trace.outcome("left", e.Refusal)
		c.disconnect(l)
		defer c.forget(l)
	}
	s.handle(event)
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
		}
	}
	s.post(func() {
		l := s.leg(ev.Leg)
		if l == nil || l.Phase != legConnected {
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
			l.reoffer, ev.Offer.Acceptable = &peer, ok
		}
		if from.Media != nil && ev.Offer.Acceptable && from.Media.Addresses != l.Peer.Description.Addresses {
			s.mustSave() // or a restart would leave the party at an address that it has left
		}
		// A move that the plane has no ports for is refused, unless that would refuse an emergency too.
		plain := ev.Indications.Emergency == calls.Absent && ev.Indications.ImminentPeril == calls.Absent
		if plain && from.Media != nil && ev.Offer.Acceptable && s.call.Speech != calls.Forwarded {
			if _, err := s.call.attach(l, *l.reoffer); err != nil {
				s.signal(calls.Refuse{Leg: l.ID, Refusal: s.call.mediaRefusal(err)})
				return
			}
		}
		l.raises = s.call.raises(l, ev.Indications)
		s.handleRequest(l.Party.User, f.Documents, func(d calls.Documents) calls.Event {
			ev.Documents = d
			return ev
		})
	})
}

// changed notes a transition. A caller's leg becomes part of the call with its first.
func (s *session) changed(t calls.StateChanged) {
	if a := s.arriving; a != nil && t.Leg == a.leg.ID && s.call != nil && s.leg(t.Leg) == nil {
		s.call.add(a.leg)
		s.call.record(a.leg, false, indicating("INVITE", a.in.Indications))
	}
	s.transition(t)
}

// raises reports whether a re-INVITE asks for more than its user has raised already.
func (c *call) raises(l *leg, i calls.Indications) bool {
	again := slices.Contains(c.Priority.Raisers, l.Party.User)
	if i.Emergency == calls.True {
		return !again || c.Priority.Priority != calls.Emergency
	}
	return i.ImminentPeril == calls.True && !again
}
