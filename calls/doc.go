// Package calls is MCPTT call control (TS 24.379) with nothing attached: no goroutine, lock, clock,
// random source or I/O.
//
// A [Session] takes one [Event] and returns the [Effect]s that follow from it: send this, start that
// timer, connect that leg. Documents are looked up before the event is made, and time arrives as the
// expiry of a timer, so one order of events always gives one result. A session is not safe for
// concurrent use, and is plain data: encoding/json writes it out and reads it back.
//
//   - [Group] is one group: its priority state and alerts, which outlive its calls, and its call.
//   - [Private] and [Ambient] are the calls between two users.
//   - [Forward] passes on a call that another server controls.
//   - [Regroups] is the table of regroups on preconfigured groups.
//
// Most hosts meet only the documents, such as [GroupDocument] and [Profile]. Package engine runs the
// sessions, and engine/signalling turns SIP into their events and their [Signal]s into SIP.
package calls

import "encoding/json"

// A Session is the state of one group or of one two-party call.
type Session interface {
	// Handle applies one event. An event that has no meaning in the current state has no effect.
	Handle(Event) []Effect
	// Idle reports that nothing is left to remember, so that the session can be dropped.
	Idle() bool
	json.Marshaler
	json.Unmarshaler
}
