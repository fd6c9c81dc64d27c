package virtual

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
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

// A Packet is one datagram. Hooks may keep Data, and must not change it.
type Packet struct {
	Sent     time.Time
	Time     time.Time // when it met its fate
	Kind     Kind
	From, To netip.AddrPort
	Data     []byte
	Fate     Fate // empty for the fault hook
}

// A Fault is what the network does to a packet. Packets are reordered by delaying them unequally.
type Fault struct {
	Lose   bool
	Delay  time.Duration   // beyond the latency
	Copies []time.Duration // the delays of further copies
}

// Network carries datagrams between hosts. Its fields may be changed at any time.
type Network struct {
	Latency time.Duration
	// Fault is asked about each packet as it is sent.
	Fault func(Packet) Fault
	// Sent sees each packet as it is sent, even by a host that is cut off.
	Sent func(Packet)
	// Tap sees each packet and each copy once: as it is lost, or just before it is received.
	Tap func(Packet)

	clock *Clock
	hosts map[netip.Addr]*Host // each from Host until it crashes
}

// NewNetwork returns a network with no hosts, no latency and no faults.
func NewNetwork(c *Clock) *Network {
	return &Network{clock: c, hosts: map[netip.Addr]*Host{}}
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

func (n *Network) send(from *Host, p Packet) {
	if n.Sent != nil {
		n.Sent(p)
	}
	if from.cutOff {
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
	h := n.hosts[p.To.Addr()]
	switch {
	case h != nil && h.cutOff:
		n.settle(p, CutOff)
	case h == nil || h.ports[p.To.Port()] == nil:
		n.settle(p, NoListener)
	default:
		port := h.ports[p.To.Port()]
		n.settle(p, fate)
		port.receive(p.From, bytes.Clone(p.Data))
	}
}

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
func (h *Host) CutOff(cut bool) { h.cutOff = cut }

// IsCutOff reports whether the host is cut off.
func (h *Host) IsCutOff() bool { return h.cutOff }

// Crash kills the host's timers and closes its ports for good. What it has sent still arrives.
func (h *Host) Crash() {
	if !h.life.killed {
		h.life.Kill()
		clear(h.ports)
		delete(h.network.hosts, h.addr)
	}
}

// A Port is a bound UDP socket.
type Port struct {
	host    *Host
	addr    netip.AddrPort
	kind    Kind
	receive func(netip.AddrPort, []byte)
}

// Listen opens a port, or a free one if the number is 0. Receive owns the data that it is given.
func (h *Host) Listen(number uint16, kind Kind, receive func(from netip.AddrPort, data []byte)) (*Port, error) {
	if h.life.dead() {
		return nil, ErrClosed
	}
	for tries := 0; number == 0 && tries < ephemeralPorts; tries++ {
		if next := uint16(firstEphemeral + h.picked%ephemeralPorts); h.ports[next] == nil {
			number = next
		}
		h.picked++
	}
	addr := netip.AddrPortFrom(h.addr, number)
	if number == 0 || h.ports[number] != nil {
		return nil, fmt.Errorf("listen on %s: %w", addr, ErrInUse)
	}
	h.ports[number] = &Port{host: h, addr: addr, kind: kind, receive: receive}
	return h.ports[number], nil
}

// Addr returns the port's address.
func (p *Port) Addr() netip.AddrPort { return p.addr }

func (p *Port) open() bool { return p.host.ports[p.addr.Port()] == p }

// Send sends a copy of data. It never arrives on the caller's stack.
func (p *Port) Send(to netip.AddrPort, data []byte) error { return p.send(to, bytes.Clone(data)) }

// send is Send for data that will never change.
func (p *Port) send(to netip.AddrPort, data []byte) error {
	switch {
	case !p.open():
		return ErrClosed
	case len(data) > MaxDatagram:
		return ErrTooLarge
	}
	now := p.host.clock.Now()
	p.host.network.send(p.host, Packet{Sent: now, Time: now, Kind: p.kind, From: p.addr, To: to, Data: data})
	return nil
}

// Close closes the port. A second Close does nothing.
func (p *Port) Close() {
	if p.open() {
		delete(p.host.ports, p.addr.Port())
	}
}
