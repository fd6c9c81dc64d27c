package cluster

import (
	"sync/atomic"

	"github.com/emiago/sipgo/sip"
)

// A ownerTx is the transaction of a request that this node handles. An engine drops a session without a
// word, so the session's ownership lists the requests that would then have no final response.
type ownerTx struct {
	node      *Node
	inbound   *inbound
	ownership *ownership // nil if the request is for no known session
	refused   atomic.Bool
}

// handle gives a request to our signalling server.
func (n *Node) handle(in *inbound) {
	if in.tx == nil || in.session == "" && !in.req.IsInvite() {
		n.handler.Request(in.flow, in.req, in.tx)
		return
	}
	tx := &ownerTx{node: n, inbound: in}
	if in.session != "" && !n.track(tx) {
		n.refuse(in, errNoOwner)
		return
	}
	n.handler.Request(in.flow, in.req, tx)
}

// track reports false if the request's session has just gone.
func (n *Node) track(tx *ownerTx) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	o := n.owned[tx.inbound.session]
	if o == nil || o.state == lost {
		return false
	}
	if o.open == nil {
		o.open = map[*ownerTx]struct{}{}
	}
	tx.ownership, o.open[tx] = o, struct{}{}
	return true
}

func (tx *ownerTx) untrack() {
	if tx.ownership != nil {
		tx.node.mu.Lock()
		defer tx.node.mu.Unlock()
		delete(tx.ownership.open, tx)
	}
}

// refuse asks the client to try again, and so to reach the session's next owner.
func (tx *ownerTx) refuse() {
	if !tx.refused.Swap(true) {
		tx.untrack()
		tx.node.refuse(tx.inbound, errNoOwner)
	}
}

// Respond keeps a success from leaving for a session that we may have lost: it would name our media
// ports, or acknowledge an alert that nobody has.
func (tx *ownerTx) Respond(res *sip.Response) bool {
	if tx.node.fence.open() || res.StatusCode >= 300 {
		return tx.send(res)
	}
	tx.node.fence.whenOpen(func(stale bool) {
		switch {
		case !stale:
			tx.send(res)
		case !tx.inbound.req.IsInvite(): // a dialog that goes on repeats its answer, but nothing repeats this
			tx.refuse()
		}
	})
	return true
}

func (tx *ownerTx) send(res *sip.Response) bool {
	if !res.IsProvisional() {
		tx.untrack()
	}
	return !tx.refused.Load() && tx.inbound.tx.Respond(res)
}

func (tx *ownerTx) OnCancel(f func()) {
	tx.inbound.tx.OnCancel(func() {
		tx.untrack()
		f()
	})
}
