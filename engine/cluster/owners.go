package cluster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
)

const (
	// idleTime is how long a group that is preferred elsewhere stays here unused.
	idleTime = time.Minute
	// mailboxTime is allowed for what is between the signalling layer's mailboxes and the engine's.
	mailboxTime = 100 * time.Millisecond
	tendPeriod  = 500 * time.Millisecond
)

// ownerOf returns the node that a session's request must go to. Without one, the request waits, unless
// it may claim the session for this node. It needs mu.
func (n *Node) ownerOf(session string, forwarded bool) (node string, claim bool) {
	if h := n.held[session]; h != nil {
		if h.tenure != owning {
			return "", false
		}
		h.used = time.Now()
		return n.name, false
	}
	if owner, ok := n.owners[session]; ok && owner != n.name {
		if n.peers[owner] == nil {
			return "", false
		}
		return owner, false
	}
	if _, orphan := n.summaries[session]; orphan { // tend finds it an owner
		return "", false
	}
	if p := preferred(n.members, session); n.peers[p] != nil && (!forwarded || n.self.State == leaving) {
		return p, false
	}
	// After an outage a group may have a call that its owner has had no time to tell etcd of.
	return "", n.settled()
}

// claim makes this node the owner of a session that has none, and runs it if it has a record.
// To find that it has another owner is no error.
func (n *Node) claim(ctx context.Context, session string) error {
	h := newHolding(session)
	h.turn.Lock()
	defer h.turn.Unlock()
	n.mu.Lock()
	lease, err, begun := n.lease, n.unreachable, n.held[session] != nil
	if err == nil && !begun {
		h.since, n.held[session] = n.applied, h
	}
	n.mu.Unlock()
	if err != nil || begun {
		return err
	}

	owner := ownerKey(session)
	read := []etcd.Op{etcd.OpGet(owner), etcd.OpGet(recordKey(session))}
	res, err := n.transact(ctx, []etcd.Cmp{absent(owner)}, append([]etcd.Op{etcd.OpPut(owner, n.name, etcd.WithLease(lease))}, read...), read...)
	if err != nil {
		n.lose(h)
		return errors.Join(errUnreachable, err)
	}
	key, record := got(res, len(res.Responses)-2), got(res, len(res.Responses)-1)
	if etcd.LeaseID(key.Lease) != lease {
		n.catchUp(ctx, key.ModRevision)
		n.lose(h)
		return nil
	}
	n.meetPeers() // so that the last owner is among the former
	n.mu.Lock()
	h.since, n.latest = key.ModRevision, max(n.latest, key.ModRevision)
	h.stored = digestOf(record.Value)
	packed := n.inherit(session, record.Value)
	former := slices.Collect(maps.Keys(n.former))
	n.mu.Unlock()
	h.lease, h.revision = lease, record.ModRevision
	// A node that is cut off from etcd still runs the session, and has no other way to learn of this.
	for _, l := range former {
		l.send(frame{Kind: kindTaken, Session: session, Revision: key.ModRevision})
	}
	if packed != nil {
		n.adopt(h, packed)
	} else if isCall(session) || record.Value != nil { // it ended meanwhile
		n.Write(map[string][]byte{session: nil}, nil)
	}
	n.confirmed(h, key.ModRevision)
	return nil
}

func (n *Node) adopt(h *holding, packed []byte) {
	record, err := unpack(packed)
	if err == nil {
		err = errors.Join(n.engine.Disown(n.ctx, h.key), n.engine.Adopt(h.key, record))
	}
	if err != nil { // to keep it would make its group unusable
		n.log.Error("a session's record cannot be read, and is deleted", "session", h.key, "error", err)
		n.Write(map[string][]byte{h.key: nil}, nil)
		return
	}
	n.log.Info("session taken over", "session", h.key)
}

// taken says that another node owned a session at a revision. It needs mu.
func (n *Node) taken(session string, revision int64) {
	if h := n.held[session]; h != nil && h.tenure != lost && h.tenure != claiming && revision > h.since {
		n.spawn(func() { n.lose(h) })
	}
}

// lose stops a session that is not ours, without a word to its parties. It returns when that is done.
func (n *Node) lose(h *holding) {
	n.mu.Lock()
	was, hadState := h.tenure, h.writing || h.stored != digestOf(nil)
	h.tenure = lost
	n.mu.Unlock()
	if was == lost {
		n.await(n.ctx, func() bool { return n.held[h.key] != h })
		return
	}
	if hadState || n.engine.Holds(h.key) { // a call that ended as we woke has left its BYEs at the gate
		n.gate.spoil()
		n.log.Warn("session given up: it is not this node's", "session", h.key)
		_ = n.engine.Disown(n.ctx, h.key) // it fails only when we are closing
		sleep(n.ctx, mailboxTime)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.drop(h)
}

// forEachHeld runs f for all holdings side by side, and returns the first error.
func (n *Node) forEachHeld(f func(*holding) error) error {
	n.mu.Lock()
	all := slices.Collect(maps.Values(n.held))
	n.mu.Unlock()
	var g errgroup.Group
	for _, h := range all {
		g.Go(func() error { return f(h) })
	}
	return g.Wait()
}

func (n *Node) loseAll() {
	_ = n.forEachHeld(func(h *holding) error { n.lose(h); return nil })
}

// takeBack puts on a new lease what no other node has taken, and gives up the rest.
func (n *Node) takeBack() error {
	// With many sessions this takes longer than the lease lasts, and would start again for ever.
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	lease := n.currentLease()
	n.spawn(func() {
		for sleep(ctx, n.ttl/10) {
			_, _ = n.client.KeepAliveOnce(ctx, lease) // if it has run out, the commits fail
		}
	})
	return n.forEachHeld(func(h *holding) error {
		h.turn.Lock()
		n.mu.Lock()
		gone := h.tenure == lost
		n.mu.Unlock()
		err := errFenced
		if !gone {
			_, err = n.commit(h)
		}
		h.turn.Unlock()
		if errors.Is(err, errFenced) {
			n.lose(h)
			return nil
		}
		return err
	})
}

// tend notices the nodes that have gone, takes our share of their sessions, and lets idle groups go.
func (n *Node) tend() {
	for ok := true; ok; ok = sleepUnless(n.ctx, tendPeriod, n.tendNow) {
		n.meetPeers()
		n.bequeath()
		orphans, idle := n.chores()
		var g errgroup.Group
		g.SetLimit(maxTransactions / 2)
		for _, session := range orphans {
			g.Go(func() error { return n.claim(n.ctx, session) })
		}
		for _, h := range idle {
			g.Go(func() error { return n.letGo(h) })
		}
		if err := g.Wait(); err != nil && n.ctx.Err() == nil {
			n.log.Warn("a session could not change its owner, and will be tried again", "error", err)
		}
	}
}

// chores lists the sessions to claim, emergencies first, and those to let go.
func (n *Node) chores() (orphans []string, idle []*holding) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.settled() || !n.gate.open() || n.self.State != serving {
		return nil, nil
	}
	orphans = slices.DeleteFunc(n.estates(), func(session string) bool { return !n.fallsToUs(session) })
	var ordinary []string
	for session, s := range n.summaries {
		switch {
		case !n.fallsToUs(session):
		case s.Emergency:
			orphans = append(orphans, session)
		default:
			ordinary = append(ordinary, session)
		}
	}
	for session, h := range n.held {
		if _, stored := n.summaries[session]; !stored && h.idle() && (h.obsolete || preferred(n.members, session) != n.name) {
			idle = append(idle, h)
		}
	}
	return append(orphans, ordinary...), idle
}

// fallsToUs reports that this node should claim a session. It needs mu.
func (n *Node) fallsToUs(session string) bool {
	if n.held[session] != nil {
		return false
	}
	if owner, owned := n.owners[session]; owned { // a key of ours is from a claim whose answer was lost
		return owner == n.name
	}
	return preferred(n.members, session) == n.name
}

// idle needs mu.
func (h *holding) idle() bool {
	return h.tenure == owning && h.value == nil && !h.writing && time.Since(h.used) > idleTime
}

// letGo gives up a group that has no state, so that owners spread again after a restart.
func (n *Node) letGo(h *holding) error {
	if n.engine.Holds(h.key) {
		return nil
	}
	n.mu.Lock()
	idle := h.idle()
	if idle {
		h.tenure = moving
	}
	n.mu.Unlock()
	if !idle {
		return nil
	}
	return n.surrender(h)
}

// surrender leaves a session that the engine no longer runs to the other nodes.
func (n *Node) surrender(h *holding) error {
	h.turn.Lock()
	defer h.turn.Unlock()
	err := n.release(h)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.drop(h)
	return err
}
