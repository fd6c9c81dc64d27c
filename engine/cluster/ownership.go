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
	mailboxTime     = 100 * time.Millisecond
	reconcilePeriod = 500 * time.Millisecond
)

// ownerOf returns the node that a session's request must go to. Without one, the request waits, unless
// it may claim the session for this node. It needs mu.
func (n *Node) ownerOf(session string, forwarded bool) (node string, claim bool) {
	if o := n.owned[session]; o != nil {
		if o.state != owning {
			return "", false
		}
		o.used = time.Now()
		return n.name, false
	}
	if owner, ok := n.owners[session]; ok && owner != n.name {
		if n.peers[owner] == nil {
			return "", false
		}
		return owner, false
	}
	if _, orphan := n.summaries[session]; orphan { // reconcile finds it an owner
		return "", false
	}
	if p := preferred(n.members, session); n.peers[p] != nil && (!forwarded || n.self.State == leaving) {
		return p, false
	}
	// After an outage a group may have a call that its owner has had no time to tell etcd of.
	return "", n.pastGrace()
}

// claim makes this node the owner of a session that has none, and runs it if it has a record.
// To find that it has another owner is no error.
func (n *Node) claim(ctx context.Context, session string) error {
	o := newOwnership(session)
	o.etcdMu.Lock()
	defer o.etcdMu.Unlock()
	n.mu.Lock()
	lease, err, begun := n.lease, n.unreachable, n.owned[session] != nil
	if err == nil && !begun {
		o.ownedAt, n.owned[session] = n.applied, o
	}
	n.mu.Unlock()
	if err != nil || begun {
		return err
	}

	owner := ownerKey(session)
	read := []etcd.Op{etcd.OpGet(owner), etcd.OpGet(recordKey(session))}
	res, err := n.etcdTxn(ctx, []etcd.Cmp{absent(owner)}, append([]etcd.Op{etcd.OpPut(owner, n.name, etcd.WithLease(lease))}, read...), read...)
	if err != nil {
		n.lose(o)
		return errors.Join(errUnreachable, err)
	}
	key, record := got(res, len(res.Responses)-2), got(res, len(res.Responses)-1)
	if etcd.LeaseID(key.Lease) != lease {
		n.catchUp(ctx, key.ModRevision)
		n.lose(o)
		return nil
	}
	n.reconcilePeers() // so that the last owner is among the evicted
	n.mu.Lock()
	o.ownedAt, n.latest = key.ModRevision, max(n.latest, key.ModRevision)
	o.stored = digestOf(record.Value)
	packed := n.newestRecord(session, record.Value)
	evicted := slices.Collect(maps.Keys(n.evictedLinks))
	n.mu.Unlock()
	o.lease, o.revision = lease, record.ModRevision
	// A node that is cut off from etcd still runs the session, and has no other way to learn of this.
	for _, l := range evicted {
		l.send(frame{Kind: kindTaken, Session: session, Revision: key.ModRevision})
	}
	if packed != nil {
		n.adopt(o, packed)
	} else if isCall(session) || record.Value != nil { // it ended meanwhile
		n.Write(map[string][]byte{session: nil}, nil)
	}
	n.noteOwned(o, key.ModRevision)
	return nil
}

func (n *Node) adopt(o *ownership, packed []byte) {
	record, err := unpack(packed)
	if err == nil {
		err = errors.Join(n.engine.Disown(n.ctx, o.session), n.engine.Adopt(o.session, record))
	}
	if err != nil { // to keep it would make its group unusable
		n.log.Error("a session's record cannot be read, and is deleted", "session", o.session, "error", err)
		n.Write(map[string][]byte{o.session: nil}, nil)
		return
	}
	n.log.Info("session taken over", "session", o.session)
}

// noteTaken says that another node owned a session at a revision. It needs mu.
func (n *Node) noteTaken(session string, revision int64) {
	if o := n.owned[session]; o != nil && o.state != lost && o.state != claiming && revision > o.ownedAt {
		n.spawn(func() { n.lose(o) })
	}
}

// lose stops a session that is not ours, without a word to its parties. It returns when that is done.
func (n *Node) lose(o *ownership) {
	n.mu.Lock()
	was, hadState := o.state, o.writing || o.stored != digestOf(nil)
	o.state = lost
	n.mu.Unlock()
	if was == lost {
		n.await(n.ctx, func() bool { return n.owned[o.session] != o })
		return
	}
	if hadState || n.engine.Holds(o.session) { // a call that ended as we woke has left its BYEs at the fence
		n.fence.markStale()
		n.log.Warn("session given up: it is not this node's", "session", o.session)
		_ = n.engine.Disown(n.ctx, o.session) // it fails only when we are closing
		sleep(n.ctx, mailboxTime)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.forget(o)
}

// forEachOwned runs f for all ownerships side by side, and returns the first error.
func (n *Node) forEachOwned(f func(*ownership) error) error {
	n.mu.Lock()
	all := slices.Collect(maps.Values(n.owned))
	n.mu.Unlock()
	var g errgroup.Group
	for _, o := range all {
		g.Go(func() error { return f(o) })
	}
	return g.Wait()
}

func (n *Node) loseAll() {
	_ = n.forEachOwned(func(o *ownership) error { n.lose(o); return nil })
}

// reclaim puts on a new lease what no other node has taken, and gives up the rest.
func (n *Node) reclaim() error {
	// With many sessions this takes longer than the lease lasts, and would start again for ever.
	ctx, cancel := context.WithCancel(n.ctx)
	defer cancel()
	lease := n.currentLease()
	n.spawn(func() {
		for sleep(ctx, n.ttl/10) {
			_, _ = n.client.KeepAliveOnce(ctx, lease) // if it has run out, the commits fail
		}
	})
	return n.forEachOwned(func(o *ownership) error {
		o.etcdMu.Lock()
		n.mu.Lock()
		gone := o.state == lost
		n.mu.Unlock()
		err := errFenced
		if !gone {
			_, err = n.commit(o)
		}
		o.etcdMu.Unlock()
		if errors.Is(err, errFenced) {
			n.lose(o)
			return nil
		}
		return err
	})
}

// reconcile notices the nodes that have gone, takes our share of their sessions, and lets idle groups go.
func (n *Node) reconcile() {
	for ok := true; ok; ok = sleepUnless(n.ctx, reconcilePeriod, n.reconcileNow) {
		n.reconcilePeers()
		n.replicate()
		orphans, idle := n.planOwnership()
		var g errgroup.Group
		g.SetLimit(maxInFlight / 2)
		for _, session := range orphans {
			g.Go(func() error { return n.claim(n.ctx, session) })
		}
		for _, o := range idle {
			g.Go(func() error { return n.releaseIdle(o) })
		}
		if err := g.Wait(); err != nil && n.ctx.Err() == nil {
			n.log.Warn("a session could not change its owner, and will be tried again", "error", err)
		}
	}
}

// planOwnership lists the sessions to claim, emergencies first, and those to let go.
func (n *Node) planOwnership() (orphans []string, idle []*ownership) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.pastGrace() || !n.fence.open() || n.self.State != serving {
		return nil, nil
	}
	orphans = slices.DeleteFunc(n.orphanedReplicas(), func(session string) bool { return !n.shouldClaim(session) })
	var ordinary []string
	for session, s := range n.summaries {
		switch {
		case !n.shouldClaim(session):
		case s.Emergency:
			orphans = append(orphans, session)
		default:
			ordinary = append(ordinary, session)
		}
	}
	for session, o := range n.owned {
		if _, stored := n.summaries[session]; !stored && o.idle() && (o.obsolete || preferred(n.members, session) != n.name) {
			idle = append(idle, o)
		}
	}
	return append(orphans, ordinary...), idle
}

// shouldClaim reports that this node should claim a session. It needs mu.
func (n *Node) shouldClaim(session string) bool {
	if n.owned[session] != nil {
		return false
	}
	if owner, owned := n.owners[session]; owned { // a key of ours is from a claim whose answer was lost
		return owner == n.name
	}
	return preferred(n.members, session) == n.name
}

// idle needs mu.
func (o *ownership) idle() bool {
	return o.state == owning && o.value == nil && !o.writing && time.Since(o.used) > idleTime
}

// releaseIdle gives up a group that has no state, so that owners spread again after a restart.
func (n *Node) releaseIdle(o *ownership) error {
	if n.engine.Holds(o.session) {
		return nil
	}
	n.mu.Lock()
	idle := o.idle()
	if idle {
		o.state = moving
	}
	n.mu.Unlock()
	if !idle {
		return nil
	}
	return n.release(o)
}

// release leaves a session that the engine no longer runs to the other nodes.
func (n *Node) release(o *ownership) error {
	o.etcdMu.Lock()
	defer o.etcdMu.Unlock()
	err := n.deleteOwnerKey(o)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.forget(o)
	return err
}
