package cluster

import (
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// onRequest takes a request that came on another node's flow.
func (n *Node) onRequest(from *peer, f frame) error {
	req, err := messageIn[*sip.Request](f)
	if err != nil {
		return err
	}
	in := &inbound{flow: f.Flow, req: req, revision: f.Revision, hops: f.Hops}
	if !req.IsAck() {
		tx := &remoteTx{peer: from, id: f.ID, inbound: in, invite: req.IsInvite(), opens: !in.inDialog()}
		if in.tx = tx; !from.served.add(f.ID, tx, tx.cancel) {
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
	final     *sip.Response
	cancelled bool
	onCancel  func()
}

func (tx *remoteTx) Respond(res *sip.Response) bool {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	repeated := tx.invite && tx.final != nil && tx.final.IsSuccess() && res.IsSuccess()
	if tx.cancelled || tx.final != nil && !repeated {
		return false
	}
	if !res.IsProvisional() {
		tx.final, tx.onCancel = res, nil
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
		tx.cancelled, f = true, tx.onCancel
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
