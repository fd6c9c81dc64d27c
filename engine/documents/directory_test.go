package documents

import (
	"path/filepath"
	"sync"
	"testing"
	"testing/fstest"

	"github.com/isfocus/mcptt/calls"
)

func TestOpen(t *testing.T) {
	d, err := Open(lab)
	if err != nil {
		t.Fatal(err)
	}
	groups, err := d.Groups(t.Context())
	equal(t, groups, err, []calls.ID{"sip:fire@example.org"})
	users, err := d.Users(t.Context())
	equal(t, users, err, []calls.ID{"sip:alice@example.org", "sip:bob@example.org", "sip:carol@example.org", "sip:dispatch@example.org"})
	fire, err := d.Group(t.Context(), groups[0])
	equal(t, fire.Members[3], err, calls.Member{ID: users[3], Priority: 200, ParticipantType: "dispatcher", Rights: calls.GroupRights{
		Initiate: true, Join: true, Emergency: true, ImminentPeril: true, Alert: true, ConferenceState: true,
	}})
	alice, err := d.Profile(t.Context(), users[0])
	equal(t, []bool{alice.Rights.LocalAmbient, alice.Rights.RemoteAmbient}, err, []bool{true, false})

	missing := filepath.Join(t.TempDir(), "missing")
	_, err = Open(missing)
	wantErrors(t, err, missing+": ")
}

func TestZeroDirectory(t *testing.T) {
	var d Directory
	group, err := d.Group(t.Context(), "sip:g@x.org")
	equal(t, group, err, nil)
	profile, err := d.Profile(t.Context(), "sip:a@x.org")
	equal(t, profile, err, nil)
	service, err := d.Service(t.Context())
	equal(t, service, err, &calls.Service{EmergencyPriority: "mcpttp.15", ImminentPerilPriority: "mcpttp.8", NormalPriority: "mcpttp.0"})
}

func TestReadReportsEveryFile(t *testing.T) {
	_, err := Read(fstest.MapFS{
		"groups/._a.xml":     {Data: []byte("left by a file manager")},
		"groups/a.xml~":      {Data: []byte("left by an editor")},
		"groups/a.xml":       {Data: groupXML("")},
		"groups/b.XML":       {Data: append([]byte("\n"), groupXML("")...)},
		"groups/c.xml/d":     {},
		"groups/huge.xml":    {Data: make([]byte, maxSize+1)},
		"service-config.xml": {},
		"users/a.xml":        {Data: labFile(t, "users/alice.xml")},
		"users/b.xml":        {Data: labFile(t, "users/alice.xml")},
		"users/c.xml":        {Data: []byte("<mcptt-user-profile>\n<Status>\n</mcptt-user-profile>")},
	})
	p := filepath.FromSlash
	wantErrors(t, err,
		p("groups/b.XML:2: sip:g@x.org is also defined in groups/a.xml:1"),
		p("groups/c.xml: not a regular file"),
		p("groups/huge.xml: larger than 4 MiB"),
		"service-config.xml:1: the document is empty",
		p("users/b.xml:8: sip:alice@example.org is also defined in users/a.xml:8"),
		p("users/c.xml:3: <Status> of line 2 is closed by"))
}

func TestReplace(t *testing.T) {
	pair := func(a, b calls.ID) Set { return Set{Groups: []*calls.GroupDocument{{ID: a}, {ID: b}}} }
	d, err := New(pair("tel:1", "tel:2"))
	if err != nil {
		t.Fatal(err)
	}
	wantErrors(t, d.Replace(pair("tel:3", "tel:3"), Set{
		Groups:   []*calls.GroupDocument{nil, {ID: "sip:g@X.org"}, {ID: "tel:4", Members: []calls.Member{{ID: "tel:5"}, {ID: "tel:5"}}}},
		Profiles: []*calls.Profile{{ID: "alice"}, {ID: "tel:5"}, {ID: "tel:5"}},
		Service:  &calls.Service{NormalPriority: "0"},
	}, Set{Service: new(calls.Service)}, Set{Service: new(calls.Service)}),
		"group tel:3 is given twice", "a group document is nil", `group: write "sip:g@X.org" as "sip:g@x.org"`,
		"group tel:4 lists tel:5 twice", `profile: "alice" is not`, "the profile of tel:5 is given twice",
		`service configuration: "0" is not`, "the service configuration is given twice")
	groups, err := d.Groups(t.Context())
	equal(t, groups, err, []calls.ID{"tel:1", "tel:2"})

	var readers sync.WaitGroup
	readers.Go(func() {
		for range 1000 {
			if groups, _ := d.Groups(t.Context()); len(groups) != 2 {
				t.Errorf("saw half a replacement: %v", groups)
			}
		}
	})
	for range 1000 {
		err = d.Replace(pair("tel:3", "tel:4"))
	}
	readers.Wait()
	groups, _ = d.Groups(t.Context())
	equal(t, groups, err, []calls.ID{"tel:3", "tel:4"})
}

func TestWarnings(t *testing.T) {
	d, err := New(Set{Groups: []*calls.GroupDocument{
		{ID: "tel:1", ProtectMedia: true, ProtectFloor: true},
		{ID: "tel:2", MinimumToStart: 2, Members: []calls.Member{{ID: "tel:9", Required: true, Rights: calls.GroupRights{Initiate: true}}}},
		{ID: "tel:3", Disabled: true},
	}})
	equal(t, d.Warnings(), err, []string{
		"group tel:1 needs SRTP, and calls without it are refused: <protect-media> is true or absent",
		"group tel:1 needs SRTCP, and calls without it are refused: <protect-floor-control-signalling> is true or absent",
		"group tel:1 has no member who may start a call",
		"group tel:2 needs 2 members to start a call, and has 1",
		"group tel:2 has required members, and no TNG1 to bound the wait for them",
	})
}
