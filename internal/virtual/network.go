package virtual

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"
)

// MaxDatagram is the largest UDP payload over IPv4.
const MaxDatagram = 65507

// Ports that Listen picks from.
const (
	firstEphemeral = 49152
	ephemeralPorts = 1<<16 - firstEphemeral
)

// Errors of hosts and ports.
var (
	ErrClosed   = errors.New("the port or its host is closed")
	ErrInUse    = errors.New("address in use")
	ErrTooLarge = fmt.Errorf("datagram exceeds %d bytes", MaxDatagram)
)

// Kind labels the packets that a port sends. Owners may define more.
type Kind string

// The usual kinds.
const (
	SIP   Kind = "sip"
	RTP   Kind = "rtp"
	Floor Kind = "floor"
)

// Fate is what became of a packet.
type Fate string

// The fates.
const (
	Delivered  Fate = "delivered"
	Duplicated Fate = "duplicated" // a further copy was delivered
	Lost       Fate = "lost"
	CutOff     Fate = "cut off"
	NoListener Fate = "no listener"
)

// A Packet is one datagram, or one SIP message on a connection. Hooks may keep Data, and must not change it.
type Packet struct {
	Sent     time.Time
	Time     time.Time // when it met its fate
	Kind     Kind
	From, To netip.AddrPort
	Data     []byte
	TCP      bool
	Fate     Fate // empty for the fault hook
}

// A Fault is what the network does to a packet. Packets are reordered by delaying them unequally.
// On a connection nothing is reordered or copied, and a loss is a delay of 200 ms.
type Fault struct {
	Lose   bool
	Delay  time.Duration   // beyond the latency
	Copies []time.Duration // the delays of further copies
}

// Network carries packets between hosts. Its fields may be changed at any time.
type Network struct {
	Latency time.Duration
	// Fault is asked about each packet as it is sent.
	Fault func(Packet) Fault
	// Sent sees each packet as it is sent, even by a host that is cut off.
	Sent func(Packet)
	// Tap sees each packet and each copy once: as it is lost, or just before it is received.
	Tap func(Packet)
	// Closed sees each end of a connection learn that the connection is gone.
	Closed func(local, remote netip.AddrPort)

	clock *Clock
	hosts map[netip.Addr]*Host // each from Host until it crashes
	// silent holds the SIP ports whose machine has gone, so that no error comes back. Listen clears each.
	silent  map[netip.AddrPort]bool
	waiting []*conn // those whose data a cut holds up, until wake
}

// NewNetwork returns a network with no hosts, no latency and no faults.
func NewNetwork(c *Clock) *Network {
	return &Network{clock: c, hosts: map[netip.Addr]*Host{}, silent: map[netip.AddrPort]bool{}}
}

// RandomFaults returns a fault hook that loses and duplicates packets with the given probabilities,
// and delays each by less than jitter.
func RandomFaults(seed uint64, loss, duplication float64, jitter time.Duration) func(Packet) Fault {
	random := rand.New(rand.NewPCG(seed, 1))
	delay := func() time.Duration { return time.Duration(random.Int64N(max(int64(jitter), 1))) }
	return func(Packet) Fault {
		f := Fault{Lose: random.Float64() < loss, Delay: delay()}
		if random.Float64() < duplication {
			f.Copies = []time.Duration{delay()}
		}
		return f
	}
}

func (n *Network) send(from *Port, p Packet) {
	if n.Sent != nil {
		n.Sent(p)
	}
	if from.cutOff() {
		n.settle(p, CutOff)
		return
	}
	var f Fault
	if n.Fault != nil {
		f = n.Fault(p)
	}
	if f.Lose {
		n.settle(p, Lost)
		return
	}
	n.clock.InOrder(n.Latency+f.Delay, func() { n.arrive(p, Delivered) })
	for _, delay := range f.Copies {
		n.clock.InOrder(n.Latency+delay, func() { n.arrive(p, Duplicated) })
	}
}

func (n *Network) arrive(p Packet, fate Fate) {
	switch port := n.port(p.To); {
	case n.isCutOff(p.To.Addr()) || port != nil && port.cutOff():
		n.settle(p, CutOff)
	case port == nil:
		n.settle(p, NoListener)
		n.refuse(p)
	default:
		n.settle(p, fate)
		port.receive(p.From, bytes.Clone(p.Data))
	}
}

// refuse sends the ICMP error for SIP that has come to a closed port of a live host.
func (n *Network) refuse(p Packet) {
	if p.Kind != SIP || n.hosts[p.To.Addr()] == nil || n.silent[p.To] {
		return
	}
	n.clock.InOrder(n.Latency, func() {
		if sender := n.port(p.From); sender != nil && sender.stack != nil && !sender.cutOff() {
			sender.stack.closed(sender.stack.Flow(p.To))
		}
	})
}

// port returns the open port at an address, or nil.
func (n *Network) port(addr netip.AddrPort) *Port {
	if h := n.hosts[addr.Addr()]; h != nil {
		return h.ports[addr.Port()]
	}
	return nil
}

func (n *Network) isCutOff(addr netip.Addr) bool { return n.hosts[addr] != nil && n.hosts[addr].cutOff }

func (n *Network) settle(p Packet, fate Fate) {
	if n.Tap != nil {
		p.Time, p.Fate = n.clock.Now(), fate
		n.Tap(p)
	}
}

// A Host is one life of a machine at an address.
type Host struct {
	network *Network
	addr    netip.Addr
	life    *Clock // the parent of clock, and of the clocks of SIP transactions
	clock   *Clock
	ports   map[uint16]*Port // each from Listen until Close or Crash
	picked  int              // how many ports Listen has tried, so that it is slow to use one again
	cutOff  bool             // set and cleared by CutOff
}

// Host returns the host at the address. It starts one if there is none, as after a crash.
func (n *Network) Host(addr netip.Addr) *Host {
	if n.hosts[addr] == nil {
		life := n.clock.Child()
		n.hosts[addr] = &Host{network: n, addr: addr, life: life, clock: life.Child(), ports: map[uint16]*Port{}}
	}
	return n.hosts[addr]
}

// Addr returns the host's address.
func (h *Host) Addr() netip.Addr { return h.addr }

// Clock returns the clock for what runs on the host. Its count leaves out the timers of SIP transactions.
func (h *Host) Clock() *Clock { return h.clock }

// OpenPorts counts the host's open ports.
func (h *Host) OpenPorts() int { return len(h.ports) }

// CutOff makes the host lose all that it sends and is sent, or connects it again.
// What is on a connection waits meanwhile.
func (h *Host) CutOff(cut bool) {
	h.cutOff = cut
	if !cut {
		h.network.wake()
	}
}

// IsCutOff reports whether the host is cut off.
func (h *Host) IsCutOff() bool { return h.cutOff }

// Crash kills the host's timers and closes its ports for good. What it has sent still arrives, and
// then its connections close. A datagram for it gets no answer.
func (h *Host) Crash() {
	if h.life.killed {
		return
	}
	var stacks []*Stack
	for _, port := range h.ports {
		if port.stack != nil {
			stacks = append(stacks, port.stack)
		}
	}
	slices.SortFunc(stacks, func(a, b *Stack) int { return a.Addr().Compare(b.Addr()) })
	for _, s := range stacks {
		s.Exit()
		h.network.silent[s.Addr()] = true
	}
	h.life.Kill()
	clear(h.ports)
	delete(h.network.hosts, h.addr)
	h.network.wake()
}
