package media

import (
	"encoding/binary"
	"net/netip"

	"github.com/pion/rtcp"
)

// isRTCP tells RTCP from RTP on one port (RFC 5761 4).
func isRTCP(packet []byte) bool { return len(packet) > 1 && packet[1] >= 192 && packet[1] <= 223 }

// cutRTCP splits off the first packet of a compound one. First is nil if there is none.
func cutRTCP(compound []byte) (first, rest []byte) {
	var h rtcp.Header
	if !isRTCP(compound) || h.Unmarshal(compound) != nil {
		return nil, compound
	}
	size := (int(h.Length) + 1) * 4
	if size > len(compound) {
		return nil, compound
	}
	return compound[:size], compound[size:]
}

// senderSSRC returns the SSRC that follows the header of every RTCP packet but an empty BYE or SDES (RFC 3550 6).
func senderSSRC(packet []byte) uint32 {
	if len(packet) < 8 {
		return 0
	}
	return binary.BigEndian.Uint32(packet[4:])
}

// receiveReport passes a talker's reports to its listeners, who need them to relate its timestamps
// to time. Listeners' reports end here: a thousand of them would swamp a handset, and in ambient
// listening they would be a way back.
func (s *session) receiveReport(b *block, k kind, packet []byte, from netip.AddrPort) {
	first, _ := cutRTCP(packet)
	if first == nil {
		s.count.malformed.Add(1)
		return
	}
	s.mu.Lock()
	defer s.unlock()
	l := s.identify(b, k, origin{from: from, ssrc: senderSSRC(first), at: s.clock.Now()})
	if l == nil {
		return
	}
	s.count.reports.Add(1)
	if s.talks(l) && l.direction.Sends() && !s.backlog.inUse() && onlyReports(packet, s.format.Secure) {
		for _, b := range s.table(l, control) {
			s.send(b.socket, packet, b.to)
		}
	}
}

// onlyReports keeps a talker from passing off a floor message as the server's. Of SRTCP only the
// first header can be read (RFC 3711 3.4).
func onlyReports(compound []byte, encrypted bool) bool {
	for len(compound) > 0 {
		var packet []byte
		if packet, compound = cutRTCP(compound); packet == nil {
			return false
		}
		switch rtcp.PacketType(packet[1]) {
		case rtcp.TypeSenderReport, rtcp.TypeReceiverReport, rtcp.TypeSourceDescription, rtcp.TypeGoodbye, rtcp.TypeExtendedReport:
		default:
			return false
		}
		if encrypted {
			break
		}
	}
	return true
}
