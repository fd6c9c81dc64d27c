package virtual

import (
	"net/netip"
	"strconv"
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

// A Stack implements transport.Network on one UDP port. Each message is written out and parsed again.
type Stack struct {
	port    *Port
	clock   *Clock
	handler transport.Handler  // set by Serve; what comes earlier is dropped
	clients map[txID]*clientTx // each from its request until its last timer fires, or Close
	servers map[txID]*serverTx // likewise
}

type txID struct {
	branch string
	method sip.RequestMethod
	from   netip.AddrPort // of a server transaction
}

// ListenSIP opens a SIP stack on a port, or on a free one if the number is 0.
func (h *Host) ListenSIP(number uint16) (*Stack, error) {
	s := &Stack{clock: h.life.Child(), clients: map[txID]*clientTx{}, servers: map[txID]*serverTx{}}
	var err error
	s.port, err = h.Listen(number, SIP, s.receive)
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Serve implements transport.Network.
func (s *Stack) Serve(h transport.Handler) { s.handler = h }

// Local implements transport.Network.
func (s *Stack) Local(transport.Flow) netip.AddrPort { return s.port.addr }

// Addr returns the address that the stack listens on.
func (s *Stack) Addr() netip.AddrPort { return s.port.addr }

// Flow returns the flow to a peer, as the handler is given it.
func (s *Stack) Flow(peer netip.AddrPort) transport.Flow {
	return transport.Flow{Protocol: transport.UDP, Local: s.port.addr, Remote: peer}
}

// Transactions counts the live transactions, with those that only absorb retransmissions.
func (s *Stack) Transactions() int { return len(s.clients) + len(s.servers) }

// Close closes the port, and silently drops every transaction.
func (s *Stack) Close() {
	s.port.Close()
	s.clock.Kill()
	clear(s.clients)
	clear(s.servers)
}

// Ack implements transport.Network.
func (s *Stack) Ack(to transport.Flow, ack *sip.Request) {
	if ack.Via() == nil {
		s.addVia(ack)
	}
	s.write(to.Remote, transport.Marshal(ack))
}

// Resend implements transport.Network.
func (s *Stack) Resend(to transport.Flow, res *sip.Response) {
	s.write(to.Remote, transport.Marshal(res))
}

// write sends a message whose loss the timers make up for.
func (s *Stack) write(to netip.AddrPort, raw []byte) { _ = s.port.send(to, raw) }

// unique returns a token that no other stack has had, nor an earlier life of this one.
func (s *Stack) unique() string {
	s.clock.seq++
	return strconv.FormatUint(s.clock.seq, 36)
}

func (s *Stack) addVia(req *sip.Request) {
	transport.SetVia(req, &sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: "UDP",
		Host: s.port.addr.Addr().String(), Port: int(s.port.addr.Port()),
		Params: sip.HeaderParams{{K: "branch", V: sip.RFC3261BranchMagicCookie + s.unique()}, {K: "rport"}},
	})
}

func branchOf(m sip.Message) string { return m.Via().Params.GetOr("branch", "") }

func (s *Stack) receive(from netip.AddrPort, raw []byte) {
	msg, err := transport.Parse(raw)
	if err != nil || s.handler == nil {
		return
	}
	switch m := msg.(type) {
	case *sip.Request:
		s.request(from, m)
	case *sip.Response:
		if tx := s.clients[txID{branch: branchOf(m), method: m.CSeq().MethodName}]; tx != nil {
			tx.receive(m)
		}
	}
}

// A transaction is what the client's and the server's have in common.
type transaction struct {
	stack  *Stack
	peer   netip.AddrPort
	req    *sip.Request
	forget func()  // takes it out of the stack
	state  txState // only ever rises
	raw    []byte  // what send sends: a client's request and then its ACK, or a server's newest response
	// One timer repeats raw, and one ends the state. Each function stops its timer, if that is running.
	stopRepeating, stopEnding func() bool
}

func (s *Stack) newTransaction(peer netip.AddrPort, req *sip.Request, forget func()) transaction {
	none := func() bool { return false }
	return transaction{stack: s, peer: peer, req: req, forget: forget, stopRepeating: none, stopEnding: none}
}

func (tx *transaction) send() { tx.stack.write(tx.peer, tx.raw) }

// repeat sends again after the interval, which then doubles up to the ceiling.
func (tx *transaction) repeat(interval, ceiling time.Duration) {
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
