package engine

import (
	"context"
	"io"
	"log/slog"
	"time"

	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/media"
)

// Config sets up an Engine. Only Directory is required.
type Config struct {
	Directory Directory
	// Media carries speech and floor messages. The default is a media.Relay on 127.0.0.1.
	Media media.Plane
	// Codecs names the speech codecs that a call may use, the most preferred first. The default is AMR-WB.
	Codecs []string
	// Store keeps state across restarts. Without one, state is in memory only.
	Store  Store
	Policy Policy
	Limits Limits
	// Audit gets every audit record, in order for each call. It must not block. Records are logged as well.
	Audit func(AuditRecord)

	// Logger, TracerProvider and MeterProvider default to ones that discard. No global is read or set.
	Logger         *slog.Logger
	TracerProvider trace.TracerProvider
	MeterProvider  metric.MeterProvider

	// Clock and Random default to the system's. A simulation replaces both.
	Clock  Clock
	Random io.Reader
}

// Directory gives the documents of a group and a configuration management server. A method may
// block until its context ends. A document that does not exist is nil, and no error.
type Directory interface {
	Group(ctx context.Context, id calls.ID) (*calls.GroupDocument, error)
	Profile(ctx context.Context, id calls.ID) (*calls.Profile, error)
	Service(ctx context.Context) (*calls.Service, error)
}

// Store keeps values by key.
type Store interface {
	// Load passes every key and value, in the order of the keys.
	Load(each func(key string, value []byte) error) error
	// Write returns at once, and applies the changes together, after those of earlier calls.
	// A nil value deletes its key. Done may be nil; it is called when the changes are durable or
	// have failed, and never on the caller's stack.
	Write(changes map[string][]byte, done func(error))
}

// Clock is the engine's one source of time and of concurrency.
type Clock interface {
	Now() time.Time
	// AfterFunc runs f once d has passed, and never on the caller's stack.
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

// A VirtualClock is a Clock that stands still unless it is run. The engine's methods that wait, such as
// Calls and Close, run it meanwhile.
type VirtualClock interface {
	Clock
	// RunUntilClosed lets time pass until done is closed. If it returns sooner, the method goes on
	// waiting for done, or for its context.
	RunUntilClosed(done <-chan struct{})
}

// Policy is what the standard leaves to local policy. The zero Policy is usable.
type Policy struct {
	calls.Policy
	// RequireSettings keeps a client that has published no service settings from being invited (146).
	RequireSettings bool
	// PreemptPriority is the floor priority from which a request pre-empts a lower one; 0 is never.
	// An emergency and an imminent peril always pre-empt.
	PreemptPriority uint8
	// DualFloor gives a pre-emptive request a second floor, and leaves the talker the first.
	DualFloor bool
	// Authorise may refuse any call before the standard's checks; it cannot allow what they refuse.
	// It may block until its context ends.
	Authorise func(context.Context, calls.Invite) *calls.Refusal
}

// Limits bound what the engine holds. A zero field has its default.
type Limits struct {
	// Sessions is the number of calls at once, 5,000. Past it only an emergency starts one.
	Sessions int
	// Bindings is the number of clients, 100,000.
	Bindings int
}

// An AuditRecord says when one user heard or located another, or tried to.
type AuditRecord struct {
	Time time.Time
	calls.Audit
}
