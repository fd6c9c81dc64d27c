package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// wsaeAddrInUse is what Windows returns in place of EADDRINUSE.
const wsaeAddrInUse = syscall.Errno(10048)

func listenPortably(s System, addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (Socket, error) {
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
	p := portable{conn}
	go p.read(receive)
	return p, nil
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
