package demo

import (
	"math"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
)

type scene struct {
	title string
	cast  []string // from left to right, with the server after the first
	play  func(*stage)
}

var scenes = map[string]scene{
	"group":     {"A prearranged group call", []string{"alice", "bob", "carol"}, groupCall},
	"emergency": {"An emergency in a group call", []string{"alice", "bob", "dispatch"}, emergency},
	"ambient":   {"Ambient listening", []string{"dispatch", "alice", "bob"}, ambientListening},
	"location":  {"A dispatcher locates a crew", []string{"dispatch", "alice", "bob"}, locate},
}

func groupCall(s *stage) {
	alice, bob, carol := s.parties["alice"], s.parties["bob"], s.parties["carol"]
	s.step("alice calls fire", func() { s.connect(alice, client.CallOptions{Group: fire}, bob, carol) })
	s.step("alice presses, and talks", func() {
		s.press(alice, bob, carol)
		s.talk(alice, bob, carol)
	})
	s.step("bob presses while alice has the floor", func() {
		bob.call.Press(0)
		s.expectFloor(floor.FloorDeny, bob)
	})
	s.step("alice releases", func() { s.release(alice, bob, carol) })
	s.step("bob presses again, and talks", func() {
		s.press(bob, alice, carol)
		s.talk(bob, alice, carol)
	})
	s.step("alice hangs up, which ends the call", func() { s.hangUp(alice, bob, carol) })
}

func emergency(s *stage) {
	alice, bob, dispatch := s.parties["alice"], s.parties["bob"], s.parties["dispatch"]
	tell := func(from *party, state body.Indication, others ...*party) {
		from.call.Change(client.Change{Priority: client.Priority{Emergency: state}, ImplicitRequest: state == body.True})
		s.expectStatus(from, client.ForChange, 200)
		for _, p := range others {
			expect(s, p, "word of the emergency", func(e client.Modified) bool { return e.Info.Emergency == state })
		}
	}
	s.step("alice calls fire", func() { s.connect(alice, client.CallOptions{Group: fire}, bob, dispatch) })
	s.step("alice presses, and talks", func() {
		s.press(alice, bob, dispatch)
		s.talk(alice, bob, dispatch)
	})
	s.step("bob raises an emergency, which takes the floor from alice", func() {
		s.forgetFloor()
		tell(bob, body.True, alice, dispatch)
		s.expectFloor(floor.FloorRevoke, alice)
		s.expectFloor(floor.FloorGranted, bob)
		s.check(s.err == nil, "alice and dispatch were told of bob's emergency, and alice lost the floor to him")
		s.talk(bob, alice, dispatch)
	})
	s.step("bob releases", func() { s.release(bob, alice, dispatch) })
	s.step("dispatch cancels the emergency", func() {
		tell(dispatch, body.False, alice, bob)
		s.check(s.err == nil, "alice and bob were told that it is over")
	})
	s.step("alice hangs up, which ends the call", func() { s.hangUp(alice, bob, dispatch) })
}

func ambientListening(s *stage) {
	dispatch, alice, bob := s.parties["dispatch"], s.parties["alice"], s.parties["bob"]
	listen := client.CallOptions{Users: []calls.ID{alice.User()}, Ambient: body.RemoteInit}
	s.step("bob tries to listen to alice, without the right", func() {
		s.dial(bob, listen)
		refusal := s.expectStatus(bob, client.ForCall, 403)
		s.check(slices.Contains(refusal.Warnings(), 154), "bob was refused with warning 154")
	})
	s.step("dispatch listens to alice, whose device answers without a sign", func() {
		s.connect(dispatch, listen, alice)
		s.expectFloor(floor.FloorGranted, alice)
		s.talk(alice, dispatch)
	})
	s.step("dispatch sends speech too, which must not reach alice", func() {
		dispatch.call.Talk(client.Burst{Frames: s.speech(), Regardless: true})
		expect[client.Talked](s, dispatch, "to the end of the speech", nil)
	})
	s.step("dispatch hangs up", func() { s.hangUp(dispatch, alice) })
}

func locate(s *stage) {
	dispatch, alice, bob := s.parties["dispatch"], s.parties["alice"], s.parties["bob"]
	crew := []struct {
		*party
		at location.Point
	}{{alice, location.Point{Latitude: 51.5007, Longitude: -0.1246}}, {bob, location.Point{Latitude: 51.5033, Longitude: -0.1196}}}
	for _, member := range crew {
		if s.err = member.SetLocation(member.at); s.err != nil {
			return
		}
	}
	s.step("bob asks where alice is, without the right", func() {
		bob.RequestLocation(body.MCPTT, []calls.ID{alice.User()}, location.Request{})
		refusal := s.expectStatus(bob, client.ForLocation, 403)
		s.check(len(refusal.Warnings()) > 0, "bob was refused with warning %v", refusal.Warnings())
	})
	s.step("dispatch asks where alice and bob are", func() {
		dispatch.RequestLocation(body.MCPTT, []calls.ID{alice.User(), bob.User()}, location.Request{})
		s.expectStatus(dispatch, client.ForLocation, 200)
		for _, member := range crew {
			m := expect(s, dispatch, member.name+"'s location", func(m client.Message) bool {
				return m.Location.Report != nil && m.Location.Report.ReportingURI == member.User()
			})
			if s.err == nil {
				at, known := m.Location.Report.Point()
				s.check(known && near(at, member.at), "dispatch learnt that %s is at %s", member.name, at.Degrees())
			}
		}
	})
}

// near allows for the 24 bits of a coordinate on the wire.
func near(a, b location.Point) bool {
	const step = 360.0 / (1 << 24)
	return math.Abs(a.Latitude-b.Latitude) <= step && math.Abs(a.Longitude-b.Longitude) <= step
}
