package cluster

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"go.etcd.io/etcd/api/v3/mvccpb"
	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/engine/internal/stored"
)

// maxUnconfirmed bounds the writes of one session that are remembered as possibly made.
const maxUnconfirmed = 8

// isCall reports a two-party call, whose key is used once. A group's outlives its calls.
func isCall(session string) bool { return strings.HasPrefix(session, stored.CallPrefix) }

// writeSession needs mu. The first write of a two-party call claims it.
func (n *Node) writeSession(key string, value []byte, done func(error)) error {
	o := n.owned[key]
	if o == nil {
		o = newOwnership(key)
		o.ownedAt = n.applied
		n.owned[key] = o
	}
	if o.state == lost {
		return errFenced
	}
	o.replicated = false
	if n.unreachable != nil {
		kick(n.reconcileNow)
	}
	return n.submit(&o.pendingWrite, value, done, func() { n.storeSession(o) })
}

func (n *Node) storeSession(o *ownership) {
	for {
		n.mu.Lock()
		if !o.dirty || o.state == lost {
			_, waiting := o.take()
			o.writing = false
			if isCall(o.session) && o.value == nil && o.state != lost {
				n.forget(o)
			}
			n.wake()
			n.mu.Unlock()
			complete(waiting, errFenced)
			return
		}
		value, waiting := o.take()
		n.mu.Unlock()
		err := n.storeRecord(o, value)
		switch {
		case err == nil:
			complete(waiting, nil)
		case errors.Is(err, errFenced):
			n.lose(o)
			complete(waiting, err)
		default:
			n.requeue(&o.pendingWrite, waiting, err)
			if !n.awaitEtcd() {
				return
			}
		}
	}
}

// storeRecord writes a session's record, and its summary if that has changed.
func (n *Node) storeRecord(o *ownership, record []byte) error {
	if err := n.etcdError(); err != nil {
		return err
	}
	o.etcdMu.Lock()
	defer o.etcdMu.Unlock()
	var summary, packed []byte
	if record != nil {
		s, err := n.engine.Summarise(record)
		if err != nil {
			return err
		}
		summary, packed = encode(s), []byte(pack(record))
	}
	ops := []etcd.Op{set(recordKey(o.session), packed)}
	setsSummary := summary == nil || !bytes.Equal(summary, o.summary)
	if setsSummary {
		ops = append(ops, set(summaryKey(o.session), summary))
	}
	written := digestOf(packed)
	n.mu.Lock()
	if !slices.Contains(o.unconfirmed, written) {
		o.unconfirmed = append(o.unconfirmed[max(len(o.unconfirmed)+1-maxUnconfirmed, 0):], written)
	}
	n.mu.Unlock()
	res, err := n.commit(o, ops...)
	if err != nil {
		o.summary = nil // the write may have been made all the same
		return err
	}
	n.mu.Lock()
	o.stored, o.unconfirmed = written, nil
	o.replicated = false
	n.mu.Unlock()
	o.summary = summary
	if record != nil {
		o.revision = res.Header.Revision
		if setsSummary {
			n.noteWrite(res)
		}
		return nil
	}
	o.revision = 0
	if isCall(o.session) {
		return n.deleteOwnerKey(o)
	}
	return nil
}

// commit is the write fence: it runs operations only if the session is ours. A session with no owner key on
// our lease gets one, provided that it has no other, and that nobody else has written its record. It needs o.etcdMu.
func (n *Node) commit(o *ownership, ops ...etcd.Op) (*etcd.TxnResponse, error) {
	owner := ownerKey(o.session)
	for {
		lease := n.currentLease()
		when, then := []etcd.Cmp{leased(owner, lease)}, ops
		claims := o.lease != lease
		if claims {
			when = []etcd.Cmp{absent(owner), unchanged(recordKey(o.session), o.revision)}
			then = append([]etcd.Op{etcd.OpPut(owner, n.name, etcd.WithLease(lease))}, ops...)
		}
		res, err := n.etcdTxn(n.ctx, when, then, etcd.OpGet(owner), etcd.OpGet(recordKey(o.session)))
		switch {
		case err != nil:
			return nil, err
		case res.Succeeded:
			o.lease = lease
			n.noteOwned(o, res.Header.Revision)
			return res, nil
		case !claims:
			o.lease = etcd.NoLease
		case etcd.LeaseID(got(res, 0).Lease) == lease: // an earlier try was made, and its answer lost
			o.lease = lease
		case got(res, 0).CreateRevision == 0 && n.isOwnWrite(o, got(res, 1)):
			o.revision = got(res, 1).ModRevision
		default:
			return nil, errFenced
		}
	}
}

// isOwnWrite reports that a record has changed by a write of ours whose answer was lost. It needs o.etcdMu.
func (n *Node) isOwnWrite(o *ownership, record *mvccpb.KeyValue) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return record.ModRevision != o.revision && slices.Contains(o.unconfirmed, digestOf(record.Value))
}
