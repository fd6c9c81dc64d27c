package floor

import "slices"

// maxStrayRevokes is how often a client that sends media without the floor is told so, for each
// report of it. The limit is our own.
const maxStrayRevokes = 3

// tell makes a transition of a participant's machine.
//
// A listener's machine is brought up to date here, when it is next needed, and not each time that
// the floor changes hands. That keeps a transition for every listener off the path of a grant.
func (s *Server) tell(p *participant, in input) {
	s.catchUp(p)
	s.fire(p, in)
}

func (s *Server) catchUp(p *participant) {
	if p.state == nil {
		p.state = participantTable.New()
	}
	switch p.state.State() {
	case startStop:
		s.listen(p)
	case initiating:
		if !s.state.Is(floorInitialising) {
			s.listen(p)
		}
	case listensIdle, listensTaken:
		if p.state.Is(listensIdle) != s.state.Is(floorIdle) {
			s.listen(p)
		}
	}
}

// listen puts a participant into the state of one who does not talk (6.3.5.3, 6.3.5.4).
func (s *Server) listen(p *participant) {
	switch s.state.State() {
	case floorInitialising:
		s.fire(p, onInitialise)
	case floorIdle:
		s.fire(p, onIdle)
	default:
		s.fire(p, onTaken)
	}
}

// join starts a participant's machine (6.3.5.2). The standing request of an ambient leg is our own.
func (s *Server) join(e Join) {
	if e.Leg == "" {
		return
	}
	s.leave(e.Leg)
	p := &participant{Join: e}
	s.add(p)
	s.catchUp(p)
	if e.Leg == s.cfg.Ambient {
		s.enqueue(p, Message{})
		return
	}
	if r := s.implicitRequest(p); r == nil || !s.hasRoom(r) {
		s.informOfFloor(p)
	}
}

// update takes a new offer and answer (clause 14). Ending the burst of a leg with no channel is our own.
func (s *Server) update(e Update) {
	p := s.byID[e.Leg]
	if p == nil {
		return
	}
	hadChannel := !p.NoChannel
	p.Negotiated = e.Negotiated
	switch {
	case p.NoChannel && p.Leg != s.cfg.Ambient:
		s.withdrawLeg(p)
	case !hadChannel && s.talkerOf(p) == nil:
		s.informOfFloor(p)
	}
	s.implicitRequest(p)
}

// implicitRequest is never denied for want of listeners: it comes before they are invited (6.3.2.2).
func (s *Server) implicitRequest(p *participant) *request {
	if !p.Implicit || p.NoChannel {
		return nil
	}
	r := s.request(p, p.implicitRequest())
	if r != nil {
		r.unasked = !p.GrantInAnswer
	}
	return r
}

// leave releases one participant (6.3.5.8.2), and ends its burst (6.3.4.4.11).
func (s *Server) leave(leg LegID) {
	p := s.byID[leg]
	if p == nil {
		return
	}
	s.tell(p, onRelease)
	s.remove(p)
	s.withdrawLeg(p)
	s.stop(p, t8)
}

// withdrawLeg ends the bursts and requests of a leg, and of all who are behind it.
func (s *Server) withdrawLeg(leg *participant) {
	s.withdraw(func(p *participant) bool { return p.Leg == leg.Leg })
}

func (s *Server) withdraw(chosen func(*participant) bool) {
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool { return chosen(r.participant) })
	for _, t := range slices.Clone(s.talkers) {
		if chosen(t.participant) {
			s.endBurst(t)
		}
	}
}

// broadcast is our own: it changes who may talk, and tells the call. A talker who still may goes on.
func (s *Server) broadcast(talker LegID) {
	if s.cfg.Ambient != "" || s.cfg.Broadcast == talker {
		return
	}
	s.cfg.Broadcast = talker
	for _, r := range s.queue {
		if !s.mayRequest(r.participant) {
			s.reject(r.participant, FloorDeny, DenyReceiveOnly)
		}
	}
	s.withdraw(func(p *participant) bool { return !s.mayRequest(p) })
	s.mustAnnounce = !s.state.Is(floorInitialising)
}

func (s *Server) alone() bool { return len(s.legs) == 1 && !s.legs[0].Trunk && !s.expecting }

// revokeIfAlone revokes a talker whom nobody hears (6.3.4.5.2), unless it has been revoked already.
func (s *Server) revokeIfAlone() {
	if s.alone() && len(s.talkers) > 0 && s.cfg.Ambient == "" && s.talkers[0].state.Can(onRevoke) {
		s.revoke(s.talkers[0], RevokeOnlyOneClient)
	}
}

// receive takes a participant's message (6.3.5). That an Ack stops T20 is our choice, which 6.3.5.3.5 allows.
func (s *Server) receive(from LegID, m Message) {
	p := s.byID[from]
	if p == nil || p.NoChannel {
		return
	}
	if p.Trunk {
		p = s.userBehind(p, m)
	} else if m.Type == FloorRequest || m.Type == FloorRelease {
		s.catchUp(p)
	}
	if m.AckRequired && (m.Type == FloorRelease || m.Type == QueuedCancel) {
		s.send(p, ack(m, SourceControlling))
	}
	switch m.Type {
	case FloorRequest:
		if s.alone() && s.mayRequest(p) && s.talkerOf(p) == nil && !s.state.Is(floorInitialising) {
			s.reject(p, FloorDeny, DenyOnlyOneParticipant)
			return
		}
		s.request(p, m)
	case FloorRelease:
		s.floorRelease(p)
	case QueuePositionRequest:
		s.sendPosition(p)
	case QueuedCancel:
		s.cancelQueued(p, m)
	case FloorAck:
		if m.Acked != nil && *m.Acked == FloorGranted {
			s.stop(p, t20)
		}
	}
}

// userBehind returns the user behind a trunk who sent a message (6.3.5.4.4 step 3). Only those who talk
// or wait are remembered, so a trunk cannot make the server grow.
func (s *Server) userBehind(trunk *participant, m Message) *participant {
	sent := func(p *participant) bool {
		if p.track == nil || m.Track == nil {
			return p.Leg == trunk.Leg && p.track == m.Track && (m.User == "" || p.User == m.User)
		}
		return p.Leg == trunk.Leg && slices.Equal(p.track.References, m.Track.References)
	}
	if known := s.find(sent); known != nil {
		if m.Type != FloorRequest || m.User == "" || m.User == known.User {
			return known
		}
		// The trunk's server has restarted, and given the reference to another user.
		s.withdraw(func(p *participant) bool { return p == known })
	}
	p := &participant{Join: trunk.Join, party: uint32(s.next()), track: m.Track}
	p.User, p.SSRC = m.User, 0
	if m.Track != nil {
		p.Queueing, p.ParticipantType = m.Track.Queueing, m.Track.ParticipantType
	}
	return p
}

// find returns the first match among those who talk or wait, or nil.
func (s *Server) find(match func(*participant) bool) *participant {
	for _, t := range s.talkers {
		if match(t.participant) {
			return t.participant
		}
	}
	for _, r := range s.queue {
		if match(r.participant) {
			return r.participant
		}
	}
	return nil
}

func (r Request) message() Message {
	return Message{
		Type: FloorRequest, Priority: &r.Priority, User: r.User, Track: &r.Track,
		Indicator: r.Indicator, TalkerSSRC: knownSSRC(r.SSRC),
	}
}

// floorRelease ends a burst (6.3.5.5.3, 6.3.4.4.6) or cancels a request (6.3.5.4.5). A client with
// neither has missed something, and is told the state of the floor (6.3.5.3.7).
func (s *Server) floorRelease(p *participant) {
	if t := s.talkerOf(p); t != nil {
		if p.Leg != s.cfg.Ambient {
			s.endBurst(t)
		}
		return
	}
	s.dequeue(p)
	if p.state != nil && p.state.Is(sendsMedia) {
		s.stop(p, t8)
		s.listen(p)
	}
	s.informOfFloor(p)
}

// mediaRefused answers media that came without the floor (6.3.5.4.6, 6.3.5.7).
func (s *Server) mediaRefused(p *participant) {
	if p == nil || p.NoChannel {
		return
	}
	if p.Trunk { // there is no telling who sent it, but its server has missed something
		s.informOfFloor(p)
		return
	}
	s.catchUp(p)
	if p.state.Can(onMedia) {
		s.fire(p, onMedia)
		p.repeats = 0
		s.repeatRevoke(p)
	}
}

// repeatRevoke sends Floor Revoke and starts T8 (6.3.5.6.3, 6.3.5.7). For a talker, T3 ends the repeats.
func (s *Server) repeatRevoke(p *participant) {
	cause := RevokeNoPermission
	switch t := s.talkerOf(p); {
	case t != nil:
		cause = t.cause
	case p.repeats < maxStrayRevokes:
		p.repeats++
	default:
		s.listen(p)
		s.informOfFloor(p)
		return
	}
	s.reject(p, FloorRevoke, cause)
	s.start(p, t8, s.cfg.T8)
}
