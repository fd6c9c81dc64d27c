package signalling_test

import (
	"crypto/rand"
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
)

// Whoever cannot prove to be a device moves nothing and learns nothing, whatever else it knows of it.
func TestAStrangerMovesNothing(t *testing.T) {
	names := body.Info{ClientID: "radio"}.Part()
	for _, c := range []struct {
		name   string
		host   netip.Addr
		callID bool // it knows that too
		seq    int
		parts  []body.Part
		status int
	}{
		{name: "every name, from the same NAT", host: natHost, parts: []body.Part{names}, status: 200},
		{name: "its own token", host: natHost, parts: []body.Part{body.Info{ClientID: "radio", AccessToken: body.NewToken("carol 1h")}.Part()}, status: 200},
		{name: "an expired token", host: natHost, parts: []body.Part{badge("bob -1h")}, status: 403},
		{name: "a replay from the same NAT", host: natHost, callID: true, status: 403},
		{name: "the Call-ID from another host", host: otherHost, callID: true, seq: 9, status: 403},
	} {
		for _, protocol := range []signalling.Transport{signalling.UDP, signalling.TCP} {
			t.Run(c.name+" by "+string(protocol), func(t *testing.T) {
				w := onUDPAndTCP(t, badges)
				bob := w.handset("bob", natHost)
				bob.via, bob.contact = "127.9.0.1:5060", "<"+first+">;reg-id=1"+instance
				bob.registers(200, body.Info{ClientID: "radio", AccessToken: body.NewToken("bob 1h")}.Part())
				before := w.Participating().Clients(id("bob"))

				stranger := bob.from(protocol, c.host)
				if !c.callID {
					stranger.callID = "another"
				}
				for _, contact := range []string{"", "*", bob.contact + ";expires=0"} {
					stranger.seq, stranger.contact = c.seq, contact
					must(stranger.conn.Write([]byte(stranger.write("REGISTER", []string{"Expires: 0"}, c.parts...))))
					equal(t, "what it is told for "+contact, listed(stranger.awaits(200)), nil)
				}
				stranger.seq, stranger.contact = c.seq, "<"+second+">;reg-id=1"+instance
				equal(t, "it learns bob's Contact", slices.Contains(listed(stranger.registers(c.status, c.parts...)), first), false)
				equal(t, "bob's binding", w.Participating().Clients(id("bob")), before)
				bob.isTakenFor("bob")
			})
		}
	}
}

func TestARequestByTCPIsAUDPDevicesOnlyIfNothingIsBetween(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	bob := w.handset("bob", natHost).signsIn()
	for name, change := range map[string]func(*handset){
		"another host":    func(h *handset) { h.conn = h.dial(signalling.TCP, otherHost) },
		"another Via":     func(h *handset) { h.via = "127.0.0.21:9" },
		"another Contact": func(h *handset) { h.contact = "<sip:bob@127.0.0.21:9>" },
		"another user":    func(h *handset) { h.user = "carol" },
		"a proxy":         func(h *handset) { h.vias = []string{"127.9.0.1"} },
	} {
		t.Run(name, func(t *testing.T) {
			other := bob.from(signalling.TCP, natHost)
			other.t = t
			change(other)
			other.isTakenFor(nobody)
		})
	}
	bob.from(signalling.TCP, natHost).isTakenFor("bob")
	bob.isTakenFor("bob")

	// Behind a NAT, a neighbour can name both the private address and the public one.
	for _, private := range []string{"127.9.0.1:5060", "radio.invalid:5060"} {
		carol := w.handset("carol", natHost)
		public := carol.via
		carol.via = private
		neighbour := carol.signsIn().from(signalling.TCP, natHost)
		neighbour.isTakenFor(nobody)
		neighbour.via = public
		neighbour.isTakenFor(nobody)
	}
}

func TestAPortThatANATGivesToAnotherHost(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	bob := w.handset("bob", natHost)
	bob.via = "127.9.0.1:5060"
	bob.signsIn()
	device := w.Participating().Clients(id("bob"))[0].Party

	carol := w.handset("carol", natHost)
	carol.conn, carol.via = bob.conn, "127.9.0.2:5060"
	carol.isTakenFor(nobody)
	carol.signsIn().isTakenFor("carol")
	equal(t, "bob is unreachable", w.server.Unreachable(device), true)

	bob = bob.from(signalling.UDP, natHost)
	bob.registers(200)
	bob.isTakenFor("bob")
	equal(t, "bob is unreachable", w.server.Unreachable(device), false)
}

// A border controller hides who sends, but for From.
func TestAFlowThatHasChangedHands(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	h := w.handset("alice", proxyHost).signsIn()
	h.user, h.callID = "bob", "bob's"
	h.signsIn().isTakenFor("bob")
	h.user = "alice"
	h.isTakenFor(nobody)
}

func TestASignatureMovesADeviceOnce(t *testing.T) {
	kms := must(mikey.NewKMS("kms.example.org", rand.Reader))
	keysOf := func(name string) []byte { return must(kms.Issue(string(id(name)), time.Now(), rand.Reader)) }
	w := onUDPAndTCP(t, signalling.Auth{Verifier: badges.Verifier, Keys: keysOf("mcptt")})
	key := must(mikey.NewCSK(rand.Reader))
	signed := func(key mikey.CSK, info body.Info) body.Parts {
		return must(protect.Seal(body.Parts{info.Part()}, key, protect.Protection{Confidentiality: true, Integrity: true}, rand.Reader))
	}
	message := must(must(mikey.ParseKeys(keysOf("bob"))).Write(key, string(id("mcptt")), time.Now(), rand.Reader))
	initial := signed(key, body.Info{ClientID: "radio", AccessToken: body.NewToken("bob 1h")})
	bob := w.handset("bob", natHost)
	bob.registers(200, append(initial, body.Part{Type: body.MIKEY, Data: message})...)
	flow := func() string { return w.Participating().Clients(id("bob"))[0].Flow }

	moving := signed(key, body.Info{ClientID: "radio"})
	bob = bob.from(signalling.UDP, otherHost)
	bob.registers(200, moving...)
	moved := "udp " + bob.conn.LocalAddr().String() + " 0"
	equal(t, "bob's flow", flow(), moved)

	query, asking := signed(key, body.Info{ClientID: "radio"}), *bob
	asking.contact = ""
	asking.registers(200, query...)
	bob.seq = asking.seq

	for name, parts := range map[string]body.Parts{
		"a query":            query,
		"the first REGISTER": initial,
		"the last REGISTER":  moving,
		"an INVITE's body":   signed(key, body.Info{ClientID: "radio", SessionType: "prearranged", RequestURI: id("fire")}),
		"a body of ours":     signed(key, body.Info{ReleaseReason: "administrator-action"}),
		"another key":        signed(must(mikey.NewCSK(rand.Reader)), body.Info{ClientID: "radio"}),
	} {
		bob.from(signalling.UDP, proxyHost).registers(403, parts...)
		equal(t, "bob's flow after "+name, flow(), moved)
	}
}

func TestARegistrationWithNoServiceOnADevicesFlow(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	bob := w.handset("bob", natHost).signsIn()
	device := w.Participating().Clients(id("bob"))[0].Party

	carol := *bob
	carol.user, carol.callID = "carol", "carol's"
	carol.registers(200)
	carol.isTakenFor(nobody)
	bob.isTakenFor("bob")

	carol.via = "127.9.0.2:5060"
	carol.registers(200)
	equal(t, "bob is unreachable", w.server.Unreachable(device), true)
}

func TestACallIDTakesNoDeviceOffTLS(t *testing.T) {
	w := start(t, setup{sip: signalling.Config{Auth: badges}, transport: signalling.TLS, alsoTCP: true})
	bob := &handset{t: t, w: w, user: "bob", callID: "bob's", via: "127.9.0.1", contact: "<" + first + ">"}
	_, trust := certificates()
	trust = trust.Clone()
	trust.ServerName = w.endpoint.Addr.Addr().String()
	dialer := &net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(natHost, 0))}
	secure := func() net.Conn {
		conn := must(tls.DialWithDialer(dialer, "tcp", w.endpoint.Addr.String(), trust))
		t.Cleanup(func() { conn.Close() })
		ok(t, conn.SetDeadline(time.Now().Add(deadline)))
		return conn
	}
	bob.conn = secure()
	bob.signsIn().from(signalling.TCP, natHost).registers(403)
	bob.conn = secure()
	bob.registers(200)
	bob.isTakenFor("bob")
}

func TestAUDPDeviceStaysOnUDPWhenItsAuthorisationIsLarge(t *testing.T) {
	for name, authorise := range map[string]func(byUDP, byTCP *handset){
		"its first REGISTER": func(_, byTCP *handset) {
			byTCP.contact = strings.Replace(byTCP.contact, ">", ";transport=udp>", 1)
			byTCP.signsIn()
		},
		"a later REGISTER": func(byUDP, byTCP *handset) {
			byTCP.seq = byUDP.signsIn().seq
			byTCP.signsIn()
		},
		"its PUBLISH": func(byUDP, byTCP *handset) {
			byUDP.registers(200)
			byTCP.sends("PUBLISH", 200, []string{"Event: poc-settings"}, badge("bob 1h"), body.Settings{{ClientID: "x"}}.Part())
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := onUDPAndTCP(t, badges)
			bob := w.handset("bob", natHost)
			authorise(bob, bob.from(signalling.TCP, natHost))
			bob.isTakenFor("bob")
		})
	}
}

func TestInOpenModeAContactIsNoKey(t *testing.T) {
	w := onUDPAndTCP(t, signalling.Auth{Open: true})
	bob := w.handset("bob", natHost)
	bob.contact = "<" + first + ">" + instance
	bob.registers(200)
	neighbour := bob.from(signalling.UDP, natHost)
	neighbour.callID, neighbour.contact = "another", "<"+first+">"
	equal(t, "it learns bob's instance", strings.Contains(neighbour.registers(200).String(), "sip.instance"), false)
	equal(t, "bob's devices", len(w.Participating().Clients(id("bob"))), 2)
}

func TestNeighboursWithOnePrivateAddress(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	h := w.handset("bob", natHost)
	h.via = "127.9.0.1:5060"
	h.registers(200, body.Info{ClientID: "bob's radio", AccessToken: body.NewToken("bob 1h")}.Part())
	h.user, h.callID = "carol", "carol's"
	h.registers(200, body.Info{ClientID: "carol's radio", AccessToken: body.NewToken("carol 1h")}.Part())
	h.isTakenFor("carol")
	equal(t, "bob is unreachable", w.server.Unreachable(calls.Party{User: id("bob"), Device: "bob's radio"}), true)
}
