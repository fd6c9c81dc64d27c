package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
)

// flushTime is how long what is queued may take to leave a socket that is about to close.
const flushTime = time.Second

// Stack is the Network on real sockets. Listen and Mount make one.
//
// Each message is handled on the goroutine that read it, which keeps a flow in order and bounds
// the goroutines: one for each listener and connection, and one for a socket with something to
// write. sipgo's ClientTx and ServerTx time the retransmissions. Its TransactionLayer is not used:
// it reorders messages, and matches them whatever their source.
type Stack struct {
	config    Config
	limits    Limits
	log       *slog.Logger
	listeners []*listener
	host      *host                   // nil unless mounted
	handler   atomic.Pointer[Handler] // set by Serve, before anything is read
	count     counters
	routes    routeCache
	trials    tcpTrials

	ctx  context.Context // ends with Close
	stop context.CancelFunc

	life    sync.RWMutex // keeps spawn from racing with the wait in Close
	running sync.WaitGroup

	mu       sync.Mutex              // guards the rest; no other lock is taken under it
	closing  bool                    // set first by Close, so that nothing is added to what it is about to end
	conns    map[Flow]*conn          // by connKey, from admit or the start of the dial until conn.end
	accepted int                     // how many of conns came in
	lastConn uint64                  // the Conn of the last that did
	servers  map[serverKey]*serverTx // from the request until forget, which may be 64*T1 after the final response
	clients  map[clientKey]*clientTx // likewise
	requests int                     // how many of servers have no final response
	outgoing int                     // how many client transactions have none
	finished finishedQueue           // says when to forget the others
}

var _ Network = (*Stack)(nil)

type counters struct {
	received, sent, malformed, stray, shed, refused, sendErrors, panics atomic.Uint64
}

func newStack(config Config) (*Stack, error) {
	l := config.Limits
	if min(l.Connections, l.Requests, l.Outgoing, l.Finished, l.Backlog) < 0 || min(l.Idle, l.Handshake, l.Message, l.Write) < 0 {
		return nil, errors.New("a SIP transport limit is negative")
	}
	s := &Stack{
		config:  config,
		limits:  l.withDefaults(),
		log:     cmp.Or(config.Logger, silent),
		conns:   map[Flow]*conn{},
		servers: map[serverKey]*serverTx{},
		clients: map[clientKey]*clientTx{},
		trials:  tcpTrials{byFlow: map[Flow]*tcpTrial{}},
		// A flow that was saved before a restart must not name a new connection.
		lastConn: uint64(time.Now().UnixMicro()),
	}
	for _, l := range config.Listeners {
		if !l.Protocol.valid() {
			return nil, fmt.Errorf("SIP listener %s: protocol %q is not udp, tcp or tls", l.Addr, l.Protocol)
		}
		if !l.Addr.IsValid() {
			return nil, fmt.Errorf("SIP listener for %s has no address", l.Protocol)
		}
		l.Addr = unmap(l.Addr)
		s.listeners = append(s.listeners, &listener{Listener: l})
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s, nil
}

var silent = slog.New(slog.DiscardHandler)

func (p Protocol) valid() bool { return p == UDP || p == TCP || p == TLS }

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// Serve sets the handler and starts to read. It returns at once.
func (s *Stack) Serve(h Handler) {
	s.handler.Store(&h)
	for _, l := range s.listeners {
		switch {
		case l.packets != nil:
			s.spawn(func() { s.keepServing(l, s.readDatagrams) })
		case l.streams != nil:
			s.spawn(func() { s.keepServing(l, s.accept) })
		}
	}
}

// Listeners returns the listeners in the order of the Config, with the ports that they got.
func (s *Stack) Listeners() []Listener {
	all := make([]Listener, len(s.listeners))
	for i, l := range s.listeners {
		all[i] = l.Listener
	}
	return all
}

// Stats returns the load and the counters.
func (s *Stack) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := &s.count
	return Stats{
		Connections: len(s.conns), Requests: s.requests, Outgoing: s.outgoing, Finished: s.finished.weight, Lag: s.lag(),
		Received: c.received.Load(), Sent: c.sent.Load(), Malformed: c.malformed.Load(), Stray: c.stray.Load(),
		Shed: c.shed.Load(), RefusedConnections: c.refused.Load(),
		SendErrors: c.sendErrors.Load(), Panics: c.panics.Load(),
	}
}

// Close ends our open requests with a made-up 503, gives queued messages a second to leave, closes
// our sockets and waits for every goroutine. So neither the Handler nor a callback may call it.
func (s *Stack) Close() error {
	s.mu.Lock()
	s.closing = true
	clients := slices.Collect(maps.Values(s.clients))
	servers := slices.Collect(maps.Values(s.servers))
	conns := slices.Collect(maps.Values(s.conns))
	s.finished.clear()
	s.mu.Unlock()

	for _, tx := range clients {
		tx.fail(sip.StatusServiceUnavailable)
		tx.forget()
	}
	for _, tx := range servers {
		tx.forget()
	}
	deadline := time.Now().Add(flushTime)
	for _, c := range conns {
		c.out.flush(deadline)
	}
	for _, l := range s.listeners {
		l.out.flush(deadline)
	}

	s.life.Lock()
	s.stop()
	s.life.Unlock()
	var errs []error
	for _, l := range s.listeners {
		errs = append(errs, l.close())
	}
	s.running.Wait()
	return errors.Join(errs...)
}

// spawn runs f on a goroutine that Close waits for. After Close it reports false.
func (s *Stack) spawn(f func()) bool {
	s.life.RLock()
	defer s.life.RUnlock()
	if s.ctx.Err() != nil {
		return false
	}
	s.running.Go(f)
	return true
}

// soon runs f on another goroutine, even after Close, as a final response must come. It is for a caller who
// may hold a lock, or be the one who made the request.
func (s *Stack) soon(f func()) {
	if started := s.spawn(f); !started {
		go f()
	}
}

// guard runs code that is not ours, and reports whether it came back without a panic.
func (s *Stack) guard(f func()) (ok bool) {
	defer func() {
		if p := recover(); p != nil {
			s.count.panics.Add(1)
			s.log.Error("panic while handling SIP", "panic", p, "stack", string(debug.Stack()))
		}
	}()
	f()
	return true
}

func (s *Stack) tap(d Direction, f Flow, raw []byte) {
	if s.config.Tap != nil {
		s.guard(func() { s.config.Tap(d, f, raw) })
	}
}

// receive takes the bytes of one message, and what parse made of them.
func (s *Stack) receive(from Flow, raw []byte, msg sip.Message, err error) {
	s.count.received.Add(1)
	s.tap(Received, from, raw)
	req, _ := msg.(*sip.Request)
	if req != nil && req.Via() != nil {
		stampVia(req.Via(), from.Remote)
	}
	switch {
	case err != nil:
		s.refuseMalformed(from, req, err)
	case req != nil:
		s.receiveRequest(s.originOf(from, req.Via()), req)
	default:
		s.receiveResponse(from, msg.(*sip.Response))
	}
}

// refuseMalformed counts a bad message, and answers it if it is a request with a Via.
func (s *Stack) refuseMalformed(from Flow, req *sip.Request, cause error) {
	s.count.malformed.Add(1)
	s.log.Debug("malformed SIP message", "from", from.Remote, "cause", cause)
	if req == nil || req.IsAck() || req.Via() == nil {
		return
	}
	var res *sip.Response
	switch {
	case errors.Is(cause, errTooLarge):
		res = Response(req, sip.StatusMessageTooLarge, "")
	case errors.Is(cause, errVersion):
		res = Response(req, sip.StatusVersionNotSupported, "")
	default:
		res = Response(req, sip.StatusBadRequest, "Bad Request: "+cause.Error()) // RFC 3261 21.4.1
	}
	s.respondStateless(s.originOf(from, req.Via()), res, keyOf(from, req, req.Method).tag())
}

func (s *Stack) respondStateless(to origin, res *sip.Response, tag string) {
	s.respond(to, Marshal(tagged(res, tag)))
}
