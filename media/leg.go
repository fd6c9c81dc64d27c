package media

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

const (
	// drainTime is how long the address that a stream has just left is not learnt again.
	drainTime = time.Second
	// moveTime is how long after a move or a release the old port may still be heard. A client uses it
	// until it has our answer or our BYE, which are repeated for 32 s.
	moveTime = 40 * time.Second
	// claimTime is how long after that the true port, whose keep-alives may be lost, can still replace a provisional one.
	claimTime = 2 * time.Minute
)

type leg struct {
	id        LegID
	index     int    // in session.order; it changes when another leg is removed
	block     *block // set by place: at the first Reserve or Connect, and when Connect finds the ports unfit
	behindNAT bool   // set for good by a Reserve with Learn
	restored  bool   // it has outlived a restart, which may have come in the middle of a move
	farEnd           // replaced by each Connect, between unlist and list, as the block's senders rest on it

	undelivered []waiting // floor packets, from SendFloor until the leg is connected and its address is known
	quietUntil  time.Time // set by each Unpermitted event; there is none before it
}

// farEnd is what Connect says of a leg, and what has been learnt since.
type farEnd struct {
	connected   bool
	source      netip.Addr
	trusted     bool
	payloadType uint8
	direction   Direction
	rtcpMux     bool
	streams     [kinds]stream
}

type stream struct {
	declared netip.AddrPort // in the SDP; a Connect that repeats it keeps the whole stream
	remote   netip.AddrPort // where packets go and come from: declared if that is safe, until learn replaces it; or zero
	state    addressState   // set by Connect, and moved on by learn

	former      netip.AddrPort // set when the stream leaves a learnt address, which is not learnt again until formerUntil
	formerUntil time.Time
	movingUntil time.Time // set by a Connect that moves it; until then a packet may come from a port that it has left
	leftKnown   bool      // set with it: that port can only be former
}

type addressState uint8

const (
	asDeclared addressState = iota
	learning
	provisional // learnt, but perhaps from a port that the leg has left, so another may replace it
	learnt
)

// farEnd works out where a leg's streams will go once it is connected to peer. It changes nothing.
func (s *session) farEnd(l *leg, peer Peer) (farEnd, error) {
	d, pool := peer.Description, s.relay.pool
	next := farEnd{
		connected: true, source: peer.Source.Unmap().WithZone(""), trusted: peer.Trusted,
		payloadType: peer.PayloadType, direction: d.Direction, rtcpMux: d.RTCPMux,
	}
	if d.RTCPMux {
		d.RTCP = netip.AddrPort{}
	}
	samePeer := l.connected && l.source == next.source && l.trusted == next.trusted

	for k, declared := range d.byKind() {
		if !declared.IsValid() || declared.Port() == 0 {
			continue
		}
		host, old := declared.Addr().Unmap(), l.streams[k]
		declared = netip.AddrPortFrom(host, declared.Port())
		held := host.IsUnspecified() && !d.Direction.Receives() // RFC 3264 8.4: it names no new address.
		if samePeer && (declared == old.declared || held) {
			next.streams[k] = old
			continue
		}

		st := stream{declared: declared}
		if pool.reaches(host) && (peer.Trusted || host == next.source && !pool.holds(declared)) {
			st.remote = declared
		}
		if l.behindNAT || !st.remote.IsValid() {
			st.state = learning
			if l.connected && l.source == next.source || !l.connected && l.restored {
				st.moveFrom(old, s.clock.Now())
			}
		}
		if saved := peer.Learnt.byKind()[k]; !l.connected && saved.IsValid() && saved.Addr().WithZone("") == next.source {
			st.remote, st.state = saved, learnt
		}
		if !st.remote.IsValid() && !pool.reaches(next.source) {
			return farEnd{}, fmt.Errorf("%w: its SDP names %v, its signalling came from %v, and media is on %v",
				ErrUnreachable, host, next.source, pool.config.Advertise)
		}
		next.streams[k] = st
	}
	return next, nil
}

// moveFrom notes what may still come from the stream that st replaces.
func (st *stream) moveFrom(old stream, now time.Time) {
	st.movingUntil = now.Add(moveTime)
	st.leftKnown = old.state == learnt && !now.Before(old.movingUntil)
	if old.state == provisional || old.state == learnt {
		st.former, st.formerUntil = old.remote, now.Add(drainTime)
	}
}

func (f *farEnd) needsOwnPorts() bool {
	return slices.ContainsFunc(f.streams[:], func(st stream) bool { return st.state != asDeclared })
}

// ambiguous reports whether another leg on the block has one of the addresses that l is to have.
func (b *block) ambiguous(l *leg, next *farEnd) bool {
	for k := range kinds {
		if other := b.senders[sender{k, next.streams[k].remote}]; other != nil && other != l {
			return true
		}
	}
	return false
}

// list makes the leg's block know its addresses.
func (l *leg) list() {
	for k := range kinds {
		if remote := l.streams[k].remote; remote.IsValid() {
			l.block.senders[sender{k, remote}] = l
		}
	}
}

func (l *leg) unlist() {
	for k := range kinds {
		if remote := l.streams[k].remote; remote.IsValid() {
			delete(l.block.senders, sender{k, remote})
			l.block.latest[k] = nil
		}
	}
}

// identify returns the leg that sent a well-formed packet, learning its address if that is due, or
// nil for a stranger.
func (s *session) identify(b *block, k kind, from netip.AddrPort) *leg {
	if l := b.learner; l != nil && l.streams[k].learns() && from.Addr().WithZone("") == l.source {
		s.learn(l, k, from)
	}
	if l := b.latest[k]; l != nil && l.streams[k].remote == from {
		return l
	}
	l := b.senders[sender{k, from}]
	b.latest[k] = l
	if l == nil {
		s.count.stranger.Add(1)
	}
	return l
}

func (st *stream) learns() bool { return st.state == learning || st.state == provisional }

// learn takes a packet's source for the stream's address: for good, unless the client may have left it.
func (s *session) learn(l *leg, k kind, from netip.AddrPort) {
	st, now := &l.streams[k], s.clock.Now()
	if from.Port() == 0 || from == st.former && now.Before(st.formerUntil) || !l.trusted && s.relay.pool.holds(from) {
		return
	}
	if lapsed := now.Add(-claimTime); st.state == provisional && !lapsed.Before(st.movingUntil) && !lapsed.Before(l.block.staleUntil) {
		from = st.remote // it is fixed, however quiet it has been
	}
	state := learnt
	if now.Before(st.movingUntil) && (!st.leftKnown || from == st.former) || now.Before(l.block.staleUntil) {
		state = provisional
	}
	if st.state == state && from == st.remote {
		return
	}
	if st.state == provisional && from != st.remote { // so two ports cannot take turns packet by packet
		st.former, st.formerUntil = st.remote, now.Add(drainTime)
	}
	if k == floor && from == st.remote { // The declared address was right, and has had some of them.
		l.undelivered = slices.DeleteFunc(l.undelivered, func(w waiting) bool { return w.sentTo == from })
	}
	l.unlist()
	st.remote, st.state = from, state
	l.list()
	s.tables = nil
	s.sendUndelivered(l)

	if s.events.Learnt != nil {
		known := Addresses{Audio: l.streams[audio].learnt(), RTCP: l.streams[control].learnt(), Floor: l.streams[floor].learnt()}
		s.unraised = append(s.unraised, func() { s.events.Learnt(l.id, known) })
	}
}

func (st *stream) learnt() netip.AddrPort {
	if st.state != learnt {
		return netip.AddrPort{}
	}
	return st.remote
}
