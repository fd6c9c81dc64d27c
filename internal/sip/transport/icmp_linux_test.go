package transport

import (
	"net"
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

// deaf returns a peer that keeps its port, and whose host answers the node with ICMP: it is connected elsewhere.
func deaf(t *testing.T, host netip.Addr) Flow {
	elsewhere := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 0))))
	t.Cleanup(func() { elsewhere.Close() })
	return dial(t, UDP, addrOf(elsewhere.LocalAddr())).flow()
}

func TestICMPErrorClosesTheFlowAndNotItsTransaction(t *testing.T) {
	for _, host := range []netip.Addr{anyPort.Addr(), netip.IPv6Loopback()} {
		t.Run(host.String(), func(t *testing.T) {
			s, err := Listen(Config{Listeners: []Listener{{Protocol: UDP, Addr: netip.AddrPortFrom(host, 0)}}})
			if err != nil && host.Is6() {
				t.Skip("this system lacks the address:", err)
			}
			n := serve(t, must(s, err))
			bob := dial(t, UDP, n.addr())
			bob.say(request("OPTIONS", "1", ""))
			flow := next(t, n.arrivals).from
			bob.Close()
			_, responses := n.ask(flow, request("MESSAGE", "2", ""))
			equal(t, "the flow that closed", next(t, n.closed), flow)

			bob = dialFrom(t, UDP, flow.Remote, n.addr())
			bob.say(answer(bob.hearRequest("MESSAGE"), 200, "b"))
			equal(t, "the response", next(t, responses).StatusCode, 200)
		})
	}
}

func TestICMPErrorsCostOtherPeersNothing(t *testing.T) {
	for name, tap := range map[string]func(Direction, Flow, []byte){"at once": nil, "queued": func(Direction, Flow, []byte) {}} {
		t.Run(name, func(t *testing.T) {
			n := listen(t, UDP, Config{Tap: tap, OnError: func(err error) { t.Error(err) }})
			gone, alice := deaf(t, anyPort.Addr()), dial(t, UDP, n.addr())
			for i := range 500 { // Nothing here is retransmitted, so any loss shows.
				alice.say(request("OPTIONS", strconv.Itoa(i), ""))
				in := next(t, n.arrivals)
				for range 1 + i%20 {
					n.Resend(gone, Response(in.req, 200, ""))
				}
				in.respond(200)
				alice.hear("200")
			}
			equal(t, "the peer that is gone", next(t, n.closed).Remote, gone.Remote)
			equal(t, "send errors", n.Stats().SendErrors, 0)
		})
	}
}

func TestReportsOfICMPErrorsAreBounded(t *testing.T) {
	var set unreachableSet
	now := time.Now()
	flow := func(port int) Flow { return Flow{Remote: netip.AddrPortFrom(anyPort.Addr(), uint16(port))} }
	for port := range 2 * maxUnreachable {
		equal(t, "whether a new flow is reported", set.add(flow(port), now), port < maxUnreachable)
		equal(t, "whether it is reported again", set.add(flow(port), now), false)
	}
	equal(t, "whether it is reported later", set.add(flow(0), now.Add(2*sip.T1)), true)
}
