package floor

// announceFloor tells the call that the floor has changed hands (6.3.4.3.2, 6.3.4.4.2).
func (s *Server) announceFloor() {
	if len(s.talkers) == 0 {
		s.c7 = 0
		s.announceIdle()
		s.startT4()
		return
	}
	// Talkers hear of one who joins them. A trunk hears of its own talker, for the others behind it.
	newest := s.talkers[len(s.talkers)-1]
	s.announce(s.taken(), func(p *participant) bool {
		return p.Trunk || p != newest.participant && (!newest.announced || s.talkerOf(p) == nil)
	})
	for _, t := range s.talkers {
		t.announced = true
	}
}

func (s *Server) announceIdle() {
	s.announce(s.idle(), everyone)
	s.c7++
	if s.c7 < s.cfg.C7 {
		s.start(nil, t7, s.cfg.T7)
	}
}

// informOfFloor tells one participant the state of the floor, if it has one yet (6.3.5).
func (s *Server) informOfFloor(p *participant) {
	switch {
	case s.state.Is(floorIdle):
		s.inform(p, s.idle())
	case len(s.talkers) > 0:
		s.inform(p, s.taken())
	}
}

// taken names the newest talker, and in a multi-talker group all of them if they fit in a field.
func (s *Server) taken() Message {
	t := s.talkers[len(s.talkers)-1]
	m := Message{
		Type: FloorTaken, GrantedParty: t.name(), TalkerSSRC: knownSSRC(t.ssrc),
		Indicator: s.indicatorFor(nil),
	}
	if s.cfg.MaxTalkers > 1 {
		for _, t := range s.talkers {
			m.GrantedUsers, m.TalkerSSRCs = append(m.GrantedUsers, t.name()), append(m.TalkerSSRCs, t.ssrc)
		}
		if len(listValue(m.GrantedUsers)) > maxValue {
			m.GrantedUsers = nil
		}
	}
	return m
}

// indicatorFor is the Floor Indicator for one participant, or for all if p is nil.
func (s *Server) indicatorFor(p *participant) Indicator {
	bits := s.indicator()
	if s.overridden() {
		bits |= IndicatorDualFloor
	}
	if p != nil && s.queues(p) {
		bits |= IndicatorQueueing
	}
	return bits
}
