// Package calls is MCPTT call control (TS 24.379), and the terms that the whole module speaks in.
//
// A host needs few of its names:
//
//   - [ID] and [ParseID] for identities, and [Party] for one client of a user.
//   - [GroupDocument], [Profile] and [Service], which its directory returns.
//   - [Policy], [Invite] and [Refusal], for local policy, and [Regroup] for an administrator's regroups.
//   - [Kind], [Priority] and [Audit], in what the engine reports.
//   - With a front end other than SIP: [Alert], [Subscribe], and each [LegEvent] and [Signal].
//
// The sessions, their other events and effects, and [Regroups] are only for the engine.
//
// A [Session] takes one [Event] and returns the [Effect]s that follow from it: send this, start that
// timer, connect that leg. It has no goroutine, lock, clock, random source or I/O. Documents are looked
// up before the event is made, and time arrives as the expiry of a timer, so one order of events always
// gives one result. A session is not safe for concurrent use, and encoding/json writes it and reads it back.
//
//   - [Group] is one group: its priority state and alerts, which outlive its calls, and its call.
//   - [Private] and [Ambient] are the calls between two users.
//   - [Forward] passes on a call that another server controls.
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
