package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	// ownerWait is how long a request waits for its session to have an owner.
	ownerWait = 10 * time.Second
	// maxHops bounds how often a request is forwarded while its session keeps moving.
	maxHops = 4
)

var (
	errNoOwner = errors.New("the group or call is moving between nodes")
	errBusy    = errors.New("too many requests are waiting for another node")
	errSilent  = errors.New("the node that has the group or call does not answer")
)

// An inbound is a request that came on a flow, of ours or of another node's.
type inbound struct {
	flow transport.Flow
	req  *sip.Request
	tx   transport.ServerTx // nil for an ACK
	// revision is what the node that passed it on knew of etcd, and hops counts such nodes.
	revision int64
	hops     int
	// session is the one that it was routed by, if any. nodeFor sets it at each try, under mu.
	session string
	// begun is set for good by its CANCEL, or by a response from its owner. No other owner then gets it.
	begun atomic.Bool
}

func (in *inbound) inDialog() bool {
	to, _ := header.FirstAddress(in.req, "To")
	return to.Tag() != ""
}

// mayBelongElsewhere reports a request outside a dialog that can be for a group.
func (n *Node) mayBelongElsewhere(in *inbound) bool {
	return n.sip.MayHaveOwner(in.req.Method) && !in.inDialog()
}

// A connection is a flow without the parts that only some mentions of it have.
type connection struct {
	protocol transport.Protocol
	remote   netip.AddrPort
}

// edge takes what comes on this node's own sockets.
type edge struct{ *Node }

func (e edge) Request(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	from.Node = e.name
	in := &inbound{flow: from, req: req, tx: tx}
	if e.mayBelongElsewhere(in) {
		status, headers := e.sip.Admit(from, req)
		if status != 0 {
			transport.Reject(tx, refusal(req, status, headers...))
			return
		}
	}
	e.dispatch(in)
}

func (e edge) Closed(f transport.Flow) {
	f.Node = e.name
	e.mu.Lock()
	shared := e.sharedFlows[connection{f.Protocol, f.Remote}]
	delete(e.sharedFlows, connection{f.Protocol, f.Remote})
	e.mu.Unlock()
	e.handler.Closed(f)
	if shared {
		e.broadcast(frame{Kind: kindClosed, Flow: f})
	}
}

// shareFlow notes that another node must be told when a flow ends.
func (n *Node) shareFlow(f transport.Flow) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if f.Protocol != transport.UDP && f.Node == n.name && len(n.sharedFlows) < maxOpen {
		n.sharedFlows[connection{f.Protocol, f.Remote}] = true
	}
}

// dispatch takes a request to where it belongs, and does not block.
func (n *Node) dispatch(in *inbound) {
	dialog := dialogID{in.flow.Remote, header.Get(in.req, "Call-ID")}
	if !n.mayBelongElsewhere(in) && n.fence.open() && !n.dialogs.busy(dialog) {
		target := n.target(n.ctx, in)
		n.mu.Lock()
		node, _ := n.nodeFor(target, in)
		ready := node != "" && n.caughtUp(in.revision)
		n.mu.Unlock()
		if ready {
			n.deliver(in, node)
			return
		}
	}
	queued := n.dialogs.add(dialog, n.spawn, func() { n.recovering(func() { n.dispatchQueued(in) }) })
	if !queued {
		n.refuse(in, errBusy)
	}
}

// dispatchQueued is dispatch for a request that must wait: for documents, for etcd or for an owner.
func (n *Node) dispatchQueued(in *inbound) {
	ctx, cancel := context.WithTimeout(n.ctx, ownerWait)
	defer cancel()
	if !n.await(ctx, n.fence.open) {
		n.refuse(in, errUnreachable)
		return
	}
	n.catchUp(ctx, in.revision)
	target := n.target(ctx, in)
	for {
		var node, unowned string
		var err error
		found := n.await(ctx, func() bool {
			node, unowned = n.nodeFor(target, in)
			err = n.unreachable
			return node != "" || unowned != "" || err != nil
		})
		switch {
		case node != "":
			n.deliver(in, node)
			return
		case !found || ctx.Err() != nil:
			err = errNoOwner
		case err == nil:
			if failure := n.claim(ctx, unowned); failure != nil {
				err = errUnreachable
			}
		}
		if err != nil {
			n.refuse(in, err)
			return
		}
	}
}

// nodeFor returns the node that must handle a request, or else the session that this node may claim
// for it. With neither, the request waits. It needs mu.
func (n *Node) nodeFor(t sipwiring.Target, in *inbound) (node, unowned string) {
	in.session = n.sessionOf[t.Call]
	switch {
	case in.session != "":
	case n.peers[t.Node] != nil:
		return t.Node, ""
	case t.Group != "":
		in.session = stored.GroupKey(t.Group)
	default:
		return n.name, ""
	}
	node, claim := n.ownerOf(in.session, in.hops > 0)
	if claim {
		return "", in.session
	}
	return node, ""
}

func (n *Node) deliver(in *inbound, node string) {
	if node == n.name {
		n.handle(in)
	} else {
		n.forward(in, node)
	}
}

func (n *Node) forward(in *inbound, node string) {
	n.shareFlow(in.flow)
	n.mu.Lock()
	p, f := n.peers[node], frame{Kind: kindRequest, Flow: in.flow, Revision: n.latest, Hops: in.hops + 1}
	n.mu.Unlock()
	if p == nil || f.Hops > maxHops {
		n.refuse(in, errNoOwner)
		return
	}
	f = f.withRequest(in.req)
	if in.tx == nil {
		p.link.send(f)
		return
	}
	f.ID = n.lastID.Add(1)
	undeliverable := func() {
		e := p.forwarded.remove(f.ID)
		if e != nil {
			n.refuse(in, errUnreachable)
		}
	}
	added := p.forwarded.add(f.ID, in, func() { n.refuse(in, errSilent) })
	queued := added && p.link.sendOr(f, undeliverable)
	if !queued {
		p.forwarded.remove(f.ID)
		n.refuse(in, errBusy)
		return
	}
	if in.req.Method == sip.INVITE {
		in.tx.OnCancel(func() {
			in.begun.Store(true)
			p.forwarded.remove(f.ID)
			p.link.send(frame{Kind: kindCancelled, ID: f.ID})
		})
	}
}

// forwardAgain finds the next owner for a request whose own has gone. So an emergency that is raised
// between a node's death and the takeover is late, and not lost.
func (n *Node) forwardAgain(in *inbound) {
	if in.begun.Load() {
		n.refuse(in, errSilent)
	} else {
		n.dispatch(in)
	}
}

func onResponse(from *peer, f frame) error {
	in, ok := from.forwarded.get(f.ID)
	if !ok {
		return nil
	}
	res, err := messageIn[*sip.Response](f)
	if err != nil {
		return err
	}
	from.forwarded.responded(f.ID, in.req.Method == sip.INVITE, res.StatusCode)
	if res.StatusCode != sip.StatusTrying { // which is for one hop
		in.begun.Store(true)
		in.tx.Respond(res)
	}
	return nil
}

// refuse answers as TS 24.379 10.1.1.4.2 step 1 does for a lack of resources, and names the cause.
func (n *Node) refuse(in *inbound, cause error) {
	if in.tx == nil {
		return
	}
	n.log.Debug("request refused", "method", in.req.Method, "from", in.flow.Remote, "refusal", cause)
	in.tx.Respond(refusal(in.req, sip.StatusInternalServerError,
		header.New("Retry-After", "2"), header.New("Warning", "399 "+n.name+" "+strconv.Quote(cause.Error()))))
}

func refusal(req *sip.Request, status int, headers ...sip.Header) *sip.Response {
	res := transport.Response(req, status, "")
	if to, _ := header.FirstAddress(req, "To"); to.Tag() == "" {
		res.ReplaceHeader(sip.NewHeader("To", header.Get(req, "To")+";tag="+rand.Text()))
	}
	for _, h := range headers {
		res.AppendHeader(h)
	}
	return res
}
