package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	etcd "go.etcd.io/etcd/client/v3"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
)

const (
	pageSize = 5000
	// maxLag is how long a request from another node waits for us to know what that node knew.
	maxLag = time.Second
)

// view is this node's copy of the cluster's own keys. Load fills it, and the watch then adds and removes
// each entry with its key. Node.mu guards it.
type view struct {
	// applied is the revision that the copy has reached, and is raised when a batch ends. latest is that of the
	// last change that we know of, which may be one of our own that the watch has yet to bring.
	applied, latest int64

	members   map[string]member         // by name
	owners    map[string]string         // the owner's name, by session
	summaries map[string]stored.Summary // by session; the next two index it
	sessionOf map[calls.CallID]string
	listened  map[calls.ID][]string // the sessions in which a user is listened to
	renames   map[string]string     // today's key, for each of summaries that has one of release 1
}

func newView() view {
	return view{
		members: map[string]member{}, owners: map[string]string{}, summaries: map[string]stored.Summary{},
		sessionOf: map[calls.CallID]string{}, listened: map[calls.ID][]string{}, renames: map[string]string{},
	}
}

// A change is a watched key, without the prefix, at a revision. A nil value is a deletion.
type change struct {
	key      string
	value    []byte
	revision int64
}

func changeOf(kv *mvccpb.KeyValue) change {
	return change{strings.TrimPrefix(string(kv.Key), watched), kv.Value, kv.ModRevision}
}

func isRegroup(key string) bool {
	return key == stored.RemovedKey || strings.HasPrefix(key, stored.RegroupPrefix)
}

// list passes every watched key, as they all were at the revision that it returns.
func (n *Node) list(each func(change) error) (revision int64, _ error) {
	for from := watched; ; {
		ctx, cancel := context.WithTimeout(n.ctx, 10*etcdTimeout)
		page, err := n.client.Get(ctx, from, etcd.WithRange(etcd.GetPrefixRangeEnd(watched)), etcd.WithLimit(pageSize), etcd.WithRev(revision))
		cancel()
		if err != nil {
			return 0, err
		}
		if revision == 0 {
			revision = page.Header.Revision
		}
		for _, kv := range page.Kvs {
			if err := each(changeOf(kv)); err != nil {
				return 0, err
			}
			from = string(kv.Key) + "\x00"
		}
		if !page.More {
			return revision, nil
		}
	}
}

func (n *Node) watch() {
	for ok := true; ok; ok = sleep(n.ctx, retryPause) {
		err := n.follow()
		if errors.Is(err, rpctypes.ErrCompacted) {
			n.log.Warn("etcd has compacted changes that this node had not seen: it reads everything again")
			err = n.resynchronise()
		}
		if err != nil && n.ctx.Err() == nil {
			n.log.Debug("the watch on etcd starts again", "error", err)
		}
	}
}

func (n *Node) follow() error {
	ctx, cancel := context.WithCancel(etcd.WithRequireLeader(n.ctx))
	defer cancel()
	n.mu.Lock()
	from := n.applied + 1
	n.mu.Unlock()
	for batch := range n.client.Watch(ctx, watched, etcd.WithPrefix(), etcd.WithRev(from)) {
		if err := batch.Err(); err != nil {
			return err
		}
		var last change
		for _, event := range batch.Events {
			last = changeOf(event.Kv)
			if event.Type == etcd.EventTypeDelete {
				last.value = nil
			}
			n.apply(last)
		}
		n.endBatch(last.revision, last.revision)
	}
	return nil
}

// resynchronise applies whatever differs between etcd and the copy.
func (n *Node) resynchronise() error {
	var all []change
	var latest int64
	present := map[string]bool{}
	revision, err := n.list(func(c change) error {
		all = append(all, c)
		present[c.key] = true
		latest = max(latest, c.revision)
		return nil
	})
	if err != nil {
		return err
	}
	n.mu.Lock()
	for _, key := range slices.Concat(
		prefixed(memberPrefix, n.members), prefixed(ownerPrefix, n.owners), prefixed(summaryPrefix, n.summaries),
		prefixed("", n.users.revisions), prefixed("", n.regroups.records),
	) {
		if !present[key] {
			all = append(all, change{key: key, revision: revision})
		}
	}
	n.mu.Unlock()
	for _, c := range all {
		n.apply(c)
	}
	n.endBatch(revision, latest)
	return nil
}

func prefixed[V any](prefix string, m map[string]V) (keys []string) {
	for key := range m {
		keys = append(keys, prefix+key)
	}
	return keys
}

func (n *Node) apply(c change) {
	if strings.HasPrefix(c.key, stored.UserPrefix) {
		if !renamed(c.key) { // or it is for the nodes of release 1, until renameUsers next runs
			n.userChanged(c)
		}
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if !isRegroup(c.key) {
		n.note(c)
		return
	}
	n.regroups.note(c)
	n.regroups.partial = true
	if o := n.owned[stored.GroupKey(stored.IdentityIn(stored.Canonical(c.key)))]; o != nil {
		o.obsolete = c.value == nil
	}
}

// endBatch follows each batch of changes, when the view is whole again.
func (n *Node) endBatch(revision, latest int64) {
	n.mu.Lock()
	n.regroups.partial = false
	n.mu.Unlock()
	n.loadRegroups()
	n.reconcilePeers()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.applied, n.latest = max(n.applied, revision), max(n.latest, latest)
	n.users.forgetDeletions(n.applied)
	n.wake()
}

// note takes a change to one of the cluster's own keys. It needs mu.
func (n *Node) note(c change) {
	var err error
	if name, ok := strings.CutPrefix(c.key, memberPrefix); ok {
		delete(n.members, name)
		if c.value != nil {
			var m member
			err = json.Unmarshal(c.value, &m)
			if err == nil {
				n.members[name] = m
			}
		}
		kick(n.reconcileNow)
	} else if session, ok := strings.CutPrefix(c.key, ownerPrefix); ok {
		n.noteOwner(session, c)
	} else if session, ok := strings.CutPrefix(c.key, summaryPrefix); ok {
		err = n.noteSummary(session, c.value)
		if renamed(session) {
			kick(n.reconcileNow)
		}
	}
	if err != nil {
		n.log.Error("a value in etcd cannot be read", "key", watched+c.key, "error", err)
	}
}

func (n *Node) noteOwner(session string, c change) {
	if c.value == nil {
		delete(n.owners, session)
		if _, orphan := n.summaries[session]; orphan {
			kick(n.reconcileNow)
		}
		return
	}
	n.owners[session] = string(c.value)
	if string(c.value) != n.name {
		n.noteTaken(session, c.revision)
	}
}

func (v *view) noteSummary(session string, value []byte) error {
	old := v.summaries[session]
	delete(v.summaries, session)
	delete(v.renames, session)
	delete(v.sessionOf, old.Call)
	v.listened[old.ListenedTo] = slices.DeleteFunc(v.listened[old.ListenedTo], func(s string) bool { return s == session })
	if len(v.listened[old.ListenedTo]) == 0 {
		delete(v.listened, old.ListenedTo)
	}
	if value == nil {
		return nil
	}
	var s stored.Summary
	err := json.Unmarshal(value, &s) // even so the session exists, and needs an owner
	v.summaries[session] = s
	if renamed(session) {
		v.renames[session] = stored.Canonical(session)
	}
	if s.Call != "" {
		v.sessionOf[s.Call] = session
	}
	if s.ListenedTo != "" {
		v.listened[s.ListenedTo] = append(v.listened[s.ListenedTo], session)
	}
	return err
}

// caughtUp reports that there is no use in waiting for a revision. It needs mu.
func (n *Node) caughtUp(revision int64) bool { return n.applied >= revision || n.unreachable != nil }

func (n *Node) catchUp(ctx context.Context, revision int64) {
	ctx, cancel := context.WithTimeout(ctx, maxLag)
	defer cancel()
	n.await(ctx, func() bool { return n.caughtUp(revision) })
}
