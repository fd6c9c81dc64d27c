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

const maxUnanswered = 8

type tenure int

const (
	claiming tenure = iota // etcd has not yet said that it is ours, or the engine does not yet run it
	owning
	moving // requests wait, for it may be about to go
	lost
)

// A holding is a session that this node owns, or is about to.
type holding struct {
	key string

	// turn is held during each dealing with etcd, and guards these.
	turn     sync.Mutex
	lease    etcd.LeaseID // that its owner key is on, if it has one
	revision int64        // of its record; 0 if there is none
	summary  []byte

	// The rest belongs to Node.mu.
	draft
	tenure   tenure
	since    int64     // the revision of our claim
	used     time.Time // by the last request
	obsolete bool      // it is a regroup's that has been removed
	open     map[*hostedTx]struct{}
	// stored is the record that etcd last confirmed, and unanswered are the latest writes since, any of
	// which may have been made.
	stored     digest
	unanswered []digest
	bequeathed bool // the other nodes have been sent the draft
}

func newHolding(key string) *holding {
	return &holding{key: key, used: time.Now(), stored: digestOf(nil)}
}

// mayBeStored lists what the record can be, unless another node has written it. It needs mu.
func (h *holding) mayBeStored() []digest { return append([]digest{h.stored}, h.unanswered...) }

// isCall reports a two-party call, whose key is used once. A group's outlives its calls.
func isCall(session string) bool { return strings.HasPrefix(session, stored.CallPrefix) }

// writeSession needs mu. The first write of a two-party call claims it.
func (n *Node) writeSession(key string, value []byte, done func(error)) error {
	h := n.held[key]
	if h == nil {
		h = newHolding(key)
		h.since, n.held[key] = n.applied, h
	}
	if h.tenure == lost {
		return errFenced
	}
	if h.bequeathed = false; n.unreachable != nil {
		kick(n.tendNow)
	}
	return n.offer(&h.draft, value, done, func() { n.storeSession(h) })
}

func (n *Node) storeSession(h *holding) {
	for {
		n.mu.Lock()
		if !h.dirty || h.tenure == lost {
			_, waiting := h.take()
			if h.writing = false; isCall(h.key) && h.value == nil && h.tenure != lost {
				n.drop(h)
			}
			n.wake()
			n.mu.Unlock()
			tell(waiting, errFenced)
			return
		}
		value, waiting := h.take()
		n.mu.Unlock()
		err := n.storeRecord(h, value)
		switch {
		case errors.Is(err, errFenced):
			n.lose(h)
			fallthrough
		case err == nil:
			tell(waiting, err)
		case !n.retry(&h.draft, waiting, err):
			return
		}
	}
}

// storeRecord writes a session's record, and its summary if that has changed.
func (n *Node) storeRecord(h *holding, record []byte) error {
	if err := n.agreed(); err != nil {
		return err
	}
	h.turn.Lock()
	defer h.turn.Unlock()
	var summary, packed []byte
	if record != nil {
		s, err := n.engine.Summarise(record)
		if err != nil {
			return err
		}
		summary, packed = encode(s), []byte(pack(record))
	}
	ops := []etcd.Op{set(recordKey(h.key), packed)}
	told := bytes.Equal(summary, h.summary) && summary != nil
	if !told {
		ops = append(ops, set(summaryKey(h.key), summary))
	}
	written := digestOf(packed)
	n.mu.Lock()
	if !slices.Contains(h.unanswered, written) {
		h.unanswered = append(h.unanswered[max(len(h.unanswered)+1-maxUnanswered, 0):], written)
	}
	n.mu.Unlock()
	res, err := n.commit(h, ops...)
	if err != nil {
		h.summary = nil // the write may have been made all the same
		return err
	}
	n.mu.Lock()
	h.stored, h.unanswered, h.bequeathed = written, nil, false
	n.mu.Unlock()
	if h.summary, h.revision = summary, res.Header.Revision; record != nil {
		if !told {
			n.wrote(res)
		}
		return nil
	}
	if h.revision = 0; isCall(h.key) {
		return n.release(h)
	}
	return nil
}

// commit is the fence: it runs operations only if the session is ours. If it has no owner key on our
// lease, it gets one, provided that it has no other, and that nobody else has written its record. It needs h.turn.
func (n *Node) commit(h *holding, ops ...etcd.Op) (*etcd.TxnResponse, error) {
	owner := ownerKey(h.key)
	for {
		lease := n.currentLease()
		when, then := []etcd.Cmp{leased(owner, lease)}, ops
		claims := h.lease != lease
		if claims {
			when = []etcd.Cmp{absent(owner), unchanged(recordKey(h.key), h.revision)}
			then = append([]etcd.Op{etcd.OpPut(owner, n.name, etcd.WithLease(lease))}, ops...)
		}
		res, err := n.transact(n.ctx, when, then, etcd.OpGet(owner), etcd.OpGet(recordKey(h.key)))
		switch {
		case err != nil:
			return nil, err
		case res.Succeeded:
			h.lease = lease
			n.confirmed(h, res.Header.Revision)
			return res, nil
		case !claims:
			h.lease = etcd.NoLease
		case etcd.LeaseID(got(res, 0).Lease) == lease: // an earlier try was made, and its answer lost
			h.lease = lease
		case got(res, 0).CreateRevision == 0 && n.wroteUnawares(h, got(res, 1)):
			h.revision = got(res, 1).ModRevision
		default:
			return nil, errFenced
		}
	}
}

// wroteUnawares reports that a record has changed by a write of ours whose answer was lost. It needs h.turn.
func (n *Node) wroteUnawares(h *holding, record *mvccpb.KeyValue) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return record.ModRevision != h.revision && slices.Contains(h.unanswered, digestOf(record.Value))
}

// confirmed notes that a session was ours at a revision.
func (n *Node) confirmed(h *holding, revision int64) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if h.since = revision; h.tenure == claiming {
		h.tenure = owning
		n.wake()
	}
}

// release deletes a session's owner key, if it is ours. It needs h.turn.
func (n *Node) release(h *holding) error {
	owner := ownerKey(h.key)
	res, err := n.transact(n.ctx, []etcd.Cmp{leased(owner, n.currentLease())}, []etcd.Op{etcd.OpDelete(owner)})
	if err != nil {
		return err
	}
	if h.lease = etcd.NoLease; res.Succeeded {
		n.wrote(res)
	}
	return nil
}

// drop forgets a holding, and refuses the requests that it has left unanswered. It needs mu.
func (n *Node) drop(h *holding) {
	if h.tenure = lost; n.held[h.key] == h {
		delete(n.held, h.key)
	}
	for tx := range h.open {
		n.spawn(tx.refuse)
	}
	n.wake()
}
