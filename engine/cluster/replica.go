package cluster

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"
)

const (
	// maxReplicaBytes bounds the bytes of the replicas that a node keeps, each counted with replicaOverhead.
	maxReplicaBytes = 64 << 20
	replicaOverhead = 1 << 10
)

// A digest names one value of a session's record in etcd, or its absence.
type digest string

func digestOf(packed []byte) digest {
	sum := sha256.Sum256(packed)
	return digest(hex.EncodeToString(sum[:16]))
}

// A replica is a record that its owner could not store, and so gave to the other nodes. An emergency goes
// ahead without etcd, and would otherwise end with an owner that is cut off, or dies in an outage.
type replica struct {
	from    *peer
	packed  []byte   // nil if the session has ended
	follows []digest // it counts only while the record in etcd is one of these
	at      time.Time
}

func (r replica) size() int { return len(r.packed) + replicaOverhead }

// replicas keeps each from its frame until we claim the session, a newer one comes, or it is too old.
// Node.mu guards it.
type replicas struct {
	bySession map[string]replica
	bytes     int // the sum of their sizes
}

func (all *replicas) put(session string, r replica) {
	all.take(session)
	if all.bytes+r.size() <= maxReplicaBytes {
		all.bySession[session] = r
		all.bytes += r.size()
	}
}

func (all *replicas) take(session string) replica {
	r, ok := all.bySession[session]
	if ok {
		delete(all.bySession, session)
		all.bytes -= r.size()
	}
	return r
}

// replicate sends the other nodes each record that waits for an etcd which we cannot reach.
func (n *Node) replicate() {
	var frames []frame
	n.mu.Lock()
	if n.unreachable != nil && n.fence.open() {
		for session, o := range n.owned {
			if o.writing && !o.replicated && o.state != lost {
				o.replicated = true
				follows := append([]digest{o.stored}, o.unconfirmed...) // what etcd may have, unless another node has written
				frames = append(frames, frame{Kind: kindReplica, Session: session, Body: o.value, Follows: follows})
			}
		}
	}
	n.mu.Unlock()
	for _, f := range frames {
		if f.Body != nil {
			f.Body = []byte(pack(f.Body))
		}
		n.broadcast(f)
	}
}

func (n *Node) onReplica(from *peer, f frame) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if owner, owned := n.owners[f.Session]; !owned || owner == from.name {
		n.replicas.put(f.Session, replica{from: from, packed: f.Body, follows: f.Follows, at: time.Now()})
	}
}

// takeNewest uses up the replica of a session that we have claimed, and returns the newer record. It needs mu.
func (n *Node) takeNewest(session string, stored []byte) []byte {
	r := n.replicas.take(session)
	if slices.Contains(r.follows, digestOf(stored)) {
		return r.packed
	}
	return stored
}

// orphanedReplicas lists the sessions that only a replica tells of, from a node that has gone. It forgets the
// replicas whose owner has had the time to store them or to be replaced. It needs mu, and pastGrace.
func (n *Node) orphanedReplicas() (sessions []string) {
	limit := 2*n.ttl + grace
	for session, r := range n.replicas.bySession {
		_, stored := n.summaries[session]
		switch {
		case min(time.Since(r.at), time.Since(n.backSince)) > limit:
			n.replicas.take(session)
		case !stored && r.packed != nil && n.peers[r.from.name] != r.from:
			sessions = append(sessions, session)
		}
	}
	return sessions
}
