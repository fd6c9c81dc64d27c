package world

import (
	"net/netip"
	"slices"
	"time"

	"github.com/isfocus/mcptt/internal/virtual"
)

// A Rule gives a fault to the packets that match.
type Rule struct {
	Match func(virtual.Packet) bool
	Fault virtual.Fault
	Times int // zero for every one
}

type faults struct {
	rules  []*Rule
	random func(virtual.Packet) virtual.Fault
}

func (f *faults) decide(p virtual.Packet) virtual.Fault {
	for i, rule := range f.rules {
		if rule.Match(p) {
			rule.Times--
			if rule.Times == 0 {
				f.rules = slices.Delete(f.rules, i, i+1)
			}
			return rule.Fault
		}
	}
	if f.random != nil {
		return f.random(p)
	}
	return virtual.Fault{}
}

// AddRule adds a rule. The oldest rule that matches a packet decides.
func (w *World) AddRule(r *Rule) { w.faults.rules = append(w.faults.rules, r) }

// Disturb loses, duplicates and delays at random the packets that match no rule.
func (w *World) Disturb(loss, duplication float64, jitter time.Duration) {
	w.faults.random = virtual.RandomFaults(w.random.Uint64(), loss, duplication, jitter)
}

// Heal takes away the latency, the rules and the random faults.
func (w *World) Heal() { w.faults, w.Network.Latency = faults{}, 0 }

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
