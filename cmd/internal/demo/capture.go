package demo

import (
	"bytes"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/ladder"
)

const maxPackets = 100_000

// A capture keeps what passes the server's sockets, and whose each port is.
type capture struct {
	mu      sync.Mutex
	packets []ladder.Packet           // the first maxPackets, in the order of their times
	names   map[netip.AddrPort]string // added as each port is bound, or by the events of its client's call
}

func (c *capture) add(p ladder.Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.packets) < maxPackets {
		p.Time, p.Data = time.Now(), bytes.Clone(p.Data)
		c.packets = append(c.packets, p)
	}
}

func (c *capture) all() []ladder.Packet {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.packets)
}

func (c *capture) name(addr netip.AddrPort, name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.names[addr] = name
}

func (c *capture) tap(m signalling.Packet) {
	p := ladder.Packet{From: m.Local, To: m.Remote, Kind: ladder.SIP, Data: m.Data}
	if !m.Sent {
		p.From, p.To = p.To, p.From
	}
	c.add(p)
}

// A tappedNetwork captures the relay's packets. The relay always names the port that it wants.
type tappedNetwork struct {
	udp.Network
	capture *capture
}

func (n tappedNetwork) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (udp.Socket, error) {
	socket, err := n.Network.Listen(addr, func(packet []byte, from netip.AddrPort) {
		n.capture.add(ladder.Packet{From: from, To: addr, Data: packet})
		receive(packet, from)
	})
	if err != nil {
		return nil, err
	}
	n.capture.name(socket.Addr(), server)
	return tappedSocket{socket, n.capture}, nil
}

type tappedSocket struct {
	udp.Socket
	capture *capture
}

func (s tappedSocket) Send(packet []byte, to ...netip.AddrPort) int {
	for _, addr := range to {
		s.capture.add(ladder.Packet{From: s.Addr(), To: addr, Data: packet})
	}
	return s.Socket.Send(packet, to...)
}

// Flush keeps the wrapped socket's guard against a Floor Release that overtakes speech.
func (s tappedSocket) Flush() { udp.Flush(s.Socket) }
