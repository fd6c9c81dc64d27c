package floor

import (
	"slices"
	"time"
)

// This file is a non-controlling function's side towards the controlling one (TS 24.380 6.5.4).

const sharedBits = IndicatorDualFloor | IndicatorMultiTalker

// shared reports whether a message leaves room for other talkers than the one that it is about.
func shared(m Message) bool { return m.Indicator&sharedBits != 0 }

func (n *NonControlling) fromUpstream(m Message) {
	var p *participant // whom it answers
	if m.Track != nil && len(m.Track.References) > 0 {
		p = n.byReference[m.Track.References[len(m.Track.References)-1]]
	}
	if m.AckRequired && m.Type != FloorGranted { // a grant is acknowledged by its receiver
		reply := ack(m, SourceNonControlling)
		reply.Track = m.Track
		n.sendTo([]LegID{n.upstream}, reply)
		m.AckRequired = false // the clients need not acknowledge it again
	}
	switch m.Type {
	case FloorGranted:
		n.floorGranted(m, p)
	case FloorTaken:
		n.floorTaken(m, p)
	case FloorIdle:
		n.floorIdle(m, p)
	case ReleaseMultiTalker:
		n.endTalkers(func(p *participant) bool { return p.name() == m.User && p.state.Is(hasPermission) })
		m.Track = nil
		n.sendTo(n.audience(everyone), m)
	case FloorDeny, FloorRevoke, QueuePositionInfo, QueuedCancel:
		if p != nil {
			n.answer(m, p)
		}
	}
}

// answer passes on a message that is for one participant (6.5.4). Holding a Floor Deny back is our own.
func (n *NonControlling) answer(m Message, p *participant) {
	switch {
	case m.Type == FloorDeny && n.precedence(p) != Normal && n.now.Sub(n.raisedAt) < raiseLag && n.running(p, t101):
		return // the request may have overtaken the SIP that gives it precedence; T101 asks again
	case m.Type == FloorRevoke:
		m = trimIndicator(m)
	case m.Type == FloorDeny:
		m = trimIndicator(m)
		fallthrough
	case m.Purpose != nil && *m.Purpose == CancelNotification:
		n.displace(p)
		n.end(p)
	case m.Queue != nil && m.Queue.Position != NotQueued:
		n.displace(p)
		n.stop(p, t101)
	}
	n.send(p, m)
}

// floorGranted passes a grant on, opens the media path, and tells the others (6.5.4).
func (n *NonControlling) floorGranted(m Message, p *participant) {
	if p == nil || p.state.Is(noPermission) { // it has left, or released meanwhile
		n.sendTo([]LegID{n.upstream}, Message{Type: FloorRelease, Track: m.Track})
		return
	}
	n.send(p, m)
	first := !p.state.Is(hasPermission)
	if first {
		n.fire(p, onGrant)
	}
	n.stop(p, t101)
	r, length := n.requests[p], n.cfg.T2
	if m.Duration != nil {
		length = time.Duration(*m.Duration) * time.Second
	}
	if !n.Holds(p.Leg) {
		r.since = n.now
		n.openMedia(&talker{request: r, burst: n.next()})
	}
	n.limitLength(p, length) // even a repeat may be a new burst, as when an emergency follows a revoke
	if !first {
		return
	}
	if !shared(m) {
		n.endTalkers(func(other *participant) bool { return other != p })
		n.closeRemote()
	}
	n.announceTaken(Message{
		Type: FloorTaken, GrantedParty: p.name(), TalkerSSRC: knownSSRC(r.ssrc),
		Indicator: m.Indicator &^ IndicatorQueueing, MayRequest: new(m.Indicator&IndicatorBroadcast == 0),
	})
}

// floorTaken ends the local bursts that the message leaves out, and relays the talker upstream (6.5.4).
func (n *NonControlling) floorTaken(m Message, asker *participant) {
	if m.Indicator&IndicatorBroadcast != 0 { // the trunk may ask if the initiator is behind it, but no listener may
		m.MayRequest = new(false)
	}
	named := func(p *participant) bool { return p.name() == m.GrantedParty }
	ended := n.endTalkers(func(p *participant) bool {
		if shared(m) {
			return m.GrantedUsers != nil && !slices.Contains(m.GrantedUsers, p.name())
		}
		return !named(p)
	})
	repeated := !ended && n.state.Is(floorTaken) && m.GrantedParty == n.taken.GrantedParty &&
		m.Indicator == n.taken.Indicator && slices.Equal(m.GrantedUsers, n.taken.GrantedUsers)
	switch {
	case len(n.talkers) > 0 && (!shared(m) || len(m.GrantedUsers) == len(n.talkers)): // all who talk are here
		n.closeRemote()
	case n.remote == nil || !repeated && !shared(m):
		from := &participant{Join: Join{Leg: n.upstream, User: m.GrantedParty}}
		n.remote = &talker{request: &request{participant: from, since: n.now}, limits: limits{silence: n.cfg.T1}, burst: n.next()}
		n.talkersChanged = true
		n.stop(nil, t1)
	}
	if !repeated {
		n.announceTaken(m)
		return
	}
	n.taken = m
	if asker != nil {
		n.inform(asker, m)
	}
}

// setTaken records who has the floor, which may pass from one talker to the next without being idle.
func (n *NonControlling) setTaken(taken Message) {
	if !n.state.Is(floorTaken) {
		n.fire(nil, onTaken)
	}
	n.taken = taken
}

// announceTaken sends Floor Taken to all but the talker whom it names.
func (n *NonControlling) announceTaken(taken Message) {
	n.setTaken(taken)
	n.announce(taken, func(p *participant) bool { return p.name() != taken.GrantedParty || !n.Holds(p.Leg) })
}

// floorIdle ends the granted bursts, and tells the call, or only the participant who asked (6.5.4).
func (n *NonControlling) floorIdle(m Message, asker *participant) {
	if m.Indicator&IndicatorDualFloor != 0 { // only the second floor is idle; Floor Taken follows
		n.announce(m, everyone)
		return
	}
	// One who talks on after the hand-over has not been heard of upstream yet.
	n.endTalkers(func(p *participant) bool { return p.state.Is(hasPermission) })
	n.closeRemote()
	switch {
	case len(n.talkers) > 0:
	case n.state.Can(onIdle):
		n.fire(nil, onIdle)
		n.announce(m, everyone)
	case asker == nil: // upstream repeats it by T7
		n.announce(m, everyone)
	default:
		n.inform(asker, m)
	}
}

// endTalkers stops the local talkers who have lost the floor, and reports whether there were any.
func (n *NonControlling) endTalkers(lost func(*participant) bool) bool {
	before := len(n.talkers)
	for _, t := range slices.Clone(n.talkers) {
		switch {
		case !lost(t.participant):
		case t.state.Is(talksOn):
			n.displace(t.participant)
		default:
			n.end(t.participant)
		}
	}
	return len(n.talkers) < before
}

func (n *NonControlling) closeRemote() {
	if n.remote != nil {
		n.remote = nil
		n.talkersChanged = true
	}
}

// remoteSilent is our own: it does what the Floor Idle that has not come would have done.
func (n *NonControlling) remoteSilent() {
	n.closeRemote()
	if len(n.talkers) == 0 && n.state.Can(onIdle) {
		n.fire(nil, onIdle)
		n.announce(n.idle(), everyone)
	}
}
