package calls

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// TestNoOrderOfEventsLacksARow gives each kind of session events in any order, also ones that no engine
// would. A transition that must happen and has no row panics.
func TestNoOrderOfEventsLacksARow(t *testing.T) {
	for name, s := range stories() {
		t.Run(name, func(t *testing.T) {
			rapid.Check(t, func(t *rapid.T) {
				session, model := s.create(), s.events[0].(Invite)
				d := randomDocuments(t, model.Documents)
				for _, e := range s.prepare {
					session.Handle(e)
				}
				legs, inCall := []LegID{"unknown"}, false
				for n := range 60 {
					for _, effect := range session.Handle(randomEvent(t, model, d, legs, n)) {
						switch e := effect.(type) {
						case StateChanged:
							if e.Leg != "" && e.From == string(legNew) {
								legs = append(legs[max(0, len(legs)-5):], e.Leg)
							}
						case Started, Finished:
							if _, starts := e.(Started); starts == inCall {
								t.Fatalf("%T, while a call is in progress: %t", e, inCall)
							}
							inCall = !inCall
						}
					}
				}
			})
		})
	}
}

func oneOf[T any](t *rapid.T, choices ...T) T { return rapid.SampledFrom(choices).Draw(t, "choice") }

func randomDocuments(t *rapid.T, d Documents) Documents {
	group := *d.Group
	group.Chat, group.Proceed, group.TNG1 = oneOf(t, false, false, true), oneOf(t, true, false), oneOf(t, 0, time.Second)
	group.MaxParticipants, group.MinimumToStart = oneOf(t, 0, 2), oneOf(t, 0, 2)
	group.Members = slices.Clone(group.Members)
	for i := range group.Members {
		group.Members[i].Rights.ImminentPeril = true
	}
	d.Remote = oneOf(t, nil, []ID{"east"}, []ID{"east", "west"})
	group.Constituents = d.Remote
	r := &d.Profile.Rights
	r.ImminentPeril, r.CancelEmergency, r.CancelImminentPeril, r.EmergencyPrivate, r.CancelEmergencyPrivate = true, true, true, true, true
	d.Group = &group
	return d
}

func randomEvent(t *rapid.T, in Invite, d Documents, legs []LegID, n int) Event {
	parties := []Party{{User: "alice", Device: "1"}, {User: "bob", Device: "2"}, {User: "carol", Device: "3"}, {User: "dave"}}
	leg, party, yes := oneOf(t, legs...), oneOf(t, parties...), oneOf(t, true, false)
	asked := oneOf(t, Indications{}, Indications{}, Indications{Emergency: True}, Indications{ImminentPeril: True},
		Indications{Emergency: False, ImminentPeril: False}, Indications{Alert: True})
	in.Leg, in.Call, in.Caller, in.Indications, in.Documents = LegID(fmt.Sprint("l", n)), CallID(fmt.Sprint("c", n)), party, asked, d
	in.Broadcast, in.Temporary, in.Associated = oneOf(t, false, false, true), oneOf[ID](t, "", "", "", "patch"), oneOf[ID](t, "", "east", "west", "fire")
	return oneOf[Event](t, in, in,
		Accepted{Leg: leg, Authorised: yes, FloorTaken: oneOf(t, false, true), User: oneOf[ID](t, "", "", "erin")},
		Accepted{Leg: leg, Authorised: true}, Confirmed{Leg: leg}, Ended{Leg: leg}, Ended{Leg: leg, Lost: true}, Unanswered{Leg: leg},
		Informed{Leg: leg, FloorRequest: yes},
		Progress{Leg: leg, Status: sessionProgress, Unconfirmed: yes, Required: !yes},
		Reinvite{Leg: leg, Offer: in.Offer, Indications: asked, Documents: d},
		Reinvited{Leg: leg, Refusal: oneOf(t, nil, &Refusal{Status: Forbidden})},
		Alert{From: party, Indications: cmp.Or(asked, Indications{Alert: False}), Documents: d},
		Affiliated{Parties: parties[oneOf(t, 0, 0, 1, 2):3]},
		Expired{Timer: oneOf(t, TNG1, TNG2, TNG3, PrivateCallTimer, constituentWait, byeWait)},
		oneOf[Event](t, Restarted{}, Inactive{}, Terminate{}, Regrouped{}, Dissolved{}, EndPriority{}),
	)
}
