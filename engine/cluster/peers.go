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
	// evictedLinkTime is how long a node that has lost its lease is still told of the sessions that we take.
	evictedLinkTime = time.Minute
	maxTombstones   = 1024
)

// A peer is another node's process, and the transactions that we share with it.
type peer struct {
	name string
	link *link

	forwarded txTable[*inbound]    // its to answer, from our flows
	served    txTable[*remoteTx]   // ours to answer, from its flows
	sent      txTable[*outboundTx] // ours, on its flows
	proxied   txTable[*proxiedTx]  // its, on our flows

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

// reconcilePeers brings the peers in line with the members.
func (n *Node) reconcilePeers() {
	var gone []*peer
	n.mu.Lock()
	for name, p := range n.peers {
		if m, ok := n.members[name]; ok && m.Fingerprint != p.link.to.Fingerprint || !ok && n.pastGrace() && n.fence.open() {
			gone = append(gone, p)
			delete(n.peers, name)
			n.notifyEvicted(p.link.to)
			if !ok {
				n.addTombstone(p)
			}
		}
	}
	for name, m := range n.members {
		if name != n.name && n.peers[name] == nil {
			n.peers[name] = &peer{name: name, link: n.newLink(m)}
			n.removeTombstone(n.peers[name])
			n.wake()
		}
	}
	n.mu.Unlock()
	for _, p := range gone {
		n.failOver(p)
	}
}

// notifyEvicted needs mu.
func (n *Node) notifyEvicted(m member) {
	l := n.newLink(m)
	n.evictedLinks[l] = struct{}{}
	l.send(frame{Kind: kindEvicted})
	n.spawn(func() {
		sleep(l.ctx, evictedLinkTime)
		l.close()
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.evictedLinks, l)
	})
}

// A tombstone is what is kept of a node that lost its lease, in case it was only paused or cut off.
type tombstone struct {
	fingerprint   string
	stopUnbinding context.CancelFunc
}

// addTombstone has one of the nodes end the bindings on a peer's connections. It needs mu.
func (n *Node) addTombstone(p *peer) {
	if len(n.tombstones) >= maxTombstones {
		clear(n.tombstones)
	}
	ctx, cancel := context.WithCancel(n.ctx)
	n.tombstones[p.name] = tombstone{p.link.to.Fingerprint, cancel}
	ours := preferred(n.members, p.name) == n.name
	n.spawn(func() {
		defer cancel()
		if ours {
			n.sip.Unbind(ctx, p.name)
		}
	})
}

// removeTombstone is for a name that is back, whose process sees to the old bindings itself. It needs mu.
func (n *Node) removeTombstone(p *peer) {
	t, ok := n.tombstones[p.name]
	if !ok {
		return
	}
	delete(n.tombstones, p.name)
	if t.stopUnbinding(); t.fingerprint == p.link.to.Fingerprint {
		p.link.send(frame{Kind: kindEvicted})
	}
}

// onEvicted ends our connections, once for each outage. The other nodes have dropped their clients' legs
// and bindings, and nothing else would tell those clients.
func (n *Node) onEvicted() {
	n.mu.Lock()
	due := n.mayBeEvicted
	n.mayBeEvicted = false
	n.mu.Unlock()
	if due {
		n.log.Warn("the other nodes have given this one up: its clients on TCP and TLS must register again")
		n.stack.Disconnect()
	}
}

// failOver finds another way for all that went through a node that has gone.
func (n *Node) failOver(p *peer) {
	n.log.Info("a node has gone", "node", p.name)
	p.link.close()
	for _, in := range p.forwarded.close() {
		n.forwardAgain(in)
	}
	for _, tx := range p.served.close() {
		tx.cancel()
	}
	for _, tx := range p.sent.close() {
		tx.sendAgain()
	}
	for _, tx := range p.proxied.close() {
		tx.cancel()
	}
	n.sip.Rehome(p.name)
}

func (n *Node) allPeers() []*peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Collect(maps.Values(n.peers))
}

// closeIncoming ends the connections from the other nodes, with whatever we have not yet read.
func (n *Node) closeIncoming() {
	for _, p := range n.allPeers() {
		p.listen()
	}
}

// hasOpenTransactions reports that a transaction of another node's awaits its final response here, or one of ours there.
func (n *Node) hasOpenTransactions() bool {
	return slices.ContainsFunc(n.allPeers(), func(p *peer) bool { return p.forwarded.waiting()+p.proxied.waiting() > 0 })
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
		if tx, ok := from.proxied.get(f.ID); ok {
			tx.cancel(f.Fields...)
		}
	case kindClosed:
		n.handler.Closed(f.Flow)
	case kindReport:
		n.sip.Remember(f.User, f.Body)
	case kindCalling:
		n.engine.StopListening(f.User, f.Reason)
	case kindReplica:
		n.onReplica(from, f)
	case kindEvicted:
		n.onEvicted()
	case kindTaken:
		n.mu.Lock()
		n.noteTaken(f.Session, f.Revision)
		n.mu.Unlock()
	}
	if err != nil {
		n.log.Warn("a message from another node cannot be read", "node", from.name, "error", err)
	}
}

// recovering keeps a fault in one message from ending the process, as the transport does.
func (n *Node) recovering(f func()) {
	defer func() {
		if p := recover(); p != nil {
			n.log.Error("panic: one message is dropped", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
		}
	}()
	f()
}

// enginePeers is the cluster as its engine sees it.
type enginePeers struct{ *Node }

func (p enginePeers) Agreed() error { return p.etcdError() }

func (p enginePeers) Disowned(leg calls.LegID) { p.sip.Forget(leg) }

func (p enginePeers) InEmergency(group calls.ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	session := stored.GroupKey(group)
	if o := p.owned[session]; o != nil && o.state == owning { // the engine knows better
		return false
	}
	return p.summaries[session].Emergency
}

func (p enginePeers) Calling(user calls.ID, reason calls.ReleaseReason) {
	p.mu.Lock()
	maybe := len(p.listened[user]) > 0 || p.unreachable != nil // without etcd, a call may have no summary
	p.mu.Unlock()
	if maybe {
		p.broadcast(frame{Kind: kindCalling, User: user, Reason: reason})
	}
}
