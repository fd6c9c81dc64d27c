// Package floor decides who may talk in an MCPTT call (TS 24.380), and reads and writes the
// messages that say so.
//
// A host needs [New], [Config] and [Server.Handle], and for the wire [Parse] and [Message.Marshal].
// One that embeds package engine needs only [Request], for the engine runs the floor. No name here
// is for the engine alone. A bare clause number in a comment is one of TS 24.380.
//
// A [Server] is the floor control server of one call. It has no socket, clock, goroutine or lock:
// its host passes it one [Event] at a time, and carries out each returned [Effect] in order.
//
//	s := floor.New(floor.Config{SSRC: ssrc})
//	for _, effect := range s.Handle(now, floor.Join{Leg: "1", User: "sip:alice@example.org"}) {
//		...
//	}
//
// # The host
//
// The host joins the server to four things:
//
//   - Call control. [Join], [Update] and [Leave] follow the legs, [CallPriority] follows emergencies,
//     and [Release] ends the call. [Inactive] says that nobody has talked for a while.
//   - The floor control channel. Each message that [Parse] finds in a datagram comes in as [Received],
//     and each [Send] goes out through [Message.Marshal].
//   - Timers. [StartTimer] and [StopTimer] go out, and [Expired] comes back.
//   - The relay, for RTP never comes here. [Talkers] says whom to carry, and the relay answers with
//     [MediaStarted], [MediaStopped] and [MediaRefused]. Once a burst has started, MediaStopped is
//     what frees the floor of a talker who falls silent.
//
// # Who gets the floor
//
// Requests are ordered by precedence ([Level]), then by priority, then by arrival. One that finds the
// floor taken pre-empts the talker, waits in the queue or is denied, as [Config] and the leg's
// [Negotiated] options allow.
//
// In a temporary group that another server controls, a [NonControlling] takes the Server's place,
// with the same events and effects.
//
// # Compatibility
//
// Later releases may add events, effects, constants and struct fields whose zero value changes
// nothing. So write struct literals with field names, and skip an effect that you do not know.
// The names of states, in [View] and [StateChanged], are for people and may change.
package floor
