package world

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/virtual"
)

// A Rule gives a fault to the packets that match.
type Rule struct {
	Match func(virtual.Packet) bool
	Fault virtual.Fault
	Times int // zero for every one
	Met   int // the packets that it has decided so far
}

func (w *World) decide(p virtual.Packet) virtual.Fault {
	for _, rule := range w.rules {
		if (rule.Times == 0 || rule.Met < rule.Times) && rule.Match(p) {
			rule.Met++
			return rule.Fault
		}
	}
	if w.randomFault != nil {
		return w.randomFault(p)
	}
	return virtual.Fault{}
}

// AddRule adds a rule. The oldest rule that matches a packet decides.
func (w *World) AddRule(r *Rule) { w.rules = append(w.rules, r) }

// Disturb loses, duplicates and delays at random the packets that match no rule.
func (w *World) Disturb(loss, duplication float64, jitter time.Duration) {
	w.randomFault = virtual.RandomFaults(w.random.Uint64(), loss, duplication, jitter)
}

// Heal takes away the latency, the rules and the random faults.
func (w *World) Heal() { w.rules, w.randomFault, w.Network.Latency = nil, nil, 0 }

// Stranger is the name of the sender of Intrude.
const Stranger = "stranger"

// Intrude sends a packet from a port that no party has: on a host of its own, or on that of an actor.
func (w *World) Intrude(beside *Actor, kind virtual.Kind, to netip.AddrPort, data []byte) error {
	host := w.Network.Host(address(strangerBlock, 0))
	if beside != nil {
		host = beside.Host()
	}
	const strangersPort = 666
	port, err := host.Listen(strangersPort, kind, func(netip.AddrPort, []byte) {})
	if err != nil {
		return err
	}
	defer port.Close() // an answer still shows, as a packet that found no listener
	w.names[port.Addr()] = Stranger
	return port.Send(to, data)
}

var (
	errDirectory = errors.New("the directory does not answer")
	errStore     = errors.New("the disk is full")
)

// A store is the engine.Store of one life of a server. Its clock dies with that life.
type store struct {
	server *Server
	clock  *virtual.Clock
}

func (s store) Load(each func(string, []byte) error) error {
	for _, key := range slices.Sorted(maps.Keys(s.server.stored)) {
		if err := each(key, bytes.Clone(s.server.stored[key])); err != nil {
			return err
		}
	}
	return nil
}

func (s store) Write(changes map[string][]byte, done func(error)) {
	changes = maps.Clone(changes)
	s.clock.InOrder(s.server.StoreLatency, func() {
		if err := s.apply(changes); done != nil {
			done(err)
		}
	})
}

func (s store) apply(changes map[string][]byte) error {
	if s.server.StoreFails {
		return errStore
	}
	for key, value := range changes {
		if value == nil {
			delete(s.server.stored, key)
		} else {
			s.server.stored[key] = value
		}
	}
	return nil
}

// FailLookup makes the look-ups of one group's document fail, or work again.
func (s *Server) FailLookup(group calls.ID, fails bool) {
	if s.failingGroups == nil {
		s.failingGroups = map[calls.ID]bool{}
	}
	s.failingGroups[group] = fails
}

// A directory is a server's own, but that it can fail.
type directory struct{ server *Server }

func (d directory) Group(ctx context.Context, id calls.ID) (*calls.GroupDocument, error) {
	if d.server.DirectoryFails || d.server.GroupLookupFails || d.server.failingGroups[id] {
		return nil, errDirectory
	}
	return d.server.Engine.Directory.Group(ctx, id)
}

func (d directory) Profile(ctx context.Context, id calls.ID) (*calls.Profile, error) {
	if d.server.DirectoryFails {
		return nil, errDirectory
	}
	return d.server.Engine.Directory.Profile(ctx, id)
}

func (d directory) Service(ctx context.Context) (*calls.Service, error) {
	if d.server.DirectoryFails {
		return nil, errDirectory
	}
	return d.server.Engine.Directory.Service(ctx)
}
