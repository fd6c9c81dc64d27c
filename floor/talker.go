package floor

import (
	"math"
	"slices"
	"time"
)

// A talker is a request that was granted.
type talker struct {
	*request
	limits
	burst     uint64
	started   bool  // set when its first packet has come
	announced bool  // set once a Floor Taken has told the other talkers of it
	cause     Cause // set by revoke, for T8 to repeat
	revokedAt Level // its precedence, set by revoke; only a request of a higher one is heeded after that
}

// limits are the two timers of a burst. An ambient one has neither.
type limits struct {
	silenceTimer, lengthTimer TimerName
	silence, length           time.Duration
}

func (t *talker) revoked() bool { return t.state.Is(pendingRevoke) }

// inBurst returns the talkers that a media report is about: more than one only on a trunk.
func inBurst(talkers []*talker, leg LegID, burst uint64) []*talker {
	return slices.DeleteFunc(slices.Clone(talkers), func(t *talker) bool {
		return t.Leg != leg || t.burst != burst || t.silence == 0
	})
}

// overridden reports whether the call has a dual floor now (6.3.6). The second talker overrides the first.
func (s *Server) overridden() bool { return s.cfg.DualFloor && len(s.talkers) == 2 }

// grant gives a request the floor (6.3.4.4.2), a place beside others (6.3.4.4.7a) or a second floor (6.3.6.3.2).
func (s *Server) grant(r *request) {
	s.dequeue(r.participant)
	s.tell(r.participant, onGrant)
	s.fire(nil, onGrant)
	t := &talker{request: r, burst: s.next()}
	r.since = s.now
	started := false
	for _, other := range s.talkers {
		if other.Leg == t.Leg { // the relay sees one stream from a trunk
			t.burst, started = other.burst, other.started
		}
	}
	s.addTalker(t)
	s.mustAnnounce = true

	switch {
	case s.cfg.Ambient != "":
		s.sendGranted(t, false)
		s.stop(nil, t7)
		return
	case s.overridden():
		t.limits = limits{t11, t12, s.cfg.T11, s.cfg.T12}
	default:
		t.limits = limits{t1, t2, s.cfg.T1, s.cfg.T2}
	}
	t.repeats = 0
	if r.waited || r.unasked {
		s.repeatGranted(t)
	} else {
		s.sendGranted(t, false)
	}
	s.stop(nil, t4, t7)
	s.stop(t.participant, t8)
	if started {
		s.startLength(t)
	} else {
		s.start(t.participant, t.silenceTimer, t.silence)
	}
}

// repeatGranted sends Floor Granted until an Ack, media or C20 (6.3.4.4.9). After that, T1 frees the floor.
func (s *Server) repeatGranted(t *talker) {
	s.sendGranted(t, true)
	t.repeats++
	if t.repeats < s.cfg.C20 {
		s.start(t.participant, t20, s.cfg.T20)
	}
}

func (s *Server) sendGranted(t *talker, ackRequired bool) {
	seconds := uint16(math.MaxUint16)
	if t.length > 0 {
		seconds = uint16(min(math.Ceil(t.length.Seconds()), math.MaxUint16))
	}
	s.send(t.participant, Message{
		Type: FloorGranted, AckRequired: ackRequired, Duration: &seconds, Priority: new(t.priority),
		TalkerSSRC: knownSSRC(t.ssrc), Indicator: s.indicatorFor(t.participant),
	})
}

// mediaStarted takes a burst's first packet (6.3.4.4.5, 6.3.6.3.5), and leaves the watch for silence to the relay.
func (s *Server) mediaStarted(t *talker) {
	if !t.started {
		s.stop(t.participant, t.silenceTimer, t20)
		s.startLength(t)
	}
}

func (s *Server) startLength(t *talker) {
	t.started = true
	if !t.revoked() {
		s.start(t.participant, t.lengthTimer, t.length)
	}
}

// revoke tells a talker to stop, and gives it T3 to do so (6.3.4.5.2, 6.3.5.5.5).
func (s *Server) revoke(t *talker, cause Cause) {
	s.fire(t.participant, onRevoke)
	s.fire(nil, onRevoke)
	t.cause, t.revokedAt = cause, s.precedence(t.participant)
	if s.cfg.AudioCutIn || s.cfg.T3 < 0 {
		s.reject(t.participant, FloorRevoke, cause)
		s.endBurst(t)
		return
	}
	s.repeatRevoke(t.participant)
	s.stop(t.participant, t.lengthTimer, t20)
	s.start(t.participant, t3, s.cfg.T3)
}

// endBurst takes the floor from a talker, for whatever reason (6.3.4.4.6, 6.3.4.5.4, 6.3.6.3.6).
func (s *Server) endBurst(t *talker) {
	overrode := s.overridden() && t == s.talkers[1]
	s.removeTalker(t)
	s.mustAnnounce = true
	s.stop(t.participant, t.silenceTimer, t.lengthTimer, t3, t8, t20)
	switch {
	case len(s.talkers) == 0:
		s.fire(nil, onIdle)
	case !slices.ContainsFunc(s.talkers, (*talker).revoked):
		s.fire(nil, onOthersTalk)
	}
	if !t.state.Is(releasing) { // one who leaves does not listen
		s.listen(t.participant)
	}

	switch {
	case overrode:
		s.announce(Message{Type: FloorIdle, Indicator: s.indicator() | IndicatorDualFloor}, everyone)
	case s.cfg.MaxTalkers > 1 && len(s.talkers) > 0:
		s.sendTo(s.audience(everyone), Message{
			Type: ReleaseMultiTalker, User: t.name(), TalkerSSRC: knownSSRC(t.ssrc), Indicator: s.indicator(),
		})
	}
}

// relayed is the relay's table, with one entry for each leg.
func relayed(talkers []*talker) Talkers {
	var list []Talker
	for _, t := range talkers {
		if !slices.ContainsFunc(list, func(other Talker) bool { return other.Leg == t.Leg }) {
			list = append(list, Talker{Leg: t.Leg, Burst: t.burst, Silence: t.silence})
		}
	}
	return Talkers{list}
}
