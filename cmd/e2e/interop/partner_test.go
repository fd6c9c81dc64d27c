//go:build interop

package interop

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

const (
	fire, police = "sip:fire@example.org", "sip:police@partner.example.org"
	incident     = "sip:incident@example.org"
)

// Partners are two servers. Home owns fire and the incident's group, and away owns police.
type partners struct {
	home, away *server
	// tap passes their SIP on, if they do not speak directly.
	tap *socket[message]
}

func newPartners(t *testing.T, temporary, tapped bool) *partners {
	p := &partners{home: newServer(t), away: newServer(t)}
	toHome, toAway := p.home.SIP, p.away.SIP
	if tapped {
		p.tap = listen(t, netip.AddrPortFrom(testbed.Address(), 0), func(s *socket[message], m message, from netip.AddrPort) bool {
			p.home.audit.add(m)
			s.send(map[netip.AddrPort]netip.AddrPort{p.home.SIP: p.away.SIP, p.away.SIP: p.home.SIP}[from], m)
			return true
		})
		toHome, toAway = p.tap.addr(), p.tap.addr()
	}
	const link = `sip: {trusted_peers: [%s], routes: [{match: "*@%[2]s", identity: "mcptt@%[2]s", group_identity: "mcptt-group@%[2]s", via: "udp://%[3]s"}]}`
	p.home.Configure(link, toAway.Addr(), "partner.example.org", toAway)
	p.away.Configure(link, toHome.Addr(), "example.org", toHome)
	// A talker may be silent for as long as a loaded machine makes it.
	p.home.Configure(`{service: {t1: 1m}, groups: {fire: {members: [alice, bob]}}}`)
	p.away.Configure(`{service: {t1: 1m}, groups: {police: {members: [erin, frank]}}, domain: partner.example.org}`)
	if temporary {
		p.home.Configure(`groups: {incident: {constituents: [%q, %q]}}`, fire, police)
		p.away.Configure(`groups: {police: {regrouped_into: %q}}`, incident)
	} else {
		p.home.Configure(`groups: {spare: {preconfigured_only: true}}`)
	}
	p.home.Start()
	p.away.Start()
	return p
}

func (p *partners) awayMember(name string) *phone {
	ph := p.away.phone(name + "@partner.example.org")
	ph.expect(200, ph.own("group-01-REGISTER.sip"))
	ph.expect(200, ph.own("group-05-PUBLISH.sip").with(uri("g1"), police, "mcptt@example.org", "mcptt@partner.example.org"))
	return ph
}

// regroup has an administrator create the incident's group, and checks that each member is told.
func (p *partners) regroup(t *testing.T, members ...*phone) {
	p.home.Do("POST", "/v1/regroups", fmt.Sprintf(`{"id": %q, "preconfigured": %q, "groups": [%q, %q]}`, incident, uri("spare"), fire, police))
	for _, m := range members {
		notice := m.request("MESSAGE")
		equal(t, "regroup-action", notice.value("regroup-action"), "create")
		contains(t, "the notice", notice.body(), incident)
	}
}

func forEachPatch(t *testing.T, run func(t *testing.T, temporary bool)) {
	for name, temporary := range map[string]bool{"temporary group": true, "regroup": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, temporary)
		})
	}
}

func TestInteropTwoServersCarryOneCall(t *testing.T) {
	t.Parallel()
	for name, tapped := range map[string]bool{"direct": false, "tapped": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			forEachPatch(t, func(t *testing.T, temporary bool) { newPartners(t, temporary, tapped).carryCall(t, temporary) })
		})
	}
}

func (p *partners) carryCall(t *testing.T, temporary bool) {
	alice, bob, erin, frank := p.home.member("alice", fire), p.home.member("bob", fire), p.awayMember("erin"), p.awayMember("frank")
	if !temporary {
		p.regroup(t, alice, bob, erin, frank)
	}
	a := alice.dial(alice.own("group-11-INVITE.sip").with(uri("g1"), incident))
	b, e, f := bob.answer(), erin.answer(), frank.answer()
	a.established()
	wantInvitation(t, e.invite, "prearranged", uri("alice"), erin.id(), incident)

	everyone := []*leg{a, b, e, f}
	talks := func(talker *leg) {
		t.Helper()
		var listeners []*leg
		for _, l := range everyone {
			if l != talker {
				l.awaitTalker(talker.phone.id())
				listeners = append(listeners, l)
			}
		}
		talker.heardBy(listeners...)
	}
	stops := func(talker *leg) {
		t.Helper()
		talker.release()
		for _, l := range everyone {
			if l != talker { // whose Idle may be an old one
				l.await(floorIdle)
			}
		}
	}
	a.awaitImplicitGrant()
	talks(a)
	stops(a)
	e.press()
	e.await(floorGranted)
	talks(e)
	stops(e)

	for round := range 10 {
		rivals := [2]*leg{b, f}
		rivals[round%2].press()
		rivals[1-round%2].press()
		var granted []*leg
		for _, l := range rivals {
			verdict := l.floor.take("Granted or Deny", func(p floorPacket) bool { return p.subtype() == floorGranted || p.subtype() == floorDeny })
			if verdict.subtype() == floorGranted {
				granted = append(granted, l)
			}
		}
		if len(granted) != 1 {
			t.Fatalf("two pressed at once, and %d were granted", len(granted))
		}
		talks(granted[0])
		stops(granted[0])
	}

	if p.tap != nil {
		equal(t, "the group that the partner is invited for", p.tap.take("INVITE", is(0, "INVITE")).value("mcptt-request-uri"), police)
	}
	p.home.Do("DELETE", "/v1/calls/"+p.home.Calls()[0].ID, "")
	for _, l := range everyone {
		l.phone.request("BYE")
		equal(t, "further invitations to "+l.phone.user, l.phone.count(is(0, "INVITE")), 0)
	}
	p.home.awaitIdle()
	p.away.awaitIdle()
}

func TestInteropPartnerNeverAnswers(t *testing.T) {
	t.Parallel()
	forEachPatch(t, func(t *testing.T, temporary bool) {
		p := newPartners(t, temporary, true)
		alice, bob := p.home.member("alice", fire), p.home.member("bob", fire)
		if !temporary {
			p.regroup(t, alice, bob)
		}
		p.away.Kill()

		a := alice.dial(alice.own("group-11-INVITE.sip").with(uri("g1"), incident))
		b := bob.answer()
		a.established()
		p.tap.take("INVITE for the partner", is(0, "INVITE"))
		a.awaitImplicitGrant()
		b.awaitTalker(uri("alice"))
		a.heardBy(b)
	})
}

func TestInteropPartnersMemberStartsTheCall(t *testing.T) {
	t.Parallel()
	forEachPatch(t, func(t *testing.T, temporary bool) {
		p := newPartners(t, temporary, true)
		alice, erin, frank := p.home.member("alice", fire), p.awayMember("erin"), p.awayMember("frank")
		if !temporary {
			p.regroup(t, alice, erin, frank)
		}
		e := erin.dial(erin.own("group-11-INVITE.sip").with(uri("g1"), incident, "mcptt@example.org", "mcptt@partner.example.org"))
		f, a := frank.answer(), alice.answer()
		e.established()
		e.awaitImplicitGrant()
		a.awaitTalker(erin.id())
		f.awaitTalker(erin.id())
		e.heardBy(a, f)
		equal(t, "invitations to the caller", erin.count(is(0, "INVITE")), 0)
	})
}

func TestInteropCallInProgressIsPatchedIn(t *testing.T) {
	t.Parallel()
	p := newPartners(t, true, true)
	p.away.Stop()
	p.away.Configure(`groups: {police: {regrouped_into: null}}`)
	p.away.Start()
	alice, erin, frank := p.home.member("alice", fire), p.awayMember("erin"), p.awayMember("frank")
	e := erin.dial(erin.own("group-11-INVITE.sip").with(uri("g1"), police, "mcptt@example.org", "mcptt@partner.example.org"))
	f := frank.answer()
	e.established()
	e.awaitImplicitGrant()
	f.awaitTalker(erin.id())
	e.heardBy(f)

	a := alice.dial(alice.own("group-11-INVITE.sip").with(uri("g1"), incident, ";mc_granted;mc_implicit_request", ""))
	a.established()
	p.tap.take("floor request", func(m message) bool { return is(0, "INFO")(m) && strings.Contains(string(m), "floor-request") })
	a.awaitTalker(erin.id())
	e.heardBy(a, f)
}
