package signalling_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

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
	edge := w.handset("alice", proxyHost)
	as := edge.relaying
	alice, bob := as("alice", "127.9.0.1").signsIn(), as("bob", "127.9.0.2").signsIn()
	alice.isTakenFor("alice")
	bob.from(signalling.UDP, proxyHost).isTakenFor("bob")
	as("bob", "127.9.0.1").isTakenFor("alice", asserts("alice"))
	bob.isTakenFor(nobody, asserts("alice"))    // a PUBLISH from a host where she has no device
	as("alice", "127.9.0.2").isTakenFor(nobody) // bob's host says that it is alice, and the proxy asserts nothing
	bob.from(signalling.UDP, otherHost).isTakenFor(nobody, asserts("bob"))

	// Carol may not bind her token to alice's identity.
	as("alice", "127.9.0.3").sends("REGISTER", 403, []string{asserts("carol")}, badge("carol 1h"))
	bob.sends("REGISTER", 200, []string{"Expires: 0"})
	equal(t, "users", w.Participating().Users(), []calls.ID{id("alice")})
}

func asserts(user string) string { return "P-Asserted-Identity: <" + string(id(user)) + ">" }

// relaying returns a user's handset as a proxy passes it on. The first host is the one that the proxy has heard.
func (h *handset) relaying(user string, hosts ...string) *handset {
	behind := *h
	behind.user, behind.vias, behind.callID, behind.contact = user, hosts, user+hosts[0], "<sip:"+user+"@"+hosts[0]+">"
	return &behind
}

func TestAnothersViaBelowOnesOwnProvesNothing(t *testing.T) {
	for name, trusted := range map[string][]netip.Addr{"trusted": {proxyHost}, "untrusted": nil} {
		t.Run(name, func(t *testing.T) {
			w := onUDPAndTCP(t, badges, trusted...)
			edge := w.handset("bob", proxyHost)
			edge.relaying("bob", "127.9.0.2").signsIn()
			before := w.Participating().Clients(id("bob"))
			stranger := edge.relaying("bob", "127.9.0.66", "127.9.0.2")
			stranger.isTakenFor(nobody)
			stranger.registers(200)
			equal(t, "bob's binding", w.Participating().Clients(id("bob")), before)
		})
	}
}

func TestAnEdgeProxysClientIsNoServer(t *testing.T) {
	w := onUDPAndTCP(t, badges, proxyHost)
	edge := w.handset("bob", proxyHost)
	carol := edge.relaying("carol", "127.9.0.3")
	alertsAsAlice := func(headers ...string) {
		t.Helper()
		alert := carol.write("MESSAGE", headers, body.Info{RequestURI: id("fire"), CallingUser: id("alice"), Alert: body.True}.Part())
		must(carol.conn.Write([]byte(strings.Replace(alert, "sip:mcptt@", "sip:mcptt-group@", 1))))
		equal(t, "the response to an alert in another's name", carol.awaits(200).StatusCode, 404)
	}
	alertsAsAlice()
	bob := edge.relaying("bob", "127.9.0.2").signsIn()
	alertsAsAlice(asserts("carol"))

	thirdParty := strings.Replace(carol.write("REGISTER", []string{asserts("carol")}, badge("carol 1h")), "To: <sip:carol@", "To: <sip:bob@", 1)
	must(carol.conn.Write([]byte(thirdParty)))
	equal(t, "the response to a REGISTER for another", carol.awaits(200).StatusCode, 403)
	bob.isTakenFor("bob", asserts("bob"))
}

// Kamailio's S-CSCF copies the client's Path.
func TestAThirdPartyRegisterMayHaveAPath(t *testing.T) {
	w := onUDPAndTCP(t, badges, proxyHost)
	core := w.handset("bob", proxyHost)
	register := core.write("REGISTER", []string{"Path: <sip:127.9.0.1;lr>"}, badge("bob 1h"))
	must(core.conn.Write([]byte(strings.Replace(register, "From: <sip:bob@", "From: <sip:core@", 1))))
	equal(t, "the response", core.awaits(200).StatusCode, 200)
	equal(t, "bob's flow", w.Participating().Clients(id("bob"))[0].Flow, "asserted "+string(id("bob")))
}

func TestAnIdentityBehindATrustedProxyHasOneUser(t *testing.T) {
	w := onUDPAndTCP(t, badges, proxyHost)
	edge := w.handset("bob", proxyHost)
	edge.relaying("bob", "127.9.0.3").registers(200, badge("carol 1h"))
	bob := edge.relaying("bob", "127.9.0.2").signsIn()
	edge.relaying("bob", "127.9.0.3").registers(403, badge("carol 1h"))
	bob.isTakenFor("bob", asserts("bob"))

	// A radio has an identity of its own, and changes hands with the shift.
	radio := edge.relaying("radio7", "127.9.0.7")
	radio.registers(200, badge("alice 1h"))
	edge.relaying("radio7", "127.9.0.3").registers(403, badge("carol 1h"))
	radio.registers(200, badge("carol 1h"))
	radio.isTakenFor("carol", asserts("radio7"))
	equal(t, "alice's devices", len(w.Participating().Clients(id("alice"))), 0)
}

func TestARequestInADialogThatAProxyAssertsForAnother(t *testing.T) {
	w := onUDPAndTCP(t, badges, proxyHost)
	edge := w.handset("bob", proxyHost)
	bob := edge.relaying("bob", "127.9.0.2").signsIn()
	edge.relaying("carol", "127.9.0.3").signsIn()
	subscribe := bob.write("SUBSCRIBE", []string{"Event: presence", "Expires: 600"}, body.Info{RequestURI: id("bob")}.Part())
	must(bob.conn.Write([]byte(subscribe)))
	accepted := bob.awaits(200)
	equal(t, "the response to SUBSCRIBE", accepted.StatusCode, 200)
	for i, c := range []struct {
		asserted string
		status   int
	}{{"carol", 481}, {"bob", 200}, {"an-alias", 200}} {
		refresh := strings.NewReplacer(
			"To: <"+string(id("bob"))+">", "To: "+header.Get(accepted, "To")+"\r\n"+asserts(c.asserted),
			"CSeq: ", fmt.Sprint("CSeq: ", i+1), "z9hG4bK", fmt.Sprint("z9hG4bK", c.asserted),
		).Replace(subscribe)
		must(bob.conn.Write([]byte(refresh)))
		equal(t, "the response for "+c.asserted, bob.awaits(200).StatusCode, c.status)
	}
}
