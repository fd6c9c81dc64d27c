//go:build interop

package transport

import (
	"net/netip"
	"testing"

	"github.com/isfocus/mcptt/internal/reference"
)

// Each peer's socket is connected, so it hears only the address that it asked, as through a NAT.
func TestInteropWildcardAnswersFromTheAddressAsked(t *testing.T) {
	if !reference.Isolated(t) {
		return
	}
	at := netip.MustParseAddrPort
	for _, c := range []struct{ wildcard, asked, peer netip.AddrPort }{
		{at("0.0.0.0:5060"), at("127.0.0.2:5060"), anyPort},
		{at("[::]:5060"), at("[::1]:5060"), at("[::1]:0")},
	} {
		config := Config{Listeners: []Listener{{Protocol: UDP, Addr: c.wildcard}, {Protocol: TCP, Addr: c.wildcard}}}
		n := serve(t, must(Listen(config)))
		reaches := func(f Flow, p *peer, id string) {
			t.Helper()
			_, responses := n.ask(f, request("MESSAGE", id, ""))
			req := p.hearRequest("MESSAGE")
			for req.CallID().Value() != id {
				req = p.hearRequest("MESSAGE")
			}
			equal(t, "the Via's host", req.Via().Host, c.asked.Addr().String())
			equal(t, "the Contact's address", n.Local(f), c.asked)
			p.say(answer(req, 200, "b"))
			equal(t, "the response", next(t, responses).StatusCode, 200)
		}
		var alice *peer
		var flow Flow
		for _, p := range []Protocol{TCP, UDP} {
			alice = dialFrom(t, p, c.peer, c.asked)
			alice.say(request("OPTIONS", "1", ""))
			in := next(t, n.arrivals)
			flow = in.from
			equal(t, "the flow's address", flow.Local, c.asked)
			in.respond(200)
			alice.hear("200")
			reaches(flow, alice, "2")
		}
		keepAlive := binding()
		alice.say(string(keepAlive.Raw))
		alice.hearSTUN(keepAlive)
		stored := Flow{Protocol: UDP, Local: c.wildcard, Remote: flow.Remote}
		reaches(stored, alice, "3")

		equal(t, "Close's error", n.Close(), nil)
		n = serve(t, must(Listen(config)))
		reaches(flow, alice, "4")

		equal(t, "Close's error", n.Close(), nil)
		config.Listeners[0].Advertise = c.asked
		n = serve(t, must(Listen(config)))
		reaches(stored, alice, "5")

		alice.Close()
		n.ask(stored, request("MESSAGE", "6", ""))
		equal(t, "the flow that closed", next(t, n.closed), flow)
	}
}

func TestInteropWildcardSendsWhenTheAddressIsNotOurs(t *testing.T) {
	if !reference.Isolated(t, "address del 127.0.0.1/8 dev lo", "address add 127.0.0.1/32 dev lo") {
		return
	}
	at := netip.MustParseAddrPort
	n := serve(t, must(Listen(Config{Listeners: []Listener{{Protocol: UDP, Addr: at("0.0.0.0:5060")}}})))
	alice := dial(t, UDP, at("127.0.0.1:5060"))
	n.ask(Flow{Protocol: UDP, Local: at("127.0.0.3:5060"), Remote: alice.flow().Remote}, request("MESSAGE", "1", ""))
	equal(t, "the Via's host", alice.hearRequest("MESSAGE").Via().Host, "127.0.0.1")
}
