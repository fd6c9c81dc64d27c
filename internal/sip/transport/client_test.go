package transport

import (
	"net"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

func calling(t *testing.T, config Config) (*node, *peer) {
	t.Parallel()
	n := listen(t, UDP, config)
	return n, dial(t, UDP, n.addr())
}

func TestResponsesKeepTheirOrder(t *testing.T) {
	everyServer(t, func(t *testing.T, n *node, bob *peer) {
		bob.say(request("OPTIONS", "hello", ""))
		flow := next(t, n.arrivals).from
		for i := range 30 {
			_, responses := n.ask(flow, request("INVITE", strconv.Itoa(i), ""))
			invite := bob.hearRequest("INVITE")
			for invite.CallID().Value() != strconv.Itoa(i) { // a retransmission of the last one
				invite = bob.hearRequest("INVITE")
			}
			for _, text := range []string{answer(invite, 183, "b"), answer(invite, 200, "b"), answer(invite, 486, "c"), answer(invite, 200, "fork")} {
				bob.say(text)
			}
			equal(t, "the first response", next(t, responses).StatusCode, 183)
			equal(t, "the second response", next(t, responses).StatusCode, 200)
			equal(t, "the third's tag", tagOf(valueOf(next(t, responses), "To")), "fork")
		}
	})
}

func TestResponseCountsOnlyFromTheFlow(t *testing.T) {
	n, bob := calling(t, Config{})
	_, responses := n.ask(bob.flow(), request("MESSAGE", "1", ""))
	req := bob.hearRequest("MESSAGE")
	dial(t, UDP, n.addr()).say(answer(req, 403, "x"))
	eventually(t, "the stray is counted", func() bool { return n.Stats().Stray == 1 })
	bob.say(answer(req, 100, "b"))
	equal(t, "the response", next(t, responses).StatusCode, 100)
	bob.hear("MESSAGE") // a provisional response does not stop Timer E
	bob.say(answer(req, 200, "b"))
	equal(t, "the response", next(t, responses).StatusCode, 200)
}

func TestCancelWaitsForAProvisionalResponse(t *testing.T) {
	n, bob := calling(t, Config{})
	tx, responses := n.ask(bob.flow(), strings.Replace(request("INVITE", "1", ""), "From:", "Route: <sip:p.invalid;lr>;x\r\nFrom:", 1))
	tx.Cancel(sip.NewHeader("Reason", "SIP;cause=480"))
	invite := bob.hearRequest("INVITE")
	bob.hearNo("CANCEL")
	bob.say(answer(invite, 180, "b"))
	cancel := bob.hearRequest("CANCEL")
	equal(t, "Reason", valueOf(cancel, "Reason"), "SIP;cause=480")
	bob.say(answer(cancel, 200, "b"))
	for range 2 {
		bob.say(answer(invite, 487, "b"))
		ack := bob.hearRequest("ACK")
		equal(t, "the ACK's tag", tagOf(valueOf(ack, "To")), "b")
		for _, name := range []string{"Via", "Route", "From", "Call-ID"} {
			equal(t, name+" of the ACK", valueOf(ack, name), valueOf(invite, name))
			equal(t, name+" of the CANCEL", valueOf(cancel, name), valueOf(invite, name))
		}
	}
	equal(t, "the first response", next(t, responses).StatusCode, 180)
	equal(t, "the second response", next(t, responses).StatusCode, 487)
	equal(t, "further responses", len(responses), 0)
}

func TestAFinalResponseAlwaysComes(t *testing.T) {
	n, bob := calling(t, Config{})
	tx, cancelled := n.ask(bob.flow(), request("INVITE", "1", ""))
	bob.say(answer(bob.hearRequest("INVITE"), 180, "b"))
	next(t, cancelled)
	tx.Cancel()
	_, invite := n.ask(bob.flow(), request("INVITE", "2", ""))
	_, message := n.ask(bob.flow(), request("MESSAGE", "3", ""))
	equal(t, "an ignored CANCEL's result", next(t, cancelled).StatusCode, 487)
	equal(t, "an ignored INVITE's result", next(t, invite).StatusCode, 408)
	equal(t, "an ignored MESSAGE's result", next(t, message).StatusCode, 408)

	gone := must(net.Listen("tcp", anyPort.String()))
	gone.Close()
	for name, flow := range map[string]Flow{
		"no address":            {Protocol: UDP},
		"no listener":           {Protocol: UDP, Remote: netip.AddrPortFrom(netip.IPv6Loopback(), n.addr().Port())},
		"a refused connection":  {Protocol: TCP, Remote: addrOf(gone.Addr())},
		"a connection long ago": {Protocol: TCP, Remote: addrOf(gone.Addr()), Conn: 1},
	} {
		_, responses := n.ask(flow, request("INVITE", "4", ""))
		equal(t, "the result of "+name, next(t, responses).StatusCode, 503)
	}
	huge, responses := sip.NewRequest(sip.MESSAGE, sip.Uri{Host: "mcptt.invalid"}), make(chan *sip.Response, 1)
	huge.SetBody(make([]byte, MaxMessage))
	n.Stack.Request(bob.flow(), huge, func(res *sip.Response) { responses <- res })
	equal(t, "the result of too large a datagram", next(t, responses).StatusCode, 503)
}

func TestOutgoingLimitAndClose(t *testing.T) {
	n, bob := calling(t, Config{Limits: Limits{Outgoing: 1}})
	_, open := n.ask(bob.flow(), request("INVITE", "1", ""))
	_, refused := n.ask(bob.flow(), request("INVITE", "2", ""))
	equal(t, "the result past the limit", next(t, refused).StatusCode, 503)

	ack := must(Parse([]byte(request("ACK", "3", "")))).(*sip.Request)
	ack.RemoveHeader("Via")
	n.Ack(bob.flow(), ack)
	n.Ack(bob.flow(), ack)
	equal(t, "Close's error", n.Close(), nil)
	equal(t, "the second ACK", bob.hear("ACK").String(), bob.hear("ACK").String())
	equal(t, "the result at Close", next(t, open).StatusCode, 503)
	_, late := n.ask(bob.flow(), request("INVITE", "4", ""))
	equal(t, "the result after Close", next(t, late).StatusCode, 503)
}
