package virtual

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A clientTx is a client transaction (RFC 3261 17.1).
type clientTx struct {
	transaction
	on     func(*sip.Response)
	cancel *sip.Request // set by Cancel, and sent once the INVITE proceeds (RFC 3261 9.1)
}

// Request implements transport.Network. A TLS flow gets 503.
func (s *Stack) Request(to transport.Flow, req *sip.Request, on func(*sip.Response)) transport.ClientTx {
	transport.SetVia(req, s.newVia(to))
	return s.start(to, req, on)
}

// Forward is Request for a proxy, whose Via goes above the others. An ACK starts no transaction, and gives nil.
func (s *Stack) Forward(to transport.Flow, req *sip.Request, on func(*sip.Response)) transport.ClientTx {
	req.PrependHeader(s.newVia(to))
	if req.IsAck() {
		s.Ack(to, req)
		return nil
	}
	return s.start(to, req, on)
}

func (s *Stack) start(to transport.Flow, req *sip.Request, on func(*sip.Response)) *clientTx {
	id := txID{branchOf(req), req.Method, s.answersOn(to)}
	tx := &clientTx{on: on}
	tx.transaction = s.newTransaction(to, req, func() {
		if s.clients[id] == tx { // its request may have been sent again since
			delete(s.clients, id)
		}
	})
	tx.raw = transport.Marshal(req)
	if c := s.connFor(to); c != nil {
		c.open = slices.DeleteFunc(c.open, func(old *clientTx) bool { return old.state > proceeding })
		c.open = append(c.open, tx)
	}
	if sent := s.write(to, tx.raw); !sent {
		tx.giveUpAfter(0, transport.Undelivered)
		return tx
	}
	s.clients[id] = tx
	if req.IsInvite() {
		tx.repeat(t1, timeout) // A
	} else {
		tx.repeat(t1, t2) // E
	}
	tx.giveUpAfter(timeout, madeUp(sip.StatusRequestTimeout)) // B, F
	return tx
}

func madeUp(status int) func(*sip.Request) *sip.Response {
	return func(req *sip.Request) *sip.Response { return transport.Response(req, status, "") }
}

func (tx *clientTx) giveUpAfter(d time.Duration, response func(*sip.Request) *sip.Response) {
	tx.endAfter(d, func() {
		tx.Abandon()
		tx.on(response(tx.req))
	})
}

// Abandon implements transport.ClientTx.
func (tx *clientTx) Abandon() {
	if tx.state <= proceeding {
		tx.state = terminated
		tx.stopRepeating()
		tx.stopEnding()
		tx.forget()
	}
}

func (tx *clientTx) receive(res *sip.Response) {
	invite := tx.req.IsInvite()
	switch {
	case tx.state == accepted && res.IsSuccess():
	case tx.state == completed && invite && res.StatusCode >= 300:
		tx.send()
		return
	case tx.state > proceeding:
		return
	case res.IsProvisional():
		tx.proceed()
	case !invite:
		tx.absorb(completed, t4) // K
	case res.IsSuccess():
		tx.linger(accepted, timeout) // M
	default:
		tx.absorb(completed, timeout) // D
		tx.raw = transport.Marshal(tx.sibling(sip.ACK, res, nil))
		tx.send()
	}
	tx.on(res)
}

func (tx *clientTx) proceed() {
	if tx.state == proceeding {
		return
	}
	tx.state = proceeding
	if !tx.req.IsInvite() {
		tx.repeat(t2, t2)
		return
	}
	tx.stopRepeating()
	tx.stopEnding()
	if tx.cancel != nil {
		tx.sendCancel()
	}
}

// Cancel implements transport.ClientTx.
func (tx *clientTx) Cancel(extra ...sip.Header) {
	if !tx.req.IsInvite() || tx.cancel != nil || tx.state > proceeding {
		return
	}
	tx.cancel = tx.sibling(sip.CANCEL, tx.req, extra)
	if tx.state == proceeding {
		tx.sendCancel()
	}
}

func (tx *clientTx) sendCancel() {
	tx.stack.start(tx.flow, tx.cancel, func(*sip.Response) {})
	tx.giveUpAfter(timeout, madeUp(sip.StatusRequestTerminated))
}

// sibling builds the CANCEL or the ACK of an INVITE (RFC 3261 9.1 and 17.1.1.3), with the To of m.
func (tx *clientTx) sibling(method sip.RequestMethod, m header.Message, extra []sip.Header) *sip.Request {
	req := sip.NewRequest(method, tx.req.Recipient)
	req.AppendHeader(tx.req.Via())
	for _, h := range tx.req.Headers() {
		if header.Is(h, "Max-Forwards") || header.Is(h, "Route") || header.Is(h, "From") || header.Is(h, "Call-ID") {
			req.AppendHeader(h)
		}
	}
	req.AppendHeader(sip.NewHeader("To", header.Get(m, "To")))
	req.AppendHeader(&sip.CSeqHeader{SeqNo: tx.req.CSeq().SeqNo, MethodName: method})
	for _, h := range extra {
		req.AppendHeader(h)
	}
	return req
}
