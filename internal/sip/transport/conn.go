package transport

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"sync/atomic"
	"time"
)

var errTooManyConns = errors.New("too many connections")

// A conn is a TCP or TLS connection. One that we dialled has no Conn in its flow, so the next
// request on that flow dials it again.
type conn struct {
	stack     *Stack
	flow      Flow
	out       outbox
	ctx       context.Context
	close     context.CancelCauseFunc
	stream    net.Conn               // set by establish, after the dial and the handshake; nil if either failed
	ready     chan struct{}          // closed once stream is set, so that writes wait for it
	lastWrite atomic.Int64           // Unix nanoseconds; each write puts off the idle timeout
	open      map[*clientTx]struct{} // the requests sent on it, until they finish or end fails them; under Stack.mu
	standsFor atomic.Pointer[Flow]   // set before the dial, if that is for the large requests of this UDP flow
}

func connKey(f Flow) Flow {
	if f.Conn != 0 {
		return Flow{Protocol: f.Protocol, Remote: f.Remote, Conn: f.Conn}
	}
	return f
}

func (s *Stack) connOf(f Flow) *conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conns[connKey(f)]
}

// newConn needs s.mu.
func (s *Stack) newConn(f Flow) *conn {
	c := &conn{stack: s, flow: f, ready: make(chan struct{}), open: map[*clientTx]struct{}{}}
	c.ctx, c.close = context.WithCancelCause(s.ctx)
	c.out.write = c.write
	s.conns[connKey(f)] = c
	return c
}

// admit numbers a connection that has come in, or returns nil if there is no room for it.
func (s *Stack) admit(f Flow) *conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing {
		return nil
	}
	if s.accepted >= s.limits.Connections {
		s.count.refused.Add(1)
		return nil
	}
	s.accepted++
	s.lastConn++
	f.Conn = s.lastConn
	return s.newConn(f)
}

// connFor finds the connection for p, or makes one that the caller must dial, and ties p's transaction to it.
func (s *Stack) connFor(p packet, mayDial bool) (c *conn, isNew bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, known := s.conns[connKey(p.to)]
	switch {
	case known:
	case !mayDial || p.to.Conn != 0 || s.closing:
		return nil, false, errClosed
	case len(s.conns)-s.accepted >= s.limits.Connections:
		s.count.refused.Add(1)
		return nil, false, errTooManyConns
	default:
		c = s.newConn(p.to)
	}
	if p.tx != nil {
		c.open[p.tx] = struct{}{}
	}
	return c, !known, nil
}

func (c *conn) dial() {
	s := c.stack
	if s.host != nil {
		s.host.dial(c)
		return
	}
	dialer := net.Dialer{Timeout: s.limits.Handshake}
	if local := c.flow.Local.Addr(); local.IsValid() && !local.IsUnspecified() {
		dialer.LocalAddr = &net.TCPAddr{IP: local.AsSlice(), Zone: local.Zone()} // peers trust us by address
	}
	socket, err := dialer.DialContext(c.ctx, "tcp", c.flow.Remote.String())
	if err != nil {
		c.end(err)
		return
	}
	c.serve(socket)
}

// serve runs the connection until it ends.
func (c *conn) serve(socket net.Conn) {
	defer socket.Close()
	// The socket is closed beneath TLS, whose own Close would wait for a peer that does not read.
	defer context.AfterFunc(c.ctx, func() { socket.Close() })()
	stream, err := c.handshake(socket)
	if err == nil {
		c.establish(stream)
		err = c.read()
		c.out.flush(time.Now().Add(flushTime))
	}
	c.end(err)
}

func (c *conn) handshake(socket net.Conn) (net.Conn, error) {
	if c.flow.Protocol != TLS {
		return socket, nil
	}
	config := &c.stack.config
	var secure *tls.Conn
	if c.flow.Conn != 0 {
		secure = tls.Server(socket, config.ServerTLS)
	} else {
		client := cmp.Or(config.ClientTLS, &tls.Config{}).Clone()
		client.ServerName = cmp.Or(config.ServerNames[c.flow.Remote], client.ServerName, c.flow.Remote.Addr().String())
		secure = tls.Client(socket, client)
	}
	ctx, cancel := context.WithTimeout(c.ctx, c.stack.limits.Handshake)
	defer cancel()
	return secure, secure.HandshakeContext(ctx)
}

func (c *conn) establish(stream net.Conn) {
	c.stream = stream
	close(c.ready)
}

func (c *conn) write(p packet) error {
	select {
	case <-c.ready:
	case <-c.ctx.Done():
	}
	if c.ctx.Err() != nil {
		return context.Cause(c.ctx)
	}
	now := time.Now()
	c.lastWrite.Store(now.UnixNano())
	err := c.stream.SetWriteDeadline(now.Add(c.stack.limits.Write))
	if err == nil {
		_, err = c.stream.Write(p.raw)
	}
	if err == nil {
		err = c.stream.SetWriteDeadline(time.Time{}) // a host writes on it too
	}
	if err != nil {
		c.close(err)
	}
	return err
}

// end takes the connection out of the tables, fails its requests, and tells the handler.
func (c *conn) end(cause error) {
	s := c.stack
	s.mu.Lock()
	delete(s.conns, connKey(c.flow))
	if c.flow.Conn != 0 {
		s.accepted--
	}
	open := c.open
	c.open = nil
	s.mu.Unlock()
	c.close(cause)

	if c.stream == nil && c.flow.Conn == 0 && c.standsFor.Load() == nil && s.ctx.Err() == nil {
		s.log.Warn("cannot connect to SIP peer", "protocol", c.flow.Protocol, "peer", c.flow.Remote, "cause", cause)
	} else {
		s.log.Debug("SIP connection ended", "protocol", c.flow.Protocol, "peer", c.flow.Remote, "cause", context.Cause(c.ctx))
	}
	for tx := range open {
		tx.undelivered(c.flow.Protocol)
	}
	if h := s.handler.Load(); h != nil && c.stream != nil {
		s.guard(func() { (*h).Closed(c.flow) })
	}
}

// Disconnect ends every connection that has come in, and goes on listening.
func (s *Stack) Disconnect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.conns {
		if c.flow.Conn != 0 {
			c.close(errors.New("the server has forgotten the connection's clients"))
		}
	}
}
