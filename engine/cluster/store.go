package cluster

import (
	"errors"
	"fmt"
	"strings"

	"github.com/isfocus/mcptt/engine/internal/stored"
)

var (
	errClosed   = errors.New("this node has left the cluster")
	errConflict = errors.New("another node changed the same record first")
	errFenced   = errors.New("another node owns the session")
)

// Write implements engine.Store. It takes what an engine writes together: one session, one user, or regroups.
func (n *Node) Write(changes map[string][]byte, done func(error)) {
	if done == nil {
		done = func(error) {}
	}
	if err := n.write(changes, done); err != nil {
		go done(err)
	}
}

func (n *Node) write(changes map[string][]byte, done func(error)) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if _, ok := changes[stored.RemovedKey]; ok {
		return n.writeRegroups(changes, done)
	}
	for key, value := range changes {
		switch {
		case len(changes) > 1:
		case strings.HasPrefix(key, stored.UserPrefix):
			return n.writeUser(key, value, done)
		case strings.HasPrefix(key, stored.GroupPrefix), isCall(key):
			return n.writeSession(key, value, done)
		}
	}
	return fmt.Errorf("cluster: these %d changes are not one session, one user or regroups", len(changes))
}

// allStored needs mu.
func (n *Node) allStored() bool {
	for _, o := range n.owned {
		if o.writing {
			return false
		}
	}
	return len(n.users.pending) == 0 && len(n.regroups.queue) == 0
}

// A pendingWrite is the next value of one key. Each replaces the last, so what waits for etcd cannot grow.
type pendingWrite struct {
	value   []byte
	dirty   bool
	waiting []func(error)
	writing bool // a goroutine is at work on it
}

// submit makes value the pending write, and has store run unless it is running. While etcd is unreachable the value is
// kept, but its writer is told at once, so that no signal waits for it. It needs mu.
func (n *Node) submit(w *pendingWrite, value []byte, done func(error), store func()) error {
	w.value, w.dirty = value, true
	if !w.writing {
		if w.writing = n.spawn(store); !w.writing {
			return errClosed
		}
	}
	if n.unreachable == nil {
		w.waiting = append(w.waiting, done)
	}
	return n.unreachable
}

// take needs mu.
func (w *pendingWrite) take() (value []byte, waiting []func(error)) {
	waiting, w.waiting, w.dirty = w.waiting, nil, false
	return w.value, waiting
}

// retry tells all who wait of a failure, and keeps the pending write until etcd can be reached. It reports false after Close.
func (n *Node) retry(w *pendingWrite, waiting []func(error), err error) bool {
	n.mu.Lock()
	_, more := w.take()
	w.dirty = true
	n.mu.Unlock()
	complete(append(waiting, more...), err)
	return sleep(n.ctx, retryPause) && n.await(n.ctx, func() bool { return n.unreachable == nil })
}

func complete(waiting []func(error), err error) {
	for _, done := range waiting {
		done(err)
	}
}
