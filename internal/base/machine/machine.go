// Package machine is the typed face of looplab/fsm.
//
// A table decides. Code that may meet an event in any state asks [Machine.Can] first. [Machine.Fire]
// is for a transition that must happen, and panics if the table has no row for it.
//
// It gives fsm no callbacks and no cancellable context, because either can wedge a machine. It
// treats a self-transition as a transition, and restores only states that a table has stored.
package machine

import (
	"context"
	"errors"
	"fmt"
	"slices"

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
	d := &Definition{Name: name, states: []string{string(initial)}, stored: map[string]string{}}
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

// StoredAs gives every state its name in stored records. Those names are part of the format, and
// stay as they are when a state is renamed for diagrams and traces.
func (t Table[S, E]) StoredAs(names map[S]string) Table[S, E] {
	for _, state := range t.def.states {
		name := names[S(state)]
		if _, taken := storedStates[name]; taken || name == "" {
			panic(fmt.Sprintf("machine %q has no stored name of its own for %q", t.def.Name, state))
		}
		t.def.stored[state], storedStates[name] = name, storedState{t.def, state}
	}
	return t
}

// New returns a machine in the table's initial state.
func (t Table[S, E]) New() *Machine[S, E] { return t.In(S(t.def.states[0])) }

// In returns a machine in one of the table's states.
func (t Table[S, E]) In(state S) *Machine[S, E] {
	return &Machine[S, E]{def: t.def, fsm: t.def.instance(string(state))}
}

// A Machine is one instance of a table. As text it is the stored name of its state.
type Machine[S, E ~string] struct {
	def *Definition
	fsm *fsm.FSM
}

// State returns the current state.
func (m *Machine[S, E]) State() S { return S(m.fsm.Current()) }

// Is reports whether the machine is in one of the states.
func (m *Machine[S, E]) Is(states ...S) bool { return slices.Contains(states, m.State()) }

// Can reports whether the table has a row for the event in the current state.
func (m *Machine[S, E]) Can(event E) bool {
	return m.fsm.Can(string(event)) && (m.def.Filter == nil || m.def.Filter(m.fsm.Current(), string(event)))
}

// Fire makes a transition that the caller relies on. With no row for it, the code and its table
// disagree, and Fire panics. The engine then releases that one call.
func (m *Machine[S, E]) Fire(event E) Transition {
	from := m.fsm.Current()
	if !m.Can(event) {
		panic(fmt.Sprintf("machine %q has no row for %q in %q", m.def.Name, event, from))
	}
	err := m.fsm.Event(context.Background(), string(event))
	if _, toItself := errors.AsType[fsm.NoTransitionError](err); err != nil && !toItself {
		panic(err)
	}
	return Transition{Machine: m.def.Name, From: from, Event: string(event), To: m.fsm.Current()}
}

// MarshalText implements encoding.TextMarshaler.
func (m *Machine[S, E]) MarshalText() ([]byte, error) {
	name, ok := m.def.stored[m.fsm.Current()]
	if !ok {
		return nil, fmt.Errorf("machine %q has no stored names", m.def.Name)
	}
	return []byte(name), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (m *Machine[S, E]) UnmarshalText(text []byte) error {
	s, ok := storedStates[string(text)]
	if !ok {
		return fmt.Errorf("no machine has the stored state %.80q", text)
	}
	m.def, m.fsm = s.def, s.def.instance(s.state)
	return nil
}
