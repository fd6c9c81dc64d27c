package cluster

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// evictedLinkTime is how long an evicted node is still told of the sessions that we take.
	evictedLinkTime = time.Minute
	maxTombstones   = 1024
)

// A peer is another node's process, and the transactions that we share with it.
type peer struct {
	name string
	link *link

	forwarded txTable[*inbound]    // from our flows, for it to answer
	served    txTable[*remoteTx]   // from its flows, for us to answer
	sent      txTable[*outboundTx] // ours, on its flows
	proxied   txTable[*proxiedTx]  // its, on our flows

	mu            sync.Mutex
	stopListening context.CancelFunc // ends its present connection to us; each listen replaces it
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

// reconcilePeers brings the peers in line with the members. It evicts a peer whose name has a new process,
// or whose member key has gone. The latter waits while we are in an outage, its grace or a pause ourselves.
func (n *Node) reconcilePeers() {
	var gone []*peer
	n.mu.Lock()
	for name, p := range n.peers {
		m, member := n.members[name]
		replaced := member && m.Fingerprint != p.link.to.Fingerprint
		expired := !member && n.pastGrace() && n.fence.open()
		if replaced || expired {
			gone = append(gone, p)
			delete(n.peers, name)
			n.notifyEvicted(p.link.to)
			if expired {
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

// notifyEvicted tells a node of its eviction, on a link that stays open for news of takeovers. It needs mu.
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

// addTombstone remembers a node that lost its lease, in case it was only paused or cut off. It needs mu.
func (n *Node) addTombstone(p *peer) {
	if len(n.tombstones) >= maxTombstones {
		clear(n.tombstones)
	}
	n.tombstones[p.name] = p.link.to.Fingerprint
}

// removeTombstone is for a name that is back. The same process is told that it was evicted. It needs mu.
func (n *Node) removeTombstone(p *peer) {
	if n.tombstones[p.name] == p.link.to.Fingerprint {
		p.link.send(frame{Kind: kindEvicted})
	}
	delete(n.tombstones, p.name)
}

// onEvicted ends our connections, once for each outage. The other nodes take their clients for unreachable
// until they register again, and nothing else would make them do so.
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

// failOver reroutes or ends the transactions and legs that went through an evicted node.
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

// isEdgeOfOpenTx reports that a transaction between a flow of ours and a peer has no final response.
func (n *Node) isEdgeOfOpenTx() bool {
	return slices.ContainsFunc(n.allPeers(), func(p *peer) bool { return p.forwarded.waiting()+p.proxied.waiting() > 0 })
}

func (n *Node) broadcast(f frame) {
	for _, p := range n.allPeers() {
		p.link.send(f)
	}
}
