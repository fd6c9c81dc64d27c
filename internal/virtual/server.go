package virtual

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// tryingAfter is when an INVITE with no response gets 100 (RFC 3261 17.2.1).
const tryingAfter = 200 * time.Millisecond

// A serverTx is a server transaction (RFC 3261 17.2).
type serverTx struct {
	transaction
	last      *sip.Response // the newest response
	cancelled bool          // from a CANCEL that finds it open until onCancel has been called
	onCancel  func()
}

func (s *Stack) request(from transport.Flow, req *sip.Request) {
	id := txID{branchOf(req), req.Method, keyOf(from)}
	invite := s.servers[txID{id.branch, sip.INVITE, id.flow}]
	if req.IsAck() {
		if invite == nil || invite.state == accepted {
			s.handler.Request(from, req, nil)
		} else if invite.state == completed {
			invite.absorb(confirmed, t4) // I
		}
		return
	}
	if tx := s.servers[id]; tx != nil {
		if tx.state == proceeding || tx.state == completed {
			tx.send()
		}
		return
	}
	tx := &serverTx{transaction: s.newTransaction(from, req, func() { delete(s.servers, id) })}
	s.servers[id] = tx
	switch {
	case req.IsCancel() && invite == nil && s.Proxy:
		tx.Respond(tx.response(sip.StatusCallTransactionDoesNotExists, nil))
	case req.IsCancel() && invite != nil:
		ok := tx.response(sip.StatusOK, invite.last)
		tx.Respond(ok)
		invite.cancel(ok)
	default:
		if req.IsInvite() {
			tx.endAfter(tryingAfter, func() { tx.Respond(transport.Response(req, sip.StatusTrying, "")) })
		}
		s.handler.Request(from, req, tx)
	}
}

// response makes a response of our own, with the tag of an earlier one if that has any (RFC 3261 9.2).
func (tx *serverTx) response(status int, earlier *sip.Response) *sip.Response {
	res := transport.Response(tx.req, status, "")
	if header.ToTag(res) == "" {
		tag := ""
		if earlier != nil {
			tag = header.ToTag(earlier)
		}
		if tag == "" {
			tag = tx.stack.unique()
		}
		res.ReplaceHeader(sip.NewHeader("To", header.Get(res, "To")+";tag="+tag))
	}
	return res
}

func (tx *serverTx) cancel(ok *sip.Response) {
	if tx.state > proceeding {
		return
	}
	if !tx.stack.Proxy {
		tx.Respond(tx.response(sip.StatusRequestTerminated, ok))
	}
	tx.cancelled = true
	tx.OnCancel(tx.onCancel)
}

// OnCancel implements transport.ServerTx.
func (tx *serverTx) OnCancel(f func()) {
	tx.onCancel = f
	if tx.cancelled && f != nil {
		tx.cancelled = false
		f()
	}
}

// Respond implements transport.ServerTx.
func (tx *serverTx) Respond(res *sip.Response) bool {
	repeated := tx.state == accepted && res.IsSuccess()
	if tx.state > proceeding && !repeated {
		return false
	}
	tx.last, tx.raw = res, transport.Marshal(res)
	tx.send()
	switch {
	case repeated:
	case res.IsProvisional():
		tx.state = proceeding
		tx.stopEnding()
	case !tx.req.IsInvite():
		tx.absorb(completed, timeout) // J
	case res.IsSuccess():
		tx.linger(accepted, timeout) // L
	default:
		tx.linger(completed, timeout) // H
		tx.repeat(t1, t2)             // G
	}
	return true
}
