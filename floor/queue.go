package floor

import (
	"cmp"
	"slices"
	"time"
)

// A request is a participant's wish to talk. Every one passes through the queue, most of them
// within the event that brought them.
type request struct {
	*participant
	priority uint8     // each repeat of the request replaces it
	ssrc     uint32    // of its speech; replaced with the priority
	arrival  uint64    // a repeat leaves it, and so keeps its turn
	since    time.Time // set on arrival, and again at the grant
	waited   bool      // set once it has outlived the event that brought it
	unasked  bool      // set by an implicit request without mc_granted, whose Floor Granted is then repeated
	preempts bool      // set once a talker has to give way to it; the next free place is then its own
	position int       // as last told to the client; zeroed by a repeat, so that it is told again
}

// request takes a Floor Request (6.3.4.3.3, 6.3.5.4.4), and returns its entry in the queue if it has one.
func (s *Server) request(p *participant, m Message) *request {
	if !s.mayRequest(p) {
		s.reject(p, FloorDeny, DenyReceiveOnly)
		return nil
	}
	if t := s.talkerOf(p); t != nil {
		if !t.revoked() {
			s.sendGranted(t, false) // the first was lost (6.3.4.4.8)
			return nil
		}
		if s.precedence(p) <= t.revokedAt {
			return nil
		}
		s.endBurst(t) // an emergency raised since the revoke must not be lost with it
	}
	return s.enqueue(p, m)
}

// enqueue adds a request (6.3.5.4.4 step 8). A repeat keeps its turn, and is told its position again.
func (s *Server) enqueue(p *participant, m Message) *request {
	i := s.placeOf(p)
	if i < 0 {
		i = len(s.queue)
		s.queue = append(s.queue, &request{participant: p, arrival: s.next(), since: s.now})
	}
	r := s.queue[i]
	r.priority, r.ssrc = p.limit(m.Priority), p.audioSSRC(m)
	r.position = 0
	return r
}

func (s *Server) placeOf(p *participant) int {
	return slices.IndexFunc(s.queue, func(r *request) bool { return r.participant == p })
}

func (s *Server) dequeue(p *participant) {
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool { return r.participant == p })
}

// arbitrate ends every event. Whatever changed, it grants what can be granted (6.3.4.3.2), pre-empts whom
// it must (6.3.4.4.7), and tells everyone else, so that no request waits for a floor that is free.
func (s *Server) arbitrate() {
	slices.SortFunc(s.queue, func(a, b *request) int {
		return cmp.Or(s.compare(b, a), cmp.Compare(a.arrival, b.arrival))
	})
	for len(s.queue) > 0 {
		if i := slices.IndexFunc(s.queue, s.hasRoom); i >= 0 {
			s.grant(s.queue[i])
			continue
		}
		victim := s.victimOf(s.queue[0])
		if victim == nil {
			break
		}
		s.queue[0].preempts = true
		if s.state.Is(pendingRevoke) { // a place is about to be free
			break
		}
		s.revoke(victim, RevokePreempted)
	}
	if s.mustAnnounce {
		s.mustAnnounce = false
		s.announceFloor()
	}
	s.answerWaiting()
}

// compare orders two requests by precedence, and then by priority.
func (s *Server) compare(a, b *request) int {
	return cmp.Or(cmp.Compare(s.precedence(a.participant), s.precedence(b.participant)), cmp.Compare(a.priority, b.priority))
}

// hasRoom reports whether a request can be granted without anybody giving way (6.3.4.4.7a, 6.3.6.2.2).
func (s *Server) hasRoom(r *request) bool {
	switch n := len(s.talkers); {
	case !s.state.Can(onGrant):
		return false
	case n == 0:
		return true
	case s.cfg.DualFloor:
		return n == 1 && s.victimOf(r) != nil
	default:
		return n < s.cfg.MaxTalkers && (r.MultiTalker || r.preempts || s.victimOf(r) != nil)
	}
}

// victimOf returns the lowest talker whom a request pre-empts, or nil (6.3.4.4.7a).
func (s *Server) victimOf(r *request) (victim *talker) {
	for _, t := range s.talkers {
		switch {
		case s.preempts(r, t):
			if victim == nil || s.compare(t.request, victim.request) < 0 {
				victim = t
			}
		case s.cfg.DualFloor: // the second floor is only for one who overrides whoever remains
			return nil
		}
	}
	return victim
}

// preempts is our local policy on which requests are pre-emptive (4.1.1.4).
func (s *Server) preempts(r *request, t *talker) bool {
	if mine, theirs := s.precedence(r.participant), s.precedence(t.participant); mine != theirs {
		return mine > theirs
	}
	if s.cfg.AudioCutIn && !r.waited {
		return true
	}
	return s.cfg.PreemptPriority > 0 && r.priority >= s.cfg.PreemptPriority && r.priority > t.priority
}

func (s *Server) queues(p *participant) bool {
	return p.Queueing && !s.cfg.AudioCutIn && s.cfg.QueueDepth > 0
}

// answerWaiting denies the requests that cannot wait, and tells the others of a new position (6.3.5.4.4).
func (s *Server) answerWaiting() {
	held, kept := s.state.Is(floorInitialising), 0
	depth := positive(s.cfg.QueueDepth, defaultQueueDepth) // with no queue, held and pre-empting requests still wait
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool {
		switch {
		case !held && !s.queues(r.participant) && s.victimOf(r) == nil:
			s.reject(r.participant, FloorDeny, DenyAnotherHasPermission)
			return true
		case kept == depth:
			s.reject(r.participant, FloorDeny, DenyQueueFull)
			return true
		}
		kept++
		r.waited = true
		if !held && s.queues(r.participant) && r.position != kept {
			r.position = kept
			s.sendQueueInfo(r.participant, QueueInfo{uint8(kept), r.priority})
		}
		return false
	})
}

// sendPosition answers a Floor Queue Position Request (6.3.5.4.7).
func (s *Server) sendPosition(p *participant) {
	info := QueueInfo{Position: NotQueued}
	if i := s.placeOf(p); i >= 0 {
		info = QueueInfo{uint8(i + 1), s.queue[i].priority}
	}
	s.sendQueueInfo(p, info)
}

func (s *Server) sendQueueInfo(p *participant, info QueueInfo) {
	s.send(p, Message{Type: QueuePositionInfo, Queue: &info, Indicator: s.indicatorFor(p)})
}

// cancelQueued removes the requests of the listed users, or of all if none is listed (6.3).
func (s *Server) cancelQueued(by *participant, m Message) {
	if !m.asksToCancel() {
		return
	}
	result := CancelNotAuthorised
	if by.supervises() {
		result = s.cancel(m.QueuedUsers)
	}
	s.send(by, cancelResponse(result))
}

func (s *Server) cancel(users []string) CancelResult {
	if len(s.queue) == 0 {
		return CancelQueueEmpty
	}
	var cancelled []string
	s.queue = slices.DeleteFunc(s.queue, func(r *request) bool {
		if len(users) > 0 && !slices.Contains(users, r.User) {
			return false
		}
		cancelled = append(cancelled, r.User)
		s.send(r.participant, Message{Type: QueuedCancel, Purpose: new(CancelNotification)})
		return true
	})
	switch {
	case cancelled == nil:
		return CancelNoneQueued
	case slices.ContainsFunc(users, func(u string) bool { return !slices.Contains(cancelled, u) }):
		return CancelSomeNotQueued
	}
	return CancelDone
}

func (m Message) asksToCancel() bool { return m.Purpose != nil && *m.Purpose == CancelRequest }

func cancelResponse(result CancelResult) Message {
	return Message{Type: QueuedCancel, Purpose: new(CancelResponse), Result: &result}
}
