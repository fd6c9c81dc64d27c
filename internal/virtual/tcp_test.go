package virtual

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// In what is wanted, tcp0 is the client's end of a connection, and tcp1 the first that the server has accepted.
func TestConnections(t *testing.T) {
	ringing := func(p *pair) { p.send(sip.INVITE); p.respond(180); p.Run(0) }
	for name, tc := range map[string]struct {
		act  func(*testing.T, *pair)
		want string // the wire, the client's responses, the handler's requests, and when all is over
	}{
		"no timers": {func(_ *testing.T, p *pair) { p.send(sip.BYE); p.respond(200) }, "[BYE@0 200@0] [200] 1 0s"},
		"a refusal": {func(_ *testing.T, p *pair) { p.send(sip.INVITE); p.respond(486) }, "[INVITE@0 486@0 ACK@0] [486] 1 0s"},
		"a loss holds up what follows": {func(t *testing.T, p *pair) {
			p.lose = "BYE"
			p.send(sip.BYE)
			p.send(sip.INFO)
			check(t, len(p.requests), "0")
			p.Run(lossDelay)
			check(t, []sip.RequestMethod{p.requests[0].Method, p.requests[1].Method}, "[BYE INFO]")
			p.server.Exit()
		}, "[BYE@0 INFO@0 tcp0-closed@0.2] [503 503] 2 200ms"},
		"nobody accepts": {func(_ *testing.T, p *pair) { p.server.Accepts = false; p.send(sip.BYE) }, "[BYE@0] [503] 0 0s"},
		"a crash":        {func(_ *testing.T, p *pair) { ringing(p); p.server.port.host.Crash() }, "[INVITE@0 180@0 tcp0-closed@0] [180 503] 1 0s"},
		"an INVITE goes on over the next connection": {func(_ *testing.T, p *pair) {
			p.client.KeepsInvites = true
			ringing(p)
			p.client.Disconnect()
			p.client.Connect(p.server.Addr())
			p.Run(0)
			p.respond(486) // on the connection that has gone
			p.server.Resend(p.server.connections()[0].flow, transport.Response(p.requests[0], 603, ""))
		}, "[INVITE@0 180@0 tcp1-closed@0 603@0 ACK@0] [180 603] 2 32s"},
		"a connection that has come in is never dialled": {func(_ *testing.T, p *pair) {
			p.send(sip.BYE)
			p.respond(200)
			p.client.Accepts = true
			p.Run(0)
			p.server.Disconnect()
			p.server.Request(p.from, p.requests[0], func(res *sip.Response) { p.statuses = append(p.statuses, res.StatusCode) })
		}, "[BYE@0 200@0 tcp0-closed@0] [200 503] 1 0s"},
		"half open": {func(_ *testing.T, p *pair) { ringing(p); p.client.Sever(); p.respond(200) },
			"[INVITE@0 180@0 tcp0-closed@120 tcp1-closed@150] [180 503] 1 2m30s"},
		"a short cut": {func(_ *testing.T, p *pair) {
			ringing(p)
			p.client.port.host.CutOff(true)
			p.respond(486)
			p.Run(time.Second)
			p.client.port.host.CutOff(false)
		}, "[INVITE@0 180@0 486@0 ACK@1] [180 486] 1 1s"},
		"a long cut": {func(_ *testing.T, p *pair) {
			ringing(p)
			p.client.port.host.CutOff(true)
			p.respond(486)
			p.Run(10 * time.Minute)
			p.client.port.host.CutOff(false)
		}, "[INVITE@0 180@0 486@0 tcp1-closed@150 tcp0-closed@600] [180 503] 1 10m0s"},
		"a dial into a cut": {func(_ *testing.T, p *pair) { p.server.port.host.CutOff(true); p.send(sip.BYE) }, "[BYE@0] [503] 0 10s"},
		"a reset only after a reboot": {func(t *testing.T, p *pair) {
			ringing(p)
			p.client.Close()
			p.respond(183)
			p.Run(time.Second)
			_, err := p.client.port.host.ListenSIP(p.client.Addr().Port())
			check(t, err, "<nil>")
			p.respond(200)
		}, "[INVITE@0 180@0 183@0 200@1 tcp1-closed@1] [180] 1 33s"},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, "")
			p.tcp, p.server.Accepts = true, true
			tc.act(t, p)
			p.RunUntilIdle(time.Hour)
			check(t, fmt.Sprintf("%v %v %d %v", p.wire, p.statuses, len(p.requests), p.Elapsed()), tc.want)
		})
	}
}

func TestOnlyALiveHostSendsICMP(t *testing.T) {
	for name, tc := range map[string]struct {
		end  func(*Stack)
		want string
	}{
		"exit":  {(*Stack).Exit, "[BYE@0 udp0-closed@0]"},
		"close": {(*Stack).Close, "[BYE@0]"},
		"crash": {func(s *Stack) { s.port.host.Crash(); s.port.host.network.Host(hostB) }, "[BYE@0]"},
		"move":  {func(s *Stack) { _ = s.Move(s.port.host, 0) }, "[BYE@0]"},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, "")
			old := p.server.Addr()
			tc.end(p.server)
			p.server.port.addr = old // where the request goes
			p.send(sip.BYE).Abandon()
			check(t, p.wire, tc.want)
		})
	}
}

func TestAResponseCountsOnlyOnItsFlow(t *testing.T) {
	p := newPair(t, "")
	p.client.Private = netip.MustParseAddrPort("127.192.0.1:5060")
	p.send(sip.BYE)
	via := p.requests[0].Via()
	check(t, []string{via.Host, via.Params.GetOr("received", ""), via.Params.GetOr("rport", "")}, "[127.192.0.1 127.0.0.1 49152]")

	other, err := p.server.port.host.ListenSIP(0)
	check(t, err, "<nil>")
	other.Resend(p.from, transport.Response(p.requests[0], 603, ""))
	p.respond(200)
	p.RunUntilIdle(time.Hour)
	check(t, p.statuses, "[200]")
}
