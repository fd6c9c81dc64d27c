package engine

import (
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/mailbox"
)

const (
	// maxQueued bounds the requests and floor packets that wait in one mailbox. An emergency has twice the room.
	maxQueued = 4096
	drainPoll = 100 * time.Millisecond
)

type sessionKind string

const (
	groupSession   sessionKind = "group"
	privateSession sessionKind = "private"
	ambientSession sessionKind = "ambient"
	forwardSession sessionKind = "forward"
)

// A session is the running shell of one calls.Session: its mailbox, timers, media and storage.
type session struct {
	engine  *Engine
	key     string
	kind    sessionKind
	group   calls.ID
	mailbox *mailbox.Mailbox

	holders     int      // guarded by engine.mu
	temporary   calls.ID // guarded by engine.mu; see Engine.temporaryOf
	emergency   atomic.Bool
	rosterStale atomic.Bool

	// The rest belongs to the mailbox.
	core    calls.Session
	call    *call
	timers  map[calls.Timer]*deadline
	sources []calls.ID
	regroup *calls.Regroup
	roster  []calls.Party
	stopped bool

	// arriving and reply belong to the request that is being handled.
	arriving *arrival
	reply    func(*calls.Refusal)
	// next is work that an effect has caused, to be done when the other effects have been.
	next []func()

	storage
}

type deadline struct {
	at    time.Time
	timer *mailbox.Timer
}

func (e *Engine) newSession(key string, kind sessionKind, group calls.ID) *session {
	s := &session{
		engine: e, key: key, kind: kind, group: group,
		timers: map[calls.Timer]*deadline{}, sources: []calls.ID{group},
	}
	s.mailbox = mailbox.New(e.config.Clock, s.recover)
	s.core = s.newCore()
	return s
}

func (s *session) newCore() calls.Session {
	policy := s.engine.config.Policy.Policy
	switch s.kind {
	case privateSession:
		return calls.NewPrivate(policy)
	case ambientSession:
		return calls.NewAmbient(policy)
	case forwardSession:
		return calls.NewForward()
	}
	return calls.NewGroup(s.group, policy)
}

// task wraps everything that runs in the mailbox.
func (s *session) task(f func()) func() {
	return func() {
		if s.stopped {
			return
		}
		if f(); !s.stopped {
			s.settle()
		}
	}
}

func (s *session) post(f func()) { s.mailbox.Post(s.task(f)) }

func (s *session) after(d time.Duration, f func()) *mailbox.Timer {
	return s.mailbox.After(d, s.task(f))
}

// submit queues a request on a session that was acquired for it, unless too many wait already.
func (s *session) submit(urgent bool, f func()) bool {
	release := func() {
		s.engine.mu.Lock()
		defer s.engine.mu.Unlock()
		s.holders--
	}
	limit := maxQueued
	if urgent {
		limit *= 2
	}
	queued := !s.engine.closed.Load() && s.mailbox.Offer(limit, s.task(func() {
		release()
		f()
	}))
	if !queued {
		release()
	}
	return queued
}

// settle ends a task.
func (s *session) settle() {
	for len(s.next) > 0 {
		f := s.next[0]
		s.next = s.next[1:]
		f()
	}
	s.next = nil
	if s.call != nil {
		s.call.expectListeners()
	}
	s.saveSoon()
	if s.call == nil && s.core.Idle() && s.storeSettled() {
		s.engine.dropIfUnheld(s)
	}
}

func (s *session) later(f func()) { s.next = append(s.next, f) }

func (s *session) handle(event calls.Event) { s.apply(s.step(event)) }

// step runs the core, and notes whether what it did must be on disk before anyone is told.
func (s *session) step(event calls.Event) []calls.Effect {
	group, ok := s.core.(*calls.Group)
	if !ok {
		effects := s.core.Handle(event)
		if s.call != nil && has[calls.Prioritised](effects) {
			s.mustSave()
		}
		return effects
	}
	before, alerts := group.Priority(), group.Alerts()
	effects := group.Handle(event)
	now := group.Priority()
	s.emergency.Store(now.Priority == calls.Emergency)
	if now.Priority != before.Priority || !slices.Equal(now.Raisers, before.Raisers) || !slices.Equal(alerts, group.Alerts()) {
		s.mustSave()
	}
	return effects
}

// apply carries out the effects of one event, in order.
func (s *session) apply(effects []calls.Effect) {
	s.dirty = s.dirty || len(effects) > 0
	// The floor stops first (TS 24.380 6.3.3), or each leg that goes would hand it to the next in the queue.
	if s.call != nil && has[calls.Finished](effects) {
		s.call.tellFloor(floor.Release{})
	}
	for _, effect := range effects {
		switch e := effect.(type) {
		case calls.StartTimer:
			s.startTimer(e.Timer, s.now().Add(e.After))
			s.call.event("timer started", timerKey.String(string(e.Timer)), durationKey.Float64(e.After.Seconds()))
		case calls.StopTimer:
			if s.stopTimer(e.Timer) {
				s.call.event("timer stopped", timerKey.String(string(e.Timer)))
			}
		case calls.Started:
			s.startCall(e)
		case calls.Finished:
			s.finishCall(e.Cause)
		case calls.StateChanged:
			s.changed(e)
		case calls.Prioritised:
			s.prioritised(e)
		case calls.Affiliate:
			s.affiliate(e.Party)
		case calls.Audit:
			s.audited(e)
		case calls.Reply:
			s.replied(e.Refusal)
		case calls.Again:
			s.arriving.again = true
		case calls.Signal:
			s.signal(e)
		default:
			s.call.apply(effect)
		}
	}
}

// has reports whether one of the effects is an E.
func has[E calls.Effect](effects []calls.Effect) bool {
	return slices.ContainsFunc(effects, func(e calls.Effect) bool {
		_, ok := e.(E)
		return ok
	})
}

func (s *session) now() time.Time { return s.engine.config.Clock.Now() }

func (s *session) startTimer(t calls.Timer, at time.Time) {
	s.stopTimer(t)
	s.timers[t] = &deadline{at: at, timer: s.after(at.Sub(s.now()), func() {
		delete(s.timers, t)
		s.expired(string(t))
		s.handle(calls.Expired{Timer: t})
	})}
}

func (s *session) stopTimer(t calls.Timer) bool {
	d := s.timers[t]
	if d != nil {
		d.timer.Stop()
		delete(s.timers, t)
	}
	return d != nil
}

// affiliate records an implicit affiliation. The 200 waits for it to be stored.
func (s *session) affiliate(p calls.Party) {
	stored := s.hold()
	s.engine.users.SetAffiliated(p, s.group, true, func(error) { s.post(stored) })
	s.roster = nil // the core has added the client itself, whether or not its binding is still there
	s.later(s.syncRoster)
}

func (s *session) replied(r *calls.Refusal) {
	if r != nil {
		s.engine.telemetry.refused(r)
	}
	done := s.reply
	s.reply = nil
	s.whenStored(func() { done(r) })
}

// recover ends the call in which a panic arose, and no other. A group keeps its priority state.
func (s *session) recover(p mailbox.Panic) {
	s.engine.telemetry.panicked()
	s.engine.log.ErrorContext(s.context(), "panic: the call is released",
		"session", s.key, "panic", fmt.Sprint(p.Value), "stack", string(p.Stack), traceID(s.context()))
	failure := unavailable("internal error")
	send := func(signal calls.Signal) { s.send(Signal{Signal: signal}) } // behind any that wait for the store
	s.next = nil
	if group, ok := s.core.(*calls.Group); ok {
		group.Abort()
	} else {
		s.core = s.newCore()
	}
	for _, t := range slices.Collect(maps.Keys(s.timers)) {
		if t != calls.TNG2 {
			s.stopTimer(t)
		}
	}
	// Each step is a task of its own, as the host's code that panicked may do so again.
	a, reply, c := s.arriving, s.reply, s.call
	s.arriving, s.reply, s.call, s.dirty = nil, nil, nil, true
	if reply != nil {
		s.post(func() { reply(failure) })
	}
	if a != nil {
		s.engine.unroute(a.leg.ID)
		s.post(func() { send(calls.Refuse{Leg: a.leg.ID, Refusal: failure}) })
		if a.call != c {
			s.post(a.call.closeMedia)
		}
	}
	if c != nil {
		for _, l := range c.sortedLegs() {
			switch {
			case a != nil && l == a.leg:
			case l.unanswered && l.Phase != legReleased:
				s.post(func() { send(calls.Refuse{Leg: l.ID, Refusal: failure}) })
			default:
				s.post(func() { send(calls.Release{Leg: l.ID}) })
			}
		}
		c.unlist()
		s.post(func() { c.endTelemetry("internal error") })
		s.post(c.closeMedia)
	}
	s.post(func() {})
}

// shutDown stops the session where it stands, for Engine.Close.
func (s *session) shutDown() {
	if s.dirty && !s.restoring {
		s.save(nil)
	}
	s.stopped = true
	for _, d := range s.timers {
		d.timer.Stop()
	}
	s.stopStoring()
	if c := s.call; c != nil {
		c.endTelemetry("the server stopped")
		c.closeMedia()
	}
}
