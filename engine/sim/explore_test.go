package sim_test

import (
	"io"
	"strings"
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
			t.Errorf("no seed brings about %q", c.What)
		}
	}
}

func TestANilFlowDrawsNoMessage(t *testing.T) {
	var flow *sim.Flow
	if text := flow.Ladder() + flow.List() + flow.Mermaid(); strings.Contains(text, "->") {
		t.Errorf("got %q", text)
	}
	if err := sim.WriteHTML(io.Discard, flow); err != nil {
		t.Error(err)
	}
}
