package engine

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/base/callkind"
)

// signal adds the media to what call control sends, and keeps the table of legs in step with it.
func (s *session) signal(signal calls.Signal) {
	out := Signal{Signal: signal}
	var described *leg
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
		out.Media, described = s.call.answer(l), l
		if l.Role == calls.Controller {
			out.FloorRequests = s.call.handOver
			s.call.handOver = nil
		}
		s.call.answered(l, sig)
	case calls.Reinvitation:
		l := s.leg(sig.Leg)
		l.sent++
		if l.Local != l.described {
			l.Moved, l.move = true, l.sent
		}
		out.Media, described = s.call.offer(l), l
	case calls.Refuse:
		s.refused(sig)
	case calls.Release:
		if l := s.leg(sig.Leg); l != nil {
			s.call.disconnect(l)
		}
	}
	s.recordSignal(out.Signal)
	s.send(out, described)
}

// send is the one way out for a session's signals. One that describes a connected leg in SDP names that leg.
func (s *session) send(out Signal, described *leg) {
	s.whenStored(described, func() { s.engine.signalling.Send(out) })
}

// invite adds the leg of an invitation. One that cannot be sent ends as if it had been refused.
func (c *call) invite(inv calls.Invitation) *leg {
	s, e := c.session, c.session.engine
	l := c.newLeg(inv.Leg, inv.Callee, offerSent, s.now())
	l.Member.Priority = inv.Priority
	client, bound := e.users.Client(inv.Callee)
	bound = bound && client.Device != ""
	urgent := inv.Indications.Emergency == calls.True || inv.Indications.ImminentPeril == calls.True
	counts := callkind.Of(c.Kind).CountsTowardsN6 // only such calls are in the index of busy users
	var r *calls.Refusal
	switch {
	case bound && e.config.Policy.RequireSettings && client.AnswerMode == "":
		r = &calls.Refusal{Status: calls.TemporarilyUnavailable, Warning: warning.NoServiceSettings}
	case bound && counts && e.reachedOtherwise(l.Party.User, s):
		r = &calls.Refusal{Status: calls.BusyHere, Detail: "the user is in this call through another group"}
	case counts && !urgent && client.MaxCalls > 0 && e.groupCallsOf(l.Party.User, s) >= client.MaxCalls:
		r = &calls.Refusal{Status: calls.BusyHere, Warning: warning.TooManyGroupCalls}
		l.lost = bound && e.unreachable(l.Party) // Its other calls may be over by the time that it is back.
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
	c.session.later(func() { c.session.deliver(calls.Ended{Leg: l.ID, Refusal: r, Lost: l.lost}, Remote{}) })
}

// hangUp is fail for a leg that has a dialog.
func (c *call) hangUp(l *leg, r *calls.Refusal) {
	c.session.send(Signal{Signal: calls.Release{Leg: l.ID}}, nil)
	c.fail(l, r)
}

func (s *session) refused(r calls.Refuse) {
	s.engine.telemetry.refused(r.Refusal)
	l := s.leg(r.Leg)
	switch a := s.arriving; {
	case l != nil && !l.awaitsAnswer():
		l.reoffer = nil
		l.trace.event(s.now(), "re-INVITE refused", refusalAttributes(r.Refusal)...)
	case l != nil:
		s.call.callerRefused(l, r.Refusal)
		s.call.disconnect(l)
	case a != nil && a.leg.ID == r.Leg:
		a.leg.state.Fire(onRemove)
		if a.call.media != nil {
			a.call.media.Remove(a.leg.Number)
		}
		s.engine.unindexLeg(r.Leg)
		s.inviteRefused(a, r.Refusal)
	}
}
