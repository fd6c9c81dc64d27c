package client

import (
	"slices"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// maxAnswered is how many of the server's requests are known again if they come on a later connection.
const maxAnswered = 32

// arrivals is the side of a link that its network calls.
type arrivals struct{ link *link }

// Request implements transport.Handler.
func (a arrivals) Request(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	l, c := a.link, a.link.client
	if tx != nil && l.reconnects(from) {
		in, known := l.remember(req, tx)
		if known {
			in.moveTo(tx)
			return
		}
		tx = in
	}
	server := *c.server.Load()
	if from.Remote == server.Remote && (from.Protocol == server.Protocol || c.cfg.LargeByTCP) {
		from = server
	}
	c.agent.Request(from, req, tx)
}

// Closed implements transport.Handler. The end of a connection for large requests means nothing.
func (a arrivals) Closed(f transport.Flow) {
	switch c := a.link.client; {
	case a.link.reconnects(f):
		a.link.setBroken(true)
		a.link.lose()
	case !c.cfg.LargeByTCP:
		c.agent.Closed(f)
	}
}

// A requestID is what a request keeps when it is sent again on another connection (RFC 3261 17.2.3).
type requestID struct{ branch, callID, cseq string }

// remember returns the record of a request, and reports whether the request has come before.
func (l *link) remember(req *sip.Request, tx transport.ServerTx) (in *incoming, known bool) {
	id := requestID{callID: header.Get(req, "Call-ID"), cseq: header.Get(req, "CSeq")}
	if via := req.Via(); via != nil {
		id.branch = via.Params.GetOr("branch", "")
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if i := slices.IndexFunc(l.answered, func(in *incoming) bool { return in.id == id }); i >= 0 {
		return l.answered[i], true
	}
	if len(l.answered) == maxAnswered {
		l.answered = slices.Delete(l.answered, 0, 1)
	}
	in = &incoming{id: id, tx: tx}
	l.answered = append(l.answered, in)
	return in, false
}

// An incoming is a server transaction that follows its request to a new connection.
type incoming struct {
	id requestID

	mu       sync.Mutex
	tx       transport.ServerTx // replaced by moveTo
	last     *sip.Response      // set by each response that is sent
	onCancel func()             // set by OnCancel
}

// moveTo answers a copy of the request, and sends later responses where that came from.
func (in *incoming) moveTo(tx transport.ServerTx) {
	in.mu.Lock()
	in.tx = tx
	if in.last != nil {
		tx.Respond(in.last)
	}
	onCancel := in.onCancel
	in.mu.Unlock()
	if onCancel != nil {
		tx.OnCancel(onCancel)
	}
}

// Respond implements transport.ServerTx.
func (in *incoming) Respond(res *sip.Response) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	sent := in.tx.Respond(res)
	if sent {
		in.last = res
	}
	return sent
}

// OnCancel implements transport.ServerTx.
func (in *incoming) OnCancel(f func()) {
	in.mu.Lock()
	in.onCancel = f
	tx := in.tx
	in.mu.Unlock()
	tx.OnCancel(f)
}
