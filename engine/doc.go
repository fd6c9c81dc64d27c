// Package engine runs an MCPTT controlling function: it is what a host embeds.
//
// A host gives [New] a [Config] with a [Directory], and hands the [Engine] to package engine/signalling,
// which puts SIP in front of it. Methods such as [Engine.Calls], [Engine.ReleaseCall] and
// [Engine.EndEmergency] administer it, and [Engine.Drain] and [Engine.Close] stop it.
//
// These are only for a front end, which is engine/signalling unless the host brings its own: [Signalling],
// [Engine.Start], the inputs such as [Engine.Invite] and [Engine.Deliver], and the look-ups
// [Engine.Documents], [Engine.Owns] and [Engine.CheckAffiliations].
//
// An engine looks up documents, runs the sessions of package calls and their floors, keeps their timers,
// drives the media plane, stores what must outlive the process, and reports through OpenTelemetry and
// log/slog. Each group has one mailbox, in which its events run in order; groups run in parallel. Speech
// never enters a mailbox, and nothing in one waits for a socket, a disk or the [Directory].
package engine
