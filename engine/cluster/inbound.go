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
	// maxHops ends the travels of a request whose session keeps moving.
	maxHops = 4
)

var (
	errNoOwner = errors.New("the group or call is moving between nodes")
	errBusy    = errors.New("too many requests are waiting for another node")
	errSilent  = errors.New("the node that has the group or call does not answer")
)

// An arrival is a request that came on a flow, of ours or of another node's.
type arrival struct {
	flow transport.Flow
	req  *sip.Request
	tx   transport.ServerTx // nil for an ACK
	// revision is what the node that passed it on knew of etcd, and hops counts such nodes.
	revision int64
	hops     int
	// session is the one that it was routed by, if any.
	session string
	// begun says that it has been cancelled, or had a response from its owner.
	begun atomic.Bool
}

func (a *arrival) inDialog() bool {
	to, _ := header.FirstAddress(a.req, "To")
	return to.Tag() != ""
}

// mayBelongElsewhere reports a request outside a dialog that can be for a group.
func (n *Node) mayBelongElsewhere(a *arrival) bool {
	return n.sip.MayHaveOwner(a.req.Method) && !a.inDialog()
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
	a := &arrival{flow: from, req: req, tx: tx}
	if e.mayBelongElsewhere(a) {
		if status, headers := e.sip.Admit(from, req); status != 0 {
			transport.Reject(tx, refusal(req, status, headers...))
			return
		}
	}
	e.dispatch(a)
}

func (e edge) Closed(f transport.Flow) {
	f.Node = e.name
	e.mu.Lock()
	shared := e.shared[connection{f.Protocol, f.Remote}]
	delete(e.shared, connection{f.Protocol, f.Remote})
	e.mu.Unlock()
	e.handler.Closed(f)
	if shared {
		e.broadcast(frame{Kind: kindClosed, Flow: f})
	}
}

// share notes that another node must be told when a flow ends.
func (n *Node) share(f transport.Flow) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if f.Protocol != transport.UDP && f.Node == n.name && len(n.shared) < maxOpen {
		n.shared[connection{f.Protocol, f.Remote}] = true
	}
}

// dispatch takes a request to where it belongs, and does not block.
func (n *Node) dispatch(a *arrival) {
	lane := laneID{a.flow.Remote, header.Get(a.req, "Call-ID")}
	if !n.mayBelongElsewhere(a) && n.gate.open() && !n.lanes.busy(lane) {
		target := n.sip.Target(n.ctx, a.flow, a.req)
		n.mu.Lock()
		node, _ := n.nodeFor(target, a)
		ready := node != "" && n.caughtUp(a.revision)
		n.mu.Unlock()
		if ready {
			n.deliver(a, node)
			return
		}
	}
	if !n.lanes.add(lane, n.spawn, func() { n.guard(func() { n.route(a) }) }) {
		n.refuse(a, errBusy)
	}
}

// route is dispatch for a request that must wait: for documents, for etcd or for an owner.
func (n *Node) route(a *arrival) {
	ctx, cancel := context.WithTimeout(n.ctx, ownerWait)
	defer cancel()
	if !n.await(ctx, n.gate.open) {
		n.refuse(a, errUnreachable)
		return
	}
	n.catchUp(ctx, a.revision)
	target := n.sip.Target(ctx, a.flow, a.req)
	for {
		var node, unowned string
		var err error
		found := n.await(ctx, func() bool {
			node, unowned = n.nodeFor(target, a)
			err = n.unreachable
			return node != "" || unowned != "" || err != nil
		})
		switch {
		case node != "":
			n.deliver(a, node)
			return
		case !found || ctx.Err() != nil:
			err = errNoOwner
		case err == nil && n.claim(ctx, unowned) != nil:
			err = errUnreachable
		}
		if err != nil {
			n.refuse(a, err)
			return
		}
	}
}

// nodeFor returns the node that must handle a request, or else the session that this node may claim
// for it. With neither, the request waits. It needs mu.
func (n *Node) nodeFor(t sipwiring.Target, a *arrival) (node, unowned string) {
	switch a.session = n.sessionOf[t.Call]; {
	case a.session != "":
	case n.peers[t.Node] != nil:
		return t.Node, ""
	case t.Group != "":
		a.session = stored.GroupKey(t.Group)
	default:
		return n.name, ""
	}
	node, claim := n.ownerOf(a.session, a.hops > 0)
	if claim {
		return "", a.session
	}
	return node, ""
}

func (n *Node) deliver(a *arrival, node string) {
	if node == n.name {
		n.handle(a)
	} else {
		n.forward(a, node)
	}
}

func (n *Node) forward(a *arrival, node string) {
	n.share(a.flow)
	n.mu.Lock()
	p, f := n.peers[node], frame{Kind: kindRequest, Flow: a.flow, Revision: n.latest, Hops: a.hops + 1}
	n.mu.Unlock()
	if p == nil || f.Hops > maxHops {
		n.refuse(a, errNoOwner)
		return
	}
	if f = f.withRequest(a.req); a.tx == nil {
		p.link.send(f)
		return
	}
	f.ID = n.lastID.Add(1)
	undeliverable := func() {
		if _, waiting := p.forwarded.remove(f.ID); waiting {
			n.refuse(a, errUnreachable)
		}
	}
	if !p.forwarded.add(f.ID, a, func() { n.refuse(a, errSilent) }) || !p.link.sendOr(f, undeliverable) {
		p.forwarded.remove(f.ID)
		n.refuse(a, errBusy)
		return
	}
	if a.req.Method == sip.INVITE {
		a.tx.OnCancel(func() {
			a.begun.Store(true)
			p.forwarded.remove(f.ID)
			p.link.send(frame{Kind: kindCancelled, ID: f.ID})
		})
	}
}

// forwardAgain finds the next owner for a request whose own has gone. So an emergency that is raised
// between a node's death and the takeover is late, and not lost.
func (n *Node) forwardAgain(a *arrival) {
	if a.begun.Load() {
		n.refuse(a, errSilent)
	} else {
		n.dispatch(a)
	}
}

func onResponse(from *peer, f frame) error {
	a, ok := from.forwarded.get(f.ID)
	if !ok {
		return nil
	}
	res, err := messageIn[*sip.Response](f)
	if err != nil {
		return err
	}
	from.forwarded.responded(f.ID, a.req.Method == sip.INVITE, res.StatusCode)
	if res.StatusCode != sip.StatusTrying { // which is for one hop
		a.begun.Store(true)
		a.tx.Respond(res)
	}
	return nil
}

// refuse answers as TS 24.379 10.1.1.4.2 step 1 does for a lack of resources, and names the cause.
func (n *Node) refuse(a *arrival, cause error) {
	if a.tx == nil {
		return
	}
	n.log.Debug("request refused", "method", a.req.Method, "from", a.flow.Remote, "refusal", cause)
	a.tx.Respond(refusal(a.req, sip.StatusInternalServerError,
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
