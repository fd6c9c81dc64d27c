package engine

import (
	"net/netip"

	"go.opentelemetry.io/otel/trace"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/media"
)

// Signalling is the engine's way out. Its methods are called from any goroutine, also from inside the
// engine's own methods, so they must be safe for concurrent use, and neither block nor wait for the engine.
type Signalling interface {
	// Send sends one signal. It ignores a kind that it does not know, and a leg that has ended.
	// For an Invitation that cannot be sent, it delivers calls.Ended.
	Send(Signal)
	// CanReach reports whether there is a way to the server of a user or group that is not served here.
	CanReach(calls.ID) bool
	// Resume takes up a leg again after a restart, from what was last given to Engine.Keep.
	Resume(leg calls.LegID, dialog []byte) error
}

// A Signal is something to send, with what the engine adds to it.
type Signal struct {
	calls.Signal
	// Media is our offer in an Invitation or a Reinvitation, and our answer in an Answer.
	Media *media.Description
	// FloorRequests are those of the talkers of a call that joins a temporary group. They follow
	// the Answer to its controlling function.
	FloorRequests []floor.Request
	// Span is the leg's span, for a trusted peer to continue.
	Span trace.SpanContext
	// Done must be called once for a RegroupOrder, with nil for a 200.
	Done func(*calls.Refusal)
}

// Remote is what comes with an event besides call control's part. Each field may be zero.
type Remote struct {
	// Media is the offer or the answer that the message held.
	Media *media.Description
	// Source is where the message came from. Unless it is Trusted, media goes to no other host.
	Source  netip.Addr
	Trusted bool
	// FloorRequest is the one in an INFO from a non-controlling function.
	FloorRequest *floor.Request
}
