package media

import (
	"fmt"
	"net/netip"
	"slices"
	"time"
)

type leg struct {
	id        LegID
	index     int    // in session.order; it changes when another leg is removed
	block     *block // set by place: at the first Reserve or Connect, and when Connect finds the ports unfit
	behindNAT bool   // set by a Reserve with Learn, and cleared by a Connect from another host than the last
	farEnd           // replaced by each Connect, between unlist and list, as the block's senders rest on it

	undelivered []waiting // floor packets, from SendFloor until the leg is connected and its address is known
	quietUntil  time.Time // set by each Unpermitted event; there is none before it
	review      timer     // runs from a stream's claim until that is due

	reported    Addresses // as last given to Events.Learnt; cleared by a Connect that changes an address
	unreported  bool      // set when an address or a trait changes, and cleared by report
	reportAfter time.Time // set by report, so that a stream of new SSRCs is no stream of events; a new address clears it
	lateReport  timer     // runs from a change that comes before reportAfter until then
}

// farEnd is what Connect says of a leg, and what has been learnt since.
type farEnd struct {
	connected   bool
	source      netip.Addr
	trusted     bool
	payloadType uint8
	direction   Direction
	rtcpMux     bool
	ssrcs       [2]uint32 // those that the SDP names, for speech and for floor control
	streams     [kinds]stream
}

// farEnd works out where a leg's streams will go once it is connected to peer. It changes nothing.
func (s *session) farEnd(l *leg, peer Peer) (farEnd, error) {
	d, pool, now := peer.Description, s.relay.pool, s.clock.Now()
	next := farEnd{
		connected: true, source: peer.Source.Unmap().WithZone(""), trusted: peer.Trusted,
		payloadType: peer.PayloadType, direction: d.Direction, rtcpMux: d.RTCPMux,
		ssrcs: [2]uint32{d.SSRC, d.FloorParams.FloorSSRC},
	}
	if d.RTCPMux {
		d.RTCP = netip.AddrPort{}
	}
	sameHost := l.connected && l.source == next.source
	behindNAT := peer.BehindNAT || l.behindNAT && (sameHost || !l.connected)

	for k, declared := range d.byKind() {
		if !declared.IsValid() || declared.Port() == 0 {
			continue
		}
		host, old := declared.Addr().Unmap(), &l.streams[k]
		declared = netip.AddrPortFrom(host, declared.Port())
		held := host.IsUnspecified() && !d.Direction.Receives() // RFC 3264 8.4: it names no new address.
		if sameHost && l.trusted == next.trusted && (declared == old.declared || held) {
			next.streams[k] = *old
			continue
		}

		st := stream{declared: declared}
		if pool.reaches(host) && (peer.Trusted || host == next.source && !pool.holds(declared)) {
			st.remote = declared
		}
		st.learns = behindNAT || !st.remote.IsValid()
		if sameHost {
			st.moveFrom(old, now)
		}
		if !l.connected {
			st.restore(peer.Learnt.byKind()[k], peer.Traits.byKind()[k], next.source, now)
		}
		if !st.remote.IsValid() && !pool.reaches(next.source) {
			return farEnd{}, fmt.Errorf("%w: its SDP names %v, its signalling came from %v, and media is on %v",
				ErrUnreachable, host, next.source, pool.config.Advertise)
		}
		next.streams[k] = st
	}
	return next, nil
}

// restore takes what was known of the stream before a restart.
func (st *stream) restore(learnt netip.AddrPort, traits PortTraits, source netip.Addr, now time.Time) {
	switch {
	case learnt.IsValid() && learnt.Addr().WithZone("") == source:
		st.port = restoredPort(learnt, traits, now)
	case !st.learns && len(traits.SSRCs) > 0:
		st.port = restoredPort(st.remote, traits, now)
	}
}

// connect replaces the far end of a leg that is on its new block, and is not listed.
func (l *leg) connect(next farEnd) {
	l.behindNAT = l.behindNAT && (!l.connected || l.source == next.source)
	for k := range kinds {
		st := &next.streams[k]
		if st.unheard() && st.doubtUntil.Before(l.block.past.staleUntil) {
			st.doubtUntil = l.block.past.staleUntil
		}
		if l.connected && (st.declared != l.streams[k].declared || l.source != next.source) {
			l.reported, l.unreported = Addresses{}, true
		}
	}
	l.farEnd = next
	for _, ssrc := range l.ssrcs {
		l.block.noteNamed(ssrc)
	}
}

func (f *farEnd) needsOwnPorts() bool {
	return f.streams[audio].learns || f.streams[control].learns || f.streams[floor].learns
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
	l.block.hosts[l.source] = append(l.block.hosts[l.source], l)
	for k := range kinds {
		if remote := l.streams[k].remote; remote.IsValid() {
			l.block.senders[sender{k, remote}] = l
		}
	}
}

func (l *leg) unlist() {
	if !l.connected {
		return
	}
	hosts := l.block.hosts
	hosts[l.source] = slices.DeleteFunc(hosts[l.source], func(other *leg) bool { return other == l })
	if len(hosts[l.source]) == 0 {
		delete(hosts, l.source)
	}
	for k := range kinds {
		if remote := l.streams[k].remote; remote.IsValid() {
			delete(l.block.senders, sender{k, remote})
			l.block.latest[k] = nil
		}
	}
}
