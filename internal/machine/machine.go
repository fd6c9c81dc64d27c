// Package machine is the typed face of looplab/fsm.
//
// It gives fsm no callbacks and no cancellable context, because either can wedge a machine. It
// treats a self-transition as a transition, and restores only states that the table knows.
package machine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/looplab/fsm"
)

// A Row lets an event lead from any of some states to one.
type Row[S, E ~string] struct {
	From  []S
	Event E
	To    S
}

// A Table says what may happen in one kind of machine.
type Table[S, E ~string] struct{ def *Definition }

// Define declares a table, once, in a package-level variable.
func Define[S, E ~string](name string, initial S, rows []Row[S, E]) Table[S, E] {
	d := &Definition{Name: name, states: []string{string(initial)}}
	var events fsm.Events
	for _, r := range rows {
		desc := fsm.EventDesc{Name: string(r.Event), Dst: string(r.To)}
		for _, from := range r.From {
			desc.Src = append(desc.Src, string(from))
			d.add(Transition{Machine: name, From: string(from), Event: string(r.Event), To: string(r.To)})
		}
		events = append(events, desc)
	}
	d.prototype = fsm.NewFSM(string(initial), events, nil)
	definitions[name] = d
	return Table[S, E]{d}
}

// New returns a machine in the table's initial state.
func (t Table[S, E]) New() *Machine[S, E] {
	return &Machine[S, E]{def: t.def, fsm: t.def.instance(t.def.states[0])}
}

// A Machine is one instance of a table. As text it is the table's name and its state.
type Machine[S, E ~string] struct {
	def *Definition
	fsm *fsm.FSM
}

// State returns the current state.
func (m *Machine[S, E]) State() S { return S(m.fsm.Current()) }

// Is reports whether the machine is in one of the states.
func (m *Machine[S, E]) Is(states ...S) bool { return slices.Contains(states, m.State()) }

// Can reports whether the table has a row for the event in the current state.
func (m *Machine[S, E]) Can(event E) bool { return m.fsm.Can(string(event)) }

// Fire makes the event's transition. With no row for it, nothing changes and ok is false.
func (m *Machine[S, E]) Fire(event E) (t Transition, ok bool) {
	from := m.fsm.Current()
	if err := m.fsm.Event(context.Background(), string(event)); err != nil {
		if _, same := errors.AsType[fsm.NoTransitionError](err); !same {
			return Transition{}, false
		}
	}
	return Transition{Machine: m.def.Name, From: from, Event: string(event), To: m.fsm.Current()}, true
}

// MarshalText implements encoding.TextMarshaler.
func (m *Machine[S, E]) MarshalText() ([]byte, error) {
	return []byte(m.def.Name + "/" + m.fsm.Current()), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *Machine[S, E]) UnmarshalText(text []byte) error {
	name, state, _ := strings.Cut(string(text), "/")
	d := definitions[name]
	if d == nil || !slices.Contains(d.states, state) {
		return fmt.Errorf("no machine %q has a state %q", name, state)
	}
	m.def, m.fsm = d, d.instance(state)
	return nil
}
