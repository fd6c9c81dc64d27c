package transport

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/internal/base/udp"
)

const (
	// socketBuffer is asked for each way on a UDP socket, to ride out the answers to a large
	// call. The system may give less: on Linux, net.core.rmem_max and wmem_max.
	socketBuffer = 8 << 20
	// retryPause follows a failed read or accept, such as when descriptors have run out.
	retryPause = 50 * time.Millisecond
)

// A listener has one of packets and streams, or neither when it is a host's.
type listener struct {
	Listener
	packets *net.UDPConn
	direct  *udp.Direct // of packets
	streams *net.TCPListener
	out     outbox        // UDP only
	tried   atomic.Uint32 // datagrams that sendAtOnce was asked to send
	// caughtUp is when the last datagram was read plus how long it had waited, in Unix nanoseconds.
	caughtUp    atomic.Int64
	asked       askedTable     // UDP on every address only
	unreachable unreachableSet // belongs to the reading goroutine
}

// Listen binds the listeners. Nothing is read until Serve.
func Listen(config Config) (*Stack, error) {
	s, err := newStack(config)
	if err != nil {
		return nil, err
	}
	for _, l := range s.listeners {
		if err := s.bind(l); err != nil {
			return nil, errors.Join(fmt.Errorf("SIP listener %s %s: %w", l.Protocol, l.Addr, err), s.Close())
		}
	}
	return s, nil
}

func (s *Stack) bind(l *listener) (err error) {
	family := "6" // named, so that 0.0.0.0 and :: can share a port
	if l.Addr.Addr().Is4() {
		family = "4"
	}
	if l.Protocol == TLS && s.config.ServerTLS == nil {
		return errors.New("no certificate")
	}
	if l.Protocol != UDP {
		l.streams, err = net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(l.Addr))
		if err == nil {
			l.Addr = addrOf(l.streams.Addr())
		}
		return err
	}
	l.packets, err = net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(l.Addr))
	if err != nil {
		return err
	}
	l.Addr = addrOf(l.packets.LocalAddr())
	// Linux trims the size silently; other systems refuse it.
	for size := socketBuffer; size >= MaxMessage; size /= 2 {
		if l.packets.SetReadBuffer(size) == nil && l.packets.SetWriteBuffer(size) == nil {
			break
		}
	}
	l.out.write = func(p packet) error { return l.direct.Send(p.raw, l.sourceFor(p.to), p.to.Remote) }
	l.direct, err = udp.NewDirect(l.packets)
	return err
}

func (l *listener) close() (err error) {
	if l.packets != nil {
		err = l.packets.Close()
	} else if l.streams != nil {
		err = l.streams.Close()
	}
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// readDatagrams reads until there is an error.
func (s *Stack) readDatagrams(l *listener) error {
	buf := make([]byte, MaxMessage+1)
	for {
		a, err := l.direct.Read(buf)
		if err != nil {
			return err
		}
		raw, from := buf[:a.Size], l.flowOf(a)
		if a.Unreachable {
			s.reportUnreachable(l, from)
			continue
		}
		if a.Local.IsValid() {
			l.asked.note(from.Remote, a.Local)
		}
		waited := l.waited(a.Time)
		switch {
		case len(bytes.TrimLeft(raw, "\r\n\x00 ")) == 0: // a keep-alive
		case isSTUN(raw):
			s.receiveSTUN(from, raw)
		case waited > Late && s.ignores(from):
			s.count.shed.Add(1)
		default:
			msg, err := parse(raw)
			s.receive(from, raw, msg, err)
		}
	}
}

// accept takes connections until there is an error.
func (s *Stack) accept(l *listener) error {
	for {
		socket, err := l.streams.AcceptTCP()
		if err != nil {
			return err
		}
		c := s.admit(Flow{Protocol: l.Protocol, Local: addrOf(socket.LocalAddr()), Remote: addrOf(socket.RemoteAddr())})
		serving := c != nil && s.spawn(func() { c.serve(socket) })
		if !serving {
			socket.Close()
		}
	}
}

// keepServing calls serve until the socket is closed, and reports each error that Close did not cause.
func (s *Stack) keepServing(l *listener, serve func(*listener) error) {
	var err error
	for !errors.Is(err, net.ErrClosed) {
		err = serve(l)
		if s.ctx.Err() != nil {
			return
		}
		s.log.Error("SIP listener failed", "protocol", l.Protocol, "address", l.Addr, "cause", err)
		if s.config.OnError != nil {
			s.guard(func() { s.config.OnError(fmt.Errorf("SIP listener %s %s: %w", l.Protocol, l.Addr, err)) })
		}
		time.Sleep(retryPause)
	}
}
