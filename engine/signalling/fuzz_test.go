package signalling_test

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/internal/virtual"
	"github.com/isfocus/mcptt/media"
)

var (
	virtualServer = netip.MustParseAddrPort("127.0.0.1:5060")
	virtualAlice  = netip.MustParseAddrPort("127.0.0.2:5060")
	virtualBob    = netip.MustParseAddrPort("127.0.0.3:5060")

	fuzzDirectory = directoryOf(`
groups: {fire: {members: [alice, bob]}, spare: {members: [alice, bob], preconfigured_only: true}}
users:
  alice: {rights: [emergency, cancel-emergency, alert, regroup, private, remote-ambient]}
  bob: {rights: [private]}`)
)

// void is a media network that carries nothing.
type void struct{ addr netip.AddrPort }

func (void) Listen(addr netip.AddrPort, _ func([]byte, netip.AddrPort)) (media.Socket, error) {
	return void{netip.AddrPortFrom(addr.Addr(), max(addr.Port(), 4000))}, nil
}
func (v void) Addr() netip.AddrPort                  { return v.addr }
func (void) Send(_ []byte, to ...netip.AddrPort) int { return len(to) }
func (void) Close() error                            { return nil }

// A simulation is a server on the virtual network, with alice and bob bound and affiliated.
type simulation struct {
	clock   *virtual.Clock
	network *virtual.Network
	alice   *client.Client
	errors  bytes.Buffer
}

func simulate() *simulation {
	s := &simulation{clock: virtual.NewClock(time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC))}
	s.network = virtual.NewNetwork(s.clock)
	listen := func(at netip.AddrPort) *virtual.Stack { return must(s.network.Host(at.Addr()).ListenSIP(at.Port())) }
	random := rand.NewChaCha8([32]byte{})
	config := signalling.Config{Domain: "example.org", Auth: signalling.Auth{Open: true}, Location: signalling.Location{Authorised: []calls.ID{id("alice")}}}
	wiring.Of(&config).Network = listen(virtualServer)
	must(signalling.New(must(engine.New(engine.Config{
		Directory: fuzzDirectory, Clock: s.clock, Random: random,
		Media:  must(media.NewRelay(media.Config{Clock: s.clock, Network: void{}})),
		Logger: slog.New(slog.NewTextHandler(&s.errors, &slog.HandlerOptions{Level: slog.LevelError})),
	})), config))
	enrol := func(user string, at netip.AddrPort) *client.Client {
		stack := listen(at)
		c := must(client.New(client.Config{
			User: id(user), Network: stack, Server: stack.Flow(virtualServer), UDP: void{}, MediaHost: at.Addr(),
			Clock: s.network.Host(at.Addr()).Clock(), Random: random, OnEvent: func(client.Event) {},
		}))
		c.Register()
		c.Affiliate([]calls.ID{id("fire")})
		return c
	}
	s.alice = enrol("alice", virtualAlice)
	enrol("bob", virtualBob)
	s.clock.Run(time.Second)
	return s
}

// usualRequests returns what a client sends for each procedure.
func usualRequests() (requests [][]byte) {
	bob := []calls.ID{id("bob")}
	s := simulate()
	s.network.Tap = func(p virtual.Packet) {
		if p.From == virtualAlice && !bytes.HasPrefix(p.Data, []byte("SIP/")) {
			requests = append(requests, p.Data)
		}
	}
	s.alice.Register()
	s.alice.PublishSettings("automatic")
	s.alice.Affiliate([]calls.ID{id("fire"), id("spare")})
	s.alice.SubscribeAffiliations()
	s.alice.Alert(id("fire"), client.Priority{Alert: body.True})
	s.alice.ReportLocation(body.MCPTT)
	s.alice.RequestLocation(body.MCPTT, bob, location.Request{})
	for _, options := range []client.CallOptions{groupCall("fire"), emergencyCall("fire"), {Users: bob}, {Users: bob, Ambient: "remote-init"}} {
		call := must(s.alice.Call(options))
		s.clock.Run(time.Second)
		call.SubscribeConference()
		call.HangUp()
		s.clock.Run(time.Second)
	}
	return requests
}

// Whatever a bound client sends, nothing panics, and a request that can be read gets a final response.
func FuzzRequest(f *testing.F) {
	for _, request := range usualRequests() {
		f.Add(request)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		s := simulate()
		s.network.Host(virtualAlice.Addr()).Crash()
		answered := false
		port := must(s.network.Host(virtualAlice.Addr()).Listen(virtualAlice.Port(), virtual.SIP, func(_ netip.AddrPort, data []byte) {
			if _, err := transport.Parse(data); err != nil && !strings.HasPrefix(string(data), "SIP/2.0 400") {
				t.Errorf("the server sent what cannot be read: %v\n%s", err, data)
			}
			answered = answered || bytes.HasPrefix(data, []byte("SIP/2.0 ")) && data[len("SIP/2.0 ")] != '1'
		}))
		if port.Send(virtualServer, datagram) != nil {
			return
		}
		s.clock.Run(2 * time.Minute)
		if s.errors.Len() > 0 {
			t.Error(s.errors.String())
		}
		message, err := transport.Parse(datagram)
		if request, is := message.(*sip.Request); err == nil && is && !request.IsAck() && !answered {
			t.Error("no final response")
		}
	})
}
