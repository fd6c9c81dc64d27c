//go:build interop

package documents

import (
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/reference"
)

var allRights = calls.GroupRights{Initiate: true, Join: true, Emergency: true, ImminentPeril: true, Alert: true, ConferenceState: true}

func TestInteropLab(t *testing.T) {
	const s = time.Second
	d, err := Open(reference.Path(t, "lab/documents"))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, []int{len(d.index().groups), len(d.index().profiles), len(d.Warnings())}, nil, []int{5, 5, 0})
	group, err := d.Group(t.Context(), "sip:acknowledged@example.org")
	equal(t, group, err, &calls.GroupDocument{
		ID: "sip:acknowledged@example.org", Name: "acknowledged",
		Members: []calls.Member{
			{ID: "sip:alice@example.org", Priority: 7, Rights: allRights},
			{ID: "sip:bob@example.org", Priority: 5, Rights: allRights, Required: true},
			{ID: "sip:carol@example.org", Priority: 5, Rights: allRights},
			{ID: "sip:dispatch@example.org", Priority: 9, Rights: allRights},
		},
		MinimumToStart: 1, TNG1: 5 * s, Proceed: true, TNG3: time.Hour, HangTimer: 30 * s,
	})
	groups := d.index().groups
	equal(t, groups["sip:chat@example.org"].Chat && groups["sip:preconfigured@example.org"].PreconfiguredOnly, nil, true)

	profile, err := d.Profile(t.Context(), "sip:dispatch@example.org")
	equal(t, profile, err, &calls.Profile{ID: "sip:dispatch@example.org", MaxCalls: 5, MaxAffiliations: 20, Rights: calls.Rights{
		Emergency: true, ImminentPeril: true, Alert: true, CancelEmergency: true, CancelImminentPeril: true, CancelAlert: true,
		PrivateCall: true, CallAnyUser: true, BeCalled: true, AutomaticCommencement: true, ManualCommencement: true,
		ForceAutoAnswer: true, Regroup: true, RemoteAmbient: true, LocalAmbient: true,
	}})
	service, err := d.Service(t.Context())
	equal(t, service, err, withPriorities(calls.Service{
		TNG2: 600 * s, PrivateHangTime: 30 * s, PrivateWithFloor: 1800 * s, PrivateWithoutFloor: 1800 * s,
		T1: 4 * s, T2: 30 * s, T3: 3 * s, T7: 2 * s, T8: s, T11: 4 * s, T12: 30 * s, T20: s, C7: 3, C20: 3, QueueDepth: 8,
	}))
}

func TestInteropOtherImplementations(t *testing.T) {
	group, err := ParseGroup(reference.Read(t, "traffic/cims/group_g102_mcptt_only.xml"))
	equal(t, group, err, &calls.GroupDocument{
		ID: "tel:g102", Name: "음성 전용",
		Members: []calls.Member{
			{ID: "tel:+82510002001", Priority: 5, ParticipantType: "participant", Rights: allRights},
			{ID: "tel:+82510002002", Priority: 5, ParticipantType: "participant", Rights: allRights},
			{ID: "tel:+82510002003", Priority: 1, ParticipantType: "chair", Rights: allRights},
		},
		TNG1: 5 * time.Second, TNG3: time.Hour, HangTimer: 30 * time.Second,
	})
	profile, err := ParseProfile(reference.Read(t, "traffic/mcop/mcpttuserprofiledefault.xml"))
	equal(t, profile, err, &calls.Profile{
		ID: "sip:police_chief@organization.org", MaxAffiliations: 200,
		ImplicitAffiliations: []calls.ID{"sip:police_heads@organization.org"},
	})
}

// The outer group document has no schema.
func TestInteropOurLabIsValid(t *testing.T) {
	users, _ := filepath.Glob(lab + "/users/*.xml")
	args := []string{"--nonet", "--noout", "--schema", reference.Path(t, "schemas/all.xsd"), lab + "/" + serviceFile}
	if out, err := exec.Command(reference.Tool(t, "xmllint"), append(args, users...)...).CombinedOutput(); err != nil || len(users) == 0 {
		t.Fatalf("%d profiles: %v\n%s", len(users), err, out)
	}
}
