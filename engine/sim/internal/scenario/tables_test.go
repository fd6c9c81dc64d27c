package scenario

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/isfocus/mcptt/internal/base/machine"
)

// elsewhere lists the rows that no scenario can reach, each with the test that fails without it.
var elsewhere = map[machine.Transition]string{
	// Only a panic comes between a caller's connection and its answer.
	{Machine: "leg media", From: "answering", Event: "remove", To: "removed"}: "engine.TestAPanicBeforeTheAnswerRefusesTheCall",
}

// TestEveryRowMatters takes each row out of its table in turn. Some scenario must then fail.
func TestEveryRowMatters(t *testing.T) {
	if testing.Short() {
		t.Skip("it plays every scenario")
	}
	users := scenariosByRow(t)
	for _, table := range machine.Definitions() {
		for _, row := range table.Transitions {
			table.Filter = func(from, event string) bool { return from != row.From || event != row.Event }
			missed := slices.ContainsFunc(users[row], fails)
			table.Filter = nil
			switch test := elsewhere[row]; {
			case !missed && test == "":
				t.Errorf("%d scenarios use %+v, and none fails without it", len(users[row]), row)
			case missed && test != "":
				t.Errorf("a scenario fails without %+v, which need not be left to %s", row, test)
			}
		}
	}
}

// fails also counts a panic that the server could not contain, as when it lacks the row to release a call with.
func fails(s Scenario) (failed bool) {
	defer func() { failed = recover() != nil || failed }()
	_, err := Play(s, Options{Record: true})
	return err != nil
}

// scenariosByRow plays every scenario, and lists for each row those that looked it up, the quickest first.
func scenariosByRow(t *testing.T) map[machine.Transition][]Scenario {
	used := map[machine.Transition]bool{}
	for _, table := range machine.Definitions() {
		table.Filter = func(from, event string) bool {
			i := slices.IndexFunc(table.Transitions, func(r machine.Transition) bool { return r.From == from && r.Event == event })
			used[table.Transitions[i]] = true
			return true
		}
		defer func() { table.Filter = nil }()
	}
	users, took := map[machine.Transition][]Scenario{}, map[string]time.Duration{}
	for _, path := range scenarioFiles(t) {
		all, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, s := range all {
			clear(used)
			began := time.Now()
			if _, err := Play(s, Options{Record: true}); err != nil {
				t.Fatalf("with every row in place: %v", err)
			}
			took[s.Title()] = time.Since(began)
			for row := range used {
				users[row] = append(users[row], s)
			}
		}
	}
	for _, list := range users {
		slices.SortFunc(list, func(a, b Scenario) int { return cmp.Compare(took[a.Title()], took[b.Title()]) })
	}
	return users
}
