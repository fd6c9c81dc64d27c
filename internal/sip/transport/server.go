package transport

import (
	"cmp"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// retryAfter is how many seconds a request that is shed is told to wait.
const retryAfter = "5"

type serverState uint8

const (
	proceeding serverState = iota // no final response yet
	accepted                      // 2xx to an INVITE (RFC 6026)
	completed                     // any other final response
	confirmed                     // completed and acknowledged, or given up
)

type serverTx struct {
	stack *Stack
	from  origin
	key   serverKey
	kind  txKind

	mu        sync.Mutex    // guards the rest; never held while calling machine, which calls transmit under its own lock
	state     serverState   // leaves proceeding once, in leaveProceeding, which clears req, onCancel and timeout
	cancelled bool          // set for good by a CANCEL that brings the 487, for an OnCancel that comes later
	req       *outline      // of an INVITE, for its 100 and its 487
	last      []byte        // what a retransmitted request gets; cleared by a 2xx to an INVITE, and when confirmed
	tag       string        // set by our responses to an INVITE, for the 200 to its CANCEL (RFC 3261 9.2)
	onCancel  func()        // set by OnCancel
	machine   *sip.ServerTx // INVITE: times 100 Trying, and Timers G and H; cleared by a 2xx or by halt
	timeout   *time.Timer   // other methods: gives up when the client has
}

func (s *Stack) receiveRequest(from origin, req *sip.Request) {
	method := req.Method
	if req.IsAck() || req.IsCancel() {
		method = sip.INVITE
	}
	tx, key := s.serverFor(from, req, method)
	if req.IsCancel() {
		if tx != nil {
			tx.cancel(from, req)
			return
		}
		tx, key = s.serverFor(from, req, sip.CANCEL) // Only the handler knows whether its sender has changed flow.
	}
	switch {
	case req.IsAck() && tx == nil:
		s.handle(from.flow, req, nil)
	case req.IsAck():
		tx.acknowledge(req)
	case tx != nil:
		tx.repeat(from)
	default:
		if tx = s.newServerTx(from, req, key); tx == nil {
			return
		}
		if handled := s.handle(from.flow, req, tx); !handled {
			tx.Respond(tagged(Response(req, sip.StatusInternalServerError, ""), key.tag()))
		}
	}
}

// handle reports whether the handler took the request.
func (s *Stack) handle(from Flow, req *sip.Request, tx ServerTx) bool {
	h := s.handler.Load()
	return h != nil && s.guard(func() { (*h).Request(s.knownAs(from), req, tx) })
}

// newServerTx returns nil when the request has been dealt with instead.
func (s *Stack) newServerTx(from origin, req *sip.Request, key serverKey) *serverTx {
	tx := &serverTx{stack: s, from: from, key: key, kind: kindOf(from.flow, req.Method)}
	if tx.kind.invite { // The handler may change req, while 100 and 487 are made here.
		tx.req = outlineOf(req)
	}
	limit := s.requestLimit(from.flow, req)
	tx.mu.Lock()
	defer tx.mu.Unlock()

	s.mu.Lock()
	unwanted := s.closing || s.servers[key] != nil // a host may hand us two copies at once
	full := s.requests >= limit
	if !unwanted && !full {
		s.servers[key] = tx
		s.requests++
	}
	s.mu.Unlock()

	switch {
	case unwanted:
		return nil
	case full:
		s.count.shed.Add(1)
		res := Response(req, sip.StatusInternalServerError, "")
		res.AppendHeader(sip.NewHeader("Retry-After", retryAfter))
		s.respondStateless(from, res, key.tag())
		return nil
	case tx.kind.invite:
		tx.machine = sip.NewServerTx("", standInRequests[tx.kind], transmit(tx.transmit), silent)
		_ = tx.machine.Init() // it only starts a timer
	default:
		tx.timeout = time.AfterFunc(lifetime(), tx.forget)
	}
	return tx
}

// Respond sends res, and reports false if another final response was sent first.
func (tx *serverTx) Respond(res *sip.Response) bool {
	raw := Marshal(res)
	tx.mu.Lock()
	switch {
	case tx.state == accepted && res.IsSuccess():
		tx.stack.respond(tx.from, raw)
		tx.mu.Unlock()
		return true
	case tx.state != proceeding:
		tx.mu.Unlock()
		return false
	}
	if tx.kind.invite {
		tx.tag = cmp.Or(strings.Clone(tagOf(valueOf(res, "To"))), tx.tag) // or it would keep the whole line
	}
	if res.IsProvisional() {
		tx.last = raw
		tx.stack.respond(tx.from, raw)
		tx.mu.Unlock()
		return true
	}
	then := tx.finish(res.IsSuccess(), raw)
	tx.mu.Unlock()
	then()
	return true
}

// finish sends the final response. It needs tx.mu, and returns what must follow without it.
func (tx *serverTx) finish(success bool, raw []byte) (then func()) {
	s, machine := tx.stack, tx.machine
	switch {
	case !tx.kind.invite:
		tx.leaveProceeding(completed, raw)
		s.respond(tx.from, raw)
		if tx.kind.reliable {
			return tx.forget // Timer J is zero
		}
		return func() { s.remember(tx, len(raw)) }
	case success:
		tx.leaveProceeding(accepted, nil) // the dialog retransmits a 2xx
		tx.machine = nil
		s.respond(tx.from, raw)
		return func() {
			machine.Terminate()
			s.remember(tx, 0)
		}
	default:
		tx.leaveProceeding(completed, raw)
		return func() {
			_ = machine.Respond(standInFailure) // transmit never fails
			s.remember(tx, len(raw))
		}
	}
}

func (tx *serverTx) leaveProceeding(next serverState, last []byte) {
	if tx.timeout != nil {
		tx.timeout.Stop()
	}
	tx.state, tx.last = next, last
	tx.req, tx.onCancel, tx.timeout = nil, nil, nil
	tx.stack.mu.Lock()
	tx.stack.requests--
	tx.stack.mu.Unlock()
}

// transmit is called by the machine of an INVITE: for 100 Trying, and for each copy of a failure.
func (tx *serverTx) transmit() {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.state == proceeding && tx.last == nil {
		tx.last = Marshal(Response(tx.req.request(), sip.StatusTrying, ""))
	} else if tx.state != completed {
		return
	}
	tx.stack.respond(tx.from, tx.last)
}

// repeat answers a retransmitted request.
func (tx *serverTx) repeat(from origin) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.last != nil {
		tx.stack.respond(from, tx.last)
	}
}

// acknowledge takes an ACK. One for a 2xx belongs to the dialog, and any other ends here.
func (tx *serverTx) acknowledge(ack *sip.Request) {
	tx.mu.Lock()
	state := tx.state
	tx.mu.Unlock()
	switch state {
	case completed:
		tx.halt()
	case accepted:
		tx.stack.handle(tx.from.flow, ack, nil)
	}
}

// cancel answers a CANCEL, and ends the INVITE if it is still open (RFC 3261 9.2).
func (tx *serverTx) cancel(from origin, req *sip.Request) {
	tx.mu.Lock()
	tag := cmp.Or(tx.tag, tx.key.tag())
	tx.stack.respondStateless(from, Response(req, sip.StatusOK, ""), tag)
	if tx.state != proceeding {
		tx.mu.Unlock()
		return
	}
	tx.cancelled = true
	f := tx.onCancel
	then := tx.finish(false, Marshal(tagged(Response(tx.req.request(), sip.StatusRequestTerminated, ""), tag)))
	tx.mu.Unlock()
	then()
	if f != nil {
		tx.stack.guard(f)
	}
}

// OnCancel sets what is called when the INVITE is cancelled, or calls it if that has happened.
func (tx *serverTx) OnCancel(f func()) {
	tx.mu.Lock()
	cancelled := tx.cancelled
	if tx.state == proceeding {
		tx.onCancel = f
	}
	tx.mu.Unlock()
	if cancelled {
		f()
	}
}

// halt stops all sending but the dialog's retransmissions of a 2xx.
func (tx *serverTx) halt() {
	tx.mu.Lock()
	switch tx.state {
	case proceeding:
		tx.leaveProceeding(confirmed, nil)
	case completed:
		tx.state, tx.last = confirmed, nil
	}
	machine := tx.machine
	tx.machine = nil
	tx.mu.Unlock()
	if machine != nil {
		machine.Terminate()
	}
}

func (tx *serverTx) forget() {
	tx.halt()
	s := tx.stack
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.servers[tx.key] == tx {
		delete(s.servers, tx.key)
	}
}

// Reject sends a failure once and keeps no state (RFC 3261 8.2.7), so a retransmission reaches the
// handler as a new request, and the ACK as one with no dialog. After a provisional response, or
// on a transaction that is not a Stack's, it is the same as Respond.
func Reject(server ServerTx, res *sip.Response) {
	tx, ours := server.(*serverTx)
	if !ours {
		server.Respond(res)
		return
	}
	tx.mu.Lock()
	if tx.state != proceeding || tx.last != nil {
		tx.mu.Unlock()
		tx.Respond(res)
		return
	}
	tx.leaveProceeding(confirmed, nil)
	tx.mu.Unlock()
	tx.forget()
	tx.stack.respondStateless(tx.from, res, tx.key.tag())
}
