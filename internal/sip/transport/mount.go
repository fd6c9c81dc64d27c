package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
)

// Mount returns a Stack on the sockets of a host's user agent. Call it before the host starts to
// serve, and list the host's listeners in the Config, with their real ports. The host gives
// HandleRequest the requests that are ours, with their ACKs and CANCELs, and keeps the rest.
//
// The transactions are still ours, so these hold as under Listen: sending large UDP messages,
// from the listener's port, without DNS and without CR or LF; no 200 after a 487; responses in
// order, and only from their flow; responses back down the flow; the limits on transactions and
// on the backlog; the write timeout; and recovery from panics. So does all of Config.IsServer, with
// the host dialling, and so choosing the source address. A response to a server whose connection
// has closed is lost if the write still succeeds.
//
// Reading is the host's, so these do not:
//   - Each request has a goroutine, and two that come back to back may be swapped.
//   - Until HandleRequest is called, the host's transaction layer matches a request whatever its
//     source. A CANCEL in that moment is answered by the host.
//   - sipgo remembers every UDP source, reads 32 kB of a datagram, logs what it cannot parse and
//     does not answer it, and has no connection cap or read timeout.
//   - The host's parser may rewrite From, To, Contact and Record-Route, unless it is Parser.
//   - The end of a connection is seen up to 5 s late. TLS is dialled with the host's settings.
//   - No ICMP error is reported, and no STUN keep-alive is answered.
//   - A UDP listener on every address sends from the one that the system chooses.
//
// The host's layer logs the responses to our requests as unhandled, unless it has been given
// sip.WithTransactionLayerUnhandledResponseHandler. Close leaves the host's sockets open.
func Mount(ua *sipgo.UserAgent, config Config) (*Stack, error) {
	if ua == nil {
		return nil, errors.New("no sipgo user agent to mount on")
	}
	s, err := newStack(config)
	if err != nil {
		return nil, err
	}
	s.host = &host{stack: s, layer: ua.TransportLayer(), adopted: map[sip.Connection]*conn{}}
	for _, l := range s.listeners {
		if l.Addr.Port() == 0 {
			return nil, errors.Join(fmt.Errorf("SIP listener %s %s: a host's listener needs its port", l.Protocol, l.Addr), s.Close())
		}
		l.out.write = func(p packet) error { return s.host.writeDatagram(l.Addr, p) }
	}
	s.host.layer.OnMessage(s.host.observe)
	return s, nil
}

// Parser returns a parser for a host's user agent that leaves alone the headers that Parse does.
func Parser() *sip.Parser {
	parsers := map[string]sip.HeaderParser{}
	for _, name := range []string{"via", "v", "cseq", "call-id", "i", "content-length", "l"} {
		parsers[name] = sip.DefaultHeadersParser()[name]
	}
	return sip.NewParser(sip.WithHeadersParsers(parsers))
}

// HandleRequest is the sipgo.RequestHandler of a Stack from Mount. It returns at once.
func (s *Stack) HandleRequest(req *sip.Request, tx sip.ServerTransaction) {
	from, ok := s.host.flowOf(req, tx)
	if !ok {
		if !req.IsAck() {
			_ = tx.Respond(sip.NewResponseFromRequest(req, sip.StatusServiceUnavailable, Reason(sip.StatusServiceUnavailable), nil))
		}
		return
	}
	// Ours replaces the host's transaction, so retransmissions, CANCEL and ACK come here too.
	var cancelled atomic.Bool
	open := tx.OnCancel(func(cancel *sip.Request) {
		cancelled.Store(true)
		s.spawn(func() { s.host.pass(from, cancel) })
	})
	tx.Terminate()
	if open && !cancelled.Load() {
		s.host.pass(from, req)
	}
}

// host is the transport layer of a host's user agent.
type host struct {
	stack *Stack
	layer *sip.TransportLayer

	mu      sync.Mutex
	adopted map[sip.Connection]*conn // from its first request for us, or our dial, until watch sees it end
}

// pass reads a message of the host's again, so that it has the form and the checks of Parse.
func (h *host) pass(from Flow, theirs sip.Message) {
	raw := Marshal(theirs)
	msg, err := parse(raw)
	h.stack.receive(from, raw, msg, err)
}

// observe sees each message on the goroutine that read it, and takes the responses that are ours.
func (h *host) observe(msg sip.Message) {
	res, ok := msg.(*sip.Response)
	if !ok {
		return
	}
	if tx := h.stack.clientFor(res); tx != nil {
		from, _ := h.stack.resolve(tx.currentFlow())
		from.Protocol, from.Remote = sourceOf(res)
		h.pass(from, res)
	}
}

func sourceOf(msg sip.Message) (Protocol, netip.AddrPort) {
	source, _ := netip.ParseAddrPort(msg.Source()) // zero if it is not an address
	return Protocol(strings.ToLower(msg.Transport())), unmap(source)
}

// flowOf fails for WebSocket, for a UDP listener that the Config lacks, and when we are full or closed.
func (h *host) flowOf(req *sip.Request, tx sip.ServerTransaction) (f Flow, ok bool) {
	carried, ok := tx.(interface{ Connection() sip.Connection })
	f.Protocol, f.Remote = sourceOf(req)
	if h == nil || !ok || !f.Protocol.valid() || !f.Remote.IsValid() || h.stack.ctx.Err() != nil {
		return f, false
	}
	theirs := carried.Connection()
	local := addrOf(theirs.LocalAddr())
	for _, l := range h.stack.listeners {
		wildcard := l.Addr.Addr().IsUnspecified() && l.Addr.Port() == local.Port()
		if l.Protocol == f.Protocol && (l.Addr == local || wildcard && !f.Local.IsValid()) {
			f.Local = l.Addr
		}
	}
	if f.Protocol == UDP {
		return f, f.Local.IsValid()
	}

	stream, ok := theirs.(net.Conn)
	if !ok {
		return f, false
	}
	if f.Local.Addr().IsUnspecified() {
		f.Local = local
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	c := h.adopted[theirs]
	if c == nil {
		if c = h.stack.admit(f); c == nil {
			return f, false
		}
		h.adopted[theirs] = c
		c.establish(stream)
		h.stack.spawn(func() { h.watch(c, theirs) })
	}
	return c.flow, true
}

// writeDatagram goes beneath sipgo's WriteMsg, which refuses more than 1,300 bytes.
func (h *host) writeDatagram(local netip.AddrPort, p packet) error {
	theirs, err := h.layer.GetConnection("udp", local.String())
	if err != nil && local.Addr().IsUnspecified() { // Go binds 0.0.0.0 as ::
		theirs, err = h.layer.GetConnection("udp", netip.AddrPortFrom(netip.IPv6Unspecified(), local.Port()).String())
	}
	if err != nil {
		return err
	}
	defer release(theirs)
	socket, ok := theirs.(*sip.UDPConnection)
	if !ok {
		return errNoListener
	}
	_, err = socket.WriteTo(p.raw, net.UDPAddrFromAddrPort(p.to.Remote))
	return err
}

// release gives back the reference that came with a connection. Its reader holds another.
func release(theirs sip.Connection) { _, _ = theirs.TryClose() }

func (h *host) dial(c *conn) {
	target := standIn(sip.OPTIONS, strings.ToUpper(string(c.flow.Protocol)))
	target.SetDestination(c.flow.Remote.String())
	target.AppendHeader(h.stack.newVia(c.flow))
	ctx, cancel := context.WithTimeout(c.ctx, h.stack.limits.Handshake)
	defer cancel()
	theirs, err := h.layer.ClientRequestConnection(ctx, target)
	if err != nil {
		c.end(err)
		return
	}
	release(theirs)
	stream, ok := theirs.(net.Conn)
	if !ok {
		c.end(errors.New("the host's connection is not a stream"))
		return
	}
	h.mu.Lock()
	if h.adopted[theirs] == nil {
		h.adopted[theirs] = c
	}
	h.mu.Unlock()
	c.establish(stream)
	h.watch(c, theirs)
}

// watch polls for the end of a host's connection, which sipgo tells nobody.
func (h *host) watch(c *conn, theirs sip.Connection) {
	tick := time.NewTicker(sip.T4)
	defer tick.Stop()
	for c.ctx.Err() == nil && h.holds(c.flow, theirs) {
		select {
		case <-tick.C:
		case <-c.ctx.Done():
		}
	}
	if c.ctx.Err() != nil && h.stack.ctx.Err() == nil {
		c.stream.Close() // a write failed, perhaps in the middle of a message
	}
	h.mu.Lock()
	if h.adopted[theirs] == c {
		delete(h.adopted, theirs)
	}
	h.mu.Unlock()
	c.end(errClosed)
}

func (h *host) holds(f Flow, theirs sip.Connection) bool {
	current, err := h.layer.GetConnection(string(f.Protocol), f.Remote.String())
	if err != nil {
		return false
	}
	release(current)
	return current == theirs
}
