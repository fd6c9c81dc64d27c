package signalling_test

import (
	"crypto/rand"
	"net/netip"
	"slices"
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
	carol := w.handset("carol", natHost)
	public := carol.via
	carol.via = "127.9.0.1:5060"
	neighbour := carol.signsIn().from(signalling.TCP, natHost)
	neighbour.isTakenFor(nobody)
	neighbour.via = public
	neighbour.isTakenFor(nobody)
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

func TestBehindAnUntrustedProxy(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	alice := w.handset("alice", proxyHost)
	alice.vias = []string{"127.9.0.1"}
	alice.signsIn()
	other := *alice
	other.vias, other.callID, other.contact = []string{"127.9.0.2"}, "another", "<"+second+">"
	other.isTakenFor(nobody) // though it says that it is alice
	other.registers(403, badge("alice 1h"))
	other.user = "bob"
	other.registers(403, badge("bob 1h"))
	other.sends("PUBLISH", 403, []string{"Event: poc-settings"}, badge("bob 1h"), body.Settings{{ClientID: "x"}}.Part())
	other.vias = alice.vias
	other.isTakenFor(nobody)
	alice.isTakenFor("alice")
}

func TestBehindATrustedProxy(t *testing.T) {
	w := onUDPAndTCP(t, badges, proxyHost)
	asserts := func(user string) string { return "P-Asserted-Identity: <" + string(id(user)) + ">" }
	edge := w.handset("alice", proxyHost)
	as := func(user, host string) *handset {
		h := *edge
		h.user, h.vias, h.callID, h.contact = user, []string{host}, user, "<sip:"+user+"@"+host+">"
		return &h
	}
	alice, bob := as("alice", "127.9.0.1").signsIn(), as("bob", "127.9.0.2").signsIn()
	alice.isTakenFor("alice")
	bob.from(signalling.UDP, proxyHost).isTakenFor("bob")
	bob.isTakenFor("alice", asserts("alice"))
	as("alice", "127.9.0.2").isTakenFor(nobody) // bob's host says that it is alice, and the proxy asserts nothing
	bob.from(signalling.UDP, otherHost).isTakenFor(nobody, asserts("bob"))

	// Carol may not bind her token to alice's identity.
	as("alice", "127.9.0.3").sends("REGISTER", 403, []string{asserts("carol")}, badge("carol 1h"))
	bob.sends("REGISTER", 200, []string{"Expires: 0"})
	equal(t, "users", w.Participating().Users(), []calls.ID{id("alice")})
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

	for name, parts := range map[string]body.Parts{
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
