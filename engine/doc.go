// Package engine runs an MCPTT controlling function: it is what a host embeds.
//
// An [Engine] looks up documents, runs the sessions of package calls and their floors, keeps their
// timers, drives the media plane, stores what must outlive the process, and reports through
// OpenTelemetry and log/slog. It speaks no SIP: package engine/signalling puts SIP in front of it,
// and a host with another front end implements [Signalling], and feeds [Engine.Invite] and
// [Engine.Deliver] itself.
//
// Each group has one mailbox, in which its events run in order; groups run in parallel. Speech never
// enters a mailbox, and nothing in one waits for a socket, a disk or the [Directory].
//
// Everything that the engine touches is a small interface in [Config]. All but the directory have a
// working default.
package engine
