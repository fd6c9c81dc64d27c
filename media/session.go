package media

import (
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/rtp"
)

// session is one call on a Relay.
type session struct {
	id     string
	number uint64
	format Format
	events Events
	relay  *Relay
	clock  Clock
	count  *counters

	// mu is held while a packet is sent on, which is what lets Route and Remove promise that none
	// follows them. Sends do not block.
	mu     sync.Mutex
	closed bool           // set for good by Close
	legs   map[LegID]*leg // each from its first Reserve or Connect until Remove
	order  []*leg         // the same legs, in an order that does not depend on the map's
	shared *block         // where a new leg goes if it can; cleared when its last leg leaves, or it gets a learner

	// Each Route replaces the first three, and Remove takes a leg out of them.
	talkers   []*burst
	everyone  bool
	listeners map[LegID]bool
	tables    []table // built when a packet needs one; cleared by any change of the route or of an address
	backlog   backlog
	answering int // floor packets that are being handed up; a Route meanwhile leaves its timers to answered

	unraised []func() // events that came up under mu; only unlock raises them, so mu.Unlock must not follow one

	// These are reused from packet to packet, and mean nothing once mu is released.
	header  rtp.Header
	targets []netip.AddrPort
}

// unlock releases the lock, and then raises the events that came up under it.
func (s *session) unlock() {
	events := s.unraised
	s.unraised = nil
	s.mu.Unlock()
	for _, raise := range events {
		raise()
	}
}

// timer runs a function under its session's lock. Once stopped it does not, even if the clock has
// already fired.
type timer struct {
	cancel func() bool // from start until it fires or is stopped
	run    uint64      // raised by each stop, so that a firing that already waits for the lock does nothing
}

func (s *session) start(t *timer, d time.Duration, f func(now time.Time)) {
	t.stop()
	run := t.run
	t.cancel = s.clock.AfterFunc(max(d, 0), func() {
		s.mu.Lock()
		defer s.unlock()
		if t.run == run {
			t.cancel = nil
			f(s.clock.Now())
		}
	})
}

func (t *timer) running() bool { return t.cancel != nil }

func (t *timer) stop() {
	if t.cancel != nil {
		t.cancel()
	}
	t.cancel = nil
	t.run++
}

func (s *session) Reserve(id LegID, r Reservation) (Addresses, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return Addresses{}, s.fail(id, ErrClosed)
	}
	l := s.legs[id]
	if l == nil {
		b, err := s.blockToReserve(r)
		if err != nil {
			return Addresses{}, s.fail(id, err)
		}
		l = &leg{id: id}
		s.place(l, b)
	}
	l.behindNAT = l.behindNAT || r.Learn
	return l.block.local, nil
}

func (s *session) blockToReserve(r Reservation) (b *block, err error) {
	switch port := r.Local.Audio.Port(); {
	case port != 0:
		if s.shared != nil && s.shared.local.Audio.Port() == port {
			return s.shared, nil
		}
		for _, l := range s.order {
			if l.block.local.Audio.Port() == port && l.block.learner == nil {
				return l.block, nil
			}
		}
		b, err = s.relay.pool.retake(port, s.receive)
	case !r.Learn && s.shared != nil:
		return s.shared, nil
	default:
		b, err = s.relay.pool.take(s.receive)
	}
	if !r.Learn && s.shared == nil {
		s.shared = b
	}
	return b, err
}

func (s *session) Connect(id LegID, peer Peer) (Addresses, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return Addresses{}, s.fail(id, ErrClosed)
	}
	if peer.PayloadType > payloadTypeMask {
		return Addresses{}, s.fail(id, ErrCodec)
	}
	if err := s.format.carries(peer.Description.Secure, peer.PayloadType); err != nil {
		return Addresses{}, s.fail(id, err)
	}
	l := s.legs[id]
	if l == nil {
		l = &leg{id: id}
	}
	next, err := s.farEnd(l, peer)
	if err != nil {
		return Addresses{}, s.fail(id, err)
	}
	b, err := s.blockToConnect(l, &next)
	if err != nil {
		return Addresses{}, s.fail(id, err)
	}

	l.unlist()
	s.place(l, b)
	l.connect(next)
	l.list()
	s.tables = nil
	s.sendUndelivered(l)
	s.claimEarly(l)
	return b.local, nil
}

// blockToConnect keeps a leg's ports if it can.
func (s *session) blockToConnect(l *leg, next *farEnd) (*block, error) {
	b := l.block
	if b == nil && !next.needsOwnPorts() {
		b = s.shared
	}
	// Ports that another leg was once told of will not do for learning: if the two are behind one
	// NAT, its packets would be taken for this leg's.
	if b == nil || b.ambiguous(l, next) || next.needsOwnPorts() && b.given > 1 {
		var err error
		if b, err = s.relay.pool.take(s.receive); err != nil {
			return nil, err
		}
		if s.shared == nil {
			s.shared = b
		}
	}
	if next.needsOwnPorts() {
		b.learner = l
		if s.shared == b {
			s.shared = nil
		}
	}
	return b, nil
}

// place puts a leg, new or not, on a block.
func (s *session) place(l *leg, b *block) {
	switch l.block {
	case b:
		return
	case nil:
		l.index = len(s.order)
		s.legs[l.id] = l
		s.order = append(s.order, l)
		s.count.legs.Add(1)
	default:
		s.leave(l.block)
	}
	l.block = b
	b.users++
	b.given++
}

func (s *session) leave(b *block) {
	b.users--
	if b.users > 0 {
		return
	}
	b.learner = nil
	if s.shared == b {
		s.shared = nil
	}
	s.relay.pool.release(b)
}

func (s *session) Remove(id LegID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unroute(id)
	if l := s.legs[id]; l != nil {
		s.remove(l)
		s.backlog.forget(l)
	}
}

func (s *session) remove(l *leg) {
	l.review.stop()
	l.lateReport.stop()
	l.unlist()
	s.leave(l.block)
	end := len(s.order) - 1
	s.order[end].index = l.index
	s.order[l.index], s.order[end] = s.order[end], nil
	s.order = s.order[:end]
	delete(s.legs, l.id)
	s.count.legs.Add(-1)
	s.tables = nil
}

func (s *session) Close() {
	s.mu.Lock()
	s.closed = true
	s.route(Route{Discard: true})
	for len(s.order) > 0 {
		s.remove(s.order[0])
	}
	s.mu.Unlock()
	s.relay.forget(s)
}

// send counts the packets that the network refuses, and returns the number of the others.
func (s *session) send(socket Socket, packet []byte, to []netip.AddrPort) uint64 {
	sent := socket.Send(packet, to...)
	if sent < len(to) {
		s.count.sendFailed.Add(uint64(len(to) - sent))
	}
	return uint64(sent)
}

func (s *session) fail(id LegID, err error) error {
	return fmt.Errorf("%w (call %s, leg %d)", err, s.id, id)
}
