package cluster

import (
	"bytes"
	"maps"

	etcd "go.etcd.io/etcd/client/v3"
)

// users keeps the engine's records of users in step with etcd. Any node may change any user, so a
// write names the revision that the engine's copy was made from, and the loser takes the winner's record.
// Node.mu guards it.
type users struct {
	// revisions are those of the engine's copies. Each is set only after the engine has the record, so
	// a write may name one that is too old, and fail, but never one that is too new. A deletion clears it.
	revisions map[string]int64
	// deletions are remembered until the watch has passed them, or it would bring the record back.
	deletions map[string]int64
	pending   map[string]*userWrite // from writeUser until storeUser has nothing left
}

type userWrite struct {
	pendingWrite
	base int64 // the revision that the value was made from; set again after each write that etcd answers
	// lastWatched is the last change that the watch brought meanwhile, which may be our own.
	lastWatched change
}

func newUsers() users {
	return users{revisions: map[string]int64{}, deletions: map[string]int64{}, pending: map[string]*userWrite{}}
}

func (u *users) knows(c change) bool {
	return c.revision <= max(u.revisions[c.key], u.deletions[c.key])
}

func (u *users) note(c change) {
	if u.knows(c) {
		return
	}
	if c.value == nil {
		delete(u.revisions, c.key)
		u.deletions[c.key] = c.revision
	} else {
		u.revisions[c.key] = c.revision
	}
}

func (u *users) forgetDeletions(upTo int64) {
	maps.DeleteFunc(u.deletions, func(key string, revision int64) bool { return revision <= upTo && u.pending[key] == nil })
}

// userChanged takes what the watch brings.
func (n *Node) userChanged(c change) {
	n.loadMu.Lock()
	defer n.loadMu.Unlock()
	n.mu.Lock()
	w, known := n.users.pending[c.key], n.users.knows(c)
	if w != nil {
		w.lastWatched = c
	}
	n.mu.Unlock()
	if w == nil && !known {
		n.loadUser(c)
	}
}

// loadUser needs loadMu.
func (n *Node) loadUser(c change) {
	if err := n.engine.LoadUser(c.key, c.value); err != nil {
		n.log.Error("a user's record in etcd cannot be read", "error", err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.users.note(c)
}

// writeUser needs mu.
func (n *Node) writeUser(key string, value []byte, done func(error)) error {
	w := n.users.pending[key]
	if w == nil {
		w = &userWrite{base: n.users.revisions[key]}
		n.users.pending[key] = w
	}
	return n.submit(&w.pendingWrite, value, done, func() { n.storeUser(key, w) })
}

func (n *Node) storeUser(key string, w *userWrite) {
	for {
		n.mu.Lock()
		if !w.dirty && n.users.knows(change{key: key, revision: w.lastWatched.revision}) {
			delete(n.users.pending, key)
			n.wake()
			n.mu.Unlock()
			return
		}
		dirty, last := w.dirty, w.lastWatched
		value, waiting := w.take()
		n.mu.Unlock()
		if !dirty {
			n.loadWinner(w, last, nil)
			continue
		}
		now, err := n.swapUser(key, w.base, value)
		switch {
		case err != nil:
			n.requeue(&w.pendingWrite, waiting, err)
			if !n.awaitEtcd() {
				return
			}
		case bytes.Equal(now.value, value): // also when another node did the same, as all do when a binding expires
			n.mu.Lock()
			n.users.note(now)
			w.base = n.users.revisions[key]
			n.mu.Unlock()
			complete(waiting, nil)
		default:
			n.loadWinner(w, now, waiting)
		}
	}
}

// swapUser writes a record if it is still at the base revision, and returns it as it then is.
func (n *Node) swapUser(key string, base int64, value []byte) (change, error) {
	if err := n.etcdError(); err != nil {
		return change{}, err
	}
	res, err := n.etcdTxn(n.ctx, []etcd.Cmp{unchanged(watched+key, base)}, []etcd.Op{set(watched+key, value)}, etcd.OpGet(watched+key))
	if err != nil {
		return change{}, err
	}
	if res.Succeeded {
		if value != nil || base != 0 {
			n.noteWrite(res)
		}
		return change{key, value, res.Header.Revision}, nil
	}
	if winner := got(res, 0); winner.Value != nil {
		return changeOf(winner), nil
	}
	return change{key: key, revision: res.Header.Revision}, nil
}

// loadWinner gives the engine another node's record, and fails every write that was made from the one before.
// The writers are told in the order of their writes, beginning with those that have failed already.
func (n *Node) loadWinner(w *userWrite, winner change, failed []func(error)) {
	n.loadMu.Lock()
	for again := true; again; {
		n.loadUser(winner)
		n.mu.Lock()
		again = w.dirty // the engine may have made it before the load or after, so it is undone too
		_, waiting := w.take()
		failed = append(failed, waiting...)
		w.base = n.users.revisions[winner.key]
		n.mu.Unlock()
	}
	n.loadMu.Unlock()
	complete(failed, errConflict)
}
