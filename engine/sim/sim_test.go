package sim_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/documents"
	"github.com/isfocus/mcptt/engine/sim"
)

func newWorld(t *testing.T, config sim.Config) *sim.World {
	t.Helper()
	w, err := sim.New(config)
	if err != nil {
		t.Fatal(err)
	}
	return w
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want an error with %q", err, text)
	}
}

func TestListedMembersGetClients(t *testing.T) {
	group, _ := crew{}.Group(t.Context(), "sip:fire@example.org")
	directory, err := documents.New(documents.Set{Groups: []*calls.GroupDocument{group}})
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "a.scenario")
	text := "client carol\nscenario call\nalice calls fire\nexpect bob INVITE\nexpect carol nothing\nscenario other\nwait 1s\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	w := newWorld(t, sim.Config{Directory: directory})
	wantError(t, w.PlayFile(path), "name one")
	if err := w.PlayFile(path + "#call"); err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(w.Transcript(), "INVITE") {
		t.Errorf("the transcript has no INVITE:\n%s", w.Transcript())
	}
	if err := w.Close(); err != nil {
		t.Error(err)
	}
	wantError(t, w.Play("wait 1s"), "closed")
}

func TestAMisspeltLinePlaysNothing(t *testing.T) {
	w := newWorld(t, sim.Config{Domain: "city.example", Setup: "group fire {members: [alice, bob]}"})
	wantError(t, w.Play("alice calls fire\nalice hnags up"), "script:2:")
	if err := w.Play("expect no calls\nalice calls fire@city.example\nexpect bob INVITE calling-user alice"); err != nil {
		t.Error(err)
	}
}

func TestAPanicFailsTheLine(t *testing.T) {
	policy := engine.Policy{Authorise: func(context.Context, calls.Invite) *calls.Refusal { panic("the host's fault") }}
	w := newWorld(t, sim.Config{Policy: policy, Setup: "group fire {members: [alice, bob]}"})
	wantError(t, w.Play("alice calls fire"), "logged a panic")
}
