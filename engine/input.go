package engine

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/internal/base/callkind"
)

// Invite takes an initial INVITE, whose leg the caller has named uniquely. It looks up the documents,
// so it may block. An Answer or a Refuse follows. A span in ctx becomes the parent of a new call's.
//
// The events of one leg must be passed one at a time and in order, and the last must be calls.Ended,
// also when it was a Refuse or a Release that ended the leg.
func (e *Engine) Invite(ctx context.Context, in calls.Invite, from Remote) {
	at := e.config.Clock.Now()
	in.Call = calls.CallID(e.ids.Token())
	var refusal *calls.Refusal
	in.Documents, refusal = e.Documents(ctx, in.Caller.User)

	if in.Kind != "" && callkind.Of(in.Kind).Function == "" {
		refusal = &calls.Refusal{Status: calls.Forbidden, Warning: warning.FunctionNotAllowed, Detail: "a session type that is not supported"}
		in.Kind, in.Group = "", ""
	}

	var f found
	var forwarded *calls.Invite
	kind := sessionKinds[callkind.Of(cmp.Or(in.Kind, calls.Prearranged)).Function]
	if in.Terminating {
		kind = forwardSession
	}
	if kind == groupSession {
		f, forwarded = e.lookUpCalled(ctx, &in)
	} else {
		refusal = cmp.Or(refusal, e.lookUpCallees(ctx, &in))
	}
	if f.elsewhere && in.Caller.Device != "" { // our user calls another server's group
		kind = forwardSession
		in.Kind = cmp.Or(in.Kind, calls.Prearranged)
	}
	in.Refused = cmp.Or(in.Refused, refusal)
	if in.Refused == nil {
		in.Refused = e.authorise(ctx, in)
	}

	key := stored.CallKey(in.Call)
	if kind == groupSession {
		key = stored.GroupKey(in.Group)
	}
	s := e.acquire(key, kind, in.Group)
	e.indexLeg(in.Leg, s)
	queued := s.submit(in.Indications.Emergency == calls.True, func() {
		if forwarded != nil && (s.call == nil || s.call.Controller != forwarded.Group) { // Our part has ended meanwhile.
			forwarded.Refused = in.Refused
			e.forwardInstead(ctx, at, *forwarded, from)
			return
		}
		s.use(f)
		s.invite(ctx, at, in, from)
	})
	if !queued {
		e.unindexLeg(in.Leg)
		r := unavailable("the group has too many requests waiting")
		e.telemetry.refused(r)
		e.signalling.Send(Signal{Signal: calls.Refuse{Leg: in.Leg, Refusal: r}})
	}
}

// lookUpCalled settles which group an INVITE is for, and finds its documents. If it is to join our part of
// another server's call, forwarded is the INVITE as it would go to that server.
func (e *Engine) lookUpCalled(ctx context.Context, in *calls.Invite) (f found, forwarded *calls.Invite) {
	if s := e.sessionOfCall(in.Rejoin); s != nil && s.group != "" {
		in.Group = s.group
	}
	f = e.lookUpGroup(ctx, in.Group, in.Documents)
	if f.elsewhere && in.Caller.Device != "" {
		in.Rejoin, in.Associated = "", e.constituentOf(ctx, in.Caller.User, in.Group)
		if e.temporaryOf(in.Associated) == in.Group {
			forwarded = new(*in)
			forwarded.Kind = cmp.Or(in.Kind, calls.Prearranged)
			in.Group, in.Kind = in.Associated, ""
			f = e.lookUpGroup(ctx, in.Group, in.Documents)
		}
	}
	in.Documents = f.Documents
	return f, forwarded
}

// forwardInstead moves an INVITE from a group's mailbox to a new session. That is idle, and takes it at once, so
// the leg's later events follow the INVITE from either mailbox.
func (e *Engine) forwardInstead(ctx context.Context, at time.Time, in calls.Invite, from Remote) {
	s := e.acquire(stored.CallKey(in.Call), forwardSession, in.Group)
	task := s.task(func() {
		s.unhold()
		e.indexLeg(in.Leg, s)
		s.invite(ctx, at, in, from)
	})
	if ran := s.mailbox.Try(task); !ran { // An administrator is listing the calls.
		s.mailbox.Post(task)
		e.indexLeg(in.Leg, s)
	}
}

// Deliver takes any later event of a leg. A Reinvite looks up documents, so it may block.
func (e *Engine) Deliver(ctx context.Context, event calls.LegEvent, from Remote) {
	s := e.sessionOfLeg(event.On())
	if s == nil {
		return
	}
	switch ev := event.(type) {
	case calls.Reinvite:
		s.reinvite(ctx, ev, from)
	case calls.Progress, calls.Informed: // a peer can send these without end, and the call can do without them
		s.mailbox.Offer(maxQueued, s.task(func() { s.deliver(event, from) }))
	default:
		s.post(func() { s.deliver(event, from) })
	}
}

// Keep asks the engine to store a leg's dialog with its call, for Signalling.Resume. It reports whether
// it will: if so it has called dialog, whose result must be JSON. Stored may be nil; it is called once
// the write has succeeded or failed, unless the engine stops first, and must not block.
func (e *Engine) Keep(id calls.LegID, dialog func() []byte, stored func()) bool {
	if e.config.Store == nil {
		return false
	}
	s := e.sessionOfLeg(id)
	if s == nil {
		return false
	}
	state := dialog()
	s.post(func() {
		if l := s.leg(id); l != nil {
			l.Dialog = state
			s.dirty = true
		}
		if stored != nil {
			s.dialogWaits = append(s.dialogWaits, stored)
		}
	})
	return true
}

// Alert takes a MESSAGE that raises or cancels an emergency alert, or cancels a priority state.
// It may block. Done gets nil for a 200, and must not block.
func (e *Engine) Alert(ctx context.Context, alert calls.Alert, done func(*calls.Refusal)) {
	wired{e}.Ask(ctx, alert.From, alert.Group, done, func(d calls.Documents) calls.Event {
		alert.Documents = d
		return alert
	})
}

// Subscribe takes a subscription to the conference events of a call, named by its group or by its
// session identity. It may block. Done is as for Alert, and comes before the first calls.Conference.
// The function that it returns is to be called when the subscription ends.
func (e *Engine) Subscribe(ctx context.Context, sub calls.Subscribe, done func(*calls.Refusal)) (ended func()) {
	if s := e.sessionOfCall(sub.Call); s != nil && s.kind == groupSession {
		sub.Group = s.group
	}
	if sub.Group == "" {
		done(&calls.Refusal{Status: calls.NotFound, Warning: warning.NoSuchCall})
		return func() {}
	}
	wired{e}.Ask(ctx, sub.From, sub.Group, done, func(d calls.Documents) calls.Event {
		sub.Documents = d
		return sub
	})
	return func() { wired{e}.Unsubscribe(sub.Group, sub.Subscription) }
}

func (e wired) Unsubscribe(group calls.ID, subscription calls.LegID) {
	e.tell(stored.GroupKey(group), calls.Unsubscribe{Subscription: subscription})
}

// tell gives an event to a session, if there is one.
func (e *Engine) tell(key string, events ...calls.Event) {
	if s := e.session(key); s != nil {
		s.post(func() {
			for _, event := range events {
				s.handle(event)
			}
		})
	}
}

// Reload has the groups in use look their documents up again. Calls keep the settings that they began with.
func (e *Engine) Reload(ctx context.Context) {
	for _, s := range e.allSessions() {
		if s.kind == groupSession {
			f := e.refresh(ctx, s.group)
			s.post(func() {
				s.use(f)
				s.handle(calls.Refreshed{Documents: f.Documents})
			})
		}
	}
}

func (e *Engine) refresh(ctx context.Context, group calls.ID) found {
	d, _ := e.Documents(ctx, "") // without it, the group keeps the service configuration that it has
	return e.lookUpGroup(ctx, group, d)
}

// handleRequest completes a request's documents with what can change from one moment to the next, and
// handles it. The regroups stand still meanwhile, so a group is never both regrouped and in an emergency.
func (s *session) handleRequest(user calls.ID, d calls.Documents, event func(calls.Documents) calls.Event) {
	e := s.engine
	d.Calls = e.groupCallsOf(user, s)
	if n2 := d.Profile.MaxAffiliations; n2 > 0 {
		groups := e.users.Groups(user)
		d.Full = len(groups) >= n2 && !slices.Contains(groups, s.group)
	}
	step := func() []calls.Effect {
		e.regroupsMu.RLock()
		defer e.regroupsMu.RUnlock()
		if s.kind == groupSession {
			d.Regrouped = e.regroups.Of(s.group)
			d.Removed = d.Removed || s.regroup != nil && e.regroups.Get(s.group) == nil
		}
		return s.step(event(d))
	}
	s.apply(step())
}
