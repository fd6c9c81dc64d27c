// Package explore plays random scenarios under the invariants of package judge, and shrinks those that fail.
//
// A seed decides everything: the documents, each action, and the fate of each packet.
package explore

import (
	"errors"
	"fmt"
	"runtime/debug"
	"strings"

	"github.com/isfocus/mcptt/engine/sim/internal/judge"
	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/ladder"
)

const leastSteps, mostSteps = 5, 22

// An Outcome is what came of one seed.
type Outcome struct {
	Seed uint64
	// Scenario is what was played, up to the step that failed. It replays by itself.
	Scenario scenario.Scenario
	Tally    judge.Tally
	Err      error
}

// Play makes up the scenario of a seed as it plays it.
func Play(seed uint64, o scenario.Options) (out Outcome) {
	s := newStage(seed)
	out.Seed, out.Scenario = seed, scenario.Scenario{File: fmt.Sprint("seed ", seed), Declarations: s.declarations}
	defer catch(&out.Err)
	run, err := scenario.Start(out.Scenario, o)
	if err != nil {
		out.Err = err
		return out
	}
	out.Tally = run.Judge.Tally
	d := newGenerator(s, run.World)
	d.play = func(line string) {
		if out.Err == nil && line != "" {
			out.Err = take(run, &out.Scenario, scenario.NewStep(strings.Fields(line)...))
		}
	}
	if d.chance(60) {
		d.play(d.network())
	}
	for range leastSteps + d.IntN(mostSteps-leastSteps) {
		d.step()
	}
	d.calm()
	d.nextCall()
	if out.Err == nil {
		out.Err = run.Finish()
	}
	return out
}

// take plays a line, and adds it to a scenario. What is impossible now is only tried, and the rest of its line is not.
func take(run *scenario.Run, s *scenario.Scenario, step scenario.Step) error {
	step.Line = len(s.Declarations) + len(s.Steps) + 1
	s.Steps = append(s.Steps, step)
	err := run.Play(s.File, step)
	if errors.Is(err, world.ErrImpossible) {
		s.Steps[len(s.Steps)-1].Words = append([]string{"try"}, step.Words...)
		return nil
	}
	return err
}

// catch turns a panic outside a server's own guards into a failure of that one seed.
func catch(err *error) {
	if p := recover(); p != nil {
		*err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
	}
}

// Flow plays the scenario again, and returns its call flow. It is nil after a panic.
func (o Outcome) Flow() *ladder.Ladder {
	var err error // is o.Err again
	defer catch(&err)
	flow, err := scenario.Play(o.Scenario, scenario.Options{Record: true})
	return flow
}

// Explain shrinks a failure, and returns a scenario file that says what it breaks.
func (o Outcome) Explain() string {
	s, err := Shrink(o.Scenario)
	if err == nil {
		return fmt.Sprintf("# Seed %d fails, but not when it is replayed: %s\n%s", o.Seed, comment(o.Err), o.Scenario)
	}
	if located, ok := errors.AsType[*scenario.Error](err); ok {
		err = located.Err
	}
	return fmt.Sprintf("# Seed %d, shrunk: %s\n%s", o.Seed, comment(err), s)
}

func comment(err error) string {
	return strings.ReplaceAll(strings.TrimSpace(err.Error()), "\n", "\n# ")
}
