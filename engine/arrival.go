package engine

import (
	"context"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/media"
)

// An arrival is an INVITE that is being handled: its leg, and the call that it would join or start.
type arrival struct {
	ctx   context.Context
	in    calls.Invite
	call  *call
	leg   *leg
	audit calls.Audit // set by an ambient attempt, for the call that it starts
	again bool        // set by calls.Again
}

// invite handles an initial INVITE. Its ports are taken first, so that a lack of them is step 1's
// 500, and not the failure of a call that members have already been invited to.
func (s *session) invite(ctx context.Context, at time.Time, in calls.Invite, from Remote) {
	a := &arrival{ctx: ctx, in: in, call: s.call}
	if a.call == nil {
		a.call = s.newCall()
		a.call.Since = at
		if s.kind == forwardSession && !in.Terminating {
			a.call.Constituent = in.Associated
		}
	}
	a.leg = a.call.newLeg(in.Leg, in.Caller, offerReceived, at)
	a.leg.Offered = true
	s.arriving = a
	prepared := in
	if prepared.Refused == nil {
		prepared.Offer, prepared.Refused = a.prepare(from)
	}
	s.handleRequest(in.Caller.User, in.Documents, func(d calls.Documents) calls.Event {
		prepared.Documents = d
		return prepared
	})
	s.arriving = nil

	if a.call != s.call { // it started no call, or one that is over already
		a.call.closeMedia()
	}
	if a.again {
		s.engine.indexLeg(in.Leg, s)
		s.invite(ctx, at, in, from)
	} else if !a.leg.state.Is(removed) && in.Temporary == "" && !in.Terminating {
		s.engine.stopListening(in.Caller.User, s, calls.ListenedToCalls)
	}
}

// prepare opens the media that an INVITE needs, and says what call control must know of its offer.
func (a *arrival) prepare(from Remote) (calls.Offer, *calls.Refusal) {
	c, e := a.call, a.call.session.engine
	if from.Media == nil || !from.Media.Audio.IsValid() {
		return calls.Offer{}, nil
	}
	if c.media == nil {
		codec, ok := from.Media.Choose(e.config.Codecs)
		if !ok {
			return calls.Offer{}, nil
		}
		if r := e.checkCapacity(a.in); r != nil {
			return calls.Offer{}, r
		}
		c.Format, c.Offer = media.Format{Codec: codec, Secure: from.Media.Secure}, *from.Media
		if err := c.openMedia(a.in.Call); err != nil {
			return calls.Offer{}, c.mediaRefusal(err)
		}
	}
	peer, ok := c.peer(from)
	if !ok {
		return calls.Offer{}, nil
	}
	a.leg.Peer = peer
	learn := !from.Trusted && (c.behindNAT(a.leg) || from.Media.Audio.Addr() != from.Source)
	if err := c.reserve(a.leg, learn); err != nil {
		return calls.Offer{}, c.mediaRefusal(err)
	}
	return calls.Offer{Acceptable: true, Secure: from.Media.Secure, Floor: from.Media.Floor.IsValid()}, nil
}

// checkCapacity is step 1 of 10.1.1.4.2. An emergency passes; call control refuses it if it is not authorised.
func (e *Engine) checkCapacity(in calls.Invite) *calls.Refusal {
	switch {
	case in.Indications.Emergency == calls.True:
	case e.draining.Load():
		return unavailable("the server is shutting down")
	case e.callCount() >= e.config.Limits.Sessions:
		return unavailable("the limit on calls is reached")
	}
	return nil
}

// changed notes a transition. A caller's leg becomes part of the call with its first.
func (s *session) changed(t calls.StateChanged) {
	if a := s.arriving; a != nil && t.Leg == a.leg.ID && s.call != nil && s.leg(t.Leg) == nil {
		s.call.add(a.leg)
		s.call.record(a.leg, false, indicating("INVITE", a.in.Indications))
	}
	s.transition(t)
}
