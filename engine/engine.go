package engine

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/base/ident"
	"github.com/isfocus/mcptt/media"
)

// ErrNotFound says that there is no such call or emergency.
var ErrNotFound = errors.New("not found")

// Engine is a controlling function. Its methods are safe for concurrent use.
type Engine struct {
	private
	config     Config
	directory  *speltDirectory // the same as config.Directory
	log        *slog.Logger
	ids        *ident.Source
	users      participating.Owner
	telemetry  *telemetry
	ownRelay   *media.Relay // nil if the host gave a plane
	signalling Signalling   // set by Start
	peers      wiring.Peers // replaced before Start in a cluster

	// unreachable is replaced before Start by a front end that knows which clients cannot be reached.
	unreachable func(calls.Party) bool
	// These are set for good by Start, Drain and Close.
	started, draining, closed atomic.Bool

	// regroupsMu makes a regroup and an emergency on one of its groups exclude each other. It is
	// taken before mu.
	regroupsMu sync.RWMutex
	regroups   calls.Regroups

	// mu guards the tables by which an event finds its session, and is never held during a call out.
	mu        sync.Mutex
	sessions  map[string]*session       // from acquire until the session is idle and stored
	calls     map[calls.CallID]*session // while the call lasts
	legs      map[calls.LegID]*session  // from a leg's INVITE until its calls.Ended, its refusal or the end of its call
	composite []*session                // groups whose members affiliate to other groups, as of their last look-up
	busy      map[calls.ID][]*session   // a user's group calls, once for each leg that is not yet removed
	listened  map[calls.ID][]*session   // the ambient calls in which a user is listened to, while they last
}

// New returns an engine. It takes no event before Start, which engine/signalling calls.
func New(config Config) (*Engine, error) {
	if config.Directory == nil {
		return nil, errors.New("engine: Config.Directory is required")
	}
	if config.Clock == nil {
		config.Clock = clock.Real{}
	}
	if config.Random == nil {
		config.Random = rand.Reader
	}
	if len(config.Codecs) == 0 {
		config.Codecs = []string{"AMR-WB"}
	}
	config.Limits.Sessions = cmp.Or(config.Limits.Sessions, 5000)
	e := &Engine{
		config: config, peers: alone{}, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		unreachable: func(calls.Party) bool { return false },
		sessions:    map[string]*session{}, calls: map[calls.CallID]*session{}, legs: map[calls.LegID]*session{},
		busy: map[calls.ID][]*session{}, listened: map[calls.ID][]*session{},
	}
	e.directory = &speltDirectory{Directory: guardedDirectory{config.Directory, e}, spellings: map[calls.ID]calls.ID{}}
	e.config.Directory = e.directory
	var err error
	e.ids, err = ident.New(config.Random)
	if err != nil {
		return nil, fmt.Errorf("engine: %w", err)
	}
	if config.Media == nil {
		e.ownRelay, err = media.NewRelay(media.Config{})
		if err != nil {
			return nil, fmt.Errorf("engine: %w", err)
		}
		e.config.Media = e.ownRelay
	}
	e.telemetry, err = newTelemetry(e.config)
	if err != nil {
		return nil, fmt.Errorf("engine: %w", err)
	}
	users := participating.Config{Clock: config.Clock, MaxClients: config.Limits.Bindings, Ready: func() error { return e.peers.Agreed() }}
	if config.Store != nil {
		users.Save = e.saveUser
	}
	e.users = participating.New(users)
	*wiring.Of(e) = wired{e}
	return e, nil
}

// Start restores what the store holds, and has the engine send through s from then on.
func (e *Engine) Start(s Signalling) error {
	if e.started.Swap(true) {
		return errors.New("engine: started twice")
	}
	e.signalling = s
	if err := e.restore(); err != nil {
		return fmt.Errorf("engine: restoring state: %w", err)
	}
	e.users.Watch(e.onUserChange)
	return nil
}

// Participating returns the bindings, affiliations, settings and locations of the users.
func (e *Engine) Participating() *participating.Function { return e.users.Function }

// Drain refuses new calls, but for emergencies, and waits until the last call is over or ctx ends.
func (e *Engine) Drain(ctx context.Context) error {
	e.draining.Store(true)
	return wired{e}.Poll(ctx, func() bool { return e.callCount() == 0 })
}

// Close stops the engine and sends nothing. Calls that are stored go on in the next engine that is
// started on the same store. It closes neither the store nor a host's media plane.
func (e *Engine) Close() {
	if e.closed.Swap(true) {
		return
	}
	e.users.Close()
	for _, s := range e.allSessions() {
		stopped := make(chan struct{})
		s.mailbox.Post(func() {
			defer close(stopped)
			s.shutDown()
		})
		_ = e.await(context.Background(), stopped) // it cannot fail without a deadline
	}
	e.telemetry.close()
	if e.ownRelay != nil {
		e.ownRelay.Close()
	}
}

// await waits for work in a mailbox. A virtual clock is run meanwhile, as nothing else would run it.
func (e *Engine) await(ctx context.Context, done <-chan struct{}) error {
	if virtual, ok := e.config.Clock.(VirtualClock); ok {
		virtual.RunUntilClosed(done)
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (e *Engine) callCount() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.calls)
}

func (e *Engine) allSessions() []*session {
	e.mu.Lock()
	defer e.mu.Unlock()
	var all []*session
	for _, key := range slices.Sorted(maps.Keys(e.sessions)) {
		all = append(all, e.sessions[key])
	}
	return all
}

func (e *Engine) audit(ctx context.Context, a calls.Audit) {
	e.log.LogAttrs(ctx, slog.LevelInfo, "audit",
		slog.String("action", string(a.Action)), slog.String("subject", string(a.Subject)),
		slog.String("recipient", string(a.Recipient)), slog.String("call", string(a.Call)),
		slog.String("type", string(a.Ambient)), slog.String("cause", a.Cause), traceID(ctx))
	if e.config.Audit != nil {
		e.config.Audit(AuditRecord{Time: e.config.Clock.Now(), Audit: a})
	}
}
