// Package floor decides who may talk in an MCPTT call (TS 24.380), and reads and writes the
// messages that say so.
//
// A [Server] is the floor control server of one call. It has no socket, clock, goroutine or lock:
// its host passes it one [Event] at a time, and carries out each returned [Effect] in order.
//
//	s := floor.New(floor.Config{SSRC: ssrc})
//	for _, effect := range s.Handle(now, floor.Join{Leg: "1", User: "sip:alice@example.org"}) {
//		...
//	}
//
// RTP never comes here. [Talkers] tells the relay whom to carry, and the relay answers with
// [MediaStarted], [MediaStopped] and [MediaRefused].
//
// In a temporary group that another server controls, a [NonControlling] takes the Server's place,
// with the same events and effects. [Parse] and [Message.Marshal] are the codec, for either end.
package floor
