package engine

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/callkind"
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

// newCores has a row for each kind of session.
var newCores = map[sessionKind]func(group calls.ID, p calls.Policy) calls.Session{
	groupSession:   func(group calls.ID, p calls.Policy) calls.Session { return calls.NewGroup(group, p) },
	privateSession: func(_ calls.ID, p calls.Policy) calls.Session { return calls.NewPrivate(p) },
	ambientSession: func(_ calls.ID, p calls.Policy) calls.Session { return calls.NewAmbient(p) },
	forwardSession: func(calls.ID, calls.Policy) calls.Session { return calls.NewForward() },
}

// sessionKinds gives the session of each controlling function. A call that another server controls has forwardSession.
var sessionKinds = map[callkind.Function]sessionKind{
	callkind.Group: groupSession, callkind.Private: privateSession, callkind.Ambient: ambientSession,
}

// A session is the running shell of one calls.Session: its mailbox, timers, media and storage.
type session struct {
	engine  *Engine
	key     string
	kind    sessionKind
	group   calls.ID
	mailbox *mailbox.Mailbox

	// holders counts the requests between acquire and their turn in the mailbox. It is guarded by engine.mu.
	holders int
	// temporary is the call's Controller for as long as the call lasts. It is guarded by engine.mu.
	temporary calls.ID
	// constituent is the call's Constituent for as long, under the same lock.
	constituent calls.ID
	// emergency repeats a group's state after each event, for a regroup, which cannot wait for the mailbox.
	emergency atomic.Bool
	// rosterStale is set while a syncRoster is queued, so that a burst of affiliations queues only one.
	rosterStale atomic.Bool
	// unbound has the clients that have lost their bindings since the last syncRoster. It is guarded by engine.mu.
	unbound map[calls.Party]bool

	// The rest belongs to the mailbox.
	core   calls.Session
	call   *call                     // from calls.Started to calls.Finished
	timers map[calls.Timer]*deadline // the core's, while they run
	// sources and regroup are replaced by each look-up that finds the group's document.
	sources []calls.ID
	regroup *calls.Regroup
	// roster is what the core was last given. It is nil when the core must be given one whatever it holds.
	roster []calls.Party
	// returns holds the news of clients that comes while the session is restoring, until finishRestore.
	returns []calls.Returned
	// stopped is set for good by shutDown. No task runs after that.
	stopped bool

	// arriving is set while an initial INVITE is being handled, and reply from a request until its calls.Reply.
	arriving *arrival
	reply    func(*calls.Refusal)
	// next is work that an effect has caused, to be done when the other effects have been. settle empties it.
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
	s.durable.priority = calls.Normal // A two-party call starts from this, and a group from its core.
	s.durable = s.vitalState()
	return s
}

func (s *session) newCore() calls.Session {
	return newCores[s.kind](s.group, s.engine.config.Policy.Policy)
}

// task wraps everything that runs in the mailbox.
func (s *session) task(f func()) func() {
	return func() {
		if s.stopped {
			return
		}
		f()
		if !s.stopped {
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
	limit := maxQueued
	if urgent {
		limit *= 2
	}
	queued := !s.engine.closed.Load() && s.mailbox.Offer(limit, s.task(func() {
		s.unhold()
		f()
	}))
	if !queued {
		s.unhold()
	}
	return queued
}

// unhold undoes acquire.
func (s *session) unhold() {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	s.holders--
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

// step runs the core.
func (s *session) step(event calls.Event) []calls.Effect {
	effects := s.core.Handle(event)
	if group, ok := s.core.(*calls.Group); ok {
		s.emergency.Store(group.Priority().Priority == calls.Emergency)
	}
	return effects
}

// apply carries out the effects of one event, in order.
func (s *session) apply(effects []calls.Effect) {
	s.dirty = s.dirty || len(effects) > 0
	// The floor stops first (TS 24.380 6.3.3), or each leg that goes would hand it to the next in the queue.
	finished := func(e calls.Effect) bool {
		_, ok := e.(calls.Finished)
		return ok
	}
	if s.call != nil && slices.ContainsFunc(effects, finished) {
		s.call.tellFloor(floor.Release{})
	}
	for _, effect := range effects {
		switch e := effect.(type) {
		case calls.StartTimer:
			s.startTimer(e.Timer, s.now().Add(e.After))
			s.call.event("timer started", timerKey.String(string(e.Timer)), durationKey.Float64(e.After.Seconds()))
		case calls.StopTimer:
			if s.timers[e.Timer] != nil {
				s.stopTimer(e.Timer)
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

func (s *session) now() time.Time { return s.engine.config.Clock.Now() }

// runsWithoutCall reports a timer of a group's lasting state. Any other ends with its call, however that ends.
func runsWithoutCall(t calls.Timer) bool { return t == calls.TNG2 }

func (s *session) startTimer(t calls.Timer, at time.Time) {
	s.stopTimer(t)
	s.timers[t] = &deadline{at: at, timer: s.after(at.Sub(s.now()), func() {
		delete(s.timers, t)
		s.expired(string(t))
		s.handle(calls.Expired{Timer: t})
	})}
}

func (s *session) stopTimer(t calls.Timer) {
	if d := s.timers[t]; d != nil {
		d.timer.Stop()
		delete(s.timers, t)
	}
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
	s.whenStored(nil, func() { done(r) })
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
