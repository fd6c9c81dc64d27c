package transport

import (
	"errors"

	"github.com/emiago/sipgo/sip"
)

// A wireRequest is a request as it goes on one flow.
type wireRequest struct {
	flow    Flow
	outline *outline
	key     clientKey
	raw     []byte
}

func (s *Stack) write(to Flow, req *sip.Request) wireRequest {
	if to.Protocol != UDP { // A datagram's flow is resolved as it is sent, when more may be known.
		to, _ = s.resolve(to)
	}
	branch, _ := param(req.Via(), "branch")
	return wireRequest{flow: to, outline: outlineOf(req), key: clientKey{branch, req.Method}, raw: Marshal(req)}
}

// Request gives req its Via and starts a client transaction. See Network.
func (s *Stack) Request(to Flow, req *sip.Request, on func(*sip.Response)) ClientTx {
	SetVia(req, s.newVia(to))
	asked := s.write(to, req)
	if to.Protocol != UDP || len(asked.raw) <= maxDatagram || !s.isServer(to) {
		return s.start(asked, on)
	}
	tcp, ok := s.tcpBeside(to)
	if !ok {
		return s.start(asked, on)
	}
	SetVia(req, s.newVia(tcp))
	tx, admitted := s.newClientTx(asked, on)
	if admitted {
		s.sendLarge(largeRequest{tx: tx, tcp: s.write(tcp, req), udp: asked})
	}
	return tx
}

func (s *Stack) start(r wireRequest, on func(*sip.Response)) *clientTx {
	tx, admitted := s.newClientTx(r, on)
	if admitted {
		tx.launch(r, nil)
	}
	return tx
}

// newClientTx sends nothing. A transaction that is not admitted fails by itself.
func (s *Stack) newClientTx(r wireRequest, on func(*sip.Response)) (tx *clientTx, admitted bool) {
	tx = &clientTx{stack: s, flow: r.flow, key: r.key, req: r.outline, on: on}
	s.mu.Lock()
	admitted = !s.closing && (s.outgoing < s.limits.Outgoing || r.key.method == sip.CANCEL)
	if admitted {
		s.clients[tx.key] = tx
	}
	s.outgoing++
	s.mu.Unlock()
	if !admitted {
		s.sendFailed(packet{to: r.flow, tx: tx}, errors.New("closed, or too many requests are open"))
	}
	return tx, admitted
}

// launch sends the request and starts its timers, unless the transaction has ended meanwhile. The fallback may be nil.
func (tx *clientTx) launch(r wireRequest, fallback *wireRequest) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.req != nil {
		tx.startMachine(r, fallback)
	}
}

// startMachine needs tx.mu.
func (tx *clientTx) startMachine(r wireRequest, fallback *wireRequest) {
	tx.flow, tx.req, tx.fallback = r.flow, r.outline, fallback
	p := packet{to: r.flow, raw: r.raw, tx: tx}
	tx.machine = sip.NewClientTx("", standInRequests[kindOf(r.flow, r.key.method)], transmit(func() { tx.stack.send(p, true) }), silent)
	tx.machine.OnTerminate(func(_ string, err error) {
		if errors.Is(err, sip.ErrTransactionTimeout) {
			tx.failSoon(sip.StatusRequestTimeout)
		}
	})
	_ = tx.machine.Init() // transmit never fails
}

// undelivered takes a transport error. A request that went by TCP only for its size goes by UDP instead
// (RFC 3261 18.1.1), and further word of that connection is then of no concern to it.
func (tx *clientTx) undelivered(on Protocol) {
	tx.mu.Lock()
	if tx.fallback != nil {
		tx.stopMachine()
		tx.startMachine(*tx.fallback, nil)
	}
	failed := tx.flow.Protocol == on
	tx.mu.Unlock()
	if failed {
		tx.fail(sip.StatusServiceUnavailable)
	}
}
