package cluster

import (
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	reconcilePeriod = 500 * time.Millisecond
	// idleTime is how long a group that is preferred elsewhere stays here unused.
	idleTime = time.Minute
)

// reconcile evicts the nodes that have gone, claims our share of their sessions, and releases idle groups.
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

// planOwnership lists the sessions to claim, emergencies first, and those to release.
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

// shouldClaim reports a session that no other node owns and that falls to this one. It needs mu.
func (n *Node) shouldClaim(session string) bool {
	if n.owned[session] != nil {
		return false
	}
	if owner, owned := n.owners[session]; owned { // a key of ours is from a claim whose answer was lost
		return owner == n.name
	}
	return preferred(n.members, session) == n.name
}

// idle reports a session that has had no request for idleTime, and has no state. It needs mu.
func (o *ownership) idle() bool {
	return o.state == owning && o.value == nil && !o.writing && time.Since(o.used) > idleTime
}

// releaseIdle releases a group that has no state, so that owners spread again after a restart.
func (n *Node) releaseIdle(o *ownership) error {
	if n.engine.Holds(o.session) {
		return nil
	}
	n.mu.Lock()
	idle := o.idle()
	if idle {
		o.try(beginMove)
	}
	n.mu.Unlock()
	if !idle {
		return nil
	}
	return n.release(o)
}
