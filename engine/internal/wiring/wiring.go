// Package wiring holds the interfaces between the engine and its signalling server, the cluster and the
// simulator. None of it is a promise to a host, and only packages under engine can import it.
package wiring

import (
	"context"
	"log/slog"

	"go.opentelemetry.io/otel/metric"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/base/ident"
)

// Private is embedded in a public type under an unexported name. It holds a value that [Of] can reach,
// and a host cannot.
type Private[T any] struct{ value T }

func (p *Private[T]) private() *T { return &p.value }

// Of returns the [Engine] of an *engine.Engine, the sipwiring.Server of a *signalling.Server, or the
// sipwiring.Options of a *signalling.Config. Any other argument does not compile.
func Of[T any](public interface{ private() *T }) *T { return public.private() }

// Runtime is what a signalling server shares with its engine, so that one seed replays both.
type Runtime struct {
	Clock clock.Clock
	IDs   *ident.Source
	Log   *slog.Logger
	Meter metric.Meter
}

// Engine is an engine beyond its public methods.
type Engine interface {
	Member
	Runtime() Runtime
	// Ask gives a group an event that gets a calls.Reply. It looks up the event's documents, so it may block.
	Ask(ctx context.Context, from calls.Party, group calls.ID, done func(*calls.Refusal), event func(calls.Documents) calls.Event)
	// OwnedAs returns the group in whose session a user's request to a group is handled, if any. It may block.
	OwnedAs(ctx context.Context, user, group calls.ID) calls.ID
	// Devices returns the clients of a user that are bound here, those that can be reached first.
	Devices(user calls.ID) []calls.Party
	// SetUnreachable says how to tell those apart. It is called before the engine starts.
	SetUnreachable(func(calls.Party) bool)
	// Returned says that a client can be reached, and OfferAgain that a leg's media may have moved.
	Returned(calls.Returned)
	OfferAgain(calls.LegID)
	// ReturnedTo is Returned for one group alone.
	ReturnedTo(group calls.ID, r calls.Returned)
	// Unsubscribe ends a conference subscription that an earlier process or another node had taken.
	Unsubscribe(group calls.ID, subscription calls.LegID)
	// Poll waits on the clock until a condition holds, or ctx ends.
	Poll(ctx context.Context, holds func() bool) error
	// Audit records what was disclosed outside the engine, and Refused counts what was refused there.
	Audit(context.Context, calls.Audit)
	Refused(*calls.Refusal)
	// CloseUsers stops the timers of bindings and publications, so that the simulator can count the others.
	CloseUsers()
}
