package cluster

import (
	"sync/atomic"

	"github.com/emiago/sipgo/sip"
)

// A hostedTx is the transaction of a request that this node handles. An engine drops a session without a
// word, so the session's holding lists the requests that would then have no final response.
type hostedTx struct {
	node    *Node
	arrival *arrival
	holding *holding // nil if the request is for no known session
	refused atomic.Bool
}

// handle gives a request to our signalling server.
func (n *Node) handle(a *arrival) {
	if a.tx == nil || a.session == "" && !a.req.IsInvite() {
		n.handler.Request(a.flow, a.req, a.tx)
		return
	}
	tx := &hostedTx{node: n, arrival: a}
	if a.session != "" && !n.enter(tx) {
		n.refuse(a, errNoOwner)
		return
	}
	n.handler.Request(a.flow, a.req, tx)
}

// enter reports false if the request's session has just gone.
func (n *Node) enter(tx *hostedTx) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := n.held[tx.arrival.session]
	if h == nil || h.tenure == lost {
		return false
	}
	if h.open == nil {
		h.open = map[*hostedTx]struct{}{}
	}
	tx.holding, h.open[tx] = h, struct{}{}
	return true
}

func (tx *hostedTx) leave() {
	if tx.holding != nil {
		tx.node.mu.Lock()
		defer tx.node.mu.Unlock()
		delete(tx.holding.open, tx)
	}
}

// refuse asks the client to try again, and so to reach the session's next owner.
func (tx *hostedTx) refuse() {
	if !tx.refused.Swap(true) {
		tx.leave()
		tx.node.refuse(tx.arrival, errNoOwner)
	}
}

// Respond keeps a success from leaving for a session that we may have lost: it would name our media
// ports, or acknowledge an alert that nobody has.
func (tx *hostedTx) Respond(res *sip.Response) bool {
	if tx.node.gate.open() || res.StatusCode >= 300 {
		return tx.send(res)
	}
	tx.node.gate.pass(func(stale bool) {
		switch {
		case !stale:
			tx.send(res)
		case !tx.arrival.req.IsInvite(): // a dialog that goes on repeats its answer, but nothing repeats this
			tx.refuse()
		}
	})
	return true
}

func (tx *hostedTx) send(res *sip.Response) bool {
	if !res.IsProvisional() {
		tx.leave()
	}
	return !tx.refused.Load() && tx.arrival.tx.Respond(res)
}

func (tx *hostedTx) OnCancel(f func()) {
	tx.arrival.tx.OnCancel(func() {
		tx.leave()
		f()
	})
}
