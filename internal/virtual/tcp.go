package virtual

import (
	"net/netip"
	"slices"
	"time"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	// lossDelay is what the loss of a segment costs: Linux's least retransmission timeout.
	lossDelay = 200 * time.Millisecond
	// dialTimeout bounds the making of a connection.
	dialTimeout = 10 * time.Second
	// An end gives up on a dead path after these. The one that dialled finds out by its keep-alive
	// (RFC 5626 4.4.1), and the other by that of TCP.
	diallerTimeout  = 120 * time.Second
	acceptorTimeout = 150 * time.Second
)

// A conn is one end of a TCP connection. Its messages arrive in order, or not at all.
type conn struct {
	stack *Stack
	flow  transport.Flow // as its stack's handler is given it
	addr  netip.AddrPort // as the other end sees it
	peer  *conn          // set when the connection is accepted
	// queue holds what it has sent, each segment until it arrives or the path is severed.
	queue   []segment
	waiting bool        // it is in Network.waiting: set when a cut holds its queue up, and cleared by wake
	severed bool        // set for good at both ends when the path dies without a word
	closed  bool        // set for good by drop
	open    []*clientTx // the requests sent on it; those that have finished go when the next is added
	// stopTimeout stops the timer that ends it. One runs while its path is dead or its data is held up.
	stopTimeout func() bool
}

type segmentKind uint8

const (
	syn segmentKind = iota
	data
	fin // stands for a reset too
)

type segment struct {
	kind   segmentKind
	due    time.Time
	packet Packet // of data
	lost   bool   // its first sending is, so that it comes late
}

func (c *conn) network() *Network { return c.stack.port.host.network }

// write sends one message. The faults of the network can only delay it.
func (c *conn) write(raw []byte) {
	n := c.network()
	p := Packet{Sent: n.clock.Now(), Time: n.clock.Now(), Kind: SIP, From: c.addr, To: c.flow.Remote, Data: raw, TCP: true}
	if n.Sent != nil {
		n.Sent(p)
	}
	if c.severed {
		n.settle(p, Lost)
		return
	}
	var f Fault
	if n.Fault != nil {
		f = n.Fault(p)
	}
	if f.Lose {
		f.Delay += lossDelay
	}
	c.send(segment{kind: data, packet: p, lost: f.Lose}, f.Delay)
}

func (c *conn) send(s segment, delay time.Duration) {
	if c.severed {
		return
	}
	n := c.network()
	s.due = n.clock.Now().Add(n.Latency + delay)
	if last := len(c.queue) - 1; last >= 0 && c.queue[last].due.After(s.due) {
		s.due = c.queue[last].due
	}
	c.queue = append(c.queue, s)
	n.clock.InOrder(s.due.Sub(n.clock.Now()), c.advance)
}

// advance delivers the first segment, if it is due and neither host is cut off.
func (c *conn) advance() {
	n := c.network()
	if len(c.queue) == 0 || c.queue[0].due.After(n.clock.Now()) {
		return
	}
	if n.isCutOff(c.addr.Addr()) || n.isCutOff(c.flow.Remote.Addr()) {
		if !c.waiting {
			c.waiting = true
			n.waiting = append(n.waiting, c)
		}
		c.startTimeout()
		return
	}
	if c.peer == nil || !c.peer.closed { // or else nobody acknowledges it
		c.cancelTimeout()
	}
	s := c.queue[0]
	c.queue = c.queue[1:]
	switch {
	case s.kind == syn:
		c.connect()
	case s.kind == data:
		c.deliver(s.packet)
	case c.peer != nil:
		c.peer.fail()
	}
}

// wake lets what a cut has held up try again.
func (n *Network) wake() {
	waiting := n.waiting
	n.waiting = nil
	for _, c := range waiting {
		c.waiting = false
		for range c.queue {
			n.clock.InOrder(0, c.advance)
		}
	}
}

// connect takes a SYN to its address, where it is accepted or refused.
func (c *conn) connect() {
	port := c.network().port(c.flow.Remote)
	if port == nil || port.stack == nil || !port.stack.Accepts {
		c.discard()
		c.fail()
		return
	}
	s := port.stack
	s.lastConn++
	flow := transport.Flow{Protocol: transport.TCP, Local: port.addr, Remote: c.addr, Conn: s.lastConn}
	c.peer = &conn{stack: s, flow: flow, addr: port.addr, peer: c}
	s.add(c.peer)
}

func (c *conn) deliver(p Packet) {
	n, to := c.network(), c.peer
	if !to.closed {
		n.settle(p, Delivered)
		to.stack.receive(to.flow, slices.Clone(p.Data))
		return
	}
	n.settle(p, NoListener)
	if at := netip.AddrPortFrom(to.addr.Addr(), to.stack.Addr().Port()); !n.silent[at] {
		to.send(segment{kind: fin}, 0)
	}
}

// discard loses what is on its way.
func (c *conn) discard() {
	lost := c.queue
	c.queue = nil
	for _, s := range lost {
		if s.kind == data {
			c.network().settle(s.packet, Lost)
		}
	}
}

// discardUnsent loses what only a retransmission would have delivered, for an end that will send none.
func (c *conn) discardUnsent() {
	n := c.network()
	cutOff := n.isCutOff(c.addr.Addr()) || n.isCutOff(c.flow.Remote.Addr())
	held := slices.IndexFunc(c.queue, func(s segment) bool { return cutOff || s.lost })
	if held < 0 {
		return
	}
	for _, s := range c.queue[held:] {
		if s.kind == data {
			n.settle(s.packet, Lost)
		}
	}
	c.queue = c.queue[:held]
}

// sever kills the path both ways, and tells neither end.
func (c *conn) sever() {
	for _, end := range []*conn{c, c.peer} {
		if end != nil {
			end.severed = true
			end.discard()
			end.startTimeout()
		}
	}
}

func (c *conn) startTimeout() {
	if c.stopTimeout != nil || c.closed {
		return
	}
	limit := acceptorTimeout
	if c.peer == nil {
		limit = dialTimeout
	} else if c.flow.Conn == 0 {
		limit = diallerTimeout
	}
	c.stopTimeout = c.stack.clock.AfterFunc(limit, func() {
		c.discard()
		c.send(segment{kind: fin}, 0) // the reset that the peer gets if the path comes back
		c.fail()
	})
}

func (c *conn) cancelTimeout() {
	if c.stopTimeout != nil {
		c.stopTimeout()
		c.stopTimeout = nil
	}
}

// drop takes the end out of its stack, and fails the requests that are open on it.
func (c *conn) drop() {
	c.closed = true
	c.cancelTimeout()
	delete(c.stack.conns, keyOf(c.flow))
	for _, tx := range c.open {
		if tx.state == trying || tx.state == proceeding && (!c.stack.KeepsInvites || !tx.req.IsInvite()) {
			tx.giveUpAfter(0, transport.Undelivered)
		}
	}
	c.open = nil
}

// close ends the connection in the orderly way.
func (c *conn) close() {
	c.drop()
	c.send(segment{kind: fin}, 0)
}

// fail ends a connection that its own stack has not closed. As on real sockets, the handler is told after
// the requests have failed, and only of a connection that was made.
func (c *conn) fail() {
	if c.closed {
		return
	}
	c.drop()
	if c.peer == nil {
		return
	}
	if hook := c.network().Closed; hook != nil {
		hook(c.addr, c.flow.Remote)
	}
	c.stack.clock.InOrder(0, func() { c.stack.closed(c.flow) })
}
