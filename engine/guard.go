package engine

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/mailbox"
)

// guardedDirectory turns a panic in a host's directory into the failure of one look-up.
type guardedDirectory struct {
	Directory
	engine *Engine
}

func (d guardedDirectory) Group(ctx context.Context, id calls.ID) (_ *calls.GroupDocument, err error) {
	defer d.engine.guard(&err)
	return d.Directory.Group(ctx, id)
}

func (d guardedDirectory) Profile(ctx context.Context, id calls.ID) (_ *calls.Profile, err error) {
	defer d.engine.guard(&err)
	return d.Directory.Profile(ctx, id)
}

func (d guardedDirectory) Service(ctx context.Context) (_ *calls.Service, err error) {
	defer d.engine.guard(&err)
	return d.Directory.Service(ctx)
}

// authorise asks local policy about a call. If the policy panics, the call is refused.
func (e *Engine) authorise(ctx context.Context, in calls.Invite) (refusal *calls.Refusal) {
	if e.config.Policy.Authorise == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	var err error
	defer func() {
		if err != nil {
			refusal = unavailable("internal error")
		}
	}()
	defer e.guard(&err)
	return e.config.Policy.Authorise(ctx, in)
}

// guard is deferred round a call of the host's code.
func (e *Engine) guard(err *error) {
	if v := recover(); v != nil {
		e.telemetry.panicked()
		e.log.Error("panic: one request is refused", "panic", fmt.Sprint(v), "stack", string(debug.Stack()))
		*err = errors.New("panic")
	}
}

// recover ends the call in which a panic arose, and no other. A group keeps its priority state.
func (s *session) recover(p mailbox.Panic) {
	s.engine.telemetry.panicked()
	s.engine.log.ErrorContext(s.context(), "panic: the call is released",
		"session", s.key, "panic", fmt.Sprint(p.Value), "stack", string(p.Stack), traceID(s.context()))
	failure := unavailable("internal error")
	send := func(signal calls.Signal) { s.send(Signal{Signal: signal}, nil) } // behind any that wait for the store
	s.next = nil
	if group, ok := s.core.(*calls.Group); ok {
		group.Abort()
	} else {
		s.core = s.newCore()
	}
	for _, t := range slices.Collect(maps.Keys(s.timers)) {
		if !runsWithoutCall(t) {
			s.stopTimer(t)
		}
	}
	// Each step is a task of its own, as the host's code that panicked may do so again.
	a, reply, c := s.arriving, s.reply, s.call
	s.arriving, s.reply, s.call = nil, nil, nil
	s.dirty = true
	if reply != nil {
		s.post(func() { reply(failure) })
	}
	if a != nil {
		s.engine.unindexLeg(a.leg.ID)
		s.post(func() { send(calls.Refuse{Leg: a.leg.ID, Refusal: failure}) })
		if a.call != c {
			s.post(a.call.closeMedia)
		}
	}
	if c != nil {
		for _, l := range c.sortedLegs() {
			switch {
			case a != nil && l == a.leg:
			case l.awaitsAnswer():
				s.post(func() { send(calls.Refuse{Leg: l.ID, Refusal: failure}) })
			default:
				s.post(func() { send(calls.Release{Leg: l.ID}) })
			}
		}
		c.unindex()
		s.post(func() { c.endTelemetry("internal error") })
		s.post(c.closeMedia)
	}
	s.post(func() {}) // The end of a task saves the session.
}
