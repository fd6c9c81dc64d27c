package cluster

import (
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"slices"
	"time"
)

const (
	// maxBequeathed bounds the bytes of the bequests that a node keeps, each counted with bequestOverhead.
	maxBequeathed   = 64 << 20
	bequestOverhead = 1 << 10
)

// A digest names one value of a session's record in etcd, or its absence.
type digest string

func digestOf(packed []byte) digest {
	sum := sha256.Sum256(packed)
	return digest(hex.EncodeToString(sum[:16]))
}

// A bequest is a record that its owner could not store, and so gave to the other nodes. An emergency goes
// ahead without etcd, and would otherwise end with an owner that is cut off, or dies in an outage.
type bequest struct {
	from    *peer
	packed  []byte   // nil if the session has ended
	follows []digest // it counts only while the record in etcd is one of these
	at      time.Time
}

func (b bequest) size() int { return len(b.packed) + bequestOverhead }

type bequests struct {
	bySession map[string]bequest
	bytes     int
}

func (all *bequests) put(session string, b bequest) {
	if all.take(session); all.bytes+b.size() > maxBequeathed {
		return
	}
	if all.bySession == nil {
		all.bySession = map[string]bequest{}
	}
	all.bySession[session] = b
	all.bytes += b.size()
}

func (all *bequests) take(session string) bequest {
	b, ok := all.bySession[session]
	if ok {
		delete(all.bySession, session)
		all.bytes -= b.size()
	}
	return b
}

// bequeath sends the other nodes each record that waits for an etcd which we cannot reach.
func (n *Node) bequeath() {
	var frames []frame
	n.mu.Lock()
	if n.unreachable != nil && n.gate.open() {
		for session, h := range n.held {
			if h.writing && !h.bequeathed && h.tenure != lost {
				h.bequeathed = true
				frames = append(frames, frame{Kind: kindBequest, Session: session, Body: h.value, Follows: h.mayBeStored()})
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

func (n *Node) onBequest(from *peer, f frame) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if owner, owned := n.owners[f.Session]; !owned || owner == from.name {
		n.bequests.put(f.Session, bequest{from: from, packed: f.Body, follows: f.Follows, at: time.Now()})
	}
}

// inherit returns the newest record of a session that this node has claimed. It needs mu.
func (n *Node) inherit(session string, stored []byte) []byte {
	if b := n.bequests.take(session); slices.Contains(b.follows, digestOf(stored)) {
		return b.packed
	}
	return stored
}

// estates lists the sessions that only a bequest tells of, from a node that has gone. It forgets the
// bequests whose owner has had the time to store them or to be replaced. It needs mu, and a settled node.
func (n *Node) estates() (sessions []string) {
	limit := 2*n.ttl + grace
	for session, b := range maps.Clone(n.bequests.bySession) {
		_, stored := n.summaries[session]
		switch {
		case min(time.Since(b.at), time.Since(n.backSince)) > limit:
			n.bequests.take(session)
		case !stored && b.packed != nil && n.peers[b.from.name] != b.from:
			sessions = append(sessions, session)
		}
	}
	return sessions
}
