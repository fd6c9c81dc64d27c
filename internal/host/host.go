// Package host lets the module's other packages use parts of an engine that are no promise to its hosts.
package host

import (
	"context"
	"log/slog"

	"go.opentelemetry.io/otel/metric"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/clock"
	"github.com/isfocus/mcptt/internal/ident"
)

// Services are what the signalling layer shares with its engine.
type Services struct {
	Clock clock.Clock
	IDs   *ident.Source
	Log   *slog.Logger
	Meter metric.Meter
	// Documents looks up the service configuration and a user's profile. It may block.
	Documents func(ctx context.Context, user calls.ID) (calls.Documents, *calls.Refusal)
	// Affiliable returns those of the groups that a client may affiliate to. It may block.
	Affiliable func(ctx context.Context, p calls.Party, groups []calls.ID) (ours, remote []calls.ID, r *calls.Refusal)
	// Owns reports whether a group, or a regroup, is this server's. It may block.
	Owns func(ctx context.Context, group calls.ID) bool
	// OwnedAs returns the group in whose session a user's request to a group is handled, if any. It may block.
	OwnedAs func(ctx context.Context, user, group calls.ID) calls.ID
	// Devices returns the clients of a user that are bound here.
	Devices func(user calls.ID) []calls.Party
	// OnDisowned sets, before the engine starts, what drops the dialog of a leg that another node now has.
	OnDisowned func(forget func(calls.LegID))
	// CloseUsers stops the timers of bindings and publications.
	CloseUsers func()
	// Poll waits on the clock until a condition holds, or ctx ends.
	Poll   func(ctx context.Context, holds func() bool) error
	Member Member
	Audit  func(context.Context, calls.Audit)
	// Refused counts a refusal that was made outside the engine.
	Refused func(*calls.Refusal)
}

// A Runner is a virtual clock, which does nothing unless it is run.
type Runner interface {
	RunUntilClosed(done <-chan struct{})
}

// servicesOf takes an *engine.Engine, which this package cannot name: that package imports it.
var servicesOf func(engine any) Services

// Register is called once, by package engine.
func Register[E any](of func(E) Services) {
	servicesOf = func(engine any) Services { return of(engine.(E)) }
}

// ServicesOf returns the services of an *engine.Engine.
func ServicesOf[E any](engine E) Services { return servicesOf(engine) }
