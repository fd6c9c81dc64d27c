package scenario

import (
	"github.com/isfocus/mcptt/engine/sim/internal/judge"
)

func declareInvariants(l *line, _ Step) { l.run.Judge = new(judge.Judge) }

func init() {
	commands["calm"] = func(l *line) action {
		if l.run.Judge == nil {
			l.errorf(`this needs the declaration "invariants"`)
		}
		return func() error { return l.run.Judge.Calm() }
	}
}

// failure reports what has gone wrong whatever was expected.
func (r *Run) failure() error {
	if err := r.World.Err(); err != nil || r.Judge == nil {
		return err
	}
	return r.Judge.Err()
}

func (r *Run) windDown() error {
	if r.Judge == nil {
		return r.World.WindDown()
	}
	return r.Judge.WindDown()
}
