package cluster

import (
	"errors"
	"fmt"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
)

var (
	errClosed   = errors.New("this node has left the cluster")
	errConflict = stored.ErrConflict
	errFenced   = errors.New("another node owns the session")
)

// Load implements engine.Store. It passes the users and the regroups; sessions come one by one, as they are claimed.
func (n *Node) Load(each func(key string, value []byte) error) error {
	if n.engine == nil {
		return errors.New("cluster: Attach must be called before the engine starts")
	}
	if err := n.renameUsers(); err != nil {
		return fmt.Errorf("cluster: %w", err)
	}
	revision, err := n.list(func(c change) error {
		n.mu.Lock()
		forEngine := true
		switch {
		case strings.HasPrefix(c.key, stored.UserPrefix) && renamed(c.key): // A node of release 1 has just written it.
			forEngine = false
		case strings.HasPrefix(c.key, stored.UserPrefix):
			n.users.note(c)
		case isRegroup(c.key):
			n.regroups.note(c)
			n.regroups.loaded = n.regroups.revision
		default:
			n.note(c)
			forEngine = false
		}
		n.latest = max(n.latest, c.revision)
		n.mu.Unlock()
		if !forEngine {
			return nil
		}
		return each(stored.Canonical(c.key), c.value)
	})
	if err != nil {
		return fmt.Errorf("cluster: %w", err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.applied = revision
	return nil
}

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

// allStored reports that no write is pending. It needs mu.
func (n *Node) allStored() bool {
	for _, o := range n.owned {
		if o.writing {
			return false
		}
	}
	return len(n.users.pending) == 0 && len(n.regroups.queue) == 0
}

// enginePeers is the cluster as its engine sees it.
type enginePeers struct{ *Node }

func (p enginePeers) Agreed() error { return p.etcdError() }

func (p enginePeers) Disowned(leg calls.LegID) { p.sip.Forget(leg) }

func (p enginePeers) InEmergency(group calls.ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	session := stored.GroupKey(group)
	if o := p.owned[session]; o != nil && o.state == owning { // the engine knows better
		return false
	}
	return p.summaries[session].Emergency
}

func (p enginePeers) Calling(user calls.ID, reason calls.ReleaseReason) {
	p.mu.Lock()
	maybe := len(p.listened[user]) > 0 || p.unreachable != nil // without etcd, a call may have no summary
	p.mu.Unlock()
	if maybe {
		p.broadcast(frame{Kind: kindCalling, User: user, Reason: reason})
	}
}
