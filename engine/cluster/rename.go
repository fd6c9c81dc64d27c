package cluster

import (
	"context"
	"strings"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/engine/internal/stored"
)

// In release 1's keys an identity is as it was written, and today it has one form. A user moves to its
// new key when a node starts, and a session when it has no owner. A regroup stays until it is written again.

// renamed reports a key of release 1 that is not today's.
func renamed(key string) bool { return stored.Canonical(key) != key }

// renameUsers moves every user to its key of today.
func (n *Node) renameUsers() error {
	_, err := n.list(func(c change) error {
		if !strings.HasPrefix(c.key, stored.UserPrefix) || !renamed(c.key) {
			return nil
		}
		return n.renameUser(c.key)
	})
	return err
}

func (n *Node) renameUser(key string) error {
	from, to := watched+key, watched+stored.Canonical(key)
	for {
		res, err := n.etcdTxn(n.ctx, nil, []etcd.Op{etcd.OpGet(from), etcd.OpGet(to)})
		if err != nil || got(res, 0).Value == nil {
			return err
		}
		old, present := got(res, 0), got(res, 1)
		when := []etcd.Cmp{unchanged(from, old.ModRevision), unchanged(to, present.ModRevision)}
		res, err = n.etcdTxn(n.ctx, when, []etcd.Op{etcd.OpDelete(from), set(to, stored.Merge(key, present.Value, old.Value))})
		if err != nil || res.Succeeded {
			return err
		}
	}
}

// renameSession moves a session that has no owner to its key of today, under which it is then claimed.
// After a race it does nothing, and reconcile tries again.
func (n *Node) renameSession(ctx context.Context, from string) error {
	to := stored.Canonical(from)
	res, err := n.etcdTxn(ctx, nil, []etcd.Op{
		etcd.OpGet(recordKey(from)), etcd.OpGet(summaryKey(from)), etcd.OpGet(recordKey(to)), etcd.OpGet(ownerKey(to)),
	})
	if err != nil {
		return err
	}
	record, summary, present, owner := got(res, 0), got(res, 1), got(res, 2), got(res, 3)
	when := []etcd.Cmp{
		absent(ownerKey(from)), unchanged(recordKey(from), record.ModRevision),
		unchanged(recordKey(to), present.ModRevision), unchanged(ownerKey(to), owner.ModRevision),
	}
	then := []etcd.Op{etcd.OpDelete(recordKey(from)), etcd.OpDelete(summaryKey(from))}
	free := present.Value == nil && owner.Value == nil
	if free {
		then = append(then, set(recordKey(to), record.Value), set(summaryKey(to), summary.Value))
	}
	res, err = n.etcdTxn(ctx, when, then)
	if err != nil || !res.Succeeded {
		return err
	}
	n.noteWrite(res)
	if !free && record.Value != nil {
		n.log.Error("a session's record is deleted, as its group has another under a different spelling", "session", from)
	}
	return nil
}

// awaitsRename reports a session whose state is still under a key of release 1. It needs mu.
func (v *view) awaitsRename(session string) bool {
	for _, to := range v.renames {
		if to == session {
			return true
		}
	}
	return false
}

// oldKeys lists the keys of release 1 under which the table has a regroup. It needs Node.mu.
func (r *regroups) oldKeys(key string) (keys []string) {
	for old := range r.records {
		if old != key && stored.Canonical(old) == key {
			keys = append(keys, old)
		}
	}
	return keys
}
