package cluster

import (
	"context"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
)

const (
	// mourning is how long a node that has lost its lease is still told of the sessions that we take.
	mourning  = time.Minute
	maxGraves = 1024
)

// A peer is another node's process, and the transactions that we share with it.
type peer struct {
	name string
	link *link

	forwarded table[*arrival]  // its to answer, from our flows
	served    table[*remoteTx] // ours to answer, from its flows
	sent      table[*outgoing] // ours, on its flows
	relayed   table[*relayed]  // its, on our flows

	mu            sync.Mutex
	stopListening context.CancelFunc
}

// listen returns the context of a new connection from the peer, and ends the one before.
func (p *peer) listen() context.Context {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stopListening != nil {
		p.stopListening()
	}
	var ctx context.Context
	ctx, p.stopListening = context.WithCancel(p.link.ctx)
	return ctx
}

// meetPeers brings the peers in line with the members.
func (n *Node) meetPeers() {
	var gone []*peer
	n.mu.Lock()
	for name, p := range n.peers {
		if m, ok := n.members[name]; ok && m.Fingerprint != p.link.to.Fingerprint || !ok && n.settled() && n.gate.open() {
			gone = append(gone, p)
			delete(n.peers, name)
			n.mourn(p.link.to)
			if !ok {
				n.bury(p)
			}
		}
	}
	for name, m := range n.members {
		if name != n.name && n.peers[name] == nil {
			n.peers[name] = &peer{name: name, link: n.newLink(m)}
			n.unbury(n.peers[name])
			n.wake()
		}
	}
	n.mu.Unlock()
	for _, p := range gone {
		n.part(p)
	}
}

// mourn needs mu.
func (n *Node) mourn(m member) {
	l := n.newLink(m)
	n.former[l] = struct{}{}
	l.send(frame{Kind: kindGivenUp})
	n.spawn(func() {
		sleep(l.ctx, mourning)
		l.close()
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.former, l)
	})
}

// A grave is what is kept of a node that lost its lease, in case it was only paused or cut off.
type grave struct {
	fingerprint   string
	stopUnbinding context.CancelFunc
}

// bury has one of the nodes end the bindings on a peer's connections. It needs mu.
func (n *Node) bury(p *peer) {
	if len(n.graves) >= maxGraves {
		clear(n.graves)
	}
	ctx, cancel := context.WithCancel(n.ctx)
	n.graves[p.name] = grave{p.link.to.Fingerprint, cancel}
	ours := preferred(n.members, p.name) == n.name
	n.spawn(func() {
		defer cancel()
		if ours {
			n.sip.Unbind(ctx, p.name)
		}
	})
}

// unbury is for a name that is back, whose process sees to the old bindings itself. It needs mu.
func (n *Node) unbury(p *peer) {
	g, ok := n.graves[p.name]
	if !ok {
		return
	}
	delete(n.graves, p.name)
	if g.stopUnbinding(); g.fingerprint == p.link.to.Fingerprint {
		p.link.send(frame{Kind: kindGivenUp})
	}
}

// onGivenUp ends our connections, once for each outage. The other nodes have dropped their clients' legs
// and bindings, and nothing else would tell those clients.
func (n *Node) onGivenUp() {
	n.mu.Lock()
	due := n.mayBeGivenUp
	n.mayBeGivenUp = false
	n.mu.Unlock()
	if due {
		n.log.Warn("the other nodes have given this one up: its clients on TCP and TLS must register again")
		n.stack.Disconnect()
	}
}

// part finds another way for all that went through a node that has gone.
func (n *Node) part(p *peer) {
	n.log.Info("a node has gone", "node", p.name)
	p.link.close()
	for _, a := range p.forwarded.close() {
		n.forwardAgain(a)
	}
	for _, tx := range p.served.close() {
		tx.cancel()
	}
	for _, o := range p.sent.close() {
		o.sendAgain()
	}
	for _, r := range p.relayed.close() {
		r.cancel()
	}
	n.sip.Rehome(p.name)
}

func (n *Node) allPeers() []*peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.peers))
}

// hangUp ends the connections from the other nodes, with whatever we have not yet read.
func (n *Node) hangUp() {
	for _, p := range n.allPeers() {
		p.listen()
	}
}

// carrying reports that a transaction of another node's awaits its final response here, or one of ours there.
func (n *Node) carrying() bool {
	return slices.ContainsFunc(n.allPeers(), func(p *peer) bool { return p.forwarded.waiting()+p.relayed.waiting() > 0 })
}

func (n *Node) broadcast(f frame) {
	for _, p := range n.allPeers() {
		p.link.send(f)
	}
}

// receive takes a frame. It must not block, for the peer's other frames wait behind it.
func (n *Node) receive(from *peer, f frame) {
	var err error
	switch f.Kind {
	case kindRequest:
		err = n.onRequest(from, f)
	case kindResponse:
		err = onResponse(from, f)
	case kindCancelled:
		if tx, ok := from.served.remove(f.ID); ok {
			n.onCancelled(tx)
		}
	case kindSend:
		err = n.onSend(from, f)
	case kindResult:
		err = onResult(from, f)
	case kindCancel:
		if r, ok := from.relayed.get(f.ID); ok {
			r.cancel(f.Fields...)
		}
	case kindClosed:
		n.handler.Closed(f.Flow)
	case kindReport:
		n.sip.Remember(f.User, f.Body)
	case kindCalling:
		n.engine.StopListening(f.User, f.Reason)
	case kindBequest:
		n.onBequest(from, f)
	case kindGivenUp:
		n.onGivenUp()
	case kindTaken:
		n.mu.Lock()
		n.taken(f.Session, f.Revision)
		n.mu.Unlock()
	}
	if err != nil {
		n.log.Warn("a message from another node cannot be read", "node", from.name, "error", err)
	}
}

// guard keeps a fault in one message from ending the process, as the transport does.
func (n *Node) guard(f func()) {
	defer func() {
		if p := recover(); p != nil {
			n.log.Error("panic: one message is dropped", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
		}
	}()
	f()
}

// peers is the cluster as its engine sees it.
type peers struct{ *Node }

func (p peers) Agreed() error { return p.agreed() }

func (p peers) Disowned(leg calls.LegID) { p.sip.Forget(leg) }

func (p peers) InEmergency(group calls.ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	session := stored.GroupKey(group)
	if h := p.held[session]; h != nil && h.tenure == owning { // the engine knows better
		return false
	}
	return p.summaries[session].Emergency
}

func (p peers) Calling(user calls.ID, reason calls.ReleaseReason) {
	p.mu.Lock()
	maybe := len(p.listened[user]) > 0 || p.unreachable != nil // without etcd, a call may have no summary
	p.mu.Unlock()
	if maybe {
		p.broadcast(frame{Kind: kindCalling, User: user, Reason: reason})
	}
}
