package virtual

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// The timers of RFC 3261 17. Timers B, D, F, H, J, L and M all last 64*T1; I and K last T4.
const (
	t1      = 500 * time.Millisecond
	t2      = 4 * time.Second
	t4      = 5 * time.Second
	timeout = 64 * t1
)

// A Stack implements transport.Network on one port, for UDP and TCP. Each message is written out and
// parsed again. Its exported fields are set before it is used.
type Stack struct {
	// Accepts lets others connect to it. Any stack may dial.
	Accepts bool
	// Private, if valid, is the address that it believes it has, as behind a NAT.
	Private netip.AddrPort
	// KeepsInvites lets an INVITE that has had a response outlive its connection, so that the rest
	// may come on the next one to the same peer.
	KeepsInvites bool
	// Proxy leaves the 487 after a CANCEL to the next hop (RFC 3261 16.10), and takes a response from anywhere.
	Proxy bool
	// Dialled, if set, is told the source address of each connection that it makes.
	Dialled func(netip.AddrPort)

	port     *Port
	clock    *Clock
	handler  transport.Handler  // set by Serve; what comes earlier is dropped
	clients  map[txID]*clientTx // each from its request until its last timer fires, or Close
	servers  map[txID]*serverTx // likewise
	conns    map[flowKey]*conn  // each from its dial or its acceptance until it closes
	lastConn uint64             // raised by each connection that it accepts
}

type txID struct {
	branch string
	method sip.RequestMethod
	flow   flowKey // so that a message counts only on its transaction's own flow
}

// ListenSIP opens a SIP stack on a port, or on a free one if the number is 0.
func (h *Host) ListenSIP(number uint16) (*Stack, error) {
	s := &Stack{clock: h.life.Child(), clients: map[txID]*clientTx{}, servers: map[txID]*serverTx{}, conns: map[flowKey]*conn{}}
	var err error
	s.port, err = h.Listen(number, SIP, func(from netip.AddrPort, raw []byte) { s.receive(s.Flow(from), raw) })
	if err != nil {
		return nil, err
	}
	s.port.stack = s
	return s, nil
}

// Serve implements transport.Network.
func (s *Stack) Serve(h transport.Handler) { s.handler = h }

// Local implements transport.Network.
func (s *Stack) Local(transport.Flow) netip.AddrPort { return cmp.Or(s.Private, s.port.addr) }

// Addr returns the address at which others reach the stack.
func (s *Stack) Addr() netip.AddrPort { return s.port.addr }

// Flow returns the UDP flow to a peer, as the handler is given it.
func (s *Stack) Flow(peer netip.AddrPort) transport.Flow {
	return transport.Flow{Protocol: transport.UDP, Local: s.port.addr, Remote: peer}
}

// Transactions counts the live transactions, with those that only absorb retransmissions.
func (s *Stack) Transactions() int { return len(s.clients) + len(s.servers) }

// Ack implements transport.Network.
func (s *Stack) Ack(to transport.Flow, ack *sip.Request) {
	if ack.Via() == nil {
		ack.PrependHeader(s.newVia(to))
	}
	s.connFor(to)
	s.write(to, transport.Marshal(ack))
}

// Resend implements transport.Network.
func (s *Stack) Resend(to transport.Flow, res *sip.Response) { s.write(to, transport.Marshal(res)) }

// write sends a message on a flow that exists: it never dials. It reports whether the message left.
func (s *Stack) write(to transport.Flow, raw []byte) bool {
	if to.Protocol == transport.UDP {
		return to.Remote.IsValid() && s.port.send(to.Remote, raw) == nil
	}
	c := s.conns[keyOf(to)]
	if c != nil {
		c.write(raw)
	}
	return c != nil
}

// unique returns a token that no other stack has had, nor an earlier life of this one.
func (s *Stack) unique() string {
	s.clock.seq++
	return strconv.FormatUint(s.clock.seq, 36)
}

func (s *Stack) newVia(to transport.Flow) *sip.ViaHeader {
	local := s.Local(to)
	return &sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: strings.ToUpper(string(to.Protocol)),
		Host: local.Addr().String(), Port: int(local.Port()),
		Params: sip.HeaderParams{{K: "branch", V: sip.RFC3261BranchMagicCookie + s.unique()}, {K: "rport"}},
	}
}

// stampVia notes where a request came from (RFC 3261 18.2.1, RFC 3581 4).
func stampVia(via *sip.ViaHeader, source netip.AddrPort) {
	rport := via.Params.Has("rport")
	if rport {
		via.Params.Add("rport", strconv.Itoa(int(source.Port())))
	}
	if host := source.Addr().String(); rport || via.Host != host {
		via.Params.Add("received", host)
	}
}

func branchOf(m sip.Message) string { return m.Via().Params.GetOr("branch", "") }

func (s *Stack) receive(from transport.Flow, raw []byte) {
	msg, err := transport.Parse(raw)
	if err != nil || s.handler == nil {
		return
	}
	switch m := msg.(type) {
	case *sip.Request:
		stampVia(m.Via(), from.Remote)
		s.request(from, m)
	case *sip.Response:
		if tx := s.clients[txID{branchOf(m), m.CSeq().MethodName, s.answersOn(from)}]; tx != nil {
			tx.receive(m)
		} else {
			transport.PassLateAnswer(s.handler, from, m)
		}
	}
}

// answersOn is the flow by which a client transaction knows its responses. A proxy goes by the branch alone (RFC 3261 17.1.3).
func (s *Stack) answersOn(f transport.Flow) flowKey {
	if s.Proxy {
		return flowKey{}
	}
	return keyOf(f)
}

// closed tells the handler of the end of a connection, or of an ICMP error.
func (s *Stack) closed(f transport.Flow) {
	if s.handler != nil {
		s.handler.Closed(f)
	}
}

// A transaction is what the client's and the server's have in common.
type transaction struct {
	stack  *Stack
	flow   transport.Flow
	req    *sip.Request
	forget func()  // takes it out of the stack
	state  txState // only ever rises
	raw    []byte  // what send sends: a client's request and then its ACK, or a server's newest response
	// One timer repeats raw, and one ends the state. Each function stops its timer, if that is running.
	stopRepeating, stopEnding func() bool
}

func (s *Stack) newTransaction(flow transport.Flow, req *sip.Request, forget func()) transaction {
	none := func() bool { return false }
	return transaction{stack: s, flow: flow, req: req, forget: forget, stopRepeating: none, stopEnding: none}
}

func (tx *transaction) send() { tx.stack.write(tx.flow, tx.raw) }

func (tx *transaction) reliable() bool { return tx.flow.Protocol != transport.UDP }

// repeat sends again after the interval, which then doubles up to the ceiling. A connection needs none of it.
func (tx *transaction) repeat(interval, ceiling time.Duration) {
	if tx.reliable() {
		return
	}
	tx.stopRepeating()
	tx.stopRepeating = tx.stack.clock.AfterFunc(interval, func() {
		tx.repeat(min(2*interval, ceiling), ceiling)
		tx.send()
	})
}

func (tx *transaction) endAfter(d time.Duration, f func()) {
	tx.stopEnding()
	tx.stopEnding = tx.stack.clock.AfterFunc(d, func() {
		tx.stopRepeating()
		f()
	})
}

// linger enters a state that only deals with retransmissions, and lasts for d.
func (tx *transaction) linger(state txState, d time.Duration) {
	tx.state = state
	tx.stopRepeating()
	tx.endAfter(d, tx.forget)
}

// absorb is linger for timers D, I, J and K, which are zero on a connection.
func (tx *transaction) absorb(state txState, d time.Duration) {
	if !tx.reliable() {
		tx.linger(state, d)
		return
	}
	tx.state = state
	tx.stopEnding()
	tx.forget()
}

// txState names the states of RFC 3261 17 and RFC 6026 7.
type txState uint8

const (
	trying txState = iota // Calling, for an INVITE
	proceeding
	accepted
	completed
	confirmed
	terminated
)
