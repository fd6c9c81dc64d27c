package demo

import (
	"math"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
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

	s.note("alice calls fire")
	alice.Connect(client.CallOptions{Group: fire}, bob, carol)

	s.note("alice presses, and talks")
	s.press(alice, bob, carol)
	s.talk(alice, bob, carol)

	s.note("bob presses while alice has the floor")
	bob.Current.Press(0)
	expectFloor(floor.FloorDeny, bob)

	s.note("alice releases")
	s.release(alice, bob, carol)

	s.note("bob presses again, and talks")
	s.press(bob, alice, carol)
	s.talk(bob, alice, carol)

	s.note("alice hangs up, which ends the call")
	hangUp(alice, bob, carol)
}

func emergency(s *stage) {
	alice, bob, dispatch := s.parties["alice"], s.parties["bob"], s.parties["dispatch"]
	tell := func(from *radio.Radio, state body.Indication, others ...*radio.Radio) {
		from.Current.Change(client.Change{Priority: client.Priority{Emergency: state}, ImplicitRequest: state == body.True})
		from.OK(client.ForChange)
		for _, p := range others {
			radio.Expect(p, "word of the emergency", func(e client.Modified) bool { return e.Info.Emergency == state })
		}
	}

	s.note("alice calls fire")
	alice.Connect(client.CallOptions{Group: fire}, bob, dispatch)

	s.note("alice presses, and talks")
	s.press(alice, bob, dispatch)
	s.talk(alice, bob, dispatch)

	s.note("bob raises an emergency, which takes the floor from alice")
	s.forgetFloor()
	tell(bob, body.True, alice, dispatch)
	expectFloor(floor.FloorRevoke, alice)
	expectFloor(floor.FloorGranted, bob)
	s.found("alice and dispatch were told of bob's emergency, and alice lost the floor to him")
	s.talk(bob, alice, dispatch)

	s.note("bob releases")
	s.release(bob, alice, dispatch)

	s.note("dispatch cancels the emergency")
	tell(dispatch, body.False, alice, bob)
	s.found("alice and bob were told that it is over")

	s.note("alice hangs up, which ends the call")
	hangUp(alice, bob, dispatch)
}

func ambientListening(s *stage) {
	dispatch, alice, bob := s.parties["dispatch"], s.parties["alice"], s.parties["bob"]
	listen := client.CallOptions{Users: []calls.ID{alice.User()}, Ambient: body.RemoteInit}

	s.note("bob tries to listen to alice, without the right")
	refusal := bob.Refused(listen, 403)
	s.check(slices.Contains(refusal.Warnings(), 154), "bob was refused with warning 154")

	s.note("dispatch listens to alice, whose device answers without a sign")
	dispatch.Connect(listen, alice)
	expectFloor(floor.FloorGranted, alice)
	s.talk(alice, dispatch)

	s.note("dispatch sends speech too, which must not reach alice")
	s.send(dispatch, client.Burst{Regardless: true})

	s.note("dispatch hangs up")
	hangUp(dispatch, alice)
}

func locate(s *stage) {
	dispatch, alice, bob := s.parties["dispatch"], s.parties["alice"], s.parties["bob"]
	crew := []struct {
		*radio.Radio
		at location.Point
	}{{alice, location.Point{Latitude: 51.5007, Longitude: -0.1246}}, {bob, location.Point{Latitude: 51.5033, Longitude: -0.1196}}}
	for _, member := range crew {
		if err := member.SetLocation(member.at); err != nil {
			s.Fatalf("%v", err)
		}
	}

	s.note("bob asks where alice is, without the right")
	bob.RequestLocation(body.MCPTT, []calls.ID{alice.User()}, location.Request{})
	refusal := bob.Gets(client.ForLocation, 403)
	s.check(len(refusal.Warnings()) > 0, "bob was refused with warning %v", refusal.Warnings())

	s.note("dispatch asks where alice and bob are")
	dispatch.RequestLocation(body.MCPTT, []calls.ID{alice.User(), bob.User()}, location.Request{})
	dispatch.OK(client.ForLocation)
	for _, member := range crew {
		m := radio.Expect(dispatch, member.Name+"'s location", func(m client.Message) bool {
			return m.Location.Report != nil && m.Location.Report.ReportingURI == member.User()
		})
		at, known := m.Location.Report.Point()
		s.check(known && near(at, member.at), "dispatch learnt that %s is at %s", member.Name, at.Degrees())
	}
}

// near allows for the 24 bits of a coordinate on the wire.
func near(a, b location.Point) bool {
	const step = 360.0 / (1 << 24)
	return math.Abs(a.Latitude-b.Latitude) <= step && math.Abs(a.Longitude-b.Longitude) <= step
}
