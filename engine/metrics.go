package engine

import (
	"context"
	"errors"
	"sync/atomic"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	metricnoop "go.opentelemetry.io/otel/metric/noop"
	"go.opentelemetry.io/otel/trace"
	tracenoop "go.opentelemetry.io/otel/trace/noop"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/media"
)

const scope = "github.com/isfocus/mcptt/engine"

// telemetry holds the instruments. No attribute of a metric names a user, a group or a call.
type telemetry struct {
	tracer trace.Tracer
	meter  metric.Meter

	legs atomic.Int64 // observed, which costs a leg less than a counter

	calls                                                      metric.Int64UpDownCounter
	started, refusals, expiries, panics, storeErrors, badFloor metric.Int64Counter
	accessTime, setUpTime, lateEntry                           metric.Float64Histogram
	observing                                                  []metric.Registration
}

func newTelemetry(config Config) (*telemetry, error) {
	tracers, meters := config.TracerProvider, config.MeterProvider
	if tracers == nil {
		tracers = tracenoop.NewTracerProvider()
	}
	if meters == nil {
		meters = metricnoop.NewMeterProvider()
	}
	t := &telemetry{tracer: tracers.Tracer(scope), meter: meters.Meter(scope)}

	var errs []error
	gauge := func(name, unit, about string) metric.Int64UpDownCounter {
		i, err := t.meter.Int64UpDownCounter(name, metric.WithUnit(unit), metric.WithDescription(about))
		errs = append(errs, err)
		return i
	}
	counter := func(name, unit, about string) metric.Int64Counter {
		i, err := t.meter.Int64Counter(name, metric.WithUnit(unit), metric.WithDescription(about))
		errs = append(errs, err)
		return i
	}
	seconds := func(name, about string) metric.Float64Histogram {
		i, err := t.meter.Float64Histogram(name, metric.WithUnit("s"), metric.WithDescription(about),
			metric.WithExplicitBucketBoundaries(.00005, .0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .3, 1, 3, 10, 30))
		errs = append(errs, err)
		return i
	}
	t.calls = gauge("mcptt.calls.active", "{call}", "Calls in progress.")
	t.started = counter("mcptt.calls.started", "{call}", "Calls begun.")
	t.refusals = counter("mcptt.refusals", "{request}", "Requests refused, by status and warning code.")
	t.expiries = counter("mcptt.timer.expiries", "{expiry}", "Expiries of call and floor timers.")
	t.panics = counter("mcptt.panics", "{panic}", "Panics, each of which ended one call.")
	t.storeErrors = counter("mcptt.store.errors", "{write}", "Writes that the store failed.")
	t.badFloor = counter("mcptt.floor.malformed", "{packet}", "Floor packets that could not be read.")
	t.accessTime = seconds("mcptt.access.duration", "From reading a Floor Request to sending Floor Granted, when it does not queue.")
	t.setUpTime = seconds("mcptt.setup.duration", "From the INVITE that starts a call to its 200.")
	t.lateEntry = seconds("mcptt.late_entry.duration", "From the INVITE that joins a call to its 200.")
	errs = append(errs, t.observeLegs())
	if plane, ok := config.Media.(media.CountingPlane); ok {
		errs = append(errs, t.observe(plane.Stats))
	}
	return t, errors.Join(errs...)
}

func (t *telemetry) observeLegs() error {
	legs, err := t.meter.Int64ObservableUpDownCounter("mcptt.legs.active", metric.WithUnit("{leg}"),
		metric.WithDescription("Legs in calls, those still invited included."))
	if err != nil {
		return err
	}
	return t.register(func(o metric.Observer) { o.ObserveInt64(legs, t.legs.Load()) }, legs)
}

func (t *telemetry) register(observe func(metric.Observer), instruments ...metric.Observable) error {
	r, err := t.meter.RegisterCallback(func(_ context.Context, o metric.Observer) error {
		observe(o)
		return nil
	}, instruments...)
	if err == nil {
		t.observing = append(t.observing, r)
	}
	return err
}

// observe reads the relay's own counters when metrics are collected, so that no packet pays for them.
func (t *telemetry) observe(stats func() media.Stats) error {
	relayed, err1 := t.meter.Int64ObservableCounter("mcptt.media.relayed", metric.WithUnit("{packet}"),
		metric.WithDescription("Speech packets sent, one for each listener."))
	dropped, err2 := t.meter.Int64ObservableCounter("mcptt.media.dropped", metric.WithUnit("{packet}"),
		metric.WithDescription("Packets that went no further, by cause."))
	ports, err3 := t.meter.Int64ObservableGauge("mcptt.media.ports", metric.WithUnit("{port}"),
		metric.WithDescription("Media ports in use."))
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	return t.register(func(o metric.Observer) {
		s := stats()
		o.ObserveInt64(relayed, int64(s.Relayed))
		o.ObserveInt64(ports, int64(s.Ports))
		d := s.Dropped
		for cause, n := range map[string]uint64{
			"stranger": d.Stranger, "malformed": d.Malformed, "not_speech": d.NotSpeech,
			"unpermitted": d.Unpermitted, "buffer_full": d.BufferFull, "send_failed": d.SendFailed,
		} {
			o.ObserveInt64(dropped, int64(n), metric.WithAttributes(causeKey.String(cause)))
		}
	}, relayed, dropped, ports)
}

func (t *telemetry) close() {
	for _, r := range t.observing {
		_ = r.Unregister() // nothing is left to do about a failure
	}
}

func (t *telemetry) refused(r *calls.Refusal) {
	// A status or warning that is passed on is the peer's choice, and must not grow the set of series.
	status, code := r.Status, r.Warning
	if r.Content != nil && status != calls.BusyHere && status != calls.TemporarilyUnavailable && status != calls.Forbidden {
		status = status / 100 * 100
	}
	if code < 100 || code > 199 {
		code = 0
	}
	t.refusals.Add(context.Background(), 1, metric.WithAttributes(statusKey.Int(int(status)), warningKey.Int(int(code))))
}

func (t *telemetry) expired(timer string) {
	t.expiries.Add(context.Background(), 1, metric.WithAttributes(timerKey.String(timer)))
}

func (t *telemetry) panicked()       { t.panics.Add(context.Background(), 1) }
func (t *telemetry) storeFailed()    { t.storeErrors.Add(context.Background(), 1) }
func (t *telemetry) badFloorPacket() { t.badFloor.Add(context.Background(), 1) }

// The attributes of spans, events and metrics.
const (
	callKeyAttr  = attribute.Key("mcptt.call.id")
	kindKey      = attribute.Key("mcptt.call.kind")
	groupAttr    = attribute.Key("mcptt.group")
	userKey      = attribute.Key("mcptt.user")
	legKey       = attribute.Key("mcptt.leg.id")
	directionKey = attribute.Key("mcptt.leg.direction")
	outcomeKey   = attribute.Key("mcptt.leg.outcome")
	codecKey     = attribute.Key("mcptt.codec")
	statusKey    = attribute.Key("mcptt.status")
	warningKey   = attribute.Key("mcptt.warning")
	causeKey     = attribute.Key("mcptt.cause")
	priorityKey  = attribute.Key("mcptt.priority")
	timerKey     = attribute.Key("mcptt.timer")
	durationKey  = attribute.Key("mcptt.timer.seconds")
	droppedKey   = attribute.Key("mcptt.events.dropped")
)
