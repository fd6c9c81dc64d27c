package transport

import (
	"net"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

var largeBody = strings.Repeat("x", maxDatagram)

// bothTransports returns a node on UDP and TCP, and a peer that has one port for both.
func bothTransports(t *testing.T, host netip.AddrPort) (*node, *peer, *net.TCPListener) {
	n := serve(t, must(Listen(Config{
		Listeners: []Listener{{Protocol: UDP, Addr: anyPort}, {Protocol: TCP, Addr: anyPort}}, IsServer: isPartner,
	})))
	for {
		p := dialFrom(t, UDP, host, n.addr())
		if l, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(p.flow().Remote)); err == nil {
			t.Cleanup(func() { l.Close() })
			return n, p, l
		}
	}
}

// hearBy answers the request with the Call-ID, and checks that its Via names the listener.
func (p *peer) hearBy(l Listener, id string) {
	p.t.Helper()
	req := p.hearRequest("MESSAGE")
	for req.CallID().Value() != id {
		req = p.hearRequest("MESSAGE")
	}
	equal(p.t, "the Via's transport", req.Via().Transport, viaNames[l.Protocol])
	equal(p.t, "the Via's port", req.Via().Port, int(l.Addr.Port()))
	p.say(answer(req, 200, "b"))
}

// connectedTo opens the connection for large requests, whose dial a busy machine may not end within T1.
func connectedTo(t *testing.T, n *node, partner *peer, l *net.TCPListener) *peer {
	tx, _ := n.ask(partner.flow(), request("OPTIONS", "first", largeBody))
	tx.Abandon()
	stream := accept(t, l)
	tcp, _ := n.tcpBeside(partner.flow())
	eventually(t, "the connection is ready", func() bool { return n.connected(tcp) })
	return stream
}

func TestLargeRequestGoesToAServerByTCP(t *testing.T) {
	n, partner, l := bothTransports(t, partnerHost)
	stream := connectedTo(t, n, partner, l)
	n.ask(partner.flow(), request("MESSAGE", "1", "small"))
	partner.hearBy(n.Listeners()[0], "1")
	n.ask(partner.flow(), request("MESSAGE", "2", largeBody))
	stream.hearBy(n.Listeners()[1], "2")

	tx, responses := n.ask(partner.flow(), request("INVITE", "3", largeBody))
	tx.Cancel()
	invite := stream.hearRequest("INVITE")
	stream.say(answer(invite, 180, "b"))
	equal(t, "the CANCEL's Via", valueOf(stream.hear("CANCEL"), "Via"), valueOf(invite, "Via"))
	stream.say(answer(invite, 487, "b"))
	equal(t, "the ACK's Via", valueOf(stream.hear("ACK"), "Via"), valueOf(invite, "Via"))
	next(t, responses)
	equal(t, "the result", next(t, responses).StatusCode, 487)

	stream.say(request("BYE", "4", ""))
	in := next(t, n.arrivals)
	equal(t, "the flow of its request", in.from, Flow{Protocol: UDP, Local: n.addr(), Remote: partner.flow().Remote})
	in.respond(200)
	stream.hear("200")
}

func TestLargeRequestGoesToAClientByUDP(t *testing.T) {
	n, alice, _ := bothTransports(t, otherHost)
	n.ask(alice.flow(), request("MESSAGE", "1", largeBody))
	alice.hearBy(n.Listeners()[0], "1")
	equal(t, "connections", n.Stats().Connections, 0)
}

func TestRefusedConnectionIsRememberedAndTriedAgain(t *testing.T) {
	n, partner, l := bothTransports(t, partnerHost)
	l.Close()
	ask := func(id string) {
		_, responses := n.ask(partner.flow(), request("MESSAGE", id, largeBody))
		partner.hearBy(n.Listeners()[0], id)
		equal(t, "the result", next(t, responses).StatusCode, 200)
	}
	ask("1")
	eventually(t, "the dial ends", func() bool { return n.Stats().Connections == 0 })
	l = must(net.ListenTCP("tcp", net.TCPAddrFromAddrPort(partner.flow().Remote)))
	defer l.Close()
	ask("2")
	equal(t, "connections", n.Stats().Connections, 0)
	equal(t, "send errors", n.Stats().SendErrors, 0)

	n.trials.mu.Lock()
	for _, trial := range n.trials.byFlow {
		trial.redial = trial.redial.Add(-redialAfter - time.Second)
	}
	n.trials.mu.Unlock()
	ask("3")
	stream := connectedTo(t, n, partner, l)
	n.ask(partner.flow(), request("MESSAGE", "4", largeBody))
	stream.hearBy(n.Listeners()[1], "4")
}

func TestLargeRequestsDoNotWaitOutADial(t *testing.T) {
	n, partner, _ := bothTransports(t, partnerHost)
	tcp, _ := n.tcpBeside(partner.flow())
	c, _, _ := n.connFor(packet{to: tcp}, true) // It stands for a dial that is never answered.
	defer c.end(errClosed)
	for i := range 3 {
		n.ask(partner.flow(), request("MESSAGE", strconv.Itoa(i), largeBody))
	}
	for i := range 3 {
		partner.hearBy(n.Listeners()[0], strconv.Itoa(i))
	}
}

func TestLargeRequestOutlivesItsConnection(t *testing.T) {
	n, partner, l := bothTransports(t, partnerHost)
	stream := connectedTo(t, n, partner, l)
	_, responses := n.ask(partner.flow(), request("INVITE", "1", largeBody))
	branch := func(req *sip.Request) string { return req.Via().Params.GetOr("branch", "none") }
	first := stream.hearRequest("INVITE")
	stream.Close()
	again := partner.hearRequest("INVITE")
	equal(t, "the branch", branch(again), branch(first))
	partner.say(answer(again, 486, "b"))
	equal(t, "the result", next(t, responses).StatusCode, 486)
	equal(t, "the ACK's Via", valueOf(partner.hear("ACK"), "Via"), valueOf(again, "Via"))
}
