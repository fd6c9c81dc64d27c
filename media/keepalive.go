package media

import (
	"encoding/binary"
	"net/netip"
)

const (
	stunHeaderSize = 20
	stunCookie     = 0x2112a442
)

// isKeepAlive reports an empty datagram or a STUN message (RFC 6263 4.1 and 4.4). Nil stands for a
// datagram that was too long. A STUN message is known by its header alone (RFC 8489 5), as nothing in it is used.
func isKeepAlive(packet []byte) bool {
	if len(packet) < stunHeaderSize {
		return packet != nil && len(packet) == 0
	}
	length := int(binary.BigEndian.Uint16(packet[2:]))
	return packet[0] <= 3 && binary.BigEndian.Uint32(packet[4:]) == stunCookie && length%4 == 0 && length == len(packet)-stunHeaderSize
}

// receiveKeepAlive takes a packet that says nothing but where it came from.
func (s *session) receiveKeepAlive(b *block, k kind, from netip.AddrPort) {
	s.mu.Lock()
	defer s.unlock()
	if l := s.identify(b, k, origin{from: from, at: s.clock.Now()}); l != nil {
		s.count.notSpeech.Add(1)
	}
}
