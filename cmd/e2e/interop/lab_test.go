//go:build interop

package interop

import (
	"net/netip"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
	"github.com/isfocus/mcptt/internal/reference"
)

// TestInteropLab replays MCOP's messages from MCOP's address, against the reference lab as it is.
// Both have fixed ports, so the cases take turns.
func TestInteropLab(t *testing.T) {
	t.Parallel()
	for name, run := range map[string]func(*testing.T, *server, *phone){
		"group": labGroupCall, "chat": labChatCall, "private": labPrivateCall, "impostors": labImpostors,
		"emergency": func(t *testing.T, s *server, alice *phone) {
			labPriorityCall(t, s, alice, "emergency", "emergency-ind", "mcpttp.15", emergencyCall)
		},
		"imminent peril": func(t *testing.T, s *server, alice *phone) {
			labPriorityCall(t, s, alice, "imminent-peril", "imminentperil-ind", "mcpttp.8", imminentPerilCall)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := audited(t, testbed.FromFile(t, reference.Path(t, "lab/mcptt.yaml"),
				netip.MustParseAddrPort("127.0.0.1:5060"), netip.MustParseAddrPort("127.0.0.1:8080")))
			s.Start()
			run(t, s, s.phoneAt("alice", mcopAddress))
		})
	}
}

func labGroupCall(t *testing.T, s *server, alice *phone) {
	contains(t, "the binding", alice.expect(200, captured(t, "group-01-REGISTER.sip")).header("Contact"), ";expires=")
	for _, name := range []string{"group-03-PUBLISH.sip", "group-05-PUBLISH.sip"} {
		ok := alice.expect(200, captured(t, name))
		equal(t, "Expires for "+name, ok.header("Expires"), "2000000")
		equal(t, "a SIP-ETag for "+name, ok.header("SIP-ETag") != "", true)
	}
	alice.expect(200, captured(t, "group-07-SUBSCRIBE.sip"))
	notify := alice.request("NOTIFY")
	equal(t, "the group in the NOTIFY", notify.attribute("group"), uri("g1"))
	equal(t, "its status", notify.attribute("status"), "affiliated")
	equal(t, "schema exceptions", s.audit.lint(), uriAsTupleID)
	alice.expect(200, captured(t, "group-09-MESSAGE.sip"))

	bob, carol := s.member("bob", uri("g1")), s.member("carol", uri("g1"))
	a := alice.dial(captured(t, "group-11-INVITE.sip"))
	b, c := bob.answer(), carol.answer()
	a.established()
	wantInvitation(t, b.invite, "prearranged", uri("alice"), uri("bob"), uri("g1"))
	contains(t, "the Contact of the 200", a.ok.header("Contact"), ";isfocus")
	s.wantCall(testbed.Call{Type: "prearranged", Group: uri("g1"), Initiator: uri("alice"), Priority: "normal"})

	a.awaitImplicitGrant()
	b.awaitTalker(uri("alice"))
	c.awaitTalker(uri("alice"))
	a.heardBy(b, c)

	// Bob is denied, and speaks all the same. What the others hear next is not him.
	b.floor.send(b.floorTo, floorPacket(captured(t, "chat-06-rtcp-rr-sdes.bin")))
	b.floor.send(b.floorTo, floorPacket(captured(t, "incoming-15-request.bin")))
	equal(t, "the cause of the Deny", b.await(floorDeny).number(rejectCause), 1)
	b.speakInVain()
	equal(t, "the cause of the Revoke", b.await(floorRevoke).number(rejectCause), 3)
	b.release()
	a.heardBy(b, c)

	a.release()
	c.await(floorIdle)
	c.press()
	c.await(floorGranted)
	a.awaitTalker(uri("carol"))
	c.heardBy(a, b)

	a.hangUp()
	s.Do("DELETE", "/v1/calls/"+s.Calls()[0].ID, "")
	bob.request("BYE")
	carol.request("BYE")
	s.awaitIdle()
	s.Stop()
}

// wantInvitation checks an invitation against 6.3.3.1.2.
func wantInvitation(t *testing.T, invite message, kind, caller, callee, group string) {
	t.Helper()
	for element, want := range map[string]string{
		"session-type": kind, "mcptt-calling-user-id": caller, "mcptt-request-uri": callee, "mcptt-calling-group-id": group,
	} {
		equal(t, element, invite.value(element), want)
	}
	for _, want := range [][2]string{
		{"Contact", ";isfocus"}, {"Contact", ";+g.3gpp.mcptt"}, {"Supported", "timer"}, {"Referred-By", caller},
		{"Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"},
		{"Accept-Contact", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`},
		{"P-Asserted-Service", "urn:urn-7:3gpp-service.ims.icsi.mcptt"},
	} {
		contains(t, want[0], invite.header(want[0]), want[1])
	}
}

func labPriorityCall(t *testing.T, s *server, alice *phone, priority, indication, resourcePriority string, indicator int) {
	alice.enter(uri("g1"))
	bob := s.member("bob", uri("g1"))
	a := alice.dial(captured(t, priority+"-03-INVITE.sip"))
	b := bob.answer()
	a.established()
	wantInvitation(t, b.invite, "prearranged", uri("alice"), uri("bob"), uri("g1"))
	equal(t, indication, b.invite.value(indication), "true")
	equal(t, "Resource-Priority", b.invite.header("Resource-Priority"), resourcePriority)
	equal(t, "the caller's warning", a.ok.warning(), "")
	s.wantCall(testbed.Call{Type: "prearranged", Group: uri("g1"), Initiator: uri("alice"), Priority: priority})
	a.awaitImplicitGrant()
	equal(t, "the kind of call in the Floor Indicator", b.awaitTalker(uri("alice")).number(floorIndicator)&0xf800, indicator)
	a.heardBy(b)
}

func labChatCall(t *testing.T, s *server, alice *phone) {
	alice.enter(uri("g1"))
	invite := captured(t, "chat-03-INVITE.sip")
	equal(t, "the warning for a chat call on g1", alice.expect(404, invite).warning(), "117")

	bob := s.member("bob", uri("chat"))
	a := alice.dial(fresh(invite).with(uri("g1"), uri("chat")))
	a.established()
	a.awaitImplicitGrant()
	s.wantCall(testbed.Call{Type: "chat", Group: uri("chat"), Initiator: uri("alice"), Priority: "normal"})
	b := bob.dial(bob.own("chat-03-INVITE.sip").with(uri("g1"), uri("chat")))
	b.established()
	b.awaitTalker(uri("alice"))
	a.heardBy(b)
	equal(t, "invitations to a chat call", bob.count(is(0, "INVITE")), 0)
	a.hangUp()
	b.hangUp()
	s.awaitIdle()
}

func labPrivateCall(t *testing.T, s *server, alice *phone) {
	alice.expect(200, captured(t, "group-01-REGISTER.sip"))
	bob := s.member("bob", uri("g1"))
	a := alice.dial(captured(t, "private-03-INVITE.sip"))
	b := bob.answer()
	a.established()
	wantInvitation(t, b.invite, "private", uri("alice"), uri("bob"), "")
	equal(t, "Answer-Mode", b.invite.header("Answer-Mode"), "Auto")
	s.wantCall(testbed.Call{Type: "private", Initiator: uri("alice"), Priority: "normal"})
	a.awaitImplicitGrant()
	b.awaitTalker(uri("alice"))
	a.heardBy(b)
	a.hangUp()
	bob.request("BYE")
	s.awaitIdle()
}

// claiming puts a user's identity in every place that could name a caller.
func claiming(user string, invite message) message {
	id := "<" + uri(user) + ">"
	return invite.set("From", id+";tag=1").set("P-Asserted-Identity", id).set("P-Preferred-Identity", id).
		with("</mcptt-Params>", "<mcptt-calling-user-id><mcpttURI>"+uri(user)+"</mcpttURI></mcptt-calling-user-id></mcptt-Params>")
}

func labImpostors(t *testing.T, s *server, alice *phone) {
	alice.enter(uri("g1"))
	// The stranger has alice's address, but not her port.
	stranger := s.phoneAt("alice", netip.AddrPortFrom(mcopAddress.Addr(), 0))
	for _, name := range []string{"group-11-INVITE.sip", "emergency-03-INVITE.sip", "private-03-INVITE.sip", "group-05-PUBLISH.sip"} {
		req := claiming("alice", stranger.own(name))
		equal(t, "a stranger's warning for "+name, stranger.expect(404, req).warning(), "141")
		stranger.expect(404, fresh(req).with("sip:mcptt@", "sip:mcptt-group@"))
	}
	equal(t, "calls", len(s.Calls()), 0)
	equal(t, "media ports", s.metric("mcptt_media_ports"), 0)

	// Carol has no right to an emergency call, and cannot borrow the dispatcher's.
	carol := s.member("carol", uri("g1"))
	refusal := carol.expect(403, claiming("dispatch", carol.own("emergency-03-INVITE.sip")))
	equal(t, "emergency-ind in the refusal", refusal.value("emergency-ind"), "false")
	c := carol.dial(claiming("dispatch", carol.own("group-11-INVITE.sip")))
	a := alice.answer()
	c.established()
	wantInvitation(t, a.invite, "prearranged", uri("carol"), uri("alice"), uri("g1"))
	equal(t, "the claimed identity in the invitation", find(`(dispatch)`, string(a.invite)), "")
	a.awaitTalker(uri("carol"))
	s.wantCall(testbed.Call{Type: "prearranged", Group: uri("g1"), Initiator: uri("carol"), Priority: "normal"})
}
