// Package world runs real servers and soft clients on a virtual clock and network. Package scenario
// is its language.
//
// A world runs on the goroutine that calls it, and the same calls give the same packets.
package world

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/ladder"
	"github.com/isfocus/mcptt/internal/virtual"
)

const (
	sipPort = 5060
	// maxParties bounds the clients of a world, and maxHubs its servers, its peers and its proxies.
	maxParties, maxHubs = 20_000, 100
	// maxMoves bounds the changes of address, since none is used twice.
	maxMoves = 1_000_000
	// maxEvents bounds one stretch of time. Without latency, a message loop would never end.
	maxEvents = 5_000_000
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// Servers trust one block of addresses, which holds them, the peers, the IMS cores and the trusted proxies.
var trusted = netip.MustParsePrefix("127.0.0.0/16")

// The blocks of addresses, as their second and third bytes.
const (
	serverBlock    = 0x0000
	peerBlock      = 0x0001
	coreBlock      = 0x0002
	proxyBlock     = 0x00f0
	clientBlock    = 0x0100
	strangerBlock  = 0x0900
	untrustedBlock = 0x0a00 // proxies that no server trusts
	roamingBlock   = 0x2000 // where clients move to
	privateBlock   = 0xc000 // what a client behind a NAT believes
)

func address(block, n int) netip.Addr {
	block += n / 250
	return netip.AddrFrom4([4]byte{127, byte(block >> 8), byte(block), byte(n%250 + 1)})
}

// ErrImpossible is behind the error for an action that the state of the world does not allow, such as
// hanging up with no call.
var ErrImpossible = errors.New("not possible now")

type impossibleError struct{ error }

func (impossibleError) Is(target error) bool { return target == ErrImpossible }

// Impossible returns an error that is ErrImpossible.
func Impossible(format string, args ...any) error {
	return impossibleError{fmt.Errorf(format, args...)}
}

// Hooks watch a world. Each may be nil, and none may run the clock.
type Hooks struct {
	Packet func(virtual.Packet) // each packet, as it meets its fate
	Sent   func(virtual.Packet) // each packet, as it is sent
	// Life says that a server is about to start, or has crashed.
	Life  func(s *Server, starts bool)
	Event func(*Actor, client.Event)
	Audit func(*Server, engine.AuditRecord)
	// Log gets every log record, with the state changes and timer expiries. It slows the world.
	Log func(*Server, Record)
}

// Config describes a world before it has any client.
type Config struct {
	Servers []ServerConfig // the first serves those whose domain has no server
	Peers   []PeerConfig
	Proxies []ProxyConfig
	Seed    uint64
	// Shuffle runs the events of one instant in an order drawn from the seed.
	Shuffle bool
	// Record keeps what Ladder needs.
	Record bool
	Hooks  Hooks
}

// A World is some servers and their clients.
type World struct {
	Clock   *virtual.Clock
	Network *virtual.Network
	Servers []*Server
	Actors  []*Actor // with the peers
	Proxies []*Proxy

	config   Config
	random   *rand.ChaCha8
	actors   map[string]*Actor
	names    map[netip.AddrPort]string // set as each port opens, and never cleared; port 0 stands for the host
	moves    int                       // raised by each new address that a client gets
	began    time.Time                 // the epoch until Begin
	record   []ladder.Packet           // grows with Config.Record; Begin clears it
	failures []error                   // fail adds to them, and Err clears them
	// AddRule and Disturb set these, and Heal clears them.
	rules       []*Rule
	randomFault func(virtual.Packet) virtual.Fault
}

// New starts the servers and the peers. The network has no latency and no fault.
func New(config Config) (*World, error) {
	if len(config.Servers) == 0 || len(config.Servers) > maxHubs || len(config.Peers) > maxHubs || len(config.Proxies) > maxHubs {
		return nil, fmt.Errorf("a world has 1 to %d servers, and at most as many peers and proxies", maxHubs)
	}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], config.Seed)
	w := &World{
		Clock: virtual.NewClock(epoch), config: config, random: rand.NewChaCha8(seed), began: epoch,
		actors: map[string]*Actor{}, names: map[netip.AddrPort]string{},
	}
	if config.Shuffle {
		w.Clock.Shuffle(config.Seed)
	}
	w.Network = virtual.NewNetwork(w.Clock)
	w.Network.Sent, w.Network.Tap, w.Network.Fault = config.Hooks.Sent, w.tap, w.decide
	w.Network.Closed = w.noteClosed
	for i, c := range config.Servers {
		s := &Server{ServerConfig: c, Addr: netip.AddrPortFrom(address(serverBlock, i), sipPort), world: w, stored: map[string][]byte{}}
		w.Servers = append(w.Servers, s)
		w.names[netip.AddrPortFrom(s.Addr.Addr(), 0)] = c.Name
	}
	for _, s := range w.Servers {
		if err := s.Start(); err != nil {
			return nil, fmt.Errorf("%s: %w", s.Name, err)
		}
	}
	for i, c := range config.Peers {
		if err := w.addPeer(c, address(peerBlock, i)); err != nil {
			return nil, fmt.Errorf("%s: %w", c.Name, err)
		}
	}
	for i, c := range config.Proxies {
		if err := w.addProxy(c, i); err != nil {
			return nil, fmt.Errorf("%s: %w", c.Name, err)
		}
	}
	return w, nil
}

// Actor finds a client or a peer by its name.
func (w *World) Actor(name string) *Actor { return w.actors[name] }

// Server finds a server by its name.
func (w *World) Server(name string) *Server {
	for _, s := range w.Servers {
		if s.Name == name {
			return s
		}
	}
	return nil
}

// Home returns the server of an identity's domain, or nil.
func (w *World) Home(id calls.ID) *Server {
	for _, s := range w.Servers {
		if s.Domain == Domain(id) {
			return s
		}
	}
	return nil
}

// Domain returns the host part of an identity.
func Domain(id calls.ID) string { return string(id[strings.LastIndexByte(string(id), '@')+1:]) }

// NameOf returns who has, or last had, an address. Users behind a peer have the peer's.
func (w *World) NameOf(addr netip.AddrPort) string {
	if name, ok := w.names[addr]; ok {
		return name
	}
	return w.names[netip.AddrPortFrom(addr.Addr(), 0)]
}

// Begin marks the end of the preparations: the ladder starts here.
func (w *World) Begin() { w.began, w.record = w.Clock.Now(), nil }

// Began returns the time of Begin.
func (w *World) Began() time.Time { return w.began }

// Run lets d pass. Run(0) lets all happen that takes no time.
func (w *World) Run(d time.Duration) { w.RunUntil(d, func() bool { return false }) }

// RunUntil lets time pass until done says so, and reports false if that takes more than limit.
func (w *World) RunUntil(limit time.Duration, done func() bool) bool {
	end := w.Clock.Now().Add(limit)
	for range maxEvents {
		if done() {
			return true
		}
		if next, ok := w.Clock.Next(); !ok || next.After(end) {
			w.Clock.RunUntil(end)
			return false
		}
		w.Clock.Step()
	}
	w.fail(fmt.Errorf("more than %d events in one step: is a message going round in a loop?", maxEvents))
	return false
}

// Err reports, once, what has gone wrong whatever was expected, such as a panic in a server.
func (w *World) Err() error {
	err := errors.Join(w.failures...)
	w.failures = nil
	return err
}

func (w *World) fail(err error) {
	const kept = 3
	if len(w.failures) < kept {
		w.failures = append(w.failures, err)
	}
}

func (w *World) tap(p virtual.Packet) {
	w.keep(ladder.Packet{Time: p.Time, From: p.From, To: p.To, Kind: ladder.Kind(p.Kind), Data: p.Data, Fate: ladder.Fate(p.Fate), TCP: p.TCP})
	if hook := w.config.Hooks.Packet; hook != nil {
		hook(p)
	}
}
