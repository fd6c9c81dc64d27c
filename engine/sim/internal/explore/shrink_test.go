package explore

import (
	"errors"
	"strings"
	"testing"

	"github.com/isfocus/mcptt/engine/sim/internal/judge"
	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
)

func parse(t *testing.T, text string) scenario.Scenario {
	t.Helper()
	all, err := scenario.Parse("test", []byte(strings.ReplaceAll(text, ";", "\n")))
	if err != nil {
		t.Fatal(err)
	}
	return all[0]
}

func broken(err error) judge.Invariant {
	if v, ok := errors.AsType[*judge.Violation](err); ok {
		return v.Invariant
	}
	return ""
}

// A call keeps the settings that it began with, and the judge reads the newest. So to the judge, a
// document that changes under a call makes a sound server look faulty.
func TestViolationsAreSeen(t *testing.T) {
	const stage = "invariants; group fire {members: [alice, bob, carol], hang_timer: 1h}; user alice,bob {rights: [emergency, remote-ambient]};"
	for _, c := range []struct {
		want                  judge.Invariant
		before, change, after string
	}{
		{judge.FloorMoves, "alice calls fire; alice presses", "service {t1: 1s, t11: 1s}", "calm"},
		{judge.TimersFire, "alice calls fire", "group fire {tng3: 1s}", "calm"},
		{judge.AmbientByRight, "alice listens to bob", "user alice {rights: []}", "bob talks 100ms"},
		{judge.RaisedByRight, "clients rings; alice calls fire emergency", "user alice {rights: []}", "bob answers"},
		{
			judge.TalkerLimit, "group fire {max_talkers: 2, multi_talker: [alice, bob]}; alice calls fire",
			"group fire {max_talkers: 1}", "alice speaks 1s & bob speaks 1s",
		},
	} {
		if _, err := replay(parse(t, stage+c.before+";"+c.after)); err != nil {
			t.Errorf("%s, with no change: %v", c.before, err)
		}
		if _, err := replay(parse(t, stage+c.before+"; change "+c.change+";"+c.after)); broken(err) != c.want {
			t.Errorf("%s, with a change of %s: got %v, want %q", c.before, c.change, err, c.want)
		}
	}
}

func TestShrink(t *testing.T) {
	small, err := Shrink(parse(t, `seed 3 shuffled; invariants
		group fire {members: [alice, bob, carol], tng1: 1s, max_talkers: 2}; group ems {members: [dave, erin]}
		network latency 5ms duplicates 10%; bob hangs up; dave calls ems & alice calls fire implicit; wait 100ms
		erin presses; change group fire {tng3: 1s}; wait 5s; bob hangs up; calm`))
	want := parse(t, "invariants; group fire {members: [alice, bob]}; alice calls fire; change group fire {tng3: 1s}; wait 5s")
	if broken(err) != judge.TimersFire || small.String() != want.String() {
		t.Fatalf("got %v from\n%s", err, small)
	}
	if _, err := scenario.Play(parse(t, small.String()), scenario.Options{}); broken(err) != judge.TimersFire {
		t.Errorf("the shrunk scenario gives %v", err)
	}
}
