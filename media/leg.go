package media

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// drainTime is how long packets may still come from the address that a leg has just left.
const drainTime = time.Second

type leg struct {
	id        LegID
	index     int // in session.order
	block     *block
	behindNAT bool // says the reservation
	farEnd

	undelivered []waiting // floor packets that wait for an address
	quietUntil  time.Time // no Unpermitted event before this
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
	declared netip.AddrPort // in the SDP
	remote   netip.AddrPort // where packets go and come from; zero while that is unknown
	state    addressState

	former      netip.AddrPort // not to be learnt again until formerUntil
	formerUntil time.Time
}

type addressState uint8

const (
	asDeclared addressState = iota
	learning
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
			if old.state == learnt {
				st.former, st.formerUntil = old.remote, s.clock.Now().Add(drainTime)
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

func (f *farEnd) needsOwnPorts() bool {
	for k := range kinds {
		if f.streams[k].state != asDeclared {
			return true
		}
	}
	return false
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
	if l := b.learner; l != nil && l.streams[k].state == learning && from.Addr().WithZone("") == l.source {
		s.learn(l, k, from)
	}
	if l := b.latest[k]; l != nil && l.streams[k].remote == from {
		return l
	}
	l := b.senders[sender{k, from}]
	if b.latest[k] = l; l == nil {
		s.count.stranger.Add(1)
	}
	return l
}

func (s *session) learn(l *leg, k kind, from netip.AddrPort) {
	st := &l.streams[k]
	if from.Port() == 0 || from == st.former && s.clock.Now().Before(st.formerUntil) || !l.trusted && s.relay.pool.holds(from) {
		return
	}
	if k == floor && from == st.remote { // The declared address was right, and has had some of them.
		l.undelivered = slices.DeleteFunc(l.undelivered, func(w waiting) bool { return w.sentTo == from })
	}
	l.unlist()
	st.remote, st.state = from, learnt
	l.list()
	s.tables = nil
	s.sendUndelivered(l)

	if s.events.Learnt != nil {
		known := Addresses{Audio: l.streams[audio].learnt(), RTCP: l.streams[control].learnt(), Floor: l.streams[floor].learnt()}
		s.news = append(s.news, func() { s.events.Learnt(l.id, known) })
	}
}

func (st *stream) learnt() netip.AddrPort {
	if st.state != learnt {
		return netip.AddrPort{}
	}
	return st.remote
}
