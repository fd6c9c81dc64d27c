package calls_test

import (
	"path/filepath"
	"slices"
	"testing"

	"github.com/isfocus/mcptt/internal/machine"
	"github.com/isfocus/mcptt/internal/scenario"
	"github.com/isfocus/mcptt/internal/world"
)

// The folders of scenarios that are about call control, and this package's machines.
var (
	folders  = []string{"group", "regroup", "private", "ambient", "forward"}
	machines = []string{"group call", "floor opening", "priority", "leg", "private call", "ambient call"}
)

// No scenario makes this transition, because a dialog holds a re-INVITE back until the ACK.
// TestSecondOfferBeforeTheAck does.
var secondAnswer = machine.Transition{Machine: "leg", From: "answered", Event: "200 sent", To: "answered"}

// TestScenarios plays the call control scenarios, which between them must make every transition.
func TestScenarios(t *testing.T) {
	fired := map[machine.Transition]bool{}
	options := scenario.Options{Record: true, Hooks: world.Hooks{Log: func(_ *world.Server, r world.Record) {
		if a := r.Attrs; r.Message == "state changed" {
			fired[machine.Transition{Machine: a["machine"], From: a["from"], Event: a["event"], To: a["to"]}] = true
		}
	}}}
	for _, folder := range folders {
		paths, err := filepath.Glob(filepath.Join("..", "testdata", "scenarios", folder, "*.scenario"))
		if err != nil || len(paths) == 0 {
			t.Fatalf("%s has %d files: %v", folder, len(paths), err)
		}
		for _, path := range paths {
			all, err := scenario.Load(path)
			if err != nil {
				t.Fatal(err)
			}
			for _, s := range all {
				if _, err := scenario.Play(s, options); err != nil {
					t.Errorf("%s: %v", s.Name, err)
				}
			}
		}
	}

	found := 0
	for _, d := range machine.Definitions() {
		if !slices.Contains(machines, d.Name) {
			continue
		}
		found++
		for _, transition := range d.Transitions {
			if !fired[transition] && transition != secondAnswer {
				t.Errorf("no scenario makes %+v", transition)
			}
		}
	}
	if found != len(machines) {
		t.Errorf("found %d of the machines %q", found, machines)
	}
}
