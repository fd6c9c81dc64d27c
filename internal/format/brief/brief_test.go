package brief

import (
	_ "embed"
	"reflect"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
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

//go:embed testdata/everything.yaml
var everything string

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
