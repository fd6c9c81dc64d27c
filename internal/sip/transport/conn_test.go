package transport

import (
	"net"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestClientAndServer(t *testing.T) {
	serverTLS, clientTLS := certificates("mcptt.invalid")
	for _, address := range []string{"127.0.0.1:0", "[::1]:0"} {
		for _, p := range []Protocol{UDP, TCP, TLS} {
			t.Run(string(p)+" "+address, func(t *testing.T) {
				local := netip.MustParseAddrPort(address)
				if probe, err := net.ListenPacket("udp", address); err != nil {
					t.Skip("this system lacks the address:", err)
				} else {
					probe.Close()
				}
				tapped := make(chan string, 1000)
				server := serve(t, must(Listen(Config{
					Listeners: []Listener{{Protocol: p, Addr: local}}, ServerTLS: serverTLS,
					Tap: func(d Direction, _ Flow, raw []byte) { tapped <- string(d) + " " + string(raw) },
				})))
				config := Config{ClientTLS: clientTLS, ServerNames: map[netip.AddrPort]string{server.addr(): "mcptt.invalid"}}
				if p == UDP {
					config.Listeners = []Listener{{Protocol: UDP, Addr: local}}
				}
				client := serve(t, must(Listen(config)))

				route := Flow{Protocol: p, Remote: server.addr()}
				_, responses := client.ask(route, request("REGISTER", "1", "hello"))
				in := next(t, server.arrivals)
				equal(t, "our address in Via", in.req.Via().Host, local.Addr().String())
				equal(t, "the tap", strings.HasSuffix(next(t, tapped), "\r\n\r\nhello"), true)
				in.respond(200)
				equal(t, "the response", next(t, responses).StatusCode, 200)
				eventually(t, "the tap sees the 200", func() bool { return strings.HasPrefix(next(t, tapped), "sent SIP/2.0 200") })

				_, responses = server.ask(in.from, request("INVITE", "2", ""))
				back := next(t, client.arrivals)
				equal(t, "the client's flow", back.from, Flow{Protocol: p, Local: back.from.Local, Remote: server.addr()})
				back.respond(180)
				eventually(t, "it rings", func() bool { return next(t, responses).StatusCode == 180 })
				if p != UDP {
					equal(t, "Close's error", client.Close(), nil)
					equal(t, "the flow that closed", next(t, server.closed), in.from)
					equal(t, "the INVITE's result", next(t, responses).StatusCode, 503)
				}
			})
		}
	}
}

func TestWrongCertificateIsRefused(t *testing.T) {
	serverTLS, clientTLS := certificates("other.invalid")
	clientTLS.ServerName = "mcptt.invalid"
	server, client := listen(t, TLS, Config{ServerTLS: serverTLS}), serve(t, must(Listen(Config{ClientTLS: clientTLS})))
	_, responses := client.ask(Flow{Protocol: TLS, Remote: server.addr()}, request("REGISTER", "1", ""))
	equal(t, "the result", next(t, responses).StatusCode, 503)
	equal(t, "messages at the server", server.Stats().Received, 0)
}

func TestLostConnectionIsDialledAgain(t *testing.T) {
	t.Parallel()
	server, client := listen(t, TCP, Config{Limits: Limits{Idle: 300 * time.Millisecond}}), listen(t, TCP, Config{})
	for range 2 {
		client.ask(Flow{Protocol: TCP, Remote: server.addr()}, request("OPTIONS", "1", ""))
		next(t, server.arrivals)
		equal(t, "the peer that was lost", next(t, client.closed).Remote, server.addr())
	}
}

func TestConnectionsThatGoNowhereAreClosed(t *testing.T) {
	t.Parallel()
	const soon = 200 * time.Millisecond
	serverTLS, _ := certificates("mcptt.invalid")
	good := request("MESSAGE", "1", "hello")
	for name, c := range map[string]struct {
		protocol     Protocol
		limits       Limits
		says, answer string
	}{
		"silent":            {TCP, Limits{Handshake: soon}, "", ""},
		"no handshake":      {TLS, Limits{Handshake: soon}, "", ""},
		"idle":              {TCP, Limits{Idle: soon}, good, ""},
		"half a head":       {TCP, Limits{Message: soon}, good[:50], ""},
		"half a body":       {TCP, Limits{Message: soon}, good[:len(good)-1], ""},
		"no Content-Length": {TCP, Limits{}, strings.Replace(good, "Content-Length", "X", 1), "400"},
		"endless head":      {TCP, Limits{}, strings.Replace(good, "Content-Length", strings.Repeat("X", 70000), 1), "513"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, limit := range []*time.Duration{&c.limits.Handshake, &c.limits.Message} {
				if *limit == 0 {
					*limit = time.Hour
				}
			}
			n := listen(t, c.protocol, Config{Limits: c.limits, ServerTLS: serverTLS})
			alice := dial(t, TCP, n.addr())
			alice.say(c.says)
			if c.answer != "" {
				alice.hear(c.answer)
			}
			alice.hearClose()
		})
	}
}

func TestKeepAliveAndSplitMessage(t *testing.T) {
	n := listen(t, TCP, Config{})
	alice := dial(t, TCP, n.addr())
	equal(t, "the deadline's error", alice.SetDeadline(time.Now().Add(patience)), nil)
	alice.say("\r\n\r\n")
	equal(t, "the pong", must(alice.r.ReadString('\n')), "\r\n")
	for _, c := range request("MESSAGE", "1", "\r\n\r\n") {
		alice.say(string(c))
	}
	equal(t, "the body", string(next(t, n.arrivals).req.Body()), "\r\n\r\n")
}

func TestConnectionLimit(t *testing.T) {
	n := listen(t, TCP, Config{Limits: Limits{Connections: 1, Handshake: time.Hour}})
	first := dial(t, TCP, n.addr())
	dial(t, TCP, n.addr()).hearClose()
	equal(t, "connections refused", n.Stats().RefusedConnections, 1)
	first.Close()
	next(t, n.closed)
	dial(t, TCP, n.addr()).say(request("OPTIONS", "1", ""))
	next(t, n.arrivals)
}

func TestPeerThatDoesNotReadBlocksNobody(t *testing.T) {
	for name, limits := range map[string]Limits{
		"write timeout": {Write: 200 * time.Millisecond, Backlog: 1 << 30},
		"backlog":       {Write: time.Hour, Backlog: 1 << 20},
	} {
		t.Run(name, func(t *testing.T) {
			n := listen(t, TCP, Config{Limits: limits})
			dial(t, TCP, n.addr()).say(request("OPTIONS", "1", ""))
			stuck := next(t, n.arrivals).from
			for i := range 300 {
				n.ask(stuck, request("MESSAGE", strconv.Itoa(i), strings.Repeat("x", 60000)))
			}
			bob := dial(t, TCP, n.addr())
			bob.say(request("OPTIONS", "2", ""))
			next(t, n.arrivals).respond(200)
			bob.hear("200")
			equal(t, "the flow that closed", next(t, n.closed), stuck)
		})
	}
}

func TestReadErrorIsReportedAndSurvived(t *testing.T) {
	failures := make(chan error, 1000)
	n := listen(t, UDP, Config{OnError: func(err error) { failures <- err }})
	socket := n.listeners[0].packets
	equal(t, "the deadline's error", socket.SetReadDeadline(time.Now()), nil)
	equal(t, "the error names the listener", strings.Contains(next(t, failures).Error(), n.addr().String()), true)
	equal(t, "the deadline's error", socket.SetReadDeadline(time.Time{}), nil)
	dial(t, UDP, n.addr()).say(request("OPTIONS", "1", ""))
	next(t, n.arrivals)
}

func TestListenNamesTheCause(t *testing.T) {
	taken := listen(t, TCP, Config{}).addr()
	for cause, l := range map[string]Listener{
		"is not udp, tcp or tls": {Protocol: "ws", Addr: anyPort},
		"has no address":         {Protocol: UDP},
		"no certificate":         {Protocol: TLS, Addr: anyPort},
		taken.String():           {Protocol: TCP, Addr: taken},
	} {
		if _, err := Listen(Config{Listeners: []Listener{{Protocol: UDP, Addr: anyPort}, l}}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}

func TestLocal(t *testing.T) {
	at := netip.MustParseAddrPort
	s := must(newStack(Config{Listeners: []Listener{ // none is bound
		{Protocol: UDP, Addr: at("0.0.0.0:5060")},
		{Protocol: UDP, Addr: at("127.0.0.3:5062")},
		{Protocol: TCP, Addr: at("0.0.0.0:5060"), Advertise: at("127.0.0.7:0")},
	}}))
	defer s.Close()
	remote := at("127.0.0.1:9")
	equal(t, "a wildcard", s.Local(Flow{Protocol: UDP, Remote: remote}), at("127.0.0.1:5060"))
	equal(t, "a named listener", s.Local(Flow{Protocol: UDP, Local: at("127.0.0.3:5062"), Remote: remote}), at("127.0.0.3:5062"))
	equal(t, "an advertised address", s.Local(Flow{Protocol: TCP, Remote: remote}), at("127.0.0.7:5060"))
	equal(t, "no listener", s.Local(Flow{Protocol: TLS, Remote: remote}), at("127.0.0.1:9"))
}
