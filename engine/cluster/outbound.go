package cluster

import (
	"net/netip"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// network is the cluster as the signalling server sees it: one network, with every node's flows.
type network struct{ *Node }

// A route is how a flow is reached: through a peer, by our own stack on another flow, or not at all.
type route struct {
	peer   *peer
	local  netip.AddrPort // the peer's address on the flow
	direct transport.Flow
	closed bool
}

func (n *Node) routeTo(f transport.Flow) route {
	name := f.Node
	f.Node = ""
	if name == "" || name == n.name {
		return route{direct: f}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.peers[name]
	m, member := n.members[name]
	switch {
	case p != nil && !member: // it may yet come back
		return route{peer: p, local: p.link.to.local(f)}
	case p != nil && (m.State == serving || m.State == leaving && f.Conn != 0):
		return route{peer: p, local: m.local(f)}
	}
	// A connection ends with its node. Anyone else may take our messages in place of that node's.
	return route{direct: transport.Flow{Protocol: f.Protocol, Remote: f.Remote}, closed: f.Conn != 0}
}

func (n network) Name() string { return n.name }

func (n network) Wrap(stack sipwiring.Sockets, server sipwiring.Server) transport.Network {
	n.stack, n.sip = stack, server
	return n
}

func (n network) Reported(user calls.ID, report []byte) {
	n.broadcast(frame{Kind: kindReport, User: user, Body: report})
}

func (n network) Unreachable(f transport.Flow) { n.broadcast(frame{Kind: kindUnreachable, Flow: f}) }

// Serve takes work from now on. The engine has started.
func (n network) Serve(h transport.Handler) {
	n.handler = h
	n.mu.Lock()
	n.self.SIP = n.stack.Listeners()
	n.mu.Unlock()
	n.reconcilePeers()
	n.spawn(n.watch)
	n.spawn(n.accept)
	_ = n.setMemberState(n.ctx, serving) // keepLease tries again
	n.spawn(n.reconcile)
	n.stack.Serve(edge(n))
}

func (n network) Local(f transport.Flow) netip.AddrPort {
	r := n.routeTo(f)
	if r.peer != nil {
		return r.local
	}
	return n.stack.Local(r.direct)
}

func (n network) Ack(to transport.Flow, ack *sip.Request) {
	if ack.Via() == nil { // now, as the caller keeps it, and the fence may hold the ACK back or drop it
		ack.PrependHeader(transport.NewVia(to.Protocol, n.Local(to)))
	}
	n.fence.whenOpen(func(stale bool) {
		switch r := n.routeTo(to); {
		case stale || r.closed:
		case r.peer == nil:
			n.stack.Ack(r.direct, ack)
		default:
			r.peer.link.send(frame{Kind: kindSend, Flow: to}.withRequest(ack))
		}
	})
}

func (n network) Resend(to transport.Flow, res *sip.Response) {
	n.fence.whenOpen(func(stale bool) {
		switch r := n.routeTo(to); {
		case stale || r.closed:
		case r.peer == nil:
			n.stack.Resend(r.direct, res)
		default:
			r.peer.link.send(frame{Kind: kindResend, Flow: to}.withResponse(res))
		}
	})
}

func (n *Node) onResend(f frame) error {
	res, err := messageIn[*sip.Response](f)
	if err == nil {
		f.Flow.Node = ""
		n.stack.Resend(f.Flow, res)
	}
	return err
}

func (n network) Request(to transport.Flow, req *sip.Request, on func(*sip.Response)) transport.ClientTx {
	if r := n.routeTo(to); r.peer == nil && !r.closed && n.fence.open() {
		return n.stack.Request(r.direct, req, on)
	}
	tx := &outboundTx{node: n.Node, to: to, req: req, on: on}
	tx.send()
	return tx
}

// An outboundTx is a request of ours that cannot go straight to our own stack.
type outboundTx struct {
	node *Node
	to   transport.Flow
	req  *sip.Request
	on   func(*sip.Response)

	respondMu sync.Mutex // held while a response is handled, so that on may call Cancel

	mu        sync.Mutex
	sent      transport.ClientTx // set once it is sent, and cleared if its edge is evicted
	cancelled bool               // set for good by Abandon, and by Cancel for an INVITE
	responded bool               // set for good by the first response
	final     bool               // set for good by the first final response, or by Abandon
}

func (tx *outboundTx) send() {
	tx.node.fence.whenOpen(func(stale bool) {
		tx.mu.Lock()
		defer tx.mu.Unlock()
		switch r := tx.node.routeTo(tx.to); {
		case tx.cancelled:
			go tx.fail(sip.StatusRequestTerminated)
		case stale:
			go tx.fail(sip.StatusServiceUnavailable)
		case r.closed:
			go tx.respond(transport.Undelivered(tx.req))
		case r.peer == nil:
			tx.sent = tx.node.stack.Request(r.direct, tx.req, tx.respond)
		default:
			tx.tunnel(r)
		}
	})
}

// tunnel has the edge send the request. It needs tx.mu.
func (tx *outboundTx) tunnel(r route) {
	p, id := r.peer, tx.node.lastID.Add(1)
	transport.SetVia(tx.req, transport.NewVia(tx.to.Protocol, r.local))
	f := frame{Kind: kindSend, ID: id, Flow: tx.to}.withRequest(tx.req)
	added := p.sent.add(id, tx, func() { tx.fail(sip.StatusRequestTimeout) })
	queued := added && p.link.send(f)
	if !queued {
		p.sent.remove(id)
		go tx.fail(sip.StatusServiceUnavailable)
		return
	}
	tx.sent = tunnelledTx{p, id}
}

// A tunnelledTx stands for a client transaction at the edge.
type tunnelledTx struct {
	edge *peer
	id   uint64
}

func (tx tunnelledTx) Cancel(extra ...sip.Header) {
	f := frame{Kind: kindCancel, ID: tx.id}
	for _, h := range extra {
		f.Fields = append(f.Fields, field{h.Name(), h.Value()})
	}
	tx.edge.link.send(f)
}

func (tx tunnelledTx) Abandon() {
	tx.edge.sent.remove(tx.id)
	tx.edge.link.send(frame{Kind: kindAbandon, ID: tx.id})
}

// sendAgain is for a request whose edge has gone. Unless the client has seen it, it may go from here.
func (tx *outboundTx) sendAgain() {
	tx.mu.Lock()
	responded := tx.responded
	tx.sent = nil
	tx.mu.Unlock()
	if responded {
		tx.respond(transport.Undelivered(tx.req))
	} else {
		tx.send()
	}
}

func (tx *outboundTx) Cancel(extra ...sip.Header) {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.cancelled = tx.req.IsInvite()
	if tx.cancelled && tx.sent != nil {
		tx.sent.Cancel(extra...)
	}
}

func (tx *outboundTx) Abandon() {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.cancelled, tx.final = true, true
	if tx.sent != nil {
		tx.sent.Abandon()
	}
}

func (tx *outboundTx) fail(status int) { tx.respond(transport.Response(tx.req, status, "")) }

func (tx *outboundTx) respond(res *sip.Response) {
	tx.respondMu.Lock()
	defer tx.respondMu.Unlock()
	tx.mu.Lock()
	wanted := !tx.final || tx.req.IsInvite() && res.IsSuccess()
	tx.responded = true
	tx.final = tx.final || !res.IsProvisional()
	tx.mu.Unlock()
	if wanted {
		tx.on(res)
	}
}

func onResult(from *peer, f frame) error {
	tx, ok := from.sent.get(f.ID)
	if !ok {
		return nil
	}
	res, err := messageIn[*sip.Response](f)
	if err != nil {
		return err
	}
	from.sent.responded(f.ID, tx.req.IsInvite(), res.StatusCode)
	tx.respond(res)
	return nil
}

// A proxiedTx is a request that we send for another node.
type proxiedTx struct {
	mu     sync.Mutex
	client transport.ClientTx // set once, when onSend has sent the request
}

func (tx *proxiedTx) cancel(fields ...field) {
	var extra []sip.Header
	for _, f := range fields {
		extra = append(extra, header.New(f.Name, f.Value))
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.client != nil {
		tx.client.Cancel(extra...)
	}
}

func (tx *proxiedTx) abandon() {
	tx.mu.Lock()
	defer tx.mu.Unlock()
	if tx.client != nil {
		tx.client.Abandon()
	}
}

// onSend sends another node's request on a flow of ours.
func (n *Node) onSend(from *peer, f frame) error {
	req, err := messageIn[*sip.Request](f)
	if err != nil {
		return err
	}
	n.shareFlow(f.Flow)
	f.Flow.Node = ""
	if req.IsAck() {
		n.stack.Ack(f.Flow, req)
		return nil
	}
	invite, tx := req.IsInvite(), &proxiedTx{}
	result := func(res *sip.Response) {
		from.proxied.responded(f.ID, invite, res.StatusCode)
		from.link.send(frame{Kind: kindResult, ID: f.ID}.withResponse(res))
	}
	added := from.proxied.add(f.ID, tx, func() { tx.cancel() })
	if !added {
		result(transport.Response(req, sip.StatusServiceUnavailable, ""))
		return nil
	}
	tx.mu.Lock()
	defer tx.mu.Unlock()
	tx.client = n.stack.Request(f.Flow, req, result)
	return nil
}
