package calls

import (
	"slices"

	"github.com/isfocus/mcptt/internal/base/machine"
)

// Priority is the in-progress state of a group, or of a private call.
type Priority string

// The priority states.
const (
	Normal        Priority = "normal"
	ImminentPeril Priority = "imminent peril"
	Emergency     Priority = "emergency"
)

type priorityEvent string

const (
	raiseEmergency priorityEvent = "emergency raised"
	raisePeril     priorityEvent = "imminent peril raised"
	cancelled      priorityEvent = "cancelled"
	tng2Expires    priorityEvent = "TNG2 expires"
)

// An emergency ends an imminent peril, and no imminent peril starts under one.
var priorityTable = machine.Define("priority", Normal, []machine.Row[Priority, priorityEvent]{
	{From: []Priority{Normal, ImminentPeril, Emergency}, Event: raiseEmergency, To: Emergency},
	{From: []Priority{Normal, ImminentPeril}, Event: raisePeril, To: ImminentPeril},
	{From: []Priority{ImminentPeril, Emergency}, Event: cancelled, To: Normal},
	{From: []Priority{Emergency}, Event: tng2Expires, To: Normal},
}).StoredAs(map[Priority]string{
	Normal: "priority/normal", ImminentPeril: "priority/imminent peril", Emergency: "priority/emergency",
})

// priority is a priority state, with the users who raised it.
type priority struct {
	State *machine.Machine[Priority, priorityEvent] `json:"State"`
	// Raisers gains each user who raises the present state, and is cleared when the state changes.
	Raisers []ID `json:"Raisers,omitempty"`
}

func (p *priority) now() Priority { return p.State.State() }

// change applies an event that a user, or nobody, caused. The event must have a row. It reports whether
// that was news.
func (p *priority) change(o *output, event priorityEvent, by ID) bool {
	before := p.now()
	fire(o, p.State, event, "")
	if p.now() != before {
		p.Raisers = nil
	} else if slices.Contains(p.Raisers, by) {
		return false
	}
	if p.now() != Normal {
		p.Raisers = append(p.Raisers, by)
	}
	o.emit(p.effect())
	return true
}

func (p *priority) firstRaiser() ID {
	if len(p.Raisers) == 0 {
		return ""
	}
	return p.Raisers[0]
}

// outright gives the indications of a state to a party who may know of any other.
func (p Priority) outright() Indications {
	i := Indications{Emergency: False, ImminentPeril: False}
	i.set(p, True)
	return i
}

func (p *priority) effect() Prioritised {
	return Prioritised{Priority: p.now(), Raisers: slices.Clone(p.Raisers)}
}

// since gives the indications that bring a party who knows of one state up to this one.
func (p Priority) since(told Priority) (i Indications) {
	i.set(told, False)
	i.set(p, True)
	return i
}

func (i *Indications) set(p Priority, to Indication) {
	switch p {
	case Emergency:
		i.Emergency = to
	case ImminentPeril:
		i.ImminentPeril = to
	}
}

// priority is the state that the indications ask for.
func (i Indications) priority() Priority {
	switch {
	case i.Emergency == True:
		return Emergency
	case i.ImminentPeril == True:
		return ImminentPeril
	}
	return Normal
}

// cancels reports whether the indications ask for the end of a state.
func (i Indications) cancels(p Priority) bool {
	return p == Emergency && i.Emergency == False || p == ImminentPeril && i.ImminentPeril == False
}

func (s *Service) resourcePriority(p Priority) ResourcePriority {
	switch p {
	case Emergency:
		return s.EmergencyPriority
	case ImminentPeril:
		return s.ImminentPerilPriority
	}
	return s.NormalPriority
}

// claims reports whether a Resource-Priority header asks for the treatment of a priority state.
func (s *Service) claims(values []ResourcePriority, p Priority) bool {
	v := s.resourcePriority(p)
	return v != s.NormalPriority && slices.Contains(values, v)
}
