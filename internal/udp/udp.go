// Package udp is the seam between media and the network: sockets that deliver by callback, so that a
// simulator can stand in for them with no goroutine. [System] is the operating system's side of it.
package udp

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// MaxPacket is the size of the largest datagram that System delivers whole. A longer one is
// delivered empty, so that it is counted as malformed and never taken for a shorter one.
const MaxPacket = 2047

// wsaeAddrInUse is what Windows returns in place of EADDRINUSE.
const wsaeAddrInUse = syscall.Errno(10048)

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

// Flush has a socket pass to its receive function the packets that have arrived already, and waits
// for that. It is for a reader of one socket that must not overtake another. The caller holds no
// lock that receive needs. Only System's sockets on Linux can, and wrappers that pass Flush on.
func Flush(s Socket) {
	if s, ok := s.(interface{ Flush() }); ok {
		s.Flush()
	}
}

// System is the operating system's network. Each socket has one goroutine.
type System struct {
	DSCP   int // the mark on packets sent
	Buffer int // bytes asked for the send and the receive buffer; zero keeps the system's default
}

// ForSpeech reads its arguments as media.Config has them: zero is the default, and a DSCP of -1 marks nothing.
func ForSpeech(dscp, buffer int) System {
	const expeditedForwarding = 46 // RFC 3246
	return System{DSCP: max(cmp.Or(dscp, expeditedForwarding), 0), Buffer: cmp.Or(buffer, 1<<20)}
}

// Listen implements Network.
func (s System) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (Socket, error) {
	conn, err := s.bind(addr)
	if err != nil {
		return nil, err
	}
	socket, err := serve(conn, receive)
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("listen on %v: %w", addr, err)
	}
	return socket, nil
}

func (s System) bind(addr netip.AddrPort) (*net.UDPConn, error) {
	network := "udp6"
	if addr.Addr().Unmap().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenUDP(network, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		if errors.Is(err, wsaeAddrInUse) {
			err = fmt.Errorf("listen on %v: %w", addr, syscall.EADDRINUSE)
		}
		return nil, err
	}
	// These are wishes: some systems refuse them, and speech flows without.
	if s.Buffer > 0 {
		_ = conn.SetReadBuffer(s.Buffer)
		_ = conn.SetWriteBuffer(s.Buffer)
	}
	switch {
	case s.DSCP == 0:
	case network == "udp4":
		_ = ipv4.NewConn(conn).SetTOS(s.DSCP << 2)
	default:
		_ = ipv6.NewConn(conn).SetTrafficClass(s.DSCP << 2)
	}
	return conn, nil
}

// portable is a Socket that makes one system call for each packet.
type portable struct{ conn *net.UDPConn }

func (p portable) Addr() netip.AddrPort { return p.conn.LocalAddr().(*net.UDPAddr).AddrPort() }

func (p portable) Send(packet []byte, to ...netip.AddrPort) (sent int) {
	for _, addr := range to {
		if _, err := p.conn.WriteToUDPAddrPort(packet, addr); err == nil {
			sent++
		}
	}
	return sent
}

func (p portable) Close() error { return p.conn.Close() }

func (p portable) read(receive func([]byte, netip.AddrPort)) {
	buf := make([]byte, MaxPacket+1)
	for {
		n, from, err := p.conn.ReadFromUDPAddrPort(buf)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil { // Any other error concerns one datagram, such as ICMP for an earlier send.
			receive(whole(buf[:n]), from)
		}
	}
}

func whole(packet []byte) []byte {
	if len(packet) > MaxPacket {
		return nil
	}
	return packet
}

func servePortably(conn *net.UDPConn, receive func([]byte, netip.AddrPort)) (Socket, error) {
	p := portable{conn}
	go p.read(receive)
	return p, nil
}
