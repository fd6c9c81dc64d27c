package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// lingerTime bounds the wait for the transactions that this node is the edge of.
const lingerTime = 2 * time.Second

// HandOver gives this node's calls and groups to the other nodes, and has it take no more. A call moves
// once none of its legs is being set up, and its requests are answered; when ctx ends, the rest move
// without them.
//
// With no other node, or without etcd, it returns an error, and the calls go on here.
func (n *Node) HandOver(ctx context.Context) error {
	if err := n.handOverAll(ctx); err != nil {
		return fmt.Errorf("cluster: %w", err)
	}
	linger, cancel := context.WithTimeout(n.ctx, lingerTime)
	defer cancel()
	for ok := true; ok; {
		ok = sleep(linger, mailboxTime) && n.isEdgeOfOpenTx()
	}
	return nil
}

func (n *Node) handOverAll(ctx context.Context) error {
	if err := n.checkSuccessor(); err != nil {
		return err
	}
	if err := n.setMemberState(n.ctx, leaving); err != nil {
		return err
	}
	for more := true; more; { // a two-party call may start here meanwhile
		if err := n.forEachOwned(func(o *ownership) error { return n.handOver(ctx, o) }); err != nil {
			return err
		}
		n.mu.Lock()
		more = len(n.owned) > 0 && ctx.Err() == nil
		n.mu.Unlock()
	}
	return nil
}

// checkSuccessor returns why no node can take our sessions, or nil.
func (n *Node) checkSuccessor() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for name, m := range n.members {
		if name != n.name && m.State == serving {
			return n.unreachable
		}
	}
	return errors.New("no other node is serving")
}

func (n *Node) handOver(ctx context.Context, o *ownership) error {
	for {
		if err := n.checkSuccessor(); err != nil {
			return err
		}
		n.mu.Lock()
		used := o.used
		was := o.try(beginMove)
		n.mu.Unlock()
		switch was {
		case lost:
			n.lose(o)
			return nil
		case owning:
			sleep(n.ctx, mailboxTime-time.Since(used))
			given, err := n.tryHandOver(o, ctx.Err() != nil)
			if given || err != nil {
				return err
			}
		default:
		}
		if !sleep(n.ctx, retryPause) {
			return errClosed
		}
	}
}

func (n *Node) tryHandOver(o *ownership, force bool) (given bool, err error) {
	ctx, cancel := context.WithTimeout(n.ctx, etcdTimeout)
	defer cancel()
	n.mu.Lock()
	answered := len(o.open) == 0 // a request may be waiting for the directory, where the engine cannot see it
	n.mu.Unlock()
	if answered || force {
		given, err = n.engine.HandOver(ctx, o.session)
	}
	if !given && err == nil && force {
		err = n.engine.Disown(ctx, o.session)
		given = true
	}
	if !given {
		n.mu.Lock()
		defer n.mu.Unlock()
		was := o.try(cancelMove)
		if was == moving {
			n.wake()
		}
		return false, err
	}
	n.await(ctx, func() bool { return !o.writing })
	n.log.Info("session handed over", "session", o.session)
	return true, errors.Join(err, n.release(o))
}
