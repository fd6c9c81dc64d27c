package media

import (
	"net/netip"
	"time"
)

const (
	rtpVersion      = 2
	payloadTypeMask = 0x7f
	// unpermittedInterval is the least time between two Unpermitted events for a leg.
	unpermittedInterval = time.Second
)

// receive takes every packet that comes to the session's ports.
func (s *session) receive(b *block, k kind, packet []byte, from netip.AddrPort) {
	switch {
	case isKeepAlive(packet):
		s.receiveKeepAlive(b, k, from)
	case k == floor:
		s.receiveFloor(b, packet, from)
	case k == control || isRTCP(packet):
		s.receiveReport(b, k, packet, from)
	default:
		s.receiveSpeech(b, packet, from)
	}
}

func (s *session) receiveSpeech(b *block, packet []byte, from netip.AddrPort) {
	s.mu.Lock()
	defer s.unlock()
	headerSize, err := s.header.Unmarshal(packet)
	if err != nil || s.header.Version != rtpVersion {
		s.count.malformed.Add(1)
		return
	}
	now := s.clock.Now()
	o := origin{from: from, ssrc: s.header.SSRC, at: now, hasPayload: headerSize < len(packet), payloadType: s.header.PayloadType}
	l := s.identify(b, audio, o)
	if l == nil {
		return
	}
	if !s.isSpeech(l, o) {
		s.count.notSpeech.Add(1)
		return
	}

	if !l.direction.Sends() {
		s.count.unpermitted.Add(1)
		return
	}
	switch permitted := s.spoke(l, now); {
	case !permitted:
		s.count.unpermitted.Add(1)
		if !now.Before(l.quietUntil) && s.events.Unpermitted != nil {
			l.quietUntil = now.Add(unpermittedInterval)
			s.unraised = append(s.unraised, func() { s.events.Unpermitted(l.id) })
		}
	case s.backlog.inUse():
		if kept := s.backlog.keep(l, packet, now); !kept {
			s.count.bufferFull.Add(1)
		}
	default:
		s.fanOut(l, packet)
	}
}

// isSpeech reports whether a packet would be speech if it were the leg's.
func (s *session) isSpeech(l *leg, o origin) bool {
	return o.hasPayload && (o.payloadType == l.payloadType || o.payloadType == s.format.Codec.PayloadType)
}

// fanOut sends speech to its listeners, each with its own payload type number. In a secure call the
// numbers are all the same, so no byte changes.
func (s *session) fanOut(talker *leg, packet []byte) {
	var sent uint64
	for _, b := range s.table(talker, audio) {
		packet[1] = packet[1]&^payloadTypeMask | b.payloadType
		sent += s.send(b.socket, packet, b.to)
	}
	s.count.relayed.Add(sent)
}
