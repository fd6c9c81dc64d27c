package cluster

import (
	"crypto/rand"
	"net/netip"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// network is the cluster as the signalling server sees it: one network, with every node's flows.
type network struct{ *Node }

// A way is how a flow is reached: through a peer, by our own stack on another flow, or not at all.
type way struct {
	peer   *peer
	local  netip.AddrPort // the peer's address on the flow
	direct transport.Flow
	closed bool
}

func (n *Node) wayTo(f transport.Flow) way {
	name := f.Node
	if f.Node = ""; name == "" || name == n.name {
		return way{direct: f}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.peers[name]
	m, member := n.members[name]
	switch {
	case p != nil && !member: // it may yet come back
		return way{peer: p, local: p.link.to.local(f)}
	case p != nil && (m.State == serving || m.State == leaving && f.Conn != 0):
		return way{peer: p, local: m.local(f)}
	}
	// A connection ends with its node. Anyone else may take our messages in place of that node's.
	return way{direct: transport.Flow{Protocol: f.Protocol, Remote: f.Remote}, closed: f.Conn != 0}
}

// via is for a request that a peer sends for us.
func (w way) via(f transport.Flow) *sip.ViaHeader {
	return &sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: strings.ToUpper(string(f.Protocol)),
		Host: w.local.Addr().WithZone("").String(), Port: int(w.local.Port()),
		Params: sip.HeaderParams{{K: "branch", V: sip.RFC3261BranchMagicCookie + rand.Text()}, {K: "rport"}},
	}
}

func (n network) Name() string { return n.name }

func (n network) Wrap(stack sipwiring.Sockets, server sipwiring.Server) transport.Network {
	n.stack, n.sip = stack, server
	return n
}

func (n network) Reported(user calls.ID, report []byte) {
	n.broadcast(frame{Kind: kindReport, User: user, Body: report})
}

func (n network) Serve(h transport.Handler) { n.serve(h) }

func (n network) Local(f transport.Flow) netip.AddrPort {
	w := n.wayTo(f)
	if w.peer != nil {
		return w.local
	}
	return n.stack.Local(w.direct)
}

func (n network) Ack(to transport.Flow, ack *sip.Request) {
	if ack.Via() == nil { // now, as the caller keeps it, and the gate may hold the ACK back or drop it
		ack.PrependHeader(way{local: n.Local(to)}.via(to))
	}
	n.gate.pass(func(stale bool) {
		switch w := n.wayTo(to); {
		case stale || w.closed:
		case w.peer == nil:
			n.stack.Ack(w.direct, ack)
		default:
			w.peer.link.send(frame{Kind: kindSend, Flow: to}.withRequest(ack))
		}
	})
}

func (n network) Request(to transport.Flow, req *sip.Request, on func(*sip.Response)) transport.ClientTx {
	if w := n.wayTo(to); w.peer == nil && !w.closed && n.gate.open() {
		return n.stack.Request(w.direct, req, on)
	}
	o := &outgoing{node: n.Node, to: to, req: req, on: on}
	o.send()
	return o
}

// An outgoing is a request of ours that cannot go straight to our own stack.
type outgoing struct {
	node *Node
	to   transport.Flow
	req  *sip.Request
	on   func(*sip.Response)

	turn sync.Mutex // held while a response is handled, so that on may call Cancel

	mu        sync.Mutex
	cancel    func(...sip.Header) // set once it is sent
	cancelled bool
	heard     bool // there has been a response
	final     bool
}

func (o *outgoing) send() {
	o.node.gate.pass(func(stale bool) {
		o.mu.Lock()
		defer o.mu.Unlock()
		switch w := o.node.wayTo(o.to); {
		case o.cancelled:
			go o.fail(sip.StatusRequestTerminated)
		case stale:
			go o.fail(sip.StatusServiceUnavailable)
		case w.closed: // 408 ends a dialog (RFC 3261 12.2.1.2), as the end of its connection would have
			go o.fail(sip.StatusRequestTimeout)
		case w.peer == nil:
			o.cancel = o.node.stack.Request(w.direct, o.req, o.respond).Cancel
		default:
			o.tunnel(w)
		}
	})
}

// tunnel needs mu.
func (o *outgoing) tunnel(w way) {
	p, id := w.peer, o.node.lastID.Add(1)
	f := frame{Kind: kindSend, ID: id, Flow: o.to}.withRequest(o.req, w.via(o.to))
	if !p.sent.add(id, o, func() { o.fail(sip.StatusRequestTimeout) }) || !p.link.send(f) {
		p.sent.remove(id)
		go o.fail(sip.StatusServiceUnavailable)
		return
	}
	o.cancel = func(extra ...sip.Header) {
		f := frame{Kind: kindCancel, ID: id}
		for _, h := range extra {
			f.Fields = append(f.Fields, field{h.Name(), h.Value()})
		}
		p.link.send(f)
	}
}

// sendAgain is for a request whose edge has gone. Unless the client has seen it, it may go from here.
func (o *outgoing) sendAgain() {
	o.mu.Lock()
	heard := o.heard
	o.cancel = nil
	o.mu.Unlock()
	if heard {
		o.fail(sip.StatusServiceUnavailable)
	} else {
		o.send()
	}
}

func (o *outgoing) Cancel(extra ...sip.Header) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.cancelled = o.req.IsInvite(); o.cancelled && o.cancel != nil {
		o.cancel(extra...)
	}
}

func (o *outgoing) fail(status int) { o.respond(transport.Response(o.req, status, "")) }

func (o *outgoing) respond(res *sip.Response) {
	o.turn.Lock()
	defer o.turn.Unlock()
	o.mu.Lock()
	wanted := !o.final || o.req.IsInvite() && res.IsSuccess()
	o.heard, o.final = true, o.final || !res.IsProvisional()
	o.mu.Unlock()
	if wanted {
		o.on(res)
	}
}

func onResult(from *peer, f frame) error {
	o, ok := from.sent.get(f.ID)
	if !ok {
		return nil
	}
	res, err := messageIn[*sip.Response](f)
	if err != nil {
		return err
	}
	from.sent.responded(f.ID, o.req.IsInvite(), res.StatusCode)
	o.respond(res)
	return nil
}

// A relayed is a request that we send for another node.
type relayed struct {
	mu sync.Mutex
	tx transport.ClientTx
}

func (r *relayed) cancel(fields ...field) {
	var extra []sip.Header
	for _, f := range fields {
		extra = append(extra, header.New(f.Name, f.Value))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.tx != nil {
		r.tx.Cancel(extra...)
	}
}

// onSend sends another node's request on a flow of ours.
func (n *Node) onSend(from *peer, f frame) error {
	req, err := messageIn[*sip.Request](f)
	if err != nil {
		return err
	}
	n.share(f.Flow)
	if f.Flow.Node = ""; req.IsAck() {
		n.stack.Ack(f.Flow, req)
		return nil
	}
	invite, r := req.IsInvite(), &relayed{}
	result := func(res *sip.Response) {
		from.relayed.responded(f.ID, invite, res.StatusCode)
		from.link.send(frame{Kind: kindResult, ID: f.ID}.withResponse(res))
	}
	if !from.relayed.add(f.ID, r, func() { r.cancel() }) {
		result(transport.Response(req, sip.StatusServiceUnavailable, ""))
		return nil
	}
	req.RemoveHeader("Via") // the stack adds its own
	r.mu.Lock()
	defer r.mu.Unlock()
	r.tx = n.stack.Request(f.Flow, req, result)
	return nil
}
