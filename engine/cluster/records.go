package cluster

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/engine/internal/stored"
)

const maxUnconfirmed = 8

type ownershipState int

const (
	claiming ownershipState = iota // etcd has not yet said that it is ours, or the engine does not yet run it
	owning
	moving // requests wait, for it may be about to go
	lost
)

// A ownership is a session that this node owns, or is about to.
type ownership struct {
	session string

	// etcdMu is held during each dealing with etcd, and guards these.
	etcdMu   sync.Mutex
	lease    etcd.LeaseID // that its owner key is on, if it has one
	revision int64        // of its record; 0 if there is none
	summary  []byte

	// The rest belongs to Node.mu.
	pendingWrite
	state    ownershipState
	ownedAt  int64     // the revision of our claim
	used     time.Time // by the last request
	obsolete bool      // it is a regroup's that has been removed
	open     map[*ownerTx]struct{}
	// stored is the record that etcd last confirmed, and unanswered are the latest writes since, any of
	// which may have been made.
	stored      digest
	unconfirmed []digest
	replicated  bool // the other nodes have been sent the pending write
}

func newOwnership(key string) *ownership {
	return &ownership{session: key, used: time.Now(), stored: digestOf(nil)}
}

// mayBeStored lists what the record can be, unless another node has written it. It needs mu.
func (o *ownership) mayBeStored() []digest { return append([]digest{o.stored}, o.unconfirmed...) }

// isCall reports a two-party call, whose key is used once. A group's outlives its calls.
func isCall(session string) bool { return strings.HasPrefix(session, stored.CallPrefix) }

// writeSession needs mu. The first write of a two-party call claims it.
func (n *Node) writeSession(key string, value []byte, done func(error)) error {
	o := n.owned[key]
	if o == nil {
		o = newOwnership(key)
		o.ownedAt, n.owned[key] = n.applied, o
	}
	if o.state == lost {
		return errFenced
	}
	if o.replicated = false; n.unreachable != nil {
		kick(n.reconcileNow)
	}
	return n.submit(&o.pendingWrite, value, done, func() { n.storeSession(o) })
}

func (n *Node) storeSession(o *ownership) {
	for {
		n.mu.Lock()
		if !o.dirty || o.state == lost {
			_, waiting := o.take()
			if o.writing = false; isCall(o.session) && o.value == nil && o.state != lost {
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
		case errors.Is(err, errFenced):
			n.lose(o)
			fallthrough
		case err == nil:
			complete(waiting, err)
		case !n.retry(&o.pendingWrite, waiting, err):
			return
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
	told := bytes.Equal(summary, o.summary) && summary != nil
	if !told {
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
	o.stored, o.unconfirmed, o.replicated = written, nil, false
	n.mu.Unlock()
	if o.summary, o.revision = summary, res.Header.Revision; record != nil {
		if !told {
			n.noteWrite(res)
		}
		return nil
	}
	if o.revision = 0; isCall(o.session) {
		return n.deleteOwnerKey(o)
	}
	return nil
}

// commit is the fence: it runs operations only if the session is ours. If it has no owner key on our
// lease, it gets one, provided that it has no other, and that nobody else has written its record. It needs o.etcdMu.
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

// noteOwned notes that a session was ours at a revision.
func (n *Node) noteOwned(o *ownership, revision int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if o.ownedAt = revision; o.state == claiming {
		o.state = owning
		n.wake()
	}
}

// deleteOwnerKey deletes a session's owner key, if it is ours. It needs o.etcdMu.
func (n *Node) deleteOwnerKey(o *ownership) error {
	owner := ownerKey(o.session)
	res, err := n.etcdTxn(n.ctx, []etcd.Cmp{leased(owner, n.currentLease())}, []etcd.Op{etcd.OpDelete(owner)})
	if err != nil {
		return err
	}
	if o.lease = etcd.NoLease; res.Succeeded {
		n.noteWrite(res)
	}
	return nil
}

// forget forgets a ownership, and refuses the requests that it has left unanswered. It needs mu.
func (n *Node) forget(o *ownership) {
	if o.state = lost; n.owned[o.session] == o {
		delete(n.owned, o.session)
	}
	for tx := range o.open {
		n.spawn(tx.refuse)
	}
	n.wake()
}
