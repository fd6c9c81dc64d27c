package signalling_test

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
)

var connected = []signalling.Transport{signalling.TCP, signalling.TLS}

func TestACallWithSpeech(t *testing.T) {
	for _, transport := range append(connected, signalling.UDP) {
		for _, host := range []netip.Addr{ipv4, ipv6} {
			t.Run(fmt.Sprint(transport, " ", host), func(t *testing.T) {
				probe, err := net.ListenUDP("udp", &net.UDPAddr{IP: host.AsSlice()})
				if err != nil {
					t.Skipf("this machine has no %s: %v", host, err)
				}
				probe.Close()
				w := start(t, setup{transport: transport, host: host})
				alice, bob, carol := w.member("alice", "fire"), w.member("bob", "fire"), w.member("carol", "fire")
				connect(alice, groupCall("fire"), bob, carol)
				alice.Say(bob, carol)
				carol.Say(alice, bob)
				eventually(t, "packets relayed", func() int64 { return w.metric("mcptt.media.relayed", "") }, 20)
				equal(t, "ports", w.metric("mcptt.media.ports", "") > 0, true)
				equal(t, "dialogs", w.metric("mcptt.sip.held", "dialog"), 3)
				equal(t, "messages", w.metric("mcptt.sip.messages", "received") > 0, true)

				bob.Current.Talk(client.Burst{Frames: [][]byte{[]byte("without the floor")}, Regardless: true})
				eventually(t, "packets dropped", func() int64 { return w.metric("mcptt.media.dropped", "unpermitted") }, 1)
				alice.Say(bob, carol)
				w.endsClean()
			})
		}
	}
}

// Zoe is served by a partner, which our server has a route to.
func TestARouteIsDialled(t *testing.T) {
	for _, transport := range connected {
		t.Run(string(transport), func(t *testing.T) {
			// The partner believes a host that it has a route to. It never uses that route here.
			unused := must(net.Listen("tcp", "127.0.0.1:0"))
			defer unused.Close()
			back := signalling.Endpoint{Transport: transport, Addr: unused.Addr().(*net.TCPAddr).AddrPort()}
			partner := start(t, setup{transport: transport, engine: engine.Config{Directory: directoryOf("groups: {}")}, sip: signalling.Config{
				Domain: "partner.example.org", TrustedPeers: []netip.Prefix{netip.PrefixFrom(ipv4, 32)},
				Routes: []signalling.Route{{Match: "*@example.org", Identity: id("mcptt"), Via: back}},
			}})
			w := start(t, setup{transport: transport, sip: signalling.Config{Routes: []signalling.Route{
				{Match: "*@partner.example.org", Identity: id("mcptt@partner.example.org"), Via: partner.endpoint},
			}}})
			zoe := partner.radio(client.Config{User: id("zoe@partner.example.org")})
			zoe.SignIn()
			w.Participating().SetAffiliated(calls.Party{User: zoe.User()}, id("aid"), true, nil)

			alice := w.member("alice", "aid")
			connect(alice, groupCall("aid"), zoe)
			alice.Say(zoe)
			zoe.Say(alice)
			equal(t, "the partner's trace", partner.calls()[0].TraceID, w.calls()[0].TraceID)
			w.endsClean()
			partner.endsClean()
		})
	}
}

func TestAClosedConnectionLeavesItsDeviceBoundAndInItsCall(t *testing.T) {
	for _, transport := range connected {
		t.Run(string(transport), func(t *testing.T) {
			w := start(t, setup{transport: transport})
			carol := w.member("carol", "fire")
			alice, bob := w.fireCall()
			carol.Joined()
			carol.Current.Press(0)
			eventually(t, "talking", func() []calls.ID { return w.calls()[0].Talking }, []calls.ID{carol.User()})

			ok(t, carol.Close())
			device := w.Participating().Clients(carol.User())[0].Party
			eventually(t, "unreachable", func() bool { return w.server.Unreachable(device) }, true)
			equal(t, "carol's groups", w.Participating().Groups(carol.User()), []calls.ID{id("fire")})
			equal(t, "legs", len(w.calls()[0].Legs), 3)
			equal(t, "devices counted as unreachable", w.metric("mcptt.sip.held", "unreachable_device"), 1)
			eventually(t, "talking", func() int { return len(w.calls()[0].Talking) }, 0) // T1 has taken the floor back
			alice.Say(bob)
			w.endsClean()
		})
	}
}

func TestDrainWaitsForTheLastBYE(t *testing.T) {
	w := start(t, setup{})
	alice, bob := w.fireCall()
	past, cancel := context.WithCancel(t.Context())
	cancel()
	equal(t, "Drain with a call in progress", w.Drain(past), context.Canceled)
	w.member("dave", "police").Refused(groupCall("police"), 500)
	alice.Say(bob)

	alice.Current.HangUp()
	ctx, cancel := context.WithTimeout(t.Context(), deadline)
	defer cancel()
	ok(t, w.Drain(ctx))
	ok(t, w.server.Drain(ctx))
	ok(t, w.server.Close())
	equal(t, "how bob's call ended", bob.Ended().Cause, "remote")
}

// None of these gets as far as binding a socket.
func TestAWrongConfigurationIsRefused(t *testing.T) {
	at := func(addr netip.Addr) []signalling.Endpoint {
		return []signalling.Endpoint{{Transport: signalling.UDP, Addr: netip.AddrPortFrom(addr, 0)}}
	}
	open := signalling.Auth{Open: true}
	for _, c := range []struct {
		config     signalling.Config
		want, lack string
	}{
		{signalling.Config{Auth: open, Listen: at(netip.IPv4Unspecified())}, "not on loopback", "exactly one"},
		{signalling.Config{Auth: open, Listen: at(netip.IPv6Unspecified())}, "not on loopback", "exactly one"},
		{signalling.Config{Auth: signalling.Auth{Open: true, AllowOpenOffLoopback: true}, Listen: at(netip.IPv4Unspecified())}, "a domain", "loopback"},
		{signalling.Config{Auth: open, Listen: at(ipv6)}, "a domain", "loopback"},
		{signalling.Config{Listen: at(ipv4)}, "exactly one of Auth.Verifier and Auth.Open", "loopback"},
		{signalling.Config{Auth: open}, "a listener", "loopback"},
		{signalling.Config{Auth: open, Routes: []signalling.Route{{Match: "["}}}, `the route for "["`, "loopback"},
	} {
		e := must(engine.New(engine.Config{Directory: directoryOf(documentsText)}))
		_, err := signalling.New(e, c.config) // which has no domain, so it fails whatever else is checked
		if text := fmt.Sprint(err); !strings.Contains(text, c.want) || strings.Contains(text, c.lack) {
			t.Errorf("got %q, want %q and not %q", text, c.want, c.lack)
		}
		e.Close()
	}
}
