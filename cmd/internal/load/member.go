package load

import (
	"encoding/binary"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/client"
)

const (
	// Interval is the time between two packets of speech.
	Interval = 20 * time.Millisecond
	// PacketSize is the size of an RTP packet of AMR-WB at 12.65 kbit/s.
	PacketSize = rtpHeader + 33
	// Sweep is the longest that speech waits in a listener's socket.
	Sweep = 400 * time.Millisecond

	rtpHeader = 12
)

// A Receiver takes a packet, which it must not keep.
type Receiver func(packet []byte, from netip.AddrPort, at time.Time)

// isSpeech tells RTP from RTCP and floor control (RFC 5761 4).
func isSpeech(packet []byte) bool {
	return len(packet) >= PacketSize && packet[0]>>6 == 2 && (packet[1] < 192 || packet[1] > 223)
}

// isFloor reports a floor message of a type, whether or not it asks for an acknowledgement.
func isFloor(packet []byte, t floor.MessageType) bool {
	const app = 204 // RTCP's packet type
	return len(packet) > 1 && packet[1] == app && floor.MessageType(packet[0]&0x0f) == t
}

// A frame is what a talker sends in place of sound.
type frame struct {
	sent   time.Time
	number uint64 // within the group, from 1
	late   uint32 // the number of the member who joins during the burst, or 0
}

func (f frame) marshal() []byte {
	b := make([]byte, PacketSize-rtpHeader)
	binary.BigEndian.PutUint64(b, uint64(f.sent.UnixNano()))
	binary.BigEndian.PutUint64(b[8:], f.number)
	binary.BigEndian.PutUint32(b[16:], f.late)
	return b
}

func readFrame(packet []byte) frame {
	b := packet[len(packet)-(PacketSize-rtpHeader):]
	return frame{time.Unix(0, int64(binary.BigEndian.Uint64(b))), binary.BigEndian.Uint64(b[8:]), binary.BigEndian.Uint32(b[16:])}
}

// A member is one client. It is also that client's UDP network, so that it counts the speech
// itself, and times a floor request from the socket.
type member struct {
	group  *Group
	number uint32 // within the group, from 1
	conn   *client.Conn

	expected, heard atomic.Int64              // frames that were sent for it, and that came in order; Take clears them
	lastFrame       atomic.Uint64             // the highest number that it has heard
	asked           atomic.Pointer[time.Time] // set by the first Floor Request; cleared by Floor Granted, and before a burst
	joining         atomic.Pointer[time.Time] // set before the INVITE of a late entry; cleared by its first speech

	// The rest is set by events, under the group's lock.
	call     *client.Call     // from Established to Ended
	joined   time.Time        // when the last call was established
	response *client.Response // to a REGISTER or PUBLISH; cleared before the next is sent
	ended    client.Ended     // of the last call that ended
	talked   *client.Talked   // the end of its burst; cleared before the next
	greeted  *client.Call     // the last that had a floor message
	hungUp   *client.Call     // the last whose BYE was answered; cleared before it leaves for a late entry
}

// Listen implements udp.Network.
func (m *member) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (udp.Socket, error) {
	socket, err := Listen(addr, func(packet []byte, from netip.AddrPort, at time.Time) {
		if isSpeech(packet) {
			m.hear(readFrame(packet), at)
			return
		}
		if isFloor(packet, floor.FloorGranted) {
			asked := m.asked.Swap(nil)
			if asked != nil {
				m.group.fleet.access.Add(at.Sub(*asked))
			}
		}
		receive(packet, from)
	})
	return timedSocket{socket, m}, err
}

type timedSocket struct {
	udp.Socket
	member *member
}

// Send notes the time of the first Floor Request, so that one that is lost counts in the access time.
func (s timedSocket) Send(packet []byte, to ...netip.AddrPort) int {
	if isFloor(packet, floor.FloorRequest) {
		s.member.asked.CompareAndSwap(nil, new(time.Now()))
	}
	return s.Socket.Send(packet, to...)
}

func (m *member) hear(f frame, at time.Time) {
	fleet := m.group.fleet
	switch {
	case f.late == m.number:
		began := m.joining.Swap(nil)
		if began != nil {
			fleet.lateEntry.Add(at.Sub(*began))
			m.group.update(func() {})
		}
	case f.number > m.lastFrame.Load():
		m.lastFrame.Store(f.number)
		m.heard.Add(1)
		fleet.relayDelay.Add(at.Sub(f.sent))
	}
}

func (m *member) onEvent(event client.Event) {
	g := m.group
	switch e := event.(type) {
	case client.Response:
		if e.Purpose == client.ForRegistration || e.Purpose == client.ForAffiliation || e.Purpose == client.ForSettings {
			g.update(func() { m.response = &e })
		}
	case client.Established:
		var unwanted *client.Call
		g.update(func() {
			if !g.calling {
				unwanted = e.Call
				return
			}
			unwanted = m.call
			m.call, m.joined = e.Call, e.Time
			if unwanted == nil {
				g.up++
			}
		})
		if unwanted != nil {
			unwanted.HangUp()
		}
	case client.Ended:
		g.update(func() {
			m.ended = e
			if m.call == e.Call {
				m.call = nil
				g.up--
			}
		})
	case client.Floor:
		g.update(func() { m.greeted = e.Call })
	case client.FloorChanged:
		g.update(func() {})
	case client.HungUp:
		g.update(func() { m.hungUp = e.Call })
	case client.Talked:
		g.update(func() { m.talked = &e })
	}
}
