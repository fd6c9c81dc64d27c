package brief

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/documents"
)

func TestDefaults(t *testing.T) {
	got, err := Parse("f", []byte(`
groups:
  fire: {members: [alice, bob@Y.org, "tel:+1"], required: [alice], tng1: 5s, proceed: true}
users:
  alice:
  sip:bob@y.org: {rights: [cancel-emergency, private-call]}
`), "x.org")
	all := calls.GroupRights{Initiate: true, Join: true, Emergency: true, ImminentPeril: true, Alert: true, ConferenceState: true}
	want := Set{
		Groups: []*calls.GroupDocument{{
			ID: "sip:fire@x.org", MinimumToStart: 1, TNG1: 5 * time.Second, Proceed: true,
			Members: []calls.Member{{ID: "sip:alice@x.org", Rights: all, Required: true}, {ID: "sip:bob@y.org", Rights: all}, {ID: "tel:+1", Rights: all}},
		}},
		Profiles: []*calls.Profile{{ID: "sip:alice@x.org"}, {ID: "sip:bob@y.org", Rights: calls.Rights{CancelEmergency: true, PrivateCall: true}}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

const everything = `
groups:
  g: {name: G, members: [a], chat: true, disabled: true, preconfigured_only: true, constituents: [c], regrouped_into: t,
      max_participants: 9, minimum_to_start: 2, minimum_affiliated: 3, tng1: 1s, proceed: true, tng3: 1h, hang_timer: 1m,
      protect_media: true, protect_floor: true, audio_cut_in: true, max_talkers: 2,
      required: [a], affiliation_required: [a], receive_only: [a], multi_talker: [a], priority: {a: 7}, participant_type: {a: chair},
      rights: [], member_rights: {a: [initiate, join, emergency, imminent-peril, alert, conference-state]}}
users:
  a: {disabled: true, max_calls: 1, max_affiliations: 2, max_authorisations: 3,
      emergency_group: g, imminent_peril_group: g, alert_group: g,
      implicit_affiliations: [g], private_call_list: [b], incoming_call_list: [b],
      rights: [emergency, imminent-peril, alert, cancel-emergency, cancel-imminent-peril, cancel-alert, non-acknowledged, regroup,
        private-call, call-any-user, be-called, called-by-any-user, automatic-commencement, manual-commencement,
        force-auto-answer, first-to-answer, emergency-private, cancel-emergency-private, remote-ambient, local-ambient]}
service: {tng2: 1m, private_hang_time: 1s, private_with_floor: 1s, private_without_floor: 1s,
  t1: 1s, t2: 1s, t3: 1s, t7: 1s, t8: 1s, t11: 1s, t12: 1s, t20: 1s, c7: 1, c20: 1, queue_depth: 1,
  emergency_priority: mcpttq.9, imminent_peril_priority: mcpttq.5, normal_priority: mcpttq.1,
  confidentiality: true, integrity: true, max_authorisations: 1}
`

// A field that is added to a document fails this test until it has a brief form.
func TestEveryFieldCanBeSet(t *testing.T) {
	set, err := Parse("f", []byte(everything), "x.org")
	if err != nil {
		t.Fatal(err)
	}
	var check func(path string, v reflect.Value)
	check = func(path string, v reflect.Value) {
		switch {
		case v.IsZero():
			t.Errorf("%s was not set", path)
		case v.Kind() == reflect.Pointer:
			check(path, v.Elem())
		case v.Kind() == reflect.Slice:
			check(path, v.Index(0))
		case v.Kind() == reflect.Struct:
			for field, inner := range v.Fields() {
				check(path+"."+field.Name, inner)
			}
		}
	}
	check("Set", reflect.ValueOf(set))
}

func TestRightsReplaceTheDefault(t *testing.T) {
	set, err := Parse("f", []byte("groups: {g: {member_rights: {b: []}, rights: [join], members: [a, b]}}"), "x.org")
	want := []calls.Member{{ID: "sip:a@x.org", Rights: calls.GroupRights{Join: true}}, {ID: "sip:b@x.org"}}
	if err != nil || !reflect.DeepEqual(set.Groups[0].Members, want) {
		t.Errorf("got %+v, %v", set, err)
	}
}

func TestZeroIsNeverTheDefault(t *testing.T) {
	set, err := Parse("f", []byte("service: {t3: 0s, queue_depth: 0}"), "x.org")
	if err != nil || *set.Service != (calls.Service{T3: -1, QueueDepth: -1}) {
		t.Errorf("got %+v, %v", set.Service, err)
	}
	_, err = Parse("f", []byte("service: {t1: 0s}\ngroups: {g: {hang_timer: 0}}\nusers: {a: {max_affiliations: 0}}"), "x.org")
	want := `f:1: service.t1: 0s is less than 1ms
f:2: groups.g.hang_timer: 0 is less than 1ms
f:3: users.a.max_affiliations: "0" is not a whole number from 1 to 65535`
	if err == nil || err.Error() != want {
		t.Errorf("got\n%v", err)
	}
}

func TestFaults(t *testing.T) {
	_, err := Parse("f", []byte(`groups:
  fire:
    members: [alice, sip:alice@x.org]
    required: [bob]
    priority: {alice: 256}
    tng1: 5
  fire@x.org: {}
  police:
    members: alice, bob
users:
  alice: {rights: [remote_ambient]}
  "a\r\nb": {}
service: {normal_priority: 0}`), "x.org")
	want := `f:3: groups.fire.members: sip:alice@x.org is listed twice
f:4: groups.fire.required: sip:bob@x.org is not in members
f:5: groups.fire.priority.alice: "256" is not a whole number from 0 to 255
f:6: groups.fire.tng1: "5" is not a time with its unit, such as 500ms, 30s or 1h
f:7: groups.fire@x.org: sip:fire@x.org is also given as "fire"
f:9: groups.police.members: "alice, bob" is not one name; write a list as [a, b]
f:11: users.alice.rights: "remote_ambient" is unknown; did you mean remote-ambient?
f:12: users."a\r\nb": "sip:a\r\nb@x.org" has a character that a URI cannot hold
f:13: service.normal_priority: "0" is not a resource priority such as mcpttp.15`
	if err == nil || err.Error() != want {
		t.Errorf("got\n%v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everything))
	f.Add([]byte("groups:\n  a: &a {members: [x]}\n  b: {<<: *a, chat: yes}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		set, err := Parse("f", text, "x.org")
		if err != nil && !strings.HasPrefix(err.Error(), "f:") {
			t.Fatal(err)
		}
		if _, err := documents.New(set); err != nil {
			t.Fatal(err)
		}
	})
}
