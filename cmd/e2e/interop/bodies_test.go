//go:build interop

package interop

import (
	"strings"
	"testing"
)

const infoType = "application/vnd.3gpp.mcptt-info+xml"

func info(params string) string {
	return `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-request-uri><mcpttURI>` + uri("g1") +
		`</mcpttURI></mcptt-request-uri>` + params + `</mcptt-Params></mcpttinfo>`
}

// TestInteropRarerBodies draws out the bodies that an ordinary call does not have, for the audit.
func TestInteropRarerBodies(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	s.Configure(`
groups: {g1: {members: [alice, bob, carol, dave], required: [dave], tng1: 1m, proceed: true}}
users: {alice: {rights: [non-acknowledged, alert]}, carol: {rights: [emergency]}}`)
	s.Start()
	alice, bob, carol, dave := s.member("alice", uri("g1")), s.member("bob", uri("g1")), s.phone("carol"), s.member("dave", uri("g1"))

	// A required member refuses.
	a := alice.dial(alice.own("group-11-INVITE.sip"))
	bob.answer()
	dave.send(s.SIP, plainOK.with("200 OK", "486 Busy Here").answering(dave.request("INVITE")))
	a.established()
	equal(t, "the caller's warning", a.ok.warning(), "111")
	equal(t, "non-acknowledged-user", alice.request("INFO").value("non-acknowledged-user"), uri("dave"))

	bob.expect(200, bob.own("group-07-SUBSCRIBE.sip").set("Event", "conference").set("Accept", "application/conference-info+xml").
		carrying(infoType, info("")))
	equal(t, "users in the conference", strings.Count(bob.request("NOTIFY").body(), "<status>connected</status>"), 2)

	// Carol joins with an emergency, and with an alert that she has no right to.
	carol.expect(200, carol.own("group-01-REGISTER.sip"))
	c := carol.dial(carol.own("emergency-03-INVITE.sip").with("<mcpttBoolean>false", "<mcpttBoolean>true"))
	c.established()
	equal(t, "the joiner's warning", strings.Contains(c.ok.header("Warning"), `"149 `), true)
	equal(t, "alert-ind in her INFO", carol.request("INFO").value("alert-ind"), "false")
	upgrade := bob.request("INVITE")
	equal(t, "emergency-ind in the re-INVITE", upgrade.value("emergency-ind"), "true")
	equal(t, "its Resource-Priority", upgrade.header("Resource-Priority"), "mcpttp.15")
	equal(t, "emergency-ind for a member outside the call", dave.request("MESSAGE").value("emergency-ind"), "true")

	report := captured(t, "group-09-MESSAGE.sip").body()
	alice.expect(200, alice.own("group-09-MESSAGE.sip").carryingParts(
		[2]string{infoType, info(`<alert-ind><mcpttBoolean>true</mcpttBoolean></alert-ind>`)}, [2]string{locationType, report}))
	alert := dave.request("MESSAGE")
	equal(t, "alert-ind", alert.value("alert-ind"), "true")
	contains(t, "the alert", alert.body(), locationType)
	equal(t, "alert-ind-rcvd", alice.request("MESSAGE").value("alert-ind-rcvd"), "true")
	equal(t, "schema exceptions", s.audit.lint(), "")
}
