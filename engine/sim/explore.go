package sim

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/isfocus/mcptt/engine/sim/internal/explore"
	"github.com/isfocus/mcptt/engine/sim/internal/judge"
	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
)

// A Search is a range of seeds. Each seed makes up one scenario, which is held to the invariants.
type Search struct {
	From  uint64 // the first seed
	Seeds int
	// MaxFailures is how many failures end the search early; at least one.
	MaxFailures int
	// Played, if set, is told of each seed, and of what it broke. Its calls do not overlap.
	Played func(seed uint64, err error)
}

// A Report sums up a search.
type Report struct {
	Seeds    int       // that were played
	Failures []Failure // by seed, and no more than the search asked for
	// Counts has an entry for each kind of thing that the explorer can bring about, by name.
	Counts []Count
}

// A Failure is a seed that broke an invariant.
type Failure struct {
	Seed uint64
	Err  error
	// Scenario is the text of a scenario file that fails in the same way, shrunk as far as it would go.
	Scenario string
}

// A Count says how many times one kind of thing happened, and in how many seeds.
type Count struct {
	What         string
	Times, Seeds int
}

// Explore plays the seeds on all cores, until they are done or the context is.
func Explore(ctx context.Context, s Search) Report {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var (
		next    atomic.Int64
		workers sync.WaitGroup
		mu      sync.Mutex
		report  Report
		failed  []explore.Outcome
	)
	for _, kind := range slices.Sorted(slices.Values(judge.Kinds)) {
		report.Counts = append(report.Counts, Count{What: string(kind)})
	}
	enough := max(s.MaxFailures, 1)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := next.Add(1); n <= int64(s.Seeds) && ctx.Err() == nil; n = next.Add(1) {
				out := explore.Play(s.From+uint64(n-1), scenario.Options{})
				mu.Lock()
				report.count(out.Tally)
				if out.Err != nil {
					failed = append(failed, out)
				}
				if len(failed) >= enough {
					stop()
				}
				if s.Played != nil {
					s.Played(out.Seed, out.Err)
				}
				mu.Unlock()
			}
		})
	}
	workers.Wait()
	slices.SortFunc(failed, func(a, b explore.Outcome) int { return cmp.Compare(a.Seed, b.Seed) })
	for _, out := range failed[:min(len(failed), enough)] {
		report.Failures = append(report.Failures, Failure{Seed: out.Seed, Err: out.Err, Scenario: out.Explain()})
	}
	return report
}

func (r *Report) count(tally judge.Tally) {
	r.Seeds++
	for i, c := range r.Counts {
		if n := tally[judge.Kind(c.What)]; n > 0 {
			r.Counts[i] = Count{c.What, c.Times + n, c.Seeds + 1}
		}
	}
}

// PlaySeed plays the scenario of one seed. If it fails, the error ends with the scenario, shrunk.
// The flow is nil if nothing happened, or after a panic.
func PlaySeed(seed uint64) (*Flow, error) {
	out := explore.Play(seed, scenario.Options{})
	flow := flowOf(out.Flow())
	if out.Err != nil {
		return flow, fmt.Errorf("%w\n\n%s", out.Err, out.Explain())
	}
	return flow, nil
}
