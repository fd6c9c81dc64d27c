package machine

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/looplab/fsm"
)

// A Transition is one arrow of a table.
type Transition struct{ Machine, From, Event, To string }

// A Definition is a table without its types, for diagrams and for tests of coverage.
type Definition struct {
	Name        string
	Transitions []Transition

	// Filter is for the test that each row matters. When it is set, a row counts only if Filter says so.
	Filter func(from, event string) bool

	states    []string          // the initial state first
	stored    map[string]string // each state's name in records
	prototype *fsm.FSM          // never fired or locked
}

// instance returns a machine with a state and locks of its own. It shares the prototype's map of
// transitions, which fsm only reads, and which NewFSM would build again at several kilobytes each.
func (d *Definition) instance(state string) *fsm.FSM {
	f := new(fsm.FSM)
	reflect.ValueOf(f).Elem().Set(reflect.ValueOf(d.prototype).Elem()) // vet forbids assigning a lock, even an unused one
	f.SetState(state)
	return f
}

// These are written only while packages initialise.
var (
	definitions  = map[string]*Definition{}
	storedStates = map[string]storedState{}
)

type storedState struct {
	def   *Definition
	state string
}

// Definitions returns every table in the program, by name.
func Definitions() []*Definition {
	return slices.SortedFunc(maps.Values(definitions), func(a, b *Definition) int {
		return strings.Compare(a.Name, b.Name)
	})
}

func (d *Definition) add(t Transition) {
	if slices.ContainsFunc(d.Transitions, func(u Transition) bool { return u.From == t.From && u.Event == t.Event }) {
		panic(fmt.Sprintf("machine %q has two rows for %q in %q", d.Name, t.Event, t.From))
	}
	d.Transitions = append(d.Transitions, t)
	for _, s := range []string{t.From, t.To} {
		if !slices.Contains(d.states, s) {
			d.states = append(d.states, s)
		}
	}
}

// Mermaid draws the table. States get aliases, because fsm's own drawing breaks on their spaces.
func (d *Definition) Mermaid() string {
	var b strings.Builder
	b.WriteString("stateDiagram-v2\n")
	for i, s := range d.states {
		fmt.Fprintf(&b, "    state %q as s%d\n", s, i)
	}
	b.WriteString("    [*] --> s0\n")
	for i, from := range d.states {
		for j, to := range d.states {
			var events []string
			for _, t := range d.Transitions {
				if t.From == from && t.To == to {
					events = append(events, t.Event)
				}
			}
			if events != nil {
				fmt.Fprintf(&b, "    s%d --> s%d: %s\n", i, j, strings.Join(events, ", "))
			}
		}
	}
	return b.String()
}
