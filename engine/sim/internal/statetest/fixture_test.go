package statetest

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/internal/formattest"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/virtual"
)

const (
	folder   = "../../../../testdata/state/"
	version1 = folder + "v1.json"
)

// A fixture is what an engine had stored at some time.
type fixture struct {
	Time    time.Time
	Records records

	directory engine.Directory // in place of documents.yaml, if it is set
}

func readFixture(t *testing.T) (f fixture) {
	t.Helper()
	data, err := os.ReadFile(version1)
	must(t, err)
	must(t, json.Unmarshal(data, &f))
	return f
}

// A revived server is today's engine, started from a fixture at the fixture's time. No client answers it.
type revived struct {
	*world.Server
	*recorder
	fixture
	sent []string // SIP messages
	logs []string // their messages, times and timers
}

func revive(t *testing.T, f fixture) *revived {
	t.Helper()
	r := &revived{fixture: f}
	r.recorder = newRecorder(t, f, world.Hooks{
		Packet: func(p virtual.Packet) { r.sent = append(r.sent, string(p.Data)) },
		Log: func(_ *world.Server, l world.Record) {
			r.logs = append(r.logs, l.Message+" "+l.Attrs["timer"]+" "+r.world.Clock.Now().Format(time.RFC3339))
		},
	})
	r.Server = r.world.Servers[0]
	must(t, r.Start())
	r.world.Run(0)
	t.Cleanup(func() { must(t, r.world.Err()) })
	return r
}

func (r *revived) hasSent(parts ...string) bool {
	return slices.ContainsFunc(r.sent, func(m string) bool {
		return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(m, part) })
	})
}

// equal compares as text, in which identities are short.
func equal[T any](t *testing.T, what string, got T, want string) {
	t.Helper()
	if text := strings.NewReplacer("sip:", "", "@example.org", "").Replace(fmt.Sprint(got)); text != want {
		t.Errorf("%s:\n got %s\nwant %s", what, text, want)
	}
}

func TestVersion1HasItsUsers(t *testing.T) {
	r := revive(t, readFixture(t))
	users := r.Running().Participating()
	var got []string
	for _, user := range users.Users() {
		for _, c := range users.Clients(user) {
			got = append(got, fmt.Sprint(user, c.Groups, c.AnswerMode))
		}
	}
	equal(t, "clients", got, "[alice[ems fire]Auto bob[ems fire]Manual carol[fire] dave[] erin[] frank[] grace[]]")
	var c location.Configuration
	must(t, json.Unmarshal(users.Configuration(id("bob"), participating.MCPTT), &c))
	periodic, _ := c.Periodic(false)
	equal(t, "bob's location configuration", fmt.Sprint(periodic, c.MinimumInterval(false)), "{hourly 1h0m0s} 1m0s")

	must(t, r.Admin(func(ctx context.Context, e *engine.Engine) error { return e.EndEmergency(ctx, id("fire")) }))
	r.world.Run(0)
	if !r.hasSent(" sip:bob@127.", "EncryptedData", "SignatureValue") {
		t.Error("bob was sent nothing under his key")
	}
}

func TestVersion1HasItsGroups(t *testing.T) {
	r := revive(t, readFixture(t))
	var got []string
	for _, g := range r.Running().Regroups() {
		got = append(got, fmt.Sprintln(g.ID, g.Preconfigured, g.Groups, g.Users, g.Creator))
	}
	equal(t, "regroups", got, "[pair template [] [dave erin] alice\n patch template [police rescue] [] alice\n]")
	equal(t, "groups", r.groups(t), "[ems normal [] [] true\n fire emergency [alice] [alice] true\n]")
}

func (r *revived) groups(t *testing.T) (lines []string) {
	t.Helper()
	groups, err := r.Groups()
	must(t, err)
	for _, g := range groups {
		lines = append(lines, fmt.Sprintln(g.ID, g.Priority, g.Raisers, g.Alerts, g.Call != ""))
	}
	return lines
}

func TestVersion1HasItsCalls(t *testing.T) {
	revive(t, readFixture(t)).releaseCalls(t, 11, `prearranged arbitrated normal alice bob
prearranged arbitrated emergency alice bob carol
private arbitrated normal dave erin
ambient-listening one way normal dave frank
prearranged forwarded normal grace coastguard@partner`)
}

// releaseCalls checks which calls there are, and that releasing them sends a BYE in every stored dialog.
func (r *revived) releaseCalls(t *testing.T, wantDialogs int, wantCalls string) {
	t.Helper()
	all, err := r.Calls()
	must(t, err)
	var got []string
	for _, c := range all {
		text := fmt.Sprintf("%s %s %s", c.Kind, c.Speech, c.Priority)
		for _, l := range c.Legs {
			if l.Connected {
				text += " " + string(l.Party.User)
			}
		}
		got = append(got, text)
		must(t, r.Admin(func(ctx context.Context, e *engine.Engine) error { return e.ReleaseCall(ctx, c.ID) }))
	}
	equal(t, "calls", strings.Join(got, "\n"), wantCalls)

	r.world.Run(time.Minute) // an ambient call's second BYE waits for the answer to its first
	dialogs := 0
	for key, record := range r.Records {
		fields := formattest.Leaves(t, record)
		for path, tag := range fields {
			if dialog, ok := strings.CutSuffix(path, ".LocalTag"); ok {
				if dialogs++; !r.hasSent("BYE "+fields[dialog+".Target"], fields[dialog+".CallID"], tag, fields[dialog+".RemoteTag"]) {
					t.Errorf("%s: no BYE in %s", key, dialog)
				}
			}
		}
	}
	equal(t, "dialogs", dialogs, fmt.Sprint(wantDialogs))
}

func TestVersion1HasItsDeadlines(t *testing.T) {
	r := revive(t, readFixture(t))
	r.answerProbes(t, r.Records)
	r.world.Run(15 * time.Minute)
	for timer, group := range map[string]string{"TNG2": "fire", "TNG3": "ems"} {
		deadline := formattest.Leaves(t, r.Records["session/group/"+string(id(group))])[".Timers."+timer]
		if !slices.Contains(r.logs, "timer expired "+timer+" "+deadline) {
			t.Errorf("%s did not expire at %q", timer, deadline)
		}
	}
}

// A field that the engine no longer reads is missing, or zero, when the record is saved again.
func TestVersion1IsSavedAgainWhole(t *testing.T) {
	r := revive(t, readFixture(t)) // which saves the sessions
	users := r.Running().Participating()
	for _, user := range users.Users() {
		users.Configure(user, participating.MCData, func(json.RawMessage) (json.RawMessage, error) { return []byte("{}"), nil }, nil)
	}
	for _, g := range r.Running().Regroups() {
		data, err := json.Marshal(g)
		must(t, err)
		r.written["regroup/"+string(g.ID)] = data
	}
	must(t, r.Admin(func(ctx context.Context, e *engine.Engine) error { // which saves the list of removed ones
		return e.CreateRegroup(ctx, calls.Regroup{ID: id("new"), Preconfigured: id("template"), Users: ids("frank")})
	}))
	movesOn := regexp.MustCompile(`\.(Taken|LocalSeq|Sequence)$`)
	for key, record := range r.Records {
		if r.written[key] == nil {
			t.Errorf("%s was not saved again", key)
			continue
		}
		again := formattest.Leaves(t, r.written[key])
		for path, want := range formattest.Leaves(t, record) {
			if got, ok := again[path]; !ok || got != want && !movesOn.MatchString(path) {
				t.Errorf("%s: %s was %q, and is now %q", key, path, want, got)
			}
		}
	}
}
