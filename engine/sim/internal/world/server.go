package world

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/virtual"
	"github.com/isfocus/mcptt/media"
)

const (
	firstMediaPort = 20000
	// patience is how long an administrative method may take.
	patience = time.Minute
)

// ServerConfig describes a server. It has a route to every other server and peer.
type ServerConfig struct {
	Name, Domain string
	// Engine and Signalling are completed with the world's clock, network, routes and keys.
	Engine     engine.Config
	Signalling signalling.Config

	Tokens       bool // clients need an access token
	Keys         bool // clients may protect their XML
	Distrustful  bool // it trusts no peer
	MediaBlocks  int  // how many blocks of media ports there are, if few
	Stored       bool // its state outlives a crash
	StoreLatency time.Duration
}

// A Server is an engine with its signalling and its relay.
type Server struct {
	ServerConfig
	Addr netip.AddrPort
	// These make every look-up fail, those of groups alone, and every write. A step sets them, and a step or Mend clears them.
	DirectoryFails, GroupLookupFails, StoreFails bool

	world  *World
	stored map[string][]byte // what the store has written, which outlives a crash
	life   *life             // Start sets it, and Crash clears it
	// failingGroups are those whose look-ups fail. FailLookup sets and clears each, and Mend clears all.
	failingGroups map[calls.ID]bool
}

// A life lasts from a server's start to its crash. It is the engine's clock.
type life struct {
	*virtual.Clock
	world  *World
	engine *engine.Engine
	sip    *signalling.Server
	// giveUp ends the context of an administrative method that would wait for ever. Each Admin sets it.
	giveUp    func()
	impatient bool // set during Drain, which gives up at once
}

// RunUntilClosed implements engine.VirtualClock.
func (l *life) RunUntilClosed(done <-chan struct{}) {
	closed := func() bool {
		select {
		case <-done:
			return true
		default:
			return false
		}
	}
	if l.impatient || !l.world.RunUntil(patience, closed) {
		l.giveUp()
	}
}

// Running returns the engine, or nil after a crash.
func (s *Server) Running() *engine.Engine {
	if s.life == nil {
		return nil
	}
	return s.life.engine
}

// Host returns the server's machine.
func (s *Server) Host() *virtual.Host { return s.world.Network.Host(s.Addr.Addr()) }

// MediaPorts counts the open ports of the relay.
func (s *Server) MediaPorts() int { return max(s.Host().OpenPorts()-1, 0) }

// Crash stops the server without a word, but that its connections close. Writes that have not finished are lost.
func (s *Server) Crash() {
	s.Host().Crash()
	if s.life != nil {
		s.life = nil
		s.announce(false)
		s.world.serverLost(s)
	}
}

func (s *Server) announce(starts bool) {
	if hook := s.world.config.Hooks.Life; hook != nil {
		hook(s, starts)
	}
}

// Start starts the server again, after crashing it if it runs.
func (s *Server) Start() error {
	if s.life != nil {
		s.Crash()
	}
	s.announce(true)
	l := &life{Clock: s.Host().Clock(), world: s.world, giveUp: func() {}}
	var err error
	l.engine, err = s.newEngine(l)
	if err != nil {
		return err
	}
	config, err := s.signallingConfig()
	if err != nil {
		return err
	}
	stack, err := s.Host().ListenSIP(sipPort)
	if err != nil {
		return err
	}
	stack.Accepts = true
	wiring.Of(&config).Network = stack
	l.sip, err = signalling.New(l.engine, config)
	if err != nil {
		return err
	}
	s.life = l
	s.world.review()
	return nil
}

func (s *Server) newEngine(l *life) (*engine.Engine, error) {
	ports := media.Config{Address: s.Addr.Addr(), MinPort: firstMediaPort, Clock: l.Clock, Network: virtual.UDP{Host: s.Host()}}
	if s.MediaBlocks > 0 {
		ports.MaxPort = uint16(firstMediaPort + 4*s.MediaBlocks - 1)
	}
	relay, err := media.NewRelay(ports)
	if err != nil {
		return nil, err
	}
	c := s.Engine
	c.Directory, c.Media, c.Clock, c.Random, c.Logger = directory{s}, relay, l, s.world.random, slog.New(logger{server: s})
	if audit := s.world.config.Hooks.Audit; audit != nil {
		c.Audit = func(r engine.AuditRecord) { audit(s, r) }
	}
	if s.Stored {
		c.Store = store{s, l.Clock}
	}
	return engine.New(c)
}

func (s *Server) signallingConfig() (signalling.Config, error) {
	w := s.world
	c := s.Signalling
	c.Domain, c.Auth.Open = s.Domain, !s.Tokens
	c.Listen = []signalling.Endpoint{{Transport: signalling.UDP, Addr: s.Addr}, {Transport: signalling.TCP, Addr: s.Addr}}
	if !s.Distrustful {
		c.TrustedPeers = []netip.Prefix{trusted}
	}
	for _, other := range w.Servers {
		if other != s {
			c.Routes = append(c.Routes, route(other.Domain, other.Addr.Addr()))
		}
	}
	for i, peer := range w.config.Peers {
		c.Routes = append(c.Routes, route(peer.Name, address(peerBlock, i)))
	}
	if s.Tokens {
		issuer, err := ourIssuer()
		if err != nil {
			return c, err
		}
		c.Auth.Verifier = verifier{issuer.Verifier(w.Clock.Now)}
	}
	if s.Keys {
		keys, err := keysOf(service("mcptt", s.Domain))
		if err != nil {
			return c, err
		}
		c.Auth.Keys = keys.file
	}
	return c, nil
}

func service(name, domain string) calls.ID { return calls.ID("sip:" + name + "@" + domain) }

func route(domain string, via netip.Addr) signalling.Route {
	return signalling.Route{
		Match: "*@" + domain, Identity: service("mcptt", domain), GroupIdentity: service("mcptt-group", domain),
		Via: signalling.Endpoint{Transport: signalling.UDP, Addr: netip.AddrPortFrom(via, sipPort)},
	}
}

// Admin calls methods of the engine that wait, and runs the world while they do.
func (s *Server) Admin(f func(context.Context, *engine.Engine) error) error {
	l := s.life
	if l == nil {
		return Impossible("%s has crashed", s.Name)
	}
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	l.giveUp = cancel
	return f(ctx, l.engine)
}

// Calls lists the calls in progress.
func (s *Server) Calls() ([]engine.CallStatus, error) { return query(s, (*engine.Engine).Calls) }

// Groups lists the groups that have a call, a priority state or an alert.
func (s *Server) Groups() ([]engine.GroupStatus, error) { return query(s, (*engine.Engine).Groups) }

// query is Admin for a method that returns a value.
func query[T any](s *Server, method func(*engine.Engine, context.Context) (T, error)) (value T, err error) {
	err = s.Admin(func(ctx context.Context, e *engine.Engine) error {
		value, err = method(e, ctx)
		return err
	})
	return value, err
}

// Drain starts draining, and does not wait for the calls to end.
func (s *Server) Drain() error {
	return s.Admin(func(ctx context.Context, e *engine.Engine) error {
		s.life.impatient = true
		defer func() { s.life.impatient = false }()
		if err := e.Drain(ctx); !errors.Is(err, context.Canceled) {
			return err
		}
		return nil
	})
}
