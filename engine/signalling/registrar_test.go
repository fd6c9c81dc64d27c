package signalling_test

import (
	"bufio"
	"bytes"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/engine/signalling"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	first    = "sip:bob@127.9.0.1"
	second   = "sip:bob@127.9.0.2"
	instance = `;+sip.instance="<urn:uuid:00000000-0000-4000-8000-000000000001>"`
)

func TestEachContactIsBoundOnItsOwn(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	bob := w.handset("bob", natHost)
	bob.contact = "<" + first + ">;expires=60, <" + second + ">;expires=9000"
	res := bob.registers(200, badge("bob 2h"))
	equal(t, "Contact", header.List(res, "Contact"), []string{"<" + first + ">;expires=60", "<" + second + ">;expires=3600"})

	for _, step := range []struct {
		contact string
		bound   []string
	}{
		{"", []string{first, second}},
		{"<sip:bob@127.9.0.3>;expires=0", []string{first, second}},
		{"<" + first + ";transport=tcp>;expires=0", []string{first, second}},
		{"<sip:%62ob@127.9.0.1;ob>;expires=0", []string{second}},
		{"<" + second + ">;expires=0, <" + first + ">", []string{first}},
		{"<" + first + ">;expires=0", nil},
	} {
		bob.contact = step.contact
		equal(t, "what is bound after "+step.contact, listed(bob.registers(200)), step.bound)
		equal(t, "bob has service after "+step.contact, len(w.Participating().Users()) == 1, step.bound != nil)
	}
}

func TestA200ListsTheUsersOtherDevicesAndAStarSparesThem(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	radio, tablet := w.handset("bob", natHost), w.handset("bob", otherHost)
	radio.contact, tablet.contact = "<"+first+">", "<"+second+">"
	radio.signsIn()
	equal(t, "what is bound", listed(tablet.registers(200, badge("bob 1h"))), []string{second, first})

	tablet.contact = "*"
	tablet.registers(400)
	equal(t, "what is left", listed(tablet.sends("REGISTER", 200, []string{"Expires: 0"})), []string{first})
	radio.isTakenFor("bob")
	tablet.contact = "<" + second + ">"
	tablet.isTakenFor(nobody)
}

func TestARegisterThatWasOvertakenChangesNothing(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	old := w.handset("bob", natHost).signsIn()
	moved := old.from(signalling.UDP, otherHost)
	moved.seq = 5
	moved.signsIn()
	old.registers(500, badge("bob 1h"))
	old.sends("REGISTER", 500, []string{"Expires: 0"}, badge("bob 1h"))
	moved.isTakenFor("bob")
	old.isTakenFor(nobody)
}

func TestOutboundIsConfirmedAndReplacesByInstance(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	bob := w.handset("bob", natHost)
	bob.contact = "<" + first + ">;reg-id=1" + instance
	equal(t, "Require, unasked", header.Get(bob.registers(200, badge("bob 1h")), "Require"), "")
	bob.contact = "<" + second + ">;reg-id=1" + instance
	res := bob.sends("REGISTER", 200, []string{"Supported: path, outbound", "Expires: 600"})
	equal(t, "Require", header.Get(res, "Require"), "outbound")
	equal(t, "Contact", header.List(res, "Contact"), []string{"<" + second + ">;expires=600;reg-id=1" + instance})
}

func TestWhatIsTooLongIsRefused(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	bob := w.handset("bob", natHost).signsIn()
	bob.sends("REGISTER", 400, slices.Repeat([]string{"Path: <sip:127.9.0.1;lr>"}, 9))
	bob.contact = "<" + first + ";x=" + strings.Repeat("x", 1024) + ">"
	bob.registers(400)
	bob.contact = ""
	for n := range 9 {
		bob.contact += fmt.Sprintf("<%s:%d>,", first, 5000+n)
	}
	equal(t, "how many Contacts are bound", len(listed(bob.registers(200))), 4)
}

// A binding of release 1 has only a checksum of its Call-ID.
func TestAnOldBindingMovesByItsCallID(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	bob := w.handset("bob", natHost)
	w.Participating().Bind(participating.Binding{
		Party: calls.Party{User: id("bob"), Device: "old"}, Identity: id("bob"), Flow: "tcp 127.0.0.21:1 7",
		Contact: fmt.Appendf(nil, `{"Flow":{"Protocol":"tcp","Remote":"127.0.0.21:1","Conn":7},"URI":%q,"CallID":%d}`, first, crc32.ChecksumIEEE([]byte(bob.callID))),
	}, 0, nil)
	bob.registers(200)
	bob.isTakenFor("bob")
	equal(t, "devices", len(w.Participating().Clients(id("bob"))), 1)
}

func TestAClientIDThatComesLaterNamesTheSameDevice(t *testing.T) {
	w := onUDPAndTCP(t, signalling.Auth{Open: true})
	name := func(h *handset) {
		h.registers(200)
		h.sends("PUBLISH", 200, []string{"Event: poc-settings"}, body.Info{ClientID: "radio"}.Part(), body.Settings{{ClientID: "radio"}}.Part())
	}
	name(w.handset("bob", natHost))
	device := w.Participating().Clients(id("bob"))[0].Party
	w.Participating().SetAffiliated(device, id("fire"), true, nil)

	restarted := w.handset("bob", otherHost)
	name(restarted)
	equal(t, "devices", len(w.Participating().Clients(id("bob"))), 1)
	equal(t, "who is affiliated", w.Participating().Affiliated(id("fire")), []calls.Party{device})
	restarted.isTakenFor("bob")
}

func TestAClientThatBringsItsTokenByPublishCanMoveToAnotherHost(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	authorise := func(h *handset) {
		h.sends("PUBLISH", 200, []string{"Event: poc-settings"}, badge("bob 1h"), body.Settings{{ClientID: "radio"}}.Part())
	}
	bob := w.handset("bob", natHost)
	equal(t, "the 200 says that there is no service", len(header.Warnings(bob.registers(200))), 1)
	authorise(bob)
	bob = bob.from(signalling.UDP, natHost)
	bob.registers(200)
	bob.isTakenFor("bob")

	bob = bob.from(signalling.UDP, otherHost)
	bob.registers(403)
	bob.registers(200)
	bob.isTakenFor(nobody)
	authorise(bob)
	bob.isTakenFor("bob")
	equal(t, "devices", len(w.Participating().Clients(id("bob"))), 1)
}

func TestAnInviteThatIsSentAgainOnANewFlowIsTheSameCall(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	w.radio(client.Config{User: id("bob"), Token: body.NewToken("bob 1h")}).SignIn(id("fire"))
	alice := w.handset("alice", natHost).signsIn()
	w.Participating().SetAffiliated(w.Participating().Clients(id("alice"))[0].Party, id("fire"), true, nil)
	offer := "v=0\r\no=- 1 1 IN IP4 127.0.0.21\r\ns=-\r\nc=IN IP4 127.0.0.21\r\nt=0 0\r\nm=audio 4000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n"
	invite := alice.write("INVITE", []string{`Accept-Contact: *;+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`},
		body.Part{Type: body.SDP, Data: []byte(offer)}, body.Info{SessionType: "prearranged", RequestURI: id("fire")}.Part())
	must(alice.conn.Write([]byte(invite)))
	answer := alice.awaits(200)
	equal(t, "the answer", answer.StatusCode, 200)

	// It has lost that 200 with its old port.
	alice = alice.from(signalling.UDP, natHost)
	must(alice.conn.Write([]byte(alice.write("REGISTER", nil))))
	equal(t, "what follows the 200 to its REGISTER", []string{header.Get(alice.awaits(200), "CSeq"), header.Get(alice.awaits(200), "CSeq")}, []string{"3 REGISTER", "2 INVITE"})
	must(alice.conn.Write([]byte(invite)))
	for range 2 { // one for the copy, and the dialog's own retransmission
		res := alice.awaits(100)
		equal(t, "the dialog", fmt.Sprint(res.StatusCode, header.ToTag(res)), fmt.Sprint(200, header.ToTag(answer)))
	}
}

// A client may call the moment that it has its 200.
func TestProfileAffiliatesBeforeThe200(t *testing.T) {
	var running atomic.Pointer[world]
	groups := make(chan []calls.ID, 1)
	tap := func(p signalling.Packet) {
		if p.Sent && bytes.HasPrefix(p.Data, []byte("SIP/2.0 200")) {
			groups <- running.Load().Participating().Groups(id("alice"))
		}
	}
	directory := directoryOf("{groups: {fire: {members: [alice]}}, users: {alice: {implicit_affiliations: [fire]}}}")
	running.Store(start(t, setup{engine: engine.Config{Directory: directory}, sip: signalling.Config{Tap: tap}}))
	running.Load().handset("alice", ipv4).registers(200)
	equal(t, "her groups at the 200", <-groups, []calls.ID{id("fire")})
}

// A radio that reconnects may write its queue just behind its REGISTER.
func TestNothingOvertakesARegister(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	alice := w.handset("alice", ipv4)
	for range 20 {
		alice = alice.from(signalling.TCP, ipv4)
		register := alice.write("REGISTER", []string{"Expires: 600"}, badge("alice 1h"))
		must(alice.conn.Write([]byte(register + alice.write("SUBSCRIBE", []string{"Event: presence", "Expires: 0"}))))
		stream := bufio.NewScanner(alice.conn)
		for responses := 0; responses < 2 && stream.Scan(); {
			if status, isResponse := strings.CutPrefix(stream.Text(), "SIP/2.0 "); isResponse {
				equal(t, "a status", status, "200 OK")
				responses++
			}
		}
		equal(t, "reading", stream.Err(), nil)
	}
}

func TestADeviceGoesBackToItsLastCallID(t *testing.T) {
	w := onUDPAndTCP(t, badges)
	wifi, mobile := w.handset("alice", ipv4), w.handset("alice", otherHost)
	const instance = `;+sip.instance="<urn:uuid:00000000-0000-4000-8000-000000000001>"`
	wifi.contact, mobile.contact = wifi.contact+instance, mobile.contact+instance
	wifi.signsIn()
	mobile.signsIn()
	wifi.isTakenFor(nobody)

	stranger := wifi.from(signalling.UDP, ipv4)
	must(stranger.conn.Write([]byte(stranger.write("REGISTER", []string{"Expires: 600"}, badge("alice -1h")))))
	first := make([]byte, len("SIP/2.0 403"))
	must(stranger.conn.Read(first))
	equal(t, "what a stranger is sent first", string(first), "SIP/2.0 403")

	must(wifi.conn.Write([]byte(wifi.write("REGISTER", []string{"Expires: 600"}, badge("alice 1h")))))
	data := make([]byte, 1<<16)
	options, isRequest := must(transport.Parse(data[:must(wifi.conn.Read(data))])).(*sip.Request)
	if !isRequest || options.Method != sip.OPTIONS {
		t.Fatalf("got %.40q, want an OPTIONS", data)
	}
	mobile.isTakenFor("alice")
	must(wifi.conn.Write(transport.Marshal(transport.Response(options, 200, ""))))
	equal(t, "the response to REGISTER", wifi.awaits(200).StatusCode, 200)
	wifi.isTakenFor("alice")
}
