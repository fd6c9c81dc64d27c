package transport

import (
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

var (
	partnerHost = netip.MustParseAddrPort("127.0.0.9:0")
	otherHost   = netip.MustParseAddrPort("127.0.0.10:0")
)

func isPartner(f Flow) bool { return f.Remote.Addr() == partnerHost.Addr() }

// requestVia writes a request whose Via has the address, and any parameters after it.
func requestVia(method, id, via string) string {
	return strings.Replace(request(method, id, ""), "127.0.0.9:9", via, 1)
}

// bothWays runs a test on sockets of our own, and on a host's.
func bothWays(t *testing.T, p Protocol, test func(*testing.T, *node)) {
	for name, start := range map[string]func(testing.TB, Protocol, Config) *node{"own": listen, "mounted": mount} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, start(t, p, Config{IsServer: isPartner}))
		})
	}
}

func accept(t testing.TB, l *net.TCPListener) *peer {
	equal(t, "the deadline's error", l.SetDeadline(time.Now().Add(patience)), nil)
	return peerOn(t, must(l.Accept()))
}

func TestServerIsAnsweredAtItsVia(t *testing.T) {
	bothWays(t, UDP, func(t *testing.T, n *node) {
		port := func() *peer { return dialFrom(t, UDP, partnerHost, n.addr()) }
		listener := port()
		via := listener.LocalAddr().String()
		port().say(requestVia("INVITE", "1", via))
		in := next(t, n.arrivals)
		equal(t, "the flow's peer", in.from.Remote, listener.flow().Remote)
		in.respond(180)
		listener.hear("180")
		port().say(requestVia("INVITE", "1", via))
		listener.hear("180")

		stranger := dialFrom(t, UDP, otherHost, n.addr())
		stranger.say(requestVia("CANCEL", "1", via))
		stranger.hear("481")
		port().say(requestVia("CANCEL", "1", via))
		listener.hear("200")
		listener.hear("487")
		port().say(requestVia("ACK", "1", via))
		eventually(t, "the 487 stops", func() bool {
			_, err := listener.read(time.Second / 2)
			return err != nil
		})
		equal(t, "further requests", len(n.arrivals), 0)
	})
}

func TestServerWithRportIsAnsweredAtItsSource(t *testing.T) {
	bothWays(t, UDP, func(t *testing.T, n *node) {
		first, second := dialFrom(t, UDP, partnerHost, n.addr()), dialFrom(t, UDP, partnerHost, n.addr())
		text := requestVia("MESSAGE", "1", "127.0.0.9:9;rport")
		first.say(text)
		next(t, n.arrivals).respond(202)
		first.hear("202")
		second.say(text)
		second.hear("202")
	})
}

func TestRegisterIsStillMatchedOnceItsFlowIsAClients(t *testing.T) {
	var bound atomic.Bool
	n := listen(t, UDP, Config{IsServer: func(Flow) bool { return !bound.Load() }})
	alice, text := dial(t, UDP, n.addr()), requestVia("REGISTER", "1", "127.0.0.9:9;rport")
	alice.say(text)
	in := next(t, n.arrivals)
	bound.Store(true)
	in.respond(200)
	alice.hear("200")
	alice.say(text)
	alice.hear("200")
	dial(t, UDP, n.addr()).say(text)
	equal(t, "whether another port's request is new", next(t, n.arrivals).from != in.from, true)
}

func TestServerAnswersFromAnyPort(t *testing.T) {
	bothWays(t, UDP, func(t *testing.T, n *node) {
		partner := dialFrom(t, UDP, partnerHost, n.addr())
		partner.say(requestVia("OPTIONS", "0", partner.LocalAddr().String()))
		_, responses := n.ask(next(t, n.arrivals).from, request("INVITE", "1", ""))
		invite := partner.hearRequest("INVITE")
		dialFrom(t, UDP, otherHost, n.addr()).say(answer(invite, 403, "x"))
		eventually(t, "the stray is counted", func() bool { return n.Stats().Stray == 1 })
		dialFrom(t, UDP, partnerHost, n.addr()).say(answer(invite, 486, "b"))
		equal(t, "the response", next(t, responses).StatusCode, 486)
		partner.hear("ACK")
	})
}

func TestOnlyAServerIsDialledForItsResponse(t *testing.T) {
	n := listen(t, TCP, Config{IsServer: isPartner})
	answerLate := func(host netip.AddrPort) *net.TCPListener {
		l := must(net.ListenTCP("tcp", net.TCPAddrFromAddrPort(host)))
		t.Cleanup(func() { l.Close() })
		p := dialFrom(t, TCP, host, n.addr())
		p.say(requestVia("MESSAGE", "1", l.Addr().String()))
		in := next(t, n.arrivals)
		p.Close()
		next(t, n.closed)
		in.respond(200)
		return l
	}
	answerLate(otherHost)
	equal(t, "send errors", n.Stats().SendErrors, 1)
	equal(t, "connections", n.Stats().Connections, 0)
	accept(t, answerLate(partnerHost)).hear("200")
}
