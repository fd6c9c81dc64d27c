package virtual

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A flowKey is what tells a stack's flows apart. The local address is left out, since Move changes it.
type flowKey struct {
	protocol transport.Protocol
	remote   netip.AddrPort
	conn     uint64
}

func keyOf(f transport.Flow) flowKey { return flowKey{f.Protocol, f.Remote, f.Conn} }

func (s *Stack) add(c *conn) { s.conns[keyOf(c.flow)] = c }

// connections returns the stack's connections in a fixed order.
func (s *Stack) connections() []*conn {
	return slices.SortedFunc(maps.Values(s.conns), func(a, b *conn) int {
		return cmp.Or(cmp.Compare(a.flow.Conn, b.flow.Conn), a.flow.Remote.Compare(b.flow.Remote))
	})
}

// connFor returns the connection of a flow, or nil. It dials a TCP flow that has neither a connection nor a Conn.
func (s *Stack) connFor(f transport.Flow) *conn {
	if c := s.conns[keyOf(f)]; c != nil {
		return c
	}
	if f.Protocol != transport.TCP || f.Conn != 0 || !f.Remote.IsValid() || !s.port.open() {
		return nil
	}
	host := s.port.host
	c := &conn{
		stack: s, addr: netip.AddrPortFrom(host.addr, host.pick()),
		flow: transport.Flow{Protocol: transport.TCP, Local: s.port.addr, Remote: f.Remote},
	}
	if s.Dialled != nil {
		s.Dialled(c.addr)
	}
	s.add(c)
	c.send(segment{kind: syn}, 0)
	return c
}

// Connect dials a peer now, unless there is a connection to it. A request would do that by itself.
func (s *Stack) Connect(peer netip.AddrPort) {
	s.connFor(transport.Flow{Protocol: transport.TCP, Remote: peer})
}

// Connections counts the open connections, with those whose path has died unnoticed.
func (s *Stack) Connections() int { return len(s.conns) }

// Severed reports whether one of its connections is half open.
func (s *Stack) Severed() bool {
	return slices.ContainsFunc(s.connections(), func(c *conn) bool { return c.severed })
}

// Disconnect closes every connection, and fails the requests on them. Only the peers' handlers are told.
func (s *Stack) Disconnect() {
	for _, c := range s.connections() {
		c.close()
	}
}

// Sever leaves every connection half open: what either end writes vanishes, until it times out.
func (s *Stack) Sever() {
	for _, c := range s.connections() {
		c.sever()
	}
}

// Move takes the stack to another port, or to a free one if the number is 0, and severs its connections.
// Its transactions go on from there. What is sent to the old address gets no answer.
func (s *Stack) Move(to *Host, number uint16) error {
	old := s.port.addr
	if err := s.port.Move(to, number); err != nil {
		return err
	}
	to.network.silent[old] = true
	s.Sever()
	return nil
}

// Close stops the stack as a loss of power does: it drops every transaction, and nothing tells the peers.
// One that writes on a connection gets a reset only when the port has been opened again.
func (s *Stack) Close() {
	if !s.port.open() {
		return
	}
	s.port.host.network.silent[s.port.addr] = true
	for _, c := range s.connections() {
		c.drop()
		c.discardUnsent()
		if c.peer != nil {
			c.peer.startTimeout()
		}
	}
	s.stop()
}

// Exit stops the stack as the death of its process does: its connections close, and a datagram for it brings an ICMP error.
func (s *Stack) Exit() {
	s.Disconnect()
	s.stop()
}

func (s *Stack) stop() {
	s.port.Close()
	s.clock.Kill()
	clear(s.clients)
	clear(s.servers)
}
