package cluster

import (
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// An ownerTx is the transaction of a request that this node handles. An engine drops a session without a
// word, so the session's ownership lists the requests that would then have no final response.
type ownerTx struct {
	node      *Node
	inbound   *inbound
	ownership *ownership  // set by track before the server has the request; nil if it is for no known session
	refused   atomic.Bool // set for good by refuse, after which no response of the engine's leaves
}

// handle gives a request to our signalling server.
func (n *Node) handle(in *inbound) {
	if in.tx == nil || in.session == "" && !in.req.IsInvite() {
		n.handler.Request(in.flow, in.req, in.tx)
		return
	}
	tx := &ownerTx{node: n, inbound: in}
	if in.session != "" {
		if err := n.track(tx); err != nil {
			n.refuse(in, err)
			return
		}
	}
	n.handler.Request(in.flow, in.req, tx)
}

// track lists a request as open in its session's ownership. It fails if the session has just gone.
func (n *Node) track(tx *ownerTx) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	o := n.owned[tx.inbound.session]
	if o == nil || o.state == lost {
		return errNoOwner
	}
	tx.ownership = o
	o.open[tx] = struct{}{}
	return nil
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
	already := tx.refused.Swap(true)
	if !already {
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

// onRequest takes a request that came on another node's flow.
func (n *Node) onRequest(from *peer, f frame) error {
	req, err := messageIn[*sip.Request](f)
	if err != nil {
		return err
	}
	in := &inbound{flow: f.Flow, req: req, revision: f.Revision, hops: f.Hops}
	if !req.IsAck() {
		tx := &remoteTx{peer: from, id: f.ID, inbound: in, invite: req.IsInvite(), opens: !in.inDialog()}
		in.tx = tx
		added := from.served.add(f.ID, tx, tx.cancel)
		if !added {
			n.refuse(in, errBusy)
			return nil
		}
		if tx.invite { // the next response may take longer than a transaction lives without one
			tx.Respond(transport.Response(req, sip.StatusTrying, ""))
		}
	}
	n.dispatch(in)
	return nil
}

// A remoteTx stands for a server transaction at another node.
type remoteTx struct {
	peer          *peer
	id            uint64
	inbound       *inbound
	invite, opens bool

	mu        sync.Mutex
	final     *sip.Response // set by each final response, and never cleared
	cancelled bool          // set for good by cancel, if that comes before a final response
	onCancel  func()        // set by OnCancel, and cleared by a final response
}

func (tx *remoteTx) Respond(res *sip.Response) bool {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	repeated := tx.invite && tx.final != nil && tx.final.IsSuccess() && res.IsSuccess()
	if tx.cancelled || tx.final != nil && !repeated {
		return false
	}
	if !res.IsProvisional() {
		tx.final = res
		tx.onCancel = nil
	}
	tx.peer.served.responded(tx.id, tx.invite, res.StatusCode)
	tx.peer.link.send(frame{Kind: kindResponse, ID: tx.id}.withResponse(res))
	return true
}

func (tx *remoteTx) OnCancel(f func()) {
	tx.mu.Lock()
	cancelled := tx.cancelled
	tx.onCancel = f
	tx.mu.Unlock()
	if cancelled {
		f()
	}
}

// cancel ends an INVITE that has no final response.
func (tx *remoteTx) cancel() {
	tx.mu.Lock()
	var f func()
	if tx.invite && tx.final == nil && !tx.cancelled {
		tx.cancelled = true
		f = tx.onCancel
	}
	tx.mu.Unlock()
	if f != nil {
		f()
	}
}

// onCancelled takes the news that the edge has answered 487. If our 2xx crossed it, the client never saw
// that, and its leg would keep a place, and maybe the floor, for 32 s. So we say what the client would have.
func (n *Node) onCancelled(tx *remoteTx) {
	tx.cancel()
	tx.mu.Lock()
	res := tx.final
	tx.mu.Unlock()
	if res == nil || !res.IsSuccess() {
		return
	}
	n.dispatch(&inbound{flow: tx.inbound.flow, req: requestInDialog(res, sip.ACK, 0)})
	if tx.opens {
		n.dispatch(&inbound{flow: tx.inbound.flow, req: requestInDialog(res, sip.BYE, 1), tx: discardTx{}})
	}
}

// requestInDialog builds a request in the dialog of a 2xx, as the party that got it would.
func requestInDialog(res *sip.Response, method sip.RequestMethod, ahead uint32) *sip.Request {
	var target sip.Uri
	contact, _ := header.FirstAddress(res, "Contact")
	_ = sip.ParseUri(contact.URI, &target) // we wrote it
	req := sip.NewRequest(method, target)
	req.AppendHeader(res.Via())
	for _, name := range []string{"From", "To"} {
		req.AppendHeader(header.New(name, header.Get(res, name)))
	}
	req.AppendHeader(res.CallID())
	req.AppendHeader(&sip.CSeqHeader{SeqNo: res.CSeq().SeqNo + ahead, MethodName: method})
	return req
}

// discardTx is the transaction of a request that nobody sent.
type discardTx struct{}

func (discardTx) Respond(*sip.Response) bool { return true }
func (discardTx) OnCancel(func())            {}
