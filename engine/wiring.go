package engine

import (
	"context"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/engine/internal/wiring"
)

type private = wiring.Private[wiring.Engine]

// wired implements wiring.Engine. Its part in a cluster is in cluster.go.
type wired struct{ *Engine }

func (e wired) Runtime() wiring.Runtime {
	return wiring.Runtime{Clock: e.config.Clock, IDs: e.ids, Log: e.log, Meter: e.telemetry.meter}
}

func (e wired) Devices(user calls.ID) []calls.Party      { return e.boundParties(user) }
func (e wired) Audit(ctx context.Context, a calls.Audit) { e.audit(ctx, a) }
func (e wired) Refused(r *calls.Refusal)                 { e.telemetry.refused(r) }
func (e wired) CloseUsers()                              { e.users.Close() }

func (e wired) Ask(ctx context.Context, from calls.Party, group calls.ID, done func(*calls.Refusal), event func(calls.Documents) calls.Event) {
	d, refusal := e.Documents(ctx, from.User)
	if refusal != nil {
		done(refusal)
		return
	}
	f := e.lookUpGroup(ctx, group, d)
	s := e.acquire(stored.GroupKey(group), groupSession, group)
	queued := s.submit(false, func() {
		s.use(f)
		s.reply = done
		s.handleRequest(from.User, f.Documents, event)
	})
	if !queued {
		done(unavailable("the group has too many requests waiting"))
	}
}

func (e wired) OwnedAs(ctx context.Context, user, group calls.ID) calls.ID {
	if e.Owns(ctx, group) {
		return group
	}
	return e.constituentOf(ctx, user, group)
}

func (e wired) Poll(ctx context.Context, holds func() bool) error {
	for !holds() {
		tick := make(chan struct{})
		stop := e.config.Clock.AfterFunc(drainPoll, func() { close(tick) })
		if err := e.await(ctx, tick); err != nil {
			stop()
			return err
		}
	}
	return nil
}
