package transport

import (
	"io"
	"net"
	"strings"
	"testing"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"
)

// mount starts a host that answers NOTIFY itself, and leaves the rest to a Stack.
func mount(t testing.TB, p Protocol, config Config) *node {
	ua := must(sipgo.NewUA(
		sipgo.WithUserAgentParser(Parser()),
		sipgo.WithUserAgentTransportLayerOptions(sip.WithTransportLayerLogger(silent)),
		sipgo.WithUserAgentTransactionLayerOptions(sip.WithTransactionLayerUnhandledResponseHandler(func(*sip.Response) {})),
	))
	server := must(sipgo.NewServer(ua))
	var socket io.Closer
	var run func() error
	if p == UDP {
		c := must(net.ListenPacket("udp", anyPort.String()))
		socket, run = c, func() error { return server.ServeUDP(c) }
		config.Listeners = []Listener{{Protocol: p, Addr: addrOf(c.LocalAddr())}}
	} else {
		l := must(net.Listen("tcp", anyPort.String()))
		socket, run = l, func() error { return server.ServeTCP(l) }
		config.Listeners = []Listener{{Protocol: p, Addr: addrOf(l.Addr())}}
	}
	stopped := make(chan struct{})
	t.Cleanup(func() {
		socket.Close()
		<-stopped
		ua.Close()
	})
	n := serve(t, must(Mount(ua, config)))
	server.OnNoRoute(n.HandleRequest)
	server.OnNotify(func(req *sip.Request, tx sip.ServerTransaction) {
		if err := tx.Respond(sip.NewResponseFromRequest(req, 202, "Host", nil)); err != nil {
			t.Error(err)
		}
	})
	go func() {
		defer close(stopped)
		_ = run() // it ends when the socket is closed
	}()
	return n
}

func TestHostKeepsItsHandlersAndSockets(t *testing.T) {
	n := mount(t, TCP, Config{})
	alice := dial(t, TCP, n.addr())
	alice.say(request("NOTIFY", "1", ""))
	alice.hear("202 Host")
	alice.say(request("OPTIONS", "2", ""))
	next(t, n.arrivals)
	equal(t, "Close's error", n.Close(), nil)
	alice.say(request("NOTIFY", "3", ""))
	alice.hear("202 Host")
	alice.say(request("OPTIONS", "4", ""))
	alice.hear("503")
}

func TestMountedStackSeesAConnectionEnd(t *testing.T) {
	t.Parallel()
	n := mount(t, TCP, Config{})
	alice := dial(t, TCP, n.addr())
	alice.say(strings.Replace(request("SUBSCRIBE", "1", ""), "From:", "o: presence\r\nFrom:", 1))
	in := next(t, n.arrivals)
	equal(t, "Event", valueOf(in.req, "Event"), "presence")
	alice.Close()
	equal(t, "the flow that closed", next(t, n.closed), in.from)
}

func TestMountedStackDials(t *testing.T) {
	n, bob := mount(t, TCP, Config{}), listen(t, TCP, Config{})
	_, responses := n.ask(Flow{Protocol: TCP, Remote: bob.addr()}, request("MESSAGE", "1", ""))
	in := next(t, bob.arrivals)
	in.respond(200)
	equal(t, "the response", next(t, responses).StatusCode, 200)
	bob.ask(in.from, request("MESSAGE", "2", ""))
	equal(t, "the flow back", next(t, n.arrivals).from, Flow{Protocol: TCP, Local: n.addr(), Remote: bob.addr()})
}
