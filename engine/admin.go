package engine

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/canonical"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/identity"
)

// CallStatus describes a call in progress.
type CallStatus struct {
	ID        calls.CallID
	Kind      calls.Kind
	Group     calls.ID
	Initiator calls.ID
	Since     time.Time
	Priority  calls.Priority
	Speech    calls.Speech
	Codec     string
	TraceID   string // empty if the call is not traced
	Legs      []LegStatus
	// Talking and Queued are users, the next to talk first.
	Talking, Queued []calls.ID
	// Ambient says who hears whom, in an ambient call.
	Ambient AmbientStatus
}

// AmbientStatus describes an ambient listening call.
type AmbientStatus struct {
	Listener, ListenedTo calls.ID
	Type                 calls.AmbientType
}

// LegStatus describes one party of a call.
type LegStatus struct {
	ID        calls.LegID
	Party     calls.Party
	Connected bool // otherwise it is invited, or waits for its answer
}

// GroupStatus describes a group that has a call, a priority state or an alert.
type GroupStatus struct {
	ID       calls.ID
	Priority calls.Priority
	Raisers  []calls.ID
	Alerts   []calls.ID
	Call     calls.CallID
}

// visit runs f in each session's mailbox in turn, and waits until its signals have gone out.
func (e *Engine) visit(ctx context.Context, sessions []*session, f func(*session)) error {
	for _, s := range sessions {
		done := make(chan struct{})
		s.mailbox.Post(func() {
			defer func() {
				if s.stopped {
					close(done)
				} else {
					s.whenStored(nil, func() { close(done) })
				}
			}()
			s.task(func() { f(s) })()
		})
		if err := e.await(ctx, done); err != nil {
			return err
		}
	}
	return nil
}

// change is visit for an order, which f reports that it carried out or not.
func (e *Engine) change(ctx context.Context, what string, sessions []*session, f func(*session) bool) error {
	found := false
	sessions = slices.DeleteFunc(sessions, func(s *session) bool { return s == nil })
	if err := e.visit(ctx, sessions, func(s *session) { found = f(s) || found }); err != nil {
		return err
	}
	if !found {
		return fmt.Errorf("%s: %w", what, ErrNotFound)
	}
	return nil
}

// Calls lists the calls in progress, the oldest first.
func (e *Engine) Calls(ctx context.Context) ([]CallStatus, error) {
	var all []CallStatus
	err := e.visit(ctx, e.allSessions(), func(s *session) {
		if s.call != nil {
			all = append(all, s.call.status())
		}
	})
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(all, func(a, b CallStatus) int { return a.Since.Compare(b.Since) })
	return all, nil
}

// Call describes one call in progress.
func (e *Engine) Call(ctx context.Context, id calls.CallID) (CallStatus, error) {
	return onCall(ctx, e, id, (*call).status)
}

// History returns the last 128 messages of a call in progress, the oldest first.
func (e *Engine) History(ctx context.Context, id calls.CallID) ([]Step, error) {
	return onCall(ctx, e, id, func(c *call) []Step { return c.history.list() })
}

func onCall[T any](ctx context.Context, e *Engine, id calls.CallID, f func(*call) T) (none T, _ error) {
	var result T
	err := e.change(ctx, "call "+string(id), []*session{e.sessionOfCall(id)}, func(s *session) bool {
		if s.call == nil || s.call.Call != id {
			return false
		}
		result = f(s.call)
		return true
	})
	if err != nil {
		return none, err
	}
	return result, nil
}

func (c *call) status() CallStatus {
	status := CallStatus{
		ID: c.Call, Kind: c.Kind, Group: c.Group, Initiator: c.Initiator, Since: c.Since,
		Priority: c.Priority.Priority, Speech: c.Speech, Codec: c.Format.Codec.Name,
		Ambient: AmbientStatus{Listener: c.Ambient.Recipient, ListenedTo: c.Ambient.Subject, Type: c.Ambient.Ambient},
	}
	if span := c.trace.root.SpanContext(); span.IsSampled() {
		status.TraceID = span.TraceID().String()
	}
	for _, l := range c.sortedLegs() {
		if !l.state.Is(removed) {
			status.Legs = append(status.Legs, LegStatus{ID: l.ID, Party: l.Party, Connected: l.connected()})
		}
	}
	if c.floor != nil {
		view := c.floor.View()
		status.Talking, status.Queued = usersOf(view.Talkers), usersOf(view.Queue)
	}
	return status
}

func usersOf(parties []floor.Party) (users []calls.ID) {
	for _, p := range parties {
		users = append(users, identity.Canonical(calls.ID(p.User)))
	}
	return users
}

// Groups lists the groups that have a call, a priority state or an alert.
func (e *Engine) Groups(ctx context.Context) ([]GroupStatus, error) {
	var all []GroupStatus
	err := e.visit(ctx, e.allSessions(), func(s *session) {
		if g, ok := s.core.(*calls.Group); ok && !g.Idle() {
			p := g.Priority()
			status := GroupStatus{ID: s.group, Priority: p.Priority, Raisers: p.Raisers, Alerts: g.Alerts()}
			if s.call != nil {
				status.Call = s.call.Call
			}
			all = append(all, status)
		}
	})
	if err != nil {
		return nil, err
	}
	return all, nil
}

// ReleaseCall releases a call of any kind. A group's priority state stays.
func (e *Engine) ReleaseCall(ctx context.Context, id calls.CallID) error {
	_, err := onCall(ctx, e, id, func(c *call) struct{} {
		c.session.handle(calls.Terminate{Reason: calls.AdministratorAction})
		return struct{}{}
	})
	return err
}

// ReleaseAmbient releases an ambient listening call (TS 24.379 11.1.6.4.3).
func (e *Engine) ReleaseAmbient(ctx context.Context, listener, listenedTo calls.ID, kind calls.AmbientType) error {
	listener, listenedTo = identity.Canonical(listener), identity.Canonical(listenedTo)
	e.mu.Lock()
	sessions := slices.Clone(e.listened[listenedTo])
	e.mu.Unlock()
	return e.change(ctx, "ambient call", sessions, func(s *session) bool {
		found := s.call != nil && s.call.Ambient.Recipient == listener && s.call.Ambient.Ambient == kind
		if found {
			s.handle(calls.Terminate{Reason: calls.AdministratorAction})
		}
		return found
	})
}

// EndEmergency returns a group in an emergency or an imminent peril to normal, and cancels its alerts.
// Its call goes on.
func (e *Engine) EndEmergency(ctx context.Context, group calls.ID) error {
	return e.change(ctx, "emergency of "+string(group), []*session{e.session(stored.GroupKey(identity.Canonical(group)))}, func(s *session) bool {
		g := s.core.(*calls.Group)
		raised := g.Priority().Priority != calls.Normal || len(g.Alerts()) > 0
		s.handle(calls.EndPriority{})
		return raised
	})
}

// Regroups lists the regroups that are in effect.
func (e *Engine) Regroups() []calls.Regroup {
	e.regroupsMu.RLock()
	defer e.regroupsMu.RUnlock()
	var all []calls.Regroup
	for _, r := range e.regroups.All() {
		all = append(all, *r)
	}
	return all
}

// CreateRegroup creates a regroup for an administrator. A refusal is a *calls.Refusal.
func (e *Engine) CreateRegroup(ctx context.Context, r calls.Regroup) error {
	return e.awaitRegroup(ctx, RegroupRequest{Regroup: r, Vouched: true})
}

// RemoveRegroup removes a regroup for an administrator, and releases its call. A refusal is a *calls.Refusal.
func (e *Engine) RemoveRegroup(ctx context.Context, id calls.ID) error {
	return e.awaitRegroup(ctx, RegroupRequest{Regroup: calls.Regroup{ID: id}, Remove: true, Vouched: true})
}

func (e *Engine) awaitRegroup(ctx context.Context, req RegroupRequest) error {
	r := &req.Regroup
	r.ID, r.Preconfigured, r.Creator = identity.Canonical(r.ID), identity.Canonical(r.Preconfigured), identity.Canonical(r.Creator)
	r.Groups, r.Users = canonical.IDs(r.Groups), canonical.IDs(r.Users)
	var refusal *calls.Refusal
	done := make(chan struct{})
	e.RequestRegroup(ctx, req, func(r *calls.Refusal) {
		refusal = r
		close(done)
	})
	if err := e.await(ctx, done); err != nil {
		return err
	}
	if refusal != nil {
		return refusal
	}
	return nil
}
