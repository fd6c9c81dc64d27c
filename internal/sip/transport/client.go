package transport

import (
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// A clientKey is what RFC 3261 17.1.3 matches a response on.
type clientKey struct {
	branch string
	method sip.RequestMethod
}

type clientTx struct {
	stack *Stack
	key   clientKey

	turn sync.Mutex // held while a response is handled, so that on may call Cancel

	mu          sync.Mutex          // guards the rest; taken after turn and before Stack.mu
	flow        Flow                // set by launch, and again if the request falls back on UDP
	fallback    *wireRequest        // set by launch for a large request that goes by TCP; cleared by any response, or with req
	req         *outline            // cleared by the final response, so nil says that the transaction is finished
	on          func(*sip.Response) // cleared with req, but after a 2xx to an INVITE, of which more may come
	machine     *sip.ClientTx       // Timers A, B, E and F; cleared with req, or when an INVITE proceeds
	provisional bool                // set for good by the first provisional response
	cancel      *sip.Request        // set by Cancel, sent once provisional is set too (RFC 3261 9.1), cleared with req
	giveUp      *time.Timer         // set when CANCEL is sent, cleared with req
	ack         []byte              // set by an INVITE's failure, for each copy of that
}

func (s *Stack) clientFor(res *sip.Response) *clientTx {
	if res.Via() == nil || res.CSeq() == nil {
		return nil
	}
	branch, _ := param(res.Via(), "branch")
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.clients[clientKey{branch, res.CSeq().MethodName}]
}

// receiveResponse believes a response only from the peer that the request went to.
func (s *Stack) receiveResponse(from Flow, res *sip.Response) {
	if tx := s.clientFor(res); tx != nil && s.answers(tx.currentFlow(), from) {
		tx.receive(res)
		return
	}
	s.count.stray.Add(1)
	if h := s.handler.Load(); h != nil {
		PassLateAnswer(*h, from, res)
	}
}

func (tx *clientTx) currentFlow() Flow {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	return tx.flow
}

func (tx *clientTx) receive(res *sip.Response) {
	tx.turn.Lock()
	defer tx.turn.Unlock()
	invite := tx.key.method == sip.INVITE

	tx.mu.Lock()
	on, open, reliable := tx.on, tx.req != nil, tx.flow.Protocol != UDP
	tx.fallback = nil
	switch {
	case !open && !res.IsSuccess():
		on = nil
		if tx.ack != nil && !res.IsProvisional() {
			tx.stack.reply(tx.flow, tx.ack)
		}
	case !open: // a repeated or forked 2xx
	case res.IsProvisional():
		tx.proceed()
	case invite && res.IsSuccess():
		tx.finish()
		tx.on = on
	case invite:
		tx.ack = Marshal(tx.companion(sip.ACK, valueOf(res, "To")))
		tx.stack.reply(tx.flow, tx.ack)
		tx.finish()
	default:
		tx.finish()
	}
	ackBytes := len(tx.ack)
	tx.mu.Unlock()

	if open && !res.IsProvisional() {
		if invite && (res.IsSuccess() || !reliable) {
			tx.stack.remember(tx, ackBytes)
		} else {
			tx.forget() // a retransmission is dropped as a stray
		}
	}
	if on != nil {
		tx.stack.guard(func() { on(res) })
	}
}

// proceed takes a provisional response. It needs tx.mu.
func (tx *clientTx) proceed() {
	if tx.provisional {
		return
	}
	tx.provisional = true
	if tx.key.method == sip.INVITE {
		tx.stopMachine() // no timer runs while an INVITE proceeds
		tx.sendCancel()
		return
	}
	// The machine slows down to T2, but blocks until its response is taken.
	machine := tx.machine
	tx.stack.spawn(func() { machine.Receive(standInProvisional) })
	tx.stack.spawn(func() {
		select {
		case <-machine.Responses():
		case <-machine.Done():
		}
	})
}

func (tx *clientTx) stopMachine() {
	if tx.machine != nil {
		tx.machine.Terminate()
		tx.machine = nil
	}
}

// finish drops all that only an open transaction needs. It needs tx.mu.
func (tx *clientTx) finish() {
	tx.stopMachine()
	if tx.giveUp != nil {
		tx.giveUp.Stop()
	}
	tx.req, tx.on, tx.cancel, tx.giveUp, tx.fallback = nil, nil, nil, nil, nil
	s := tx.stack
	s.mu.Lock()
	defer s.mu.Unlock()
	s.outgoing--
	if c := s.conns[connKey(tx.flow)]; c != nil {
		delete(c.open, tx)
	}
}

// fail ends an open transaction with a made-up response.
func (tx *clientTx) fail(code int) {
	tx.turn.Lock()
	defer tx.turn.Unlock()
	req, on := tx.end()
	if on == nil {
		return
	}
	res := Response(req.request(), code, "")
	if code == sip.StatusServiceUnavailable {
		res = Undelivered(req.request())
	}
	tx.stack.guard(func() { on(res) })
}

// Abandon ends an open transaction with no response. See ClientTx.
func (tx *clientTx) Abandon() { tx.end() }

// end finishes and forgets an open transaction, and returns what it held. Both are nil for any other.
func (tx *clientTx) end() (*outline, func(*sip.Response)) {
	tx.mu.Lock()
	req, on := tx.req, tx.on
	if req == nil {
		tx.mu.Unlock()
		return nil, nil
	}
	tx.finish()
	tx.mu.Unlock()
	tx.forget()
	return req, on
}

func (tx *clientTx) failSoon(code int) { tx.stack.soon(func() { tx.fail(code) }) }

func (tx *clientTx) forget() {
	tx.stack.mu.Lock()
	defer tx.stack.mu.Unlock()
	if tx.stack.clients[tx.key] == tx {
		delete(tx.stack.clients, tx.key)
	}
}

// Cancel sends CANCEL for an INVITE as soon as RFC 3261 9.1 allows. See ClientTx.
func (tx *clientTx) Cancel(extra ...sip.Header) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.key.method != sip.INVITE || tx.req == nil || tx.cancel != nil {
		return
	}
	tx.cancel = tx.companion(sip.CANCEL, valueOf(tx.req.request(), "To"))
	for _, h := range extra {
		tx.cancel.AppendHeader(h)
	}
	tx.sendCancel()
}

func (tx *clientTx) sendCancel() {
	if tx.cancel != nil && tx.provisional {
		tx.stack.start(tx.stack.write(tx.flow, tx.cancel), nil)
		tx.giveUp = time.AfterFunc(lifetime(), func() { tx.failSoon(sip.StatusRequestTerminated) })
	}
}

// companion builds the CANCEL of the INVITE, or the ACK of its failure (RFC 3261 9.1, 17.1.1.3).
func (tx *clientTx) companion(method sip.RequestMethod, to string) *sip.Request {
	invite := tx.req.request()
	req := sip.NewRequest(method, invite.Recipient)
	req.AppendHeader(invite.Via())
	req.AppendHeader(sip.NewHeader("Max-Forwards", "70"))
	for _, h := range invite.Headers() {
		if is(h, "Route") || is(h, "From") || is(h, "Call-ID") {
			req.AppendHeader(h)
		}
	}
	req.AppendHeader(sip.NewHeader("To", to))
	if cseq := invite.CSeq(); cseq != nil {
		req.AppendHeader(&sip.CSeqHeader{SeqNo: cseq.SeqNo, MethodName: method})
	}
	return req
}
