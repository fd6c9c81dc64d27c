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
	for _, h := range n.held {
		if h.writing {
			return false
		}
	}
	return len(n.users.pending) == 0 && len(n.regroups.queue) == 0
}

// A draft is the next value of one key. Each replaces the last, so what waits for etcd cannot grow.
type draft struct {
	value   []byte
	dirty   bool
	waiting []func(error)
	writing bool // a goroutine is at work on it
}

// offer makes value the draft, and has store run unless it is running. While etcd is unreachable the value is
// kept, but its writer is told at once, so that no signal waits for it. It needs mu.
func (n *Node) offer(d *draft, value []byte, done func(error), store func()) error {
	d.value, d.dirty = value, true
	if !d.writing {
		if d.writing = n.spawn(store); !d.writing {
			return errClosed
		}
	}
	if n.unreachable == nil {
		d.waiting = append(d.waiting, done)
	}
	return n.unreachable
}

// take needs mu.
func (d *draft) take() (value []byte, waiting []func(error)) {
	waiting, d.waiting, d.dirty = d.waiting, nil, false
	return d.value, waiting
}

// retry tells all who wait of a failure, and keeps the draft until etcd can be reached. It reports false after Close.
func (n *Node) retry(d *draft, waiting []func(error), err error) bool {
	n.mu.Lock()
	_, more := d.take()
	d.dirty = true
	n.mu.Unlock()
	tell(append(waiting, more...), err)
	return sleep(n.ctx, retryPause) && n.await(n.ctx, func() bool { return n.unreachable == nil })
}

func tell(waiting []func(error), err error) {
	for _, done := range waiting {
		done(err)
	}
}
