package cluster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"
)

// mailboxTime is how long we wait for a message to pass between a dialog's mailbox and a session's.
const mailboxTime = 100 * time.Millisecond

type ownershipState int

const (
	claiming ownershipState = iota // etcd has not yet said that it is ours, or the engine does not yet run it
	owning                         // requests go to our engine
	moving                         // requests wait, for it may be about to go
	lost                           // requests wait until it is forgotten, and writes are refused
)

// A transition maps each state in which it is allowed to the next. Nothing leaves lost.
type transition map[ownershipState]ownershipState

var (
	confirmClaim = transition{claiming: owning}
	beginMove    = transition{owning: moving}
	cancelMove   = transition{moving: owning}
	endOwnership = transition{claiming: lost, owning: lost, moving: lost}
)

// An ownership is this node's state for a session that it owns, or is about to.
type ownership struct {
	session string

	// etcdMu is held during each of the session's transactions in etcd, and guards the next three fields.
	etcdMu   sync.Mutex
	lease    etcd.LeaseID // of its owner key: set by a claim or a commit, and cleared when that key has gone
	revision int64        // of its record: set by a claim or a write, and 0 while there is no record
	summary  []byte       // as we last wrote it; cleared by a write that fails, so that the next repeats it

	// Node.mu guards the rest.
	pendingWrite
	state    ownershipState        // changed only by try
	ownedAt  int64                 // the revision of our claim or last commit; word of an earlier owner is ignored
	used     time.Time             // set by each request that is routed here
	obsolete bool                  // set when the session's regroup is removed, and cleared if it is made again
	open     map[*ownerTx]struct{} // each request, from handle until its final response or its CANCEL
	// stored is the record that etcd last confirmed. A write joins unconfirmed before it is sent, since it
	// may be made although its answer is lost. A write that is confirmed empties the list.
	stored      digest
	unconfirmed []digest
	replicated  bool // set when the value is sent to the peers; cleared when it or stored changes
}

func newOwnership(session string) *ownership {
	return &ownership{session: session, used: time.Now(), stored: digestOf(nil), open: map[*ownerTx]struct{}{}}
}

// try makes a transition if the state allows it, and returns the state as it was. It needs mu.
func (o *ownership) try(t transition) (was ownershipState) {
	was = o.state
	if next, allowed := t[was]; allowed {
		o.state = next
	}
	return was
}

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
	if _, orphan := n.summaries[session]; orphan || n.awaitsRename(session) { // reconcile finds it an owner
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
	if renamed(session) {
		return n.renameSession(ctx, session)
	}
	o := newOwnership(session)
	o.etcdMu.Lock()
	defer o.etcdMu.Unlock()
	n.mu.Lock()
	lease, err, begun := n.lease, n.unreachable, n.owned[session] != nil
	if err == nil && !begun {
		o.ownedAt = n.applied
		n.owned[session] = o
	}
	n.mu.Unlock()
	if err != nil || begun {
		return err
	}

	owner := ownerKey(session)
	read := []etcd.Op{etcd.OpGet(owner), etcd.OpGet(recordKey(session))}
	put := etcd.OpPut(owner, n.name, etcd.WithLease(lease))
	res, err := n.etcdTxn(ctx, []etcd.Cmp{absent(owner)}, append([]etcd.Op{put}, read...), read...)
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
	n.reconcilePeers() // so that evictedLinks has the last owner
	n.mu.Lock()
	n.latest = max(n.latest, key.ModRevision)
	o.ownedAt = key.ModRevision
	o.stored = digestOf(record.Value)
	packed := n.takeNewest(session, record.Value)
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

// noteOwned takes word from etcd that a session was ours at a revision.
func (n *Node) noteOwned(o *ownership, revision int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	o.ownedAt = revision
	was := o.try(confirmClaim)
	if was == claiming {
		n.wake()
	}
}

// noteTaken takes word that another node owned a session at a revision. It needs mu.
func (n *Node) noteTaken(session string, revision int64) {
	if o := n.owned[session]; o != nil && (o.state == owning || o.state == moving) && revision > o.ownedAt {
		n.spawn(func() { n.lose(o) })
	}
}

// lose stops a session that is not ours, without a word to its parties. It returns when that is done.
func (n *Node) lose(o *ownership) {
	n.mu.Lock()
	hadState := o.writing || o.stored != digestOf(nil)
	was := o.try(endOwnership)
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

// reclaim puts on a new lease what no other node has taken, and loses the rest.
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

// deleteOwnerKey deletes a session's owner key, if it is ours. It needs o.etcdMu.
func (n *Node) deleteOwnerKey(o *ownership) error {
	owner := ownerKey(o.session)
	res, err := n.etcdTxn(n.ctx, []etcd.Cmp{leased(owner, n.currentLease())}, []etcd.Op{etcd.OpDelete(owner)})
	if err != nil {
		return err
	}
	o.lease = etcd.NoLease
	if res.Succeeded {
		n.noteWrite(res)
	}
	return nil
}

// forget ends an ownership, removes it from the node, and refuses the requests that it has left unanswered. It needs mu.
func (n *Node) forget(o *ownership) {
	o.try(endOwnership)
	if n.owned[o.session] == o {
		delete(n.owned, o.session)
	}
	for tx := range o.open {
		n.spawn(tx.refuse)
	}
	n.wake()
}
