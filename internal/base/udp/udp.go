// Package udp is the seam between media and the network: sockets that deliver by callback, so that a
// simulator can stand in for them with no goroutine. [System] is the operating system's side of it.
package udp

import (
	"cmp"
	"net/netip"
	"time"
)

// MaxPacket is the size of the largest datagram that System delivers whole. A longer one is
// delivered empty, so that it is counted as malformed and never taken for a shorter one.
const MaxPacket = 2047

// Network opens sockets.
type Network interface {
	// Listen binds addr; port 0 takes any free port. It calls receive for one packet at a time, never
	// from inside Listen or Send. Receive may change the packet but not keep it. For a port that is
	// taken, the error wraps syscall.EADDRINUSE.
	Listen(addr netip.AddrPort, receive func(packet []byte, from netip.AddrPort)) (Socket, error)
}

// Socket is a bound port. It is safe for concurrent use.
type Socket interface {
	Addr() netip.AddrPort
	// Send sends one packet to each address and returns how many left. It keeps neither slice. One
	// address that fails does not stop the others.
	Send(packet []byte, to ...netip.AddrPort) (sent int)
	// Close frees the port. It does not wait for receive, which may therefore call it.
	Close() error
}

// A Flusher is a Socket whose reader can be waited for. System's are on Linux, as are wrappers that pass Flush on.
type Flusher interface {
	// Flush passes to the receive function the packets that have arrived already, and waits for that.
	// The caller holds no lock that receive needs.
	Flush()
}

// Flush flushes a socket that is a Flusher. It is for a reader of one socket that must not overtake another.
func Flush(s Socket) {
	if s, ok := s.(Flusher); ok {
		s.Flush()
	}
}

// System is the operating system's network. Each socket has one goroutine.
type System struct {
	DSCP   int // the mark on packets sent
	Buffer int // bytes asked for the send and the receive buffer; zero keeps the system's default

	source netip.Addr // set by From
}

// ForSpeech reads its arguments as media.Config has them: zero is the default, and a DSCP of -1 marks nothing.
func ForSpeech(dscp, buffer int) System {
	const expeditedForwarding = 46 // RFC 3246
	return System{DSCP: max(cmp.Or(dscp, expeditedForwarding), 0), Buffer: cmp.Or(buffer, 1<<20)}
}

// From has the sockets that are on every address send from one, if it is local when they open. It is for Linux.
func (s System) From(source netip.Addr) System {
	s.source = source.Unmap()
	return s
}

// Listen implements Network.
func (s System) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (Socket, error) {
	return listen(s, addr, receive)
}

// An Arrival is what [Direct.Read] found. Off Linux only Size and Peer are known.
type Arrival struct {
	Size  int
	Peer  netip.AddrPort
	Local netip.Addr // the address that it came to, if the socket is on every address
	Time  time.Time  // when it came; zero if the kernel will not say
	// Unreachable says that this is no datagram, but an ICMP error for one that went from Local to Peer.
	Unreachable bool
}

func whole(packet []byte) []byte {
	if len(packet) > MaxPacket {
		return nil
	}
	return packet
}
