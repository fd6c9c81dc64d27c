//go:build interop

package crash

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/isfocus/mcptt/cmd/e2e/internal/testbed"
)

const workersPerRound = 4

// A ledger has, for each fact, the values that a server may show: the last that it acknowledged, and
// one that it was asked for since.
type ledger struct {
	mu      sync.Mutex
	allowed map[fact][]string
	// These count by kind. A check counts when it leaves the server no choice, and the fact holds.
	acknowledged, checked map[string]int
	doubts                int
}

func newLedger() *ledger {
	return &ledger{allowed: map[fact][]string{}, acknowledged: map[string]int{}, checked: map[string]int{}}
}

func (l *ledger) asked(changes view) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for f, value := range changes {
		if l.allowed[f] == nil {
			l.allowed[f] = []string{""}
		}
		if !slices.Contains(l.allowed[f], value) {
			l.allowed[f] = append(l.allowed[f], value)
		}
	}
}

func (l *ledger) granted(changes view) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for f, value := range changes {
		l.allowed[f] = []string{value}
		l.acknowledged[f.kind]++
	}
}

// check returns what is wrong in a view. What was in doubt must stay as the view has it.
func (l *ledger) check(v view) map[fact]string {
	wrong := map[fact]string{}
	for f, allowed := range l.allowed {
		switch {
		case !slices.Contains(allowed, v[f]):
			wrong[f] = fmt.Sprintf("got %q, want one of %q", v[f], allowed)
		case len(allowed) > 1:
			l.doubts++
		case v[f] != "":
			l.checked[f.kind]++
		}
		l.allowed[f] = []string{v[f]}
	}
	// Calls are released after their check, and a configuration is asked for only once.
	maps.DeleteFunc(l.allowed, func(f fact, _ []string) bool { return f.kind == inCall || f.kind == configuration })
	return wrong
}

// loadServer has the users and groups for a number of rounds. Each round has its own, and leaves their state behind.
func loadServer(t *testing.T, rounds int) *testbed.Server {
	var groups, users, locators []string
	for n := range rounds * workersPerRound {
		groups = append(groups,
			fmt.Sprintf("g%[1]d: {members: [u%[1]d, mate%[1]d], hang_timer: 1h}, a%[1]d: {members: [u%[1]d]}, b%[1]d: {members: [u%[1]d]}", n))
		users = append(users, fmt.Sprintf("u%d: {rights: [emergency, cancel-emergency, alert, cancel-alert, regroup]}", n))
		locators = append(locators, fmt.Sprint("u", n))
	}
	return newServer(t, `
limits: {rate_per_source: 100000}
groups: {template: {preconfigured_only: true}, %s}
users: {%s}
location: {authorised: [%s]}`, strings.Join(groups, ", "), strings.Join(users, ", "), strings.Join(locators, ", "))
}

// killUnderLoad runs a round's workers until wait returns, and then kills the server.
func killUnderLoad(t *testing.T, s *testbed.Server, l *ledger, round int, wait func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	for n := range workersPerRound {
		w := newWorker(t, s, l, round*workersPerRound+n)
		running.Go(func() { w.run(ctx) })
	}
	wait()
	s.Kill()
	time.Sleep(20 * time.Millisecond) // a 200 that is on its way still counts
}

// audit checks the facts of this round and of all before it, and then releases the calls.
func audit(t *testing.T, s *testbed.Server, l *ledger, round int) map[fact]string {
	v := look(s)
	for n := range workersPerRound {
		name := fmt.Sprint("target", round*workersPerRound+n)
		v[fact{configuration, id(name)}] = triggers(t, s, name)
	}
	for _, c := range s.Calls() {
		s.Do("DELETE", "/v1/calls/"+c.ID, "")
	}
	return l.check(v)
}

// MCPTT_KILLS sets the number of kills.
func TestInteropKillsUnderLoad(t *testing.T) {
	kills := 10
	if text := os.Getenv("MCPTT_KILLS"); text != "" {
		var err error
		if kills, err = strconv.Atoi(text); err != nil || kills < 1 || kills > 500 {
			t.Fatalf("MCPTT_KILLS is %q, and must be from 1 to 500", text)
		}
	}
	s, l := loadServer(t, kills), newLedger()
	s.Start()
	for round := range kills {
		killUnderLoad(t, s, l, round, func() { time.Sleep(50*time.Millisecond + rand.N(600*time.Millisecond)) })
		s.Start()
		for f, how := range audit(t, s, l, round) {
			t.Errorf("after kill %d, the %s of %s: %s", round+1, f.kind, f.of, how)
		}
		if t.Failed() {
			return
		}
	}
	t.Logf("%d kills, %d facts in doubt", kills, l.doubts)
	for _, kind := range slices.Sorted(maps.Keys(l.acknowledged)) {
		t.Logf("%-22s %6d changes acknowledged, %6d times found in place", kind, l.acknowledged[kind], l.checked[kind])
	}
	if len(l.checked) == 0 {
		t.Error("nothing was acknowledged, so nothing was checked")
	}
}

// The check must miss every kind of fact when the state file is put back to what it was before the load.
func TestInteropRollbackIsNoticed(t *testing.T) {
	const rounds = 30 // at most: a round may end with no fact of some kind in place
	s := loadServer(t, rounds)
	s.Start()
	s.Stop()
	empty, err := os.ReadFile(stateFile(s))
	must(t, err)
	s.Start()
	unnoticed := []string{binding, affiliation, settings, regroup, configuration, emergency, alert, inCall}
	for round := 0; round < rounds && len(unnoticed) > 0; round++ {
		l := newLedger()
		killUnderLoad(t, s, l, round, func() { time.Sleep(500 * time.Millisecond) })
		must(t, os.WriteFile(stateFile(s), empty, 0o600))
		s.Start()
		for f := range audit(t, s, l, round) {
			unnoticed = slices.DeleteFunc(unnoticed, func(kind string) bool { return kind == f.kind })
		}
	}
	if len(unnoticed) > 0 {
		t.Errorf("the loss of these was never noticed: %q", unnoticed)
	}
}
