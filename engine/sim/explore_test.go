package sim_test

import (
	"testing"

	"github.com/isfocus/mcptt/engine/sim"
)

func TestSeeds(t *testing.T) {
	seeds := 2000
	if testing.Short() {
		seeds = 100
	}
	report := sim.Explore(t.Context(), sim.Search{From: 1, Seeds: seeds})
	for _, f := range report.Failures {
		t.Fatalf("%v\nFor the call flow: mcptt sim --seed %d\n%s", f.Err, f.Seed, f.Scenario)
	}
	if report.Seeds != seeds || len(report.Counts) == 0 {
		t.Fatalf("%d seeds were played, and %d kinds of thing counted", report.Seeds, len(report.Counts))
	}
	for _, c := range report.Counts {
		if c.Times == 0 && !testing.Short() {
			t.Errorf("no seed brings about %q", c.Kind)
		}
	}
}
