package virtual

import (
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"github.com/isfocus/mcptt/internal/base/udp"
)

// UDP is a host as a udp.Network. All that its sockets send is labelled RTP.
type UDP struct {
	Host *Host
	// Opened, if set, is told of each port.
	Opened func(*Port)
}

// Listen implements udp.Network.
func (u UDP) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (udp.Socket, error) {
	port, err := u.Host.Listen(addr.Port(), RTP, func(from netip.AddrPort, data []byte) { receive(data, from) })
	switch {
	case errors.Is(err, ErrInUse):
		return nil, fmt.Errorf("%v: %w", addr, syscall.EADDRINUSE)
	case err != nil:
		return nil, err
	case u.Opened != nil:
		u.Opened(port)
	}
	return socket{port}, nil
}

type socket struct{ *Port }

func (s socket) Send(packet []byte, to ...netip.AddrPort) (sent int) {
	for _, addr := range to {
		if err := s.Port.Send(addr, packet); err == nil {
			sent++
		}
	}
	return sent
}

func (s socket) Close() error {
	s.Port.Close()
	return nil
}
