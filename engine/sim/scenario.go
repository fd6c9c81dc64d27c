package sim

import (
	"io"

	"github.com/isfocus/mcptt/engine/sim/internal/scenario"
	"github.com/isfocus/mcptt/internal/ladder"
)

// A Scenario is one of a file's scenarios. It declares a world of its own.
type Scenario struct{ parsed scenario.Scenario }

// Load reads the scenarios of a file, or with "file#name" one of them. Their lines are checked by Play.
func Load(path string) ([]Scenario, error) {
	parsed, err := scenario.Load(path)
	var all []Scenario
	for _, s := range parsed {
		all = append(all, Scenario{s})
	}
	return all, err
}

// Name is empty in a file that names no scenario.
func (s Scenario) Name() string { return s.parsed.Name }

// Play plays the scenario, winds it down, and checks that nothing is left. The error gives the line that
// failed. The flow goes up to there, and is nil if nothing happened.
func (s Scenario) Play() (*Flow, error) {
	drawn, err := scenario.Play(s.parsed, scenario.Options{Record: true})
	return flowOf(drawn), err
}

// A Flow is the messages of a scenario that was played. It shows no token, key or coordinate.
// A nil Flow has no message.
type Flow struct{ drawn *ladder.Ladder }

func flowOf(drawn *ladder.Ladder) *Flow {
	if drawn == nil || len(drawn.Steps) == 0 {
		return nil
	}
	return &Flow{drawn}
}

func (f *Flow) ladder() *ladder.Ladder {
	if f == nil || f.drawn == nil {
		return &ladder.Ladder{}
	}
	return f.drawn
}

// Ladder draws the flow as text, with a column for each party. With more than 8 parties it is List.
func (f *Flow) Ladder() string { return f.ladder().Text() }

// List writes a line for each message.
func (f *Flow) List() string { return f.ladder().List() }

// Mermaid writes the flow as a sequence diagram.
func (f *Flow) Mermaid() string { return f.ladder().Mermaid() }

// WriteHTML writes flows as one page, which has no script and loads nothing.
func WriteHTML(w io.Writer, flows ...*Flow) error {
	var all []*ladder.Ladder
	for _, f := range flows {
		all = append(all, f.ladder())
	}
	return ladder.WriteHTML(w, all...)
}
