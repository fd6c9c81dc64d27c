package calls

import (
	"encoding/json"
	"reflect"
	"slices"
	"testing"
	"time"
)

// A story is a session's life, from its INVITE to its end.
type story struct {
	create func() Session
	// prepare is what the engine gives a new or restored session first.
	prepare, events []Event
}

func stories() map[string]story {
	alice, bob, carol := Party{User: "alice", Device: "1"}, Party{User: "bob", Device: "2"}, Party{User: "carol", Device: "3"}
	rights := GroupRights{Initiate: true, Join: true, Emergency: true, Alert: true, ConferenceState: true}
	d := Documents{
		Service: &Service{TNG2: time.Minute},
		Profile: Profile{Rights: Rights{Emergency: true, Alert: true, PrivateCall: true, CallAnyUser: true, BeCalled: true, RemoteAmbient: true}},
		Group: &GroupDocument{ID: "fire", TNG1: time.Second, TNG3: time.Hour, Proceed: true, Members: []Member{
			{ID: "alice", Rights: rights}, {ID: "bob", Rights: rights}, {ID: "carol", Rights: rights, Required: true},
		}},
	}
	offer := Offer{Acceptable: true, Floor: true}
	twoParty := func(in Invite, ending ...Event) []Event {
		in.Leg, in.Call, in.Caller, in.Offer, in.Documents = "a", "c", alice, offer, d
		in.Callees = []Callee{{ID: "bob", Parties: []Party{bob}, Profile: &d.Profile}}
		return append([]Event{in, Accepted{Leg: "c.1"}, Confirmed{Leg: "a"}}, ending...)
	}
	return map[string]story{
		"group": {
			create:  func() Session { return NewGroup("fire", Policy{}) },
			prepare: []Event{Refreshed{Documents: d}, Affiliated{Parties: []Party{alice, bob, carol}}},
			events: []Event{
				Invite{Leg: "a", Call: "c", Caller: alice, Offer: offer, Documents: d, Indications: Indications{Emergency: True, Alert: True}},
				Accepted{Leg: "c.1"}, Subscribe{Subscription: "s", From: bob, Documents: d}, Expired{Timer: TNG1}, Confirmed{Leg: "a"},
				Expired{Timer: TNG2}, Accepted{Leg: "c.2"}, Expired{Timer: TNG3}, EndPriority{},
			},
		},
		"private": {
			create: func() Session { return NewPrivate(Policy{}) },
			events: twoParty(Invite{Kind: PrivateCall}, Ended{Leg: "a"}),
		},
		"ambient": {
			create: func() Session { return NewAmbient(Policy{}) },
			events: twoParty(Invite{Kind: AmbientListening, Ambient: RemoteInit}, Terminate{Reason: AdministratorAction}, Ended{Leg: "c.1"}),
		},
		"forward": {
			create: func() Session { return NewForward() },
			events: twoParty(Invite{Kind: Prearranged, Group: "fire", Terminating: true}, Ended{Leg: "c.1"}),
		},
	}
}

func (s story) begin(t *testing.T, stored []byte) Session {
	t.Helper()
	session := s.create()
	if stored != nil {
		if err := json.Unmarshal(stored, session); err != nil {
			t.Fatal(err)
		}
	}
	for _, e := range s.prepare {
		session.Handle(e)
	}
	return session
}

func TestRestoredSessionGoesOnAsBefore(t *testing.T) {
	for name, s := range stories() {
		t.Run(name, func(t *testing.T) {
			session := s.begin(t, nil)
			session.Handle(s.events[0])
			for _, e := range s.events[1:] {
				stored, err := json.Marshal(session)
				if err != nil {
					t.Fatal(err)
				}
				got, want := s.begin(t, stored).Handle(e), session.Handle(e)
				if len(want) == 0 || slices.ContainsFunc(want, func(e Effect) bool { _, ok := e.(Refuse); return ok }) {
					t.Fatalf("%T has no place in the story: %+v", e, want)
				}
				if !reflect.DeepEqual(got, want) {
					t.Errorf("%T after a restore:\n got %+v\nwant %+v", e, got, want)
				}
			}
			if !session.Idle() {
				t.Error("the session has something left to remember")
			}
		})
	}
}

func TestDamagedStateIsRefused(t *testing.T) {
	for name, s := range stories() {
		for _, damaged := range []string{
			`[]`,
			`{"State": null, "Call": {}}`,
			`{"State": "ambient call/panic", "Priority": {"State": "priority/panic"}}`,
			`{"Legs": [null], "Call": {"Legs": [{}]}}`,
			`{"Legs": 1, "Call": {"Legs": 1}}`,
		} {
			if json.Unmarshal([]byte(damaged), s.create()) == nil {
				t.Errorf("%s accepted %s", name, damaged)
			}
		}
	}
}

func TestAbortKeepsTheEmergency(t *testing.T) {
	s := stories()["group"]
	g := s.begin(t, nil).(*Group)
	g.Handle(s.events[0])
	g.Abort()
	if effects := g.Handle(Terminate{}); len(effects) > 0 {
		t.Errorf("the call is still there: %+v", effects)
	}
	if g.Priority().Priority != Emergency || !slices.Equal(g.Alerts(), []ID{"alice"}) || g.Idle() {
		t.Errorf("the state is %+v, with the alerts %v", g.Priority(), g.Alerts())
	}
}

func TestSecondOfferBeforeTheAck(t *testing.T) {
	s := stories()["group"]
	g, in := s.begin(t, nil), s.events[0].(Invite)
	for _, e := range []Event{in, Accepted{Leg: "c.2"}} { // the required member accepts
		g.Handle(e)
	}
	effects := g.Handle(Reinvite{Leg: in.Leg, Offer: in.Offer, Documents: in.Documents})
	want := []Effect{
		StateChanged{Machine: "leg", From: "answered", Event: "200 sent", To: "answered", Leg: in.Leg},
		Answer{Leg: in.Leg, Call: in.Call},
	}
	if !reflect.DeepEqual(effects, want) {
		t.Errorf("got %+v, want %+v", effects, want)
	}
}

// The rules of each kind, as a call that another server controls meets them.
func TestEachKindKeepsItsRulesWhenForwarded(t *testing.T) {
	s := stories()["forward"]
	refused := func(effects []Effect) bool {
		return slices.ContainsFunc(effects, func(e Effect) bool { _, ok := e.(Refuse); return ok })
	}
	for kind, want := range map[Kind]struct{ calleeMayRefuse, anyNameAnswers, groupRights bool }{
		Prearranged: {false, true, true}, Chat: {false, true, true},
		PrivateCall: {true, false, false}, FirstToAnswer: {true, false, false}, AmbientListening: {}, "": {},
	} {
		in, got := s.events[0].(Invite), want
		in.Kind, in.Ambient = kind, RemoteInit
		invited := func() Session {
			f := NewForward()
			f.Handle(in)
			return f
		}
		got.anyNameAnswers = !refused(invited().Handle(Accepted{Leg: "c.1", User: "carol"}))

		f := invited()
		f.Handle(Accepted{Leg: "c.1"})
		got.groupRights = !refused(f.Handle(Reinvite{Leg: "c.1", Offer: in.Offer, Documents: in.Documents, Indications: Indications{Emergency: True}}))

		in.Callees = []Callee{{ID: "bob", Parties: in.Callees[0].Parties, Profile: &Profile{}}}
		got.calleeMayRefuse = invited().Idle()
		if got != want {
			t.Errorf("%q: got %+v, want %+v", kind, got, want)
		}
	}
}
