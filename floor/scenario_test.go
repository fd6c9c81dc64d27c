package floor_test

import (
	"path/filepath"
	"testing"

	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/machine"
	"github.com/isfocus/mcptt/internal/scenario"
	"github.com/isfocus/mcptt/internal/world"
)

// TestScenariosFireEveryTransition plays the floor and media scenarios through the whole server. The
// hang-ups that wind a scenario down do not count.
func TestScenariosFireEveryTransition(t *testing.T) {
	fired := map[machine.Transition]bool{}
	for _, folder := range []string{"floor", "media"} {
		paths, _ := filepath.Glob("../testdata/scenarios/" + folder + "/*.scenario")
		for _, path := range paths {
			all, err := scenario.Load(path)
			if err != nil {
				t.Fatal(err)
			}
			for _, s := range all {
				if err := playScenario(s, fired); err != nil {
					t.Error(err)
				}
			}
		}
	}
	for _, transition := range floor.Unfired(t, fired) {
		t.Errorf("no scenario fires the transition %q", transition)
	}
}

func playScenario(s scenario.Scenario, fired map[machine.Transition]bool) error {
	playing := true
	run, err := scenario.Start(s, scenario.Options{Record: true, Hooks: world.Hooks{Log: func(_ *world.Server, r world.Record) {
		if a := r.Attrs; playing && r.Message == "state changed" {
			fired[machine.Transition{Machine: a["machine"], From: a["from"], Event: a["event"], To: a["to"]}] = true
		}
	}}})
	if err != nil {
		return err
	}
	if err := run.Play(s.File, s.Steps...); err != nil {
		return err
	}
	playing = false
	return run.Finish()
}
