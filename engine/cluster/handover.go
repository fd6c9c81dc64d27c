package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// lingerTime bounds the wait for the transactions that this node carries for others.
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
		ok = sleep(linger, mailboxTime) && n.carrying()
	}
	return nil
}

func (n *Node) handOverAll(ctx context.Context) error {
	if err := n.heirs(); err != nil {
		return err
	}
	if err := n.become(n.ctx, leaving); err != nil {
		return err
	}
	for more := true; more; { // a two-party call may start here meanwhile
		if err := n.forEachHeld(func(h *holding) error { return n.handOver(ctx, h) }); err != nil {
			return err
		}
		n.mu.Lock()
		more = len(n.held) > 0 && ctx.Err() == nil
		n.mu.Unlock()
	}
	return nil
}

// heirs returns why no node can take our sessions, or nil.
func (n *Node) heirs() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for name, m := range n.members {
		if name != n.name && m.State == serving {
			return n.unreachable
		}
	}
	return errors.New("no other node is serving")
}

func (n *Node) handOver(ctx context.Context, h *holding) error {
	for {
		if err := n.heirs(); err != nil {
			return err
		}
		n.mu.Lock()
		was, used := h.tenure, h.used
		if was == owning {
			h.tenure = moving
		}
		n.mu.Unlock()
		switch was {
		case lost:
			n.lose(h)
			return nil
		case owning:
			sleep(n.ctx, mailboxTime-time.Since(used))
			if given, err := n.tryHandOver(h, ctx.Err() != nil); given || err != nil {
				return err
			}
		default:
		}
		if !sleep(n.ctx, retryPause) {
			return errClosed
		}
	}
}

func (n *Node) tryHandOver(h *holding, force bool) (given bool, err error) {
	ctx, cancel := context.WithTimeout(n.ctx, etcdTimeout)
	defer cancel()
	n.mu.Lock()
	answered := len(h.open) == 0 // a request may be waiting for the directory, where the engine cannot see it
	n.mu.Unlock()
	if answered || force {
		given, err = n.engine.HandOver(ctx, h.key)
	}
	if !given && err == nil && force {
		given, err = true, n.engine.Disown(ctx, h.key)
	}
	if !given {
		n.mu.Lock()
		defer n.mu.Unlock()
		if h.tenure == moving {
			h.tenure = owning
			n.wake()
		}
		return false, err
	}
	n.await(ctx, func() bool { return !h.writing })
	n.log.Info("session handed over", "session", h.key)
	return true, errors.Join(err, n.surrender(h))
}
