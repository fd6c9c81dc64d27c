package scenario

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/judge"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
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

// judged adds the judge to some hooks.
func (r *Run) judged(h world.Hooks) world.Hooks {
	if j := r.Judge; j != nil {
		h.Sent, h.Packet = inTurn(j.Sent, h.Sent), inTurn(j.Packet, h.Packet)
		h.Life, h.Event = both(j.Life, h.Life), both(j.Event, h.Event)
	}
	return h
}

func inTurn[A any](first, second func(A)) func(A) {
	if second == nil {
		return first
	}
	return func(a A) { first(a); second(a) }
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

// The wire does not show what an administrator asks for, so the judge is told.

func (r *Run) endEmergency(group calls.ID, method func() error) error {
	if r.Judge == nil {
		return method()
	}
	return r.Judge.EndsEmergency(group, method)
}

func (r *Run) regroup(g calls.Regroup, removes bool, method func() error) error {
	if r.Judge == nil {
		return method()
	}
	return r.Judge.Regroups(g, removes, method)
}
