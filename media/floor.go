package media

import (
	"bytes"
	"net/netip"

	"github.com/pion/rtcp"

	"github.com/isfocus/mcptt/internal/base/udp"
)

// maxUndelivered floor packets wait for a leg's address. The last ones say how the floor stands.
const maxUndelivered = 4

type waiting struct {
	packet []byte
	sentTo netip.AddrPort // the declared address, if that could be tried meanwhile
}

func (s *session) receiveFloor(b *block, datagram []byte, from netip.AddrPort) {
	packet, rest := cutRTCP(datagram)
	if packet == nil {
		s.count.malformed.Add(1)
		return
	}
	s.mu.Lock()
	l := s.identify(b, floor, origin{from: from, ssrc: senderSSRC(packet), at: s.clock.Now()})
	if l == nil {
		s.unlock()
		return
	}
	talking, speech := s.talks(l), b.sockets[audio]
	s.answering++
	s.unlock()
	defer s.answered()
	if talking { // A Floor Release must not overtake the end of its burst.
		udp.Flush(speech)
	}
	for ; packet != nil; packet, rest = cutRTCP(rest) {
		switch rtcp.PacketType(packet[1]) {
		case rtcp.TypeApplicationDefined:
			s.count.floorReceived.Add(1)
			if s.events.Floor != nil {
				s.events.Floor(l.id, packet)
			}
		case rtcp.TypeSenderReport, rtcp.TypeReceiverReport:
			s.count.reports.Add(1)
		}
	}
}

// answered starts the timers that a Route has left for after the answer to a floor packet.
func (s *session) answered() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answering--
	s.watchAll(s.clock.Now())
}

func (s *session) SendFloor(legs []LegID, packet []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var copied []byte // one copy serves all the legs that must wait
	var batched *block
	for _, id := range legs {
		l := s.legs[id]
		if l == nil {
			continue
		}
		st := &l.streams[floor]
		if !l.connected || st.unheard() {
			if copied == nil {
				copied = bytes.Clone(packet)
			}
			l.undelivered = append(l.undelivered[max(0, len(l.undelivered)+1-maxUndelivered):], waiting{copied, st.remote})
		}
		if !st.remote.IsValid() {
			continue
		}
		if l.block != batched {
			s.flushFloor(batched, packet)
			batched = l.block
		}
		s.targets = append(s.targets, st.remote)
	}
	answer := s.answering > 0 && len(s.targets) == 1 && s.relay.sharesCoresWith(s.targets[0].Addr())
	s.flushFloor(batched, packet)
	if answer { // or the client would wait for it until all the others have been told
		udp.Yield()
	}
}

func (s *session) flushFloor(b *block, packet []byte) {
	if len(s.targets) > 0 {
		s.count.floorSent.Add(s.send(b.sockets[floor], packet, s.targets))
		s.targets = s.targets[:0]
	}
}

// RewriteUndelivered replaces each floor packet that waits for a leg's address. Rewrite must not change its argument.
func (s *session) RewriteUndelivered(rewrite func(packet []byte) []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.legs {
		for i, w := range l.undelivered {
			l.undelivered[i].packet = rewrite(w.packet)
		}
	}
}

// sendUndelivered sends the floor packets that wait for the leg's address. Until that is settled they go on waiting,
// but a declared address has each of them once: later packets go there at once, and must not overtake them.
func (s *session) sendUndelivered(l *leg) {
	st := &l.streams[floor]
	for i, w := range l.undelivered {
		if st.remote.IsValid() && w.sentTo != st.remote {
			l.undelivered[i].sentTo = st.remote
			s.targets = append(s.targets, st.remote)
			s.flushFloor(l.block, w.packet)
		}
	}
	if !st.unheard() {
		l.undelivered = nil
	}
}
