package engine

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
)

// A record is a session as it is stored, in version 1 of the format.
type record struct {
	Kind  sessionKind     `json:"Kind"`
	Group calls.ID        `json:"Group,omitempty"`
	Core  json.RawMessage `json:"Core"`
	// Emergency repeats the core's state, for the other nodes of a cluster.
	Emergency bool                      `json:"Emergency,omitempty"`
	Timers    map[calls.Timer]time.Time `json:"Timers,omitempty"`
	Call      *call                     `json:"Call,omitempty"`
	Legs      []*storedLeg              `json:"Legs,omitempty"`
	// Sequence is the floor's message sequence number when the record was written.
	Sequence uint16 `json:"Sequence,omitempty"`
}

// A storedLeg is a leg in a record. Format 1 has the state of its media as a phase and a flag.
type storedLeg struct {
	legRecord
	Phase phase `json:"Phase"`
	// Unconfirmed says that the leg was stored before its ACK, so that it may never have had its 200.
	Unconfirmed bool `json:"Unconfirmed,omitempty"`
}

type phase string

var phases = map[mediaState]phase{
	offerReceived: "calling", offerSent: "invited", answering: "connected", answerSent: "connected", active: "connected", removed: "released",
}

// restoredStates has a caller who was still waiting come back removed, as its INVITE can no longer be answered.
var restoredStates = map[phase]mediaState{"calling": removed, "invited": offerSent, "connected": active, "released": removed}

func (s *session) record() []byte {
	r := record{Kind: s.kind, Group: s.group, Call: s.call, Emergency: s.emergency.Load(), Timers: map[calls.Timer]time.Time{}}
	for t, d := range s.timers {
		r.Timers[t] = d.at
	}
	if c := s.call; c != nil {
		for _, l := range c.sortedLegs() {
			r.Legs = append(r.Legs, &storedLeg{l.legRecord, phases[l.state.State()], l.state.Is(offerReceived, answering, answerSent)})
		}
		if c.floor != nil {
			r.Sequence = c.floor.View().Sequence
		}
	}
	r.Core = mustMarshal(s.core)
	return mustMarshal(r)
}

func parseRecord(value []byte) (r record, _ error) {
	if err := json.Unmarshal(value, &r); err != nil {
		return r, err
	}
	if newCores[r.Kind] == nil {
		return r, fmt.Errorf("unknown kind of session %q", r.Kind)
	}
	damaged := func(l *storedLeg) bool { return l == nil || restoredStates[l.Phase] == "" }
	if r.Call != nil && r.Call.Service == nil || slices.ContainsFunc(r.Legs, damaged) {
		return r, errors.New("the call is incomplete")
	}
	return r, nil
}

func (e wired) Summarise(value []byte) (stored.Summary, error) {
	var r struct {
		Call *struct {
			Call    calls.CallID `json:"Call"`
			Ambient calls.Audit  `json:"Ambient"`
		} `json:"Call"`
		Emergency bool `json:"Emergency"`
	}
	if err := json.Unmarshal(value, &r); err != nil || r.Call == nil {
		return stored.Summary{Emergency: r.Emergency}, err
	}
	return stored.Summary{Call: r.Call.Call, ListenedTo: r.Call.Ambient.Subject, Emergency: r.Emergency}, nil
}

// mustMarshal is for our own plain data. It fails only on a dialog that is not JSON, which is a fault
// in the signalling layer, and ends that call.
func mustMarshal[T any](v T) []byte {
	data, err := json.Marshal(v)
	if err != nil {
		panic(err)
	}
	return data
}
