package client

import (
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// sockets is a network on real sockets that can close its connections, which it does by replacing its stack.
type sockets struct {
	stack atomic.Pointer[transport.Stack] // replaced by reopen

	mu      sync.Mutex        // held while the stack is replaced or closed
	config  transport.Config  // with the port that the first stack was given
	handler transport.Handler // set by Serve
	closed  bool              // set for good by close
}

func openSockets(config transport.Config) (*sockets, error) {
	stack, err := transport.Listen(config)
	if err != nil {
		return nil, err
	}
	s := &sockets{config: config}
	s.config.Listeners[0].Addr = stack.Listeners()[0].Addr
	s.stack.Store(stack)
	return s, nil
}

func (s *sockets) addr() netip.AddrPort { return s.config.Listeners[0].Addr }

func (s *sockets) reopen() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return ErrVanished
	}
	if err := s.stack.Load().Close(); err != nil {
		return err
	}
	stack, err := transport.Listen(s.config)
	if err != nil {
		return err
	}
	stack.Serve(s.handler)
	s.stack.Store(stack)
	return nil
}

func (s *sockets) close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	return s.stack.Load().Close()
}

// Serve implements transport.Network, as do the methods below.
func (s *sockets) Serve(h transport.Handler) {
	s.handler = h
	s.stack.Load().Serve(h)
}

func (s *sockets) Local(f transport.Flow) netip.AddrPort { return s.stack.Load().Local(f) }

func (s *sockets) Request(to transport.Flow, req *sip.Request, on func(*sip.Response)) transport.ClientTx {
	return s.stack.Load().Request(to, req, on)
}

func (s *sockets) Ack(to transport.Flow, ack *sip.Request) { s.stack.Load().Ack(to, ack) }

func (s *sockets) Resend(to transport.Flow, res *sip.Response) { s.stack.Load().Resend(to, res) }
