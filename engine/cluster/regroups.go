package cluster

import (
	"errors"
	"maps"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/engine/internal/stored"
)

const (
	maxRegroupWrites = 1024
	// diverged stands for the revision of an engine's table that holds a change which etcd did not take.
	diverged = -1
)

// regroups keeps the engine's table of regroups in step with etcd. Its rules span the table, so the
// table changes as a whole: stored.RemovedKey is in every write, and its revision is the table's.
// Node.mu guards it.
type regroups struct {
	records  map[string][]byte // etcd's table, as the watch has brought it
	revision int64             // of records
	partial  bool              // set by a change to records, and cleared when the watch's batch ends
	// loaded is the revision of the engine's table. A load or a write of ours sets it, and a write that fails
	// makes it diverged, so that the engine is given etcd's table again.
	loaded  int64
	written int64           // the revision of our last write: an older table is not loaded
	queue   []*regroupWrite // each from writeRegroups until it is tried; storeRegroups runs while there is one
}

type regroupWrite struct {
	changes map[string][]byte
	base    int64 // the revision that it was made from; set again when the write before it ends
	done    func(error)
}

func (r *regroups) note(c change) {
	delete(r.records, c.key)
	if c.value != nil {
		r.records[c.key] = c.value
	}
	if c.key == stored.RemovedKey {
		r.revision = c.revision
	}
}

// writeRegroups needs mu.
func (n *Node) writeRegroups(changes map[string][]byte, done func(error)) error {
	r := &n.regroups
	if len(r.queue) >= maxRegroupWrites {
		r.loaded = diverged
		return errors.New("too many regroups wait for etcd")
	}
	if len(r.queue) == 0 {
		started := n.spawn(n.storeRegroups)
		if !started {
			return errClosed
		}
	}
	r.queue = append(r.queue, &regroupWrite{changes, r.loaded, done})
	return nil
}

func (n *Node) storeRegroups() {
	r := &n.regroups
	for more := true; more; {
		n.mu.Lock()
		w := r.queue[0]
		n.mu.Unlock()
		revision, err := n.swapRegroups(w)

		n.loadMu.Lock()
		n.mu.Lock()
		r.queue = r.queue[1:]
		for _, next := range r.queue { // they were made from this one
			if next.base == w.base {
				next.base = revision
			}
		}
		if r.loaded == w.base || err != nil {
			r.loaded = revision
		}
		r.written = max(r.written, revision)
		more = len(r.queue) > 0
		n.wake()
		n.mu.Unlock()
		n.loadMu.Unlock()
		w.done(err)
	}
	n.loadRegroups()
}

func (n *Node) swapRegroups(w *regroupWrite) (revision int64, _ error) {
	if err := n.etcdError(); err != nil {
		return diverged, err
	}
	var ops []etcd.Op
	n.mu.Lock()
	for key, value := range w.changes {
		ops = append(ops, set(watched+key, value))
		for _, old := range n.regroups.oldKeys(key) {
			ops = append(ops, set(watched+old, nil))
		}
	}
	n.mu.Unlock()
	res, err := n.etcdTxn(n.ctx, []etcd.Cmp{unchanged(watched+stored.RemovedKey, w.base)}, ops)
	if err != nil {
		return diverged, err
	}
	if !res.Succeeded {
		return diverged, errConflict
	}
	n.noteWrite(res)
	return res.Header.Revision, nil
}

// loadRegroups gives the engine etcd's table, if it is newer and lacks no write of ours.
func (n *Node) loadRegroups() {
	n.loadMu.Lock()
	defer n.loadMu.Unlock()
	r := &n.regroups
	n.mu.Lock()
	if r.partial || len(r.queue) > 0 || r.revision < r.written || r.revision <= r.loaded {
		n.mu.Unlock()
		return
	}
	records, revision := maps.Clone(r.records), r.revision
	n.mu.Unlock()
	if err := n.engine.LoadRegroups(records); err != nil {
		n.log.Error("the regroups in etcd cannot be read", "error", err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	r.loaded = revision
}
