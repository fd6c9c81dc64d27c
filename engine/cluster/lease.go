package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"
)

// grace is how long, after etcd is back, a node evicts no other and claims no session. The others' leases
// may have run out through no fault of theirs.
const grace = 2 * time.Second

var (
	errNameInUse   = errors.New("another process has this node's name")
	errUnreachable = errors.New("the cluster cannot agree: etcd is unreachable")
)

// leaseState is how the node stands with etcd. Node.mu guards it.
type leaseState struct {
	lease     etcd.LeaseID // granted in Join, and replaced when etcd says that it has run out
	reclaimed bool         // set once our member key and owner keys are on the lease; a new lease clears it
	self      member       // our member key's value: Serve sets SIP, and setMemberState sets State
	announced memberState  // the State that etcd has taken from announce; a new lease clears it
	// unreachable is set by a renewal that fails. The next that succeeds clears it, and sets backSince.
	unreachable error
	backSince   time.Time
	// mayBeEvicted is set when etcd becomes unreachable, and cleared when onEvicted ends our connections.
	mayBeEvicted bool
}

func (s *leaseState) pastGrace() bool { return s.unreachable == nil && time.Since(s.backSince) > grace }

func (n *Node) etcdError() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.unreachable
}

func (n *Node) currentLease() etcd.LeaseID {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.lease
}

// keepLease renews the lease. The client's own loop gives up once the lease's time has passed, although
// an etcd that restarts gives every lease its full time again.
func (n *Node) keepLease() {
	for pause := n.ttl / 10; sleepUnless(n.ctx, pause, n.renewNow); {
		pauses := n.fence.pauses.Load()
		err := n.renew(n.ctx)
		if n.ctx.Err() != nil {
			return
		}
		pause = n.ttl / 10
		if err == nil {
			n.fence.confirm(pauses)
		} else {
			pause = min(pause, retryPause)
		}
		n.noteRenewal(err)
	}
}

// noteRenewal notes that an outage has begun or ended. It also wakes whatever waits for the send fence.
func (n *Node) noteRenewal(err error) {
	n.mu.Lock()
	began, ended := err != nil && n.unreachable == nil, err == nil && n.unreachable != nil
	switch {
	case began:
		n.unreachable = errUnreachable
		n.mayBeEvicted = true
	case ended:
		n.unreachable = nil
		n.backSince = time.Now()
	}
	n.wake()
	n.mu.Unlock()
	switch {
	case began:
		n.log.Error("etcd is unreachable: calls go on, and what needs agreement is refused", "error", err)
	case ended:
		n.log.Info("etcd is back")
	}
}

// renew returns nil once etcd has confirmed all that this node owns.
func (n *Node) renew(ctx context.Context) error {
	if err := n.renewLease(ctx); err != nil {
		return err
	}
	if err := n.announce(ctx); err != nil {
		if errors.Is(err, errNameInUse) {
			_ = n.forEachOwned(func(o *ownership) error { n.lose(o); return nil })
		}
		return err
	}
	n.mu.Lock()
	reclaimed := n.reclaimed
	n.mu.Unlock()
	if reclaimed {
		return nil
	}
	if err := n.reclaim(); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.reclaimed = true
	return nil
}

// renewLease takes a new lease if there is none.
func (n *Node) renewLease(ctx context.Context) error {
	old := n.currentLease()
	if old != etcd.NoLease {
		short, cancel := context.WithTimeout(ctx, n.ttl/3)
		defer cancel()
		if _, err := n.client.KeepAliveOnce(short, old); !errors.Is(err, rpctypes.ErrLeaseNotFound) {
			if err != nil && n.etcdError() != nil {
				n.revokeIfExpired(ctx, old)
			}
			return err
		}
		n.log.Warn("the lease has run out: this node keeps only what no other has taken")
		n.noteRenewal(errors.New("the lease has run out"))
		if !n.fence.open() { // what waits in the tunnel has been given to other nodes since
			n.closeIncoming()
		}
	}
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	granted, err := n.client.Grant(ctx, int64(n.ttl/time.Second))
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.lease = granted.ID
	n.reclaimed, n.announced = false, ""
	return nil
}

// revokeIfExpired clears a lease that has run out and is still there: etcd answers no renewal of it until it is revoked.
func (n *Node) revokeIfExpired(ctx context.Context, lease etcd.LeaseID) {
	ctx, cancel := context.WithTimeout(ctx, n.ttl/10)
	defer cancel()
	if left, err := n.client.TimeToLive(ctx, lease); err == nil && left.TTL < 0 {
		_, _ = n.client.Revoke(ctx, lease) // the next renewal shows whether it went
	}
}

// setMemberState tells the cluster of a new state, and waits to hear of it in turn.
func (n *Node) setMemberState(ctx context.Context, state memberState) error {
	n.mu.Lock()
	n.self.State = state
	n.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	if err := n.announce(ctx); err != nil {
		return fmt.Errorf("%w: %w", errUnreachable, err)
	}
	n.await(ctx, func() bool { return n.members[n.name].State == state })
	return nil
}

// announce brings our member key up to date.
func (n *Node) announce(ctx context.Context) error {
	n.announceMu.Lock()
	defer n.announceMu.Unlock()
	n.mu.Lock()
	self, lease, known := n.self, n.lease, n.announced == n.self.State
	n.mu.Unlock()
	if known {
		return nil
	}
	key := memberKey(n.name)
	put := []etcd.Op{etcd.OpPut(key, string(encode(self)), etcd.WithLease(lease))}
	res, err := n.etcdTxn(ctx, []etcd.Cmp{absent(key)}, put, etcd.OpTxn([]etcd.Cmp{leased(key, lease)}, put, nil))
	if err != nil {
		return err
	}
	if !res.Succeeded && !res.Responses[0].GetResponseTxn().GetSucceeded() {
		return errNameInUse
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.lease == lease {
		n.announced = self.State
	}
	return nil
}
