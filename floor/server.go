package floor

import (
	"slices"
	"time"
)

// A Server is the floor control server of one call (TS 24.380 6.3). It is not safe for concurrent use.
type Server struct {
	call
	queue        []*request // each until it is granted, denied or withdrawn; arbitrate puts the next to talk first
	expecting    bool       // invitations are out, as the last Expecting said
	c7           int        // counts Floor Idle; zeroed when the floor becomes idle
	mustAnnounce bool       // set when an event changes who talks or who may; cleared when arbitrate announces it
}

// New returns the server of a call that nobody has joined yet. It starts with its first event.
func New(cfg Config) *Server { return &Server{call: newCall(cfg, arbitrationTable.New())} }

// Handle applies one event, and returns what the host must do, in order.
func (s *Server) Handle(now time.Time, e Event) []Effect {
	if s.state.Is(releasing) {
		return nil
	}
	s.begin(now)
	if s.state.Is(startStop) {
		s.initialise()
	}
	s.apply(e)
	s.arbitrate()
	return s.finish(s.talkers)
}

func (s *Server) apply(e Event) {
	switch e := e.(type) {
	case Join:
		s.join(e)
	case Update:
		s.update(e)
	case Moved: // A Taken or an Idle would end a request of its own.
		if p := s.byID[e.Leg]; p != nil && s.talkerOf(p) == nil && s.placeOf(p) < 0 {
			s.informOfFloor(p)
		}
	case Leave:
		s.leave(e.Leg)
		s.revokeIfAlone()
	case Expecting:
		was := s.expecting
		s.expecting = e.Listeners
		if was {
			s.revokeIfAlone()
		}
	case Received:
		s.receive(e.From, e.Message)
	case Request:
		if leg := s.byID[e.From]; leg != nil && leg.Trunk {
			s.receive(e.From, e.message())
		}
	case CallPriority:
		s.setPriority(e)
	case Broadcast:
		s.broadcast(e.Talker)
	case MediaStarted:
		for _, t := range inBurst(s.talkers, e.Leg, e.Burst) {
			s.mediaStarted(t)
		}
	case MediaStopped:
		for _, t := range inBurst(s.talkers, e.Leg, e.Burst) {
			s.endBurst(t)
		}
	case MediaRefused:
		s.mediaRefused(s.byID[e.Leg])
	case Expired:
		s.expired(e.Timer)
	case Initialised:
		if s.state.Can(onInitialised) {
			s.fire(nil, onInitialised)
			s.mustAnnounce = true
		}
	case Release:
		s.release()
	}
}

// Holds reports whether a leg has the floor, and has not been told to give it up.
func (s *Server) Holds(leg LegID) bool {
	return slices.ContainsFunc(s.talkers, func(t *talker) bool { return t.Leg == leg && !t.revoked() })
}

// View returns who talks and who waits.
func (s *Server) View() View { return s.view(s.talkers, s.queue) }

// initialise is call initialization (6.3.4.2.2).
func (s *Server) initialise() {
	if s.cfg.Initialising {
		s.fire(nil, onInitialise)
		return
	}
	s.fire(nil, onStart)
	s.startT4()
}

func (s *Server) startT4() {
	if s.cfg.T4 > 0 {
		s.start(nil, t4, s.cfg.T4)
	}
}

func (s *Server) expired(timer Timer) {
	p, ok := s.expire(timer)
	if !ok {
		return
	}
	switch timer.Name {
	case t1, t11, t3: // 6.3.4.4.3, 6.3.6.3.3, 6.3.4.5.5
		s.endBurst(s.talkerOf(p))
	case t2, t12: // 6.3.4.4.4, 6.3.6.3.4
		s.revoke(s.talkerOf(p), RevokeTooLong)
	case t4: // 6.3.4.3
		s.emit(Inactive{})
		s.startT4()
	case t7: // 6.3.4.3.4
		s.announceIdle()
	case t8: // 6.3.5.6.3, 6.3.5.7
		s.repeatRevoke(p)
	case t20: // 6.3.4.4.9
		s.repeatGranted(s.talkerOf(p))
	}
}

// release ends the call (6.3.3). Participants go first, for catchUp reads the state of the call.
func (s *Server) release() {
	for _, p := range s.legs {
		s.tell(p, onRelease)
	}
	for _, t := range s.talkers {
		if !t.state.Is(releasing) { // it is behind a trunk, and so is not among the legs
			s.fire(t.participant, onRelease)
		}
	}
	s.fire(nil, onRelease)
	s.stopTimers()
	s.talkersChanged = len(s.talkers) > 0
	s.legs, s.byID, s.talkers, s.queue = nil, nil, nil, nil
}
