package engine

import (
	"context"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/engine/participating"
)

// A RegroupRequest is a MESSAGE that creates or removes a regroup (TS 24.379 16).
type RegroupRequest struct {
	// Regroup's Creator is whoever asks. A removal needs only that, the ID and the Content.
	Regroup calls.Regroup
	Remove  bool
	// Vouched says that no profile is to be checked: an administrator asks, or the regroup's own server.
	Vouched bool
}

// RequestRegroup takes a request to create or remove a regroup. It may block. Done gets nil for a 200.
func (e *Engine) RequestRegroup(ctx context.Context, req RegroupRequest, done func(*calls.Refusal)) {
	rights := calls.Rights{Regroup: true, CancelEmergency: true}
	if !req.Vouched {
		d, refusal := e.Documents(ctx, req.Regroup.Creator)
		if refusal != nil {
			done(refusal)
			return
		}
		rights = d.Profile.Rights
		rights.Regroup = rights.Regroup && !d.Profile.Disabled
	}
	switch err := e.peers.Agreed(); {
	case err != nil:
		done(unavailable(err.Error()))
	case !rights.Regroup && req.Remove:
		done(forbidden(warning.NotAuthorisedToRemoveRegroup))
	case !rights.Regroup:
		done(forbidden(warning.NotAuthorisedToCreateRegroup))
	case req.Remove:
		e.removeRegroup(ctx, req, rights.CancelEmergency, done)
	default:
		e.createRegroup(ctx, &req.Regroup, done)
	}
}

// maxOwnersDelay is less than the 28 s after which whoever asked for a regroup is told that it has failed.
const maxOwnersDelay = 27 * time.Second

func forbidden(code warning.Code) *calls.Refusal {
	return &calls.Refusal{Status: calls.Forbidden, Warning: code}
}

// createRegroup reserves our groups, asks the owners of the others, and commits only if all agree.
func (e *Engine) createRegroup(ctx context.Context, r *calls.Regroup, done func(*calls.Refusal)) {
	asked := e.config.Clock.Now()
	remote, refusal := e.checkRegroup(ctx, r)
	if refusal == nil {
		e.regroupsMu.Lock()
		refusal = e.regroups.Propose(r)
		e.regroupsMu.Unlock()
	}
	if refusal != nil {
		done(refusal)
		return
	}
	ours, _ := e.owned(ctx, r)
	fail := func(refusal *calls.Refusal) {
		e.askOwners(r, remote, true, func(*calls.Refusal) {})
		done(refusal)
	}
	e.askOwners(r, remote, false, func(refusal *calls.Refusal) {
		if refusal == nil && e.config.Clock.Now().Sub(asked) > maxOwnersDelay {
			refusal = unavailable("the owners of the groups answered too late")
		}
		e.regroupsMu.Lock()
		if refusal != nil {
			e.regroups.Withdraw(r)
		} else {
			refusal = e.regroups.Commit(r, e.inEmergency)
		}
		if refusal != nil {
			e.regroupsMu.Unlock()
			fail(refusal)
			return
		}
		e.saveRegroupsAndUnlock(r.ID, mustMarshal(r), func(err error) {
			if err != nil {
				e.regroupsMu.Lock()
				e.regroups.Withdraw(r)
				e.regroupsMu.Unlock()
				fail(unavailable("the regroup could not be stored"))
				return
			}
			done(nil)
			e.log.InfoContext(ctx, "regroup created", "regroup", r.ID, "by", r.Creator)
			e.notice(r, e.audience(r, ours), false)
			e.regrouped(r)
		})
	})
}

// checkRegroup looks up the documents that a regroup names, and returns the groups that others own.
func (e *Engine) checkRegroup(ctx context.Context, r *calls.Regroup) (remote []calls.ID, _ *calls.Refusal) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	notFound := func(code warning.Code) *calls.Refusal { return &calls.Refusal{Status: calls.NotFound, Warning: code} }
	ours := 0
	for i, id := range slices.Concat([]calls.ID{r.ID, r.Preconfigured}, r.Groups) {
		own, preconfigured := i == 0, i == 1
		doc, err := e.config.Directory.Group(ctx, id)
		switch {
		case err != nil:
			return nil, notFound(warning.GroupDocumentUnavailable)
		case own && doc != nil:
			return nil, forbidden(warning.RegroupIDInUse)
		case own, r.Foreign && (preconfigured || doc == nil): // those are the other servers' business
		case doc == nil && !preconfigured && e.canReach(id):
			remote = append(remote, id)
		case doc == nil && !preconfigured && e.regroup(id) != nil:
			return nil, forbidden(warning.Regrouped)
		case doc == nil:
			return nil, notFound(warning.NoGroupDocument)
		case doc.Disabled:
			return nil, forbidden(warning.GroupDisabled)
		case !preconfigured && (doc.RegroupedInto != "" || len(doc.Constituents) > 0):
			return nil, forbidden(warning.Regrouped)
		case !preconfigured && e.inEmergency(id):
			return nil, forbidden(warning.ConstituentInEmergency)
		default:
			ours++
		}
	}
	if r.Foreign && ours == 0 {
		return nil, notFound(warning.NoGroupDocument)
	}
	return remote, nil
}

// askOwners sends a request to the servers that own some groups, if there are any.
func (e *Engine) askOwners(r *calls.Regroup, groups []calls.ID, removed bool, done func(*calls.Refusal)) {
	if len(groups) == 0 {
		done(nil)
		return
	}
	var once sync.Once
	e.signalling.Send(Signal{
		Signal: calls.RegroupOrder{Groups: groups, Regroup: r, Removed: removed},
		Done:   func(refusal *calls.Refusal) { once.Do(func() { done(refusal) }) },
	})
}

func (e *Engine) removeRegroup(ctx context.Context, req RegroupRequest, mayEndEmergency bool, done func(*calls.Refusal)) {
	id := req.Regroup.ID
	var ours, remote []calls.ID
	if r := e.regroup(id); r != nil {
		ours, remote = e.owned(ctx, r)
		if r.Foreign {
			remote = nil
		}
	}
	e.regroupsMu.Lock()
	r := e.regroups.Get(id)
	var refusal *calls.Refusal
	switch {
	case r == nil:
		refusal = &calls.Refusal{Status: calls.NotFound, Warning: warning.NoSuchGroup}
	case r.Foreign && !req.Vouched, !r.Foreign && req.Regroup.Foreign: // only its own server removes it
		refusal = forbidden(warning.NotAuthorisedToRemoveRegroup)
	case e.inEmergency(id) && !mayEndEmergency:
		refusal = forbidden(warning.RegroupInEmergency)
	}
	if refusal != nil {
		e.regroupsMu.Unlock()
		done(refusal)
		return
	}
	e.regroups.Remove(id)
	if !r.Foreign { // Its identity stays reserved until the removal is told, or that would undo its successor.
		_ = e.regroups.Propose(r) // it has just made room
	}
	e.saveRegroupsAndUnlock(id, nil, func(err error) {
		e.regroupsMu.Lock()
		e.regroups.Withdraw(r)
		e.regroupsMu.Unlock()
		if err != nil {
			done(unavailable("the regroup is removed, but that could not be stored"))
		} else {
			done(nil)
		}
		e.log.InfoContext(ctx, "regroup removed", "regroup", id, "by", req.Regroup.Creator)
		removal := *r
		removal.Creator, removal.Content = req.Regroup.Creator, req.Regroup.Content
		e.tell(stored.GroupKey(id), calls.Dissolved{})
		e.askOwners(&removal, remote, true, func(*calls.Refusal) {})
		e.notice(&removal, e.audience(r, ours), true)
	})
}

// saveRegroupsAndUnlock queues the write while regroupsMu is held, so that writes keep the table's order.
func (e *Engine) saveRegroupsAndUnlock(id calls.ID, value []byte, done func(error)) {
	if e.config.Store == nil {
		e.regroupsMu.Unlock()
		done(nil)
		return
	}
	defer e.regroupsMu.Unlock()
	changes := map[string][]byte{stored.RegroupPrefix + string(id): value, stored.RemovedKey: mustMarshal(e.regroups.Removed())}
	e.config.Store.Write(changes, func(err error) {
		e.storeFailed(err)
		done(err)
	})
}

// loadRegroups adds one stored record to a table.
func loadRegroups(table *calls.Regroups, key string, value []byte) error {
	if key == stored.RemovedKey {
		var removed []calls.ID
		err := json.Unmarshal(value, &removed)
		for _, id := range removed {
			table.Remove(id)
		}
		return err
	}
	r := &calls.Regroup{}
	if err := json.Unmarshal(value, r); err != nil {
		return err
	}
	if table.Get(r.ID) != nil { // Release 1 stored it under two spellings.
		return nil
	}
	if refusal := table.Propose(r); refusal != nil {
		return refusal
	}
	_ = table.Commit(r, func(calls.ID) bool { return false }) // it has just been proposed
	return nil
}

// regrouped tells the groups of a regroup that it has taken effect.
func (e *Engine) regrouped(r *calls.Regroup) {
	for _, group := range r.Groups {
		e.tell(stored.GroupKey(group), calls.Regrouped{})
	}
}

func (e *Engine) regroup(id calls.ID) *calls.Regroup {
	e.regroupsMu.RLock()
	defer e.regroupsMu.RUnlock()
	return e.regroups.Get(id)
}

// regroupOf returns the regroup that a group is part of, or nil.
func (e *Engine) regroupOf(group calls.ID) *calls.Regroup {
	e.regroupsMu.RLock()
	defer e.regroupsMu.RUnlock()
	return e.regroups.Of(group)
}

func (e *Engine) inEmergency(group calls.ID) bool {
	s := e.session(stored.GroupKey(group))
	return s != nil && s.emergency.Load() || e.peers.InEmergency(group)
}

// audience is the merged list of 16.2.4.1 steps 5 and 6. An affiliation of our user to another server's
// group is left to that server, which knows whether it holds.
func (e *Engine) audience(r *calls.Regroup, ours []calls.ID) []calls.Party {
	return slices.Concat(e.users.Affiliated(ours...), e.partiesOf(r.Users))
}

// owned returns those of a regroup's groups that are ours, and the others.
func (e *Engine) owned(ctx context.Context, r *calls.Regroup) (ours, others []calls.ID) {
	for _, id := range r.Groups {
		if e.Owns(ctx, id) {
			ours = append(ours, id)
		} else {
			others = append(others, id)
		}
	}
	return ours, others
}

func (e *Engine) notice(r *calls.Regroup, to []calls.Party, removed bool) {
	if len(to) > 0 {
		e.signalling.Send(Signal{Signal: calls.RegroupNotice{To: to, Regroup: r, Removed: removed}})
	}
}

// noticeNewcomer tells a client of the regroups that it has come into by affiliating, or by being authorised.
func (e *Engine) noticeNewcomer(c participating.Change) {
	var into []*calls.Regroup
	e.regroupsMu.RLock()
	if r := e.regroups.Of(c.Group); r != nil {
		into = append(into, r)
	} else if c.Group == "" && c.Party.Device != "" {
		into = slices.DeleteFunc(e.regroups.All(), func(r *calls.Regroup) bool { return !slices.Contains(r.Users, c.Party.User) })
	}
	e.regroupsMu.RUnlock()
	client, _ := e.users.Client(c.Party)
	for _, r := range into {
		// A client that is in two of the regroup's groups is told once, for the first.
		first := slices.IndexFunc(client.Groups, func(g calls.ID) bool { return slices.Contains(r.Groups, g) })
		if c.Group != "" && (first < 0 || client.Groups[first] != c.Group) {
			continue
		}
		e.config.Clock.AfterFunc(0, func() { // the change may have come from a mailbox, which must not wait for the directory
			if c.Group == "" || e.Owns(context.Background(), c.Group) {
				e.notice(r, []calls.Party{c.Party}, false)
			}
		})
	}
}
