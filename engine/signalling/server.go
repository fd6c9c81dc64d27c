// Package signalling puts SIP in front of an engine: the participating function that clients register
// with, and the controlling function that trusted peers address.
//
// A host gives [New] its engine and a [Config], and stops with [Server.Drain] and [Server.Close].
// [NewJWTVerifier] makes the usual [Verifier] of access tokens. [UserAgentOptions] and
// [Server.HandleRequest] are only for a host that has a sipgo server of its own.
//
// A trusted peer asserts identities, by P-Asserted-Identity and <mcptt-calling-user-id>. Anyone else is the
// one device that is bound to the flow that the request came on, and is sent requests down that flow, whatever
// its Contact says. A device keeps its calls, affiliations and subscriptions when its flow fails, and they follow
// it when it proves itself on another.
package signalling

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/internal/sipwiring"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// Server is the SIP side of one engine.
type Server struct {
	private
	runtime      wiring.Runtime
	config       Config
	engine       *engine.Engine
	wired        wiring.Engine     // the same engine
	cluster      sipwiring.Cluster // nil for a server that runs alone
	users        *participating.Function
	stack        *transport.Stack // nil in a simulation
	agent        *dialog.Agent
	responder    *mikey.Responder
	procedures   []procedure
	absences     absences
	unauthorised unauthorised
	// edgeProxies is the set of the trusted addresses that a device has registered through since the start.
	edgeProxies sync.Map
	rates       rates
	backlog     backlog
	// partners orders what other servers are told of our users' affiliations.
	partners *mailbox.Mailbox
	// publishing has each membership from a PUBLISH to its owner until the response, and is used only in that
	// mailbox. So the user agent's limit on open requests bounds it.
	publishing   map[membership]ownerNews
	stopObserver func()
	closed       atomic.Bool

	// mu guards the rest.
	mu sync.Mutex
	// legs has each leg from its INVITE until its dialog has ended, and legsOf those of each bound client.
	legs   map[calls.LegID]*leg
	legsOf map[calls.Party][]*leg
	// These have each subscription from its SUBSCRIBE until it ends.
	conferences map[calls.LegID]*conference
	presences   map[calls.ID][]*presence
	// told lists our users from when they hear of another server's regroup until its removal, which names nobody.
	told map[calls.ID][]calls.ID
}

type private = wiring.Private[sipwiring.Server]

// New binds the listeners, starts the engine, which restores its state, and begins to serve.
func New(e *engine.Engine, config Config) (*Server, error) {
	s, err := newServer(e, config)
	if err != nil {
		return nil, fmt.Errorf("signalling: %w", err)
	}
	return s, nil
}

func newServer(e *engine.Engine, config Config) (*Server, error) {
	config, err := config.withDefaults()
	if err != nil {
		return nil, err
	}
	wired, given := *wiring.Of(e), *wiring.Of(&config)
	s := &Server{
		config: config, engine: e, wired: wired, runtime: wired.Runtime(), users: e.Participating(), cluster: given.Cluster,
		legs: map[calls.LegID]*leg{}, legsOf: map[calls.Party][]*leg{}, conferences: map[calls.LegID]*conference{},
		absences: absences{byParty: map[calls.Party]*absence{}}, publishing: map[membership]ownerNews{},
		procedures: procedures(), presences: map[calls.ID][]*presence{}, told: map[calls.ID][]calls.ID{},
	}
	*wiring.Of(s) = node{s}
	s.partners = mailbox.New(s.runtime.Clock, s.onPanic)
	if config.Auth.Keys != nil {
		keys, err := mikey.ParseKeys(config.Auth.Keys)
		if err != nil {
			return nil, fmt.Errorf("the key material: %w", err)
		}
		s.responder = mikey.NewResponder(keys, s.runtime.Clock.Now)
	}
	network := given.Network
	if network == nil {
		s.stack, err = s.listen()
		if err != nil {
			return nil, err
		}
		network = s.stack
	}
	if s.cluster != nil {
		network = s.cluster.Wrap(s.stack, node{s})
	}
	if err := s.start(network); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) start(network transport.Network) (err error) {
	methods := listed(s.procedures, func(p procedure) sip.RequestMethod { return p.method })
	s.agent, err = dialog.New(dialog.Config{
		Network: network, Clock: s.runtime.Clock, Random: s.runtime.IDs,
		OnInvite: s.onInvite, OnRequest: s.onRequest, Admit: s.admitOnce, Trusted: s.config.trusts, SamePeer: samePeer,
		OnPanic:   s.onPanic,
		Methods:   slices.DeleteFunc(methods, func(m sip.RequestMethod) bool { return m == sip.INVITE }),
		Supported: []string{"resource-priority", "recipient-list-invite", "recipient-list-message", "answermode", "pref", "path", "outbound"},
		Accept:    acceptedTypes, RingTimeout: s.config.RingTimeout, SessionExpires: s.config.SessionExpires,
		MaxRequests: 4 * s.config.Limits.RequestsInFlight, // as many as the transport lets in, or an alert could be refused
	})
	if err != nil {
		return err
	}
	s.stopObserver, err = s.observe()
	if err != nil {
		return err
	}
	s.users.Watch(s.onUserChange)
	s.wired.SetUnreachable(s.Unreachable)
	// Requests wait in the sockets until the stored bindings and dialogs are back.
	if err := s.engine.Start(outbound{s}); err != nil {
		return err
	}
	s.resumeDevices()
	network.Serve(handler{s.agent, s})
	return nil
}

// Endpoints returns the listeners, with the ports that they got.
func (s *Server) Endpoints() []Endpoint {
	if s.stack == nil {
		return s.config.Listen
	}
	var all []Endpoint
	for _, l := range s.stack.Listeners() {
		all = append(all, Endpoint{Transport: Transport(l.Protocol), Addr: l.Addr})
	}
	return all
}

// UserAgentOptions are for the sipgo.NewUA of a host that will mount a server. They keep sipgo from
// rewriting the headers that dialogs depend on, and from logging the responses to our requests.
func UserAgentOptions() []sipgo.UserAgentOption {
	return []sipgo.UserAgentOption{
		sipgo.WithUserAgentParser(transport.Parser()),
		sipgo.WithUserAgentTransactionLayerOptions(sip.WithTransactionLayerUnhandledResponseHandler(func(*sip.Response) {})),
	}
}

// HandleRequest is the sipgo.RequestHandler of a server that is mounted on a host's user agent.
func (s *Server) HandleRequest(req *sip.Request, tx sip.ServerTransaction) {
	s.stack.HandleRequest(req, tx)
}

// Drain waits until every call's dialog has ended, or until ctx does. It follows Engine.Drain, whose
// last BYEs may still be on their way.
func (s *Server) Drain(ctx context.Context) error {
	return s.wired.Poll(ctx, func() bool { return s.agent.Counts().Dialogs == 0 })
}

// Close stops serving, and sends nothing more: to end calls in good order, drain first.
// It leaves the engine, and a host's user agent, open.
func (s *Server) Close() error {
	if s.closed.Swap(true) {
		return nil
	}
	if s.agent != nil {
		s.agent.Close()
	}
	s.absences.clear()
	if s.stopObserver != nil {
		s.stopObserver()
	}
	if s.stack != nil {
		return s.stack.Close()
	}
	return nil
}

func (s *Server) onPanic(p mailbox.Panic) {
	s.runtime.Log.Error("panic: one dialog or request is ended", "panic", fmt.Sprint(p.Value), "stack", string(p.Stack))
}

func (s *Server) onUserChange(c participating.Change) {
	if !c.Renewed {
		s.presenceChanged(c)
	}
	switch {
	case c.Group == "" && c.Party.Device != "":
		s.onDeviceChange(c)
	case c.Group != "" && !c.Loaded:
		s.tellOwner(c)
	}
}

func (s *Server) endLegs(p calls.Party) {
	for _, l := range s.partyLegs(p) {
		l.dialog.Post(func() { l.dialog.End(dialog.Content{}, nil) })
	}
}
