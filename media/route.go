package media

import (
	"net/netip"
	"slices"
	"time"
)

// burst is a Talker of the current route.
type burst struct {
	Talker
	started  bool      // set by its first packet; a route with the same Leg and Burst keeps this and the next two
	reported bool      // set when Silent is raised, and cleared by the next packet
	last     time.Time // of the last packet, or of the grant
	silence  timer     // started after each route, and by the packet that clears reported
}

func (s *session) Route(r Route) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.closed {
		s.route(r)
	}
}

func (s *session) route(r Route) {
	now, before := s.clock.Now(), s.talkers
	for _, b := range before {
		b.silence.stop()
	}
	s.talkers = make([]*burst, len(r.Talkers))
	for i, t := range r.Talkers {
		b := &burst{Talker: t, last: now}
		if at := slices.IndexFunc(before, func(b *burst) bool { return b.Leg == t.Leg && b.Burst == t.Burst }); at >= 0 {
			b.started, b.last, b.reported = before[at].started, before[at].last, before[at].reported
		}
		s.talkers[i] = b
	}
	if s.answering == 0 { // Starting a timer can wake a thread, and a Floor Granted may be waiting.
		s.watchAll(now)
	}

	s.everyone, s.listeners = r.Everyone, nil
	if !r.Everyone && len(r.Listeners) > 0 {
		s.listeners = make(map[LegID]bool, len(r.Listeners))
		for _, id := range r.Listeners {
			s.listeners[id] = true
		}
	}
	s.tables = nil
	s.setBuffering(r, now)
}

func (s *session) unroute(id LegID) {
	delete(s.listeners, id)
	s.talkers = slices.DeleteFunc(s.talkers, func(b *burst) bool {
		if b.Leg == id {
			b.silence.stop()
		}
		return b.Leg == id
	})
}

func (s *session) talks(l *leg) bool {
	return slices.ContainsFunc(s.talkers, func(b *burst) bool { return b.Leg == l.id })
}

func (s *session) watchAll(now time.Time) {
	for _, b := range s.talkers {
		if !b.reported && !b.silence.running() {
			s.watch(b, now)
		}
	}
}

// watch times a talker's silence. A packet only notes its time; the timer catches up when it fires.
func (s *session) watch(b *burst, now time.Time) {
	if b.Silence <= 0 {
		return
	}
	s.start(&b.silence, b.last.Add(b.Silence).Sub(now), func(now time.Time) {
		if now.Sub(b.last) < b.Silence {
			s.watch(b, now)
			return
		}
		b.reported = true
		if s.events.Silent != nil {
			s.unraised = append(s.unraised, func() { s.events.Silent(b.Leg, b.Burst) })
		}
	})
}

// spoke notes a speech packet, and reports whether its leg may talk.
func (s *session) spoke(l *leg, now time.Time) (permitted bool) {
	for _, b := range s.talkers {
		if b.Leg != l.id {
			continue
		}
		permitted = true
		b.last = now
		if b.reported {
			b.reported = false
			s.watch(b, now)
		}
		if !b.started && s.events.Started != nil {
			s.unraised = append(s.unraised, func() { s.events.Started(b.Leg, b.Burst) })
		}
		b.started = true
	}
	return permitted
}

// table says where one talker's speech, or its RTCP, goes.
type table struct {
	talker  *leg
	kind    kind
	batches []batch
}

// batch is the listeners who get the same bytes from the same socket.
type batch struct {
	socket      Socket
	payloadType uint8
	to          []netip.AddrPort
}

// table builds on demand, so that a thousand legs joining cost one pass rather than a thousand.
func (s *session) table(talker *leg, k kind) []batch {
	for _, t := range s.tables {
		if t.talker == talker && t.kind == k {
			return t.batches
		}
	}
	batches := s.batches(talker, k)
	s.tables = append(s.tables, table{talker, k, batches})
	return batches
}

func (s *session) batches(talker *leg, k kind) (t []batch) {
	type batchKey struct {
		block       *block
		port        kind
		payloadType uint8
	}
	batches := map[batchKey]int{}
	for _, l := range s.order {
		if l == talker || !l.direction.Receives() || !s.everyone && !s.listeners[l.id] {
			continue
		}
		port := k
		if l.rtcpMux {
			port = audio
		}
		to := l.streams[port].remote
		// Some clients have floor control where RTCP would be. They get floor messages only.
		if !to.IsValid() || port == control && to == l.streams[floor].remote {
			continue
		}
		key := batchKey{l.block, port, l.payloadType}
		at, ok := batches[key]
		if !ok {
			at = len(t)
			batches[key] = at
			t = append(t, batch{socket: l.block.sockets[port], payloadType: l.payloadType})
		}
		t[at].to = append(t[at].to, to)
	}
	return t
}
