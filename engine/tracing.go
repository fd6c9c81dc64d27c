package engine

import (
	"context"
	"log/slog"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/mailbox"
)

// A span is exported only when it ends. So that a long call shows up before it does, a "call period"
// span ends after firstPeriod, and each later one lasts twice as long: a day takes 12. With the limits
// below, that bounds the trace.
const (
	firstPeriod    = 30 * time.Second
	maxFloorEvents = 80  // in a span, so that talk never crowds out a timer or an emergency
	maxEvents      = 120 // in a span
	maxLegEvents   = 32
	maxLegSpans    = 2048
)

type callTrace struct {
	ctx  context.Context
	root trace.Span
	kind metric.MeasurementOption
	// period is the current "call period", and timer ends it. It is nil during the first.
	period trace.Span
	timer  *mailbox.Timer
	// target takes the call's events: the root during the first period, and then each period.
	target trace.Span
	// events and dropped count what target took and had no room for. Each period clears them.
	events, dropped int
	legSpans        int       // counts every leg and refusal of the call
	askedAt         time.Time // set only while a Floor Request is being handled
}

type legTrace struct {
	span     trace.Span // nil when the leg is not recorded, or has ended
	events   int
	answered bool // set by the first 200, so that no later one is timed
	settled  bool // set by the first outcome
}

// context returns one that holds the call's span.
func (s *session) context() context.Context {
	if s.call != nil {
		return s.call.trace.ctx
	}
	return context.Background()
}

func traceID(ctx context.Context) slog.Attr {
	if span := trace.SpanContextFromContext(ctx); span.HasTraceID() {
		return slog.String("trace_id", span.TraceID().String())
	}
	return slog.Attr{}
}

func (s *session) logAt(ctx context.Context, level slog.Level, message string, attrs ...slog.Attr) {
	if log := s.engine.log; log.Enabled(ctx, level) {
		if s.group != "" {
			attrs = append(attrs, slog.String("group", string(s.group)))
		}
		log.LogAttrs(ctx, level, message, append(attrs, traceID(ctx))...)
	}
}

func (c *call) startTelemetry(parent context.Context) {
	s, t := c.session, c.session.engine.telemetry
	ctx := trace.ContextWithSpanContext(context.Background(), trace.SpanContextFromContext(parent))
	c.trace.ctx, c.trace.root = t.tracer.Start(ctx, "call", trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(c.Since),
		trace.WithAttributes(c.attributes()...))
	c.trace.target, c.trace.kind = c.trace.root, metric.WithAttributes(kindKey.String(string(c.Kind)))
	if c.trace.root.IsRecording() {
		c.nextPeriod(firstPeriod)
	}
	t.calls.Add(c.trace.ctx, 1, c.trace.kind)
	t.started.Add(c.trace.ctx, 1, c.trace.kind)
	s.logAt(c.trace.ctx, slog.LevelInfo, "call started",
		slog.String("call", string(c.Call)), slog.String("kind", string(c.Kind)), slog.String("user", string(c.Initiator)))
}

func (c *call) attributes() []attribute.KeyValue {
	return []attribute.KeyValue{
		callKeyAttr.String(string(c.Call)), kindKey.String(string(c.Kind)), groupAttr.String(string(c.Group)),
		userKey.String(string(c.Initiator)), codecKey.String(c.Format.Codec.Name),
	}
}

func (c *call) nextPeriod(length time.Duration) {
	s, t := c.session, &c.trace
	from := s.now()
	t.timer = s.after(length, func() {
		if t.period == nil { // the first is made only for a call that has turned out to be long
			t.period = c.startPeriod(from)
		}
		c.endPeriod()
		t.period = c.startPeriod(s.now())
		t.target = t.period
		c.nextPeriod(2 * length)
	})
}

func (c *call) startPeriod(at time.Time) trace.Span {
	_, span := c.session.engine.telemetry.tracer.Start(c.trace.ctx, "call period", trace.WithTimestamp(at), trace.WithAttributes(c.attributes()...))
	return span
}

func (c *call) endPeriod() {
	t := &c.trace
	if t.dropped > 0 {
		t.target.SetAttributes(droppedKey.Int(t.dropped))
	}
	t.events, t.dropped = 0, 0
	if t.period != nil {
		t.period.SetAttributes(priorityKey.String(string(c.Priority.Priority)))
		t.period.End(trace.WithTimestamp(c.session.now()))
	}
}

func (c *call) endTelemetry(cause string) {
	s, t := c.session, &c.trace
	t.timer.Stop()
	for _, l := range c.sortedLegs() {
		if !l.state.Is(removed) {
			c.endLegTelemetry(l)
		}
	}
	c.endPeriod()
	t.root.SetAttributes(causeKey.String(cause), priorityKey.String(string(c.Priority.Priority)))
	t.root.End(trace.WithTimestamp(s.now()))
	s.engine.telemetry.calls.Add(t.ctx, -1, t.kind)
	s.logAt(t.ctx, slog.LevelInfo, "call ended", slog.String("call", string(c.Call)), slog.String("cause", cause))
}

// traced is asked before the attributes of a frequent event are made. A nil call is not traced.
func (c *call) traced() bool { return c != nil && c.trace.target.IsRecording() }

func (c *call) event(name string, attrs ...attribute.KeyValue) {
	if c.traced() {
		c.addEvent(maxEvents, name, attrs...)
	}
}

func (c *call) addEvent(limit int, name string, attrs ...attribute.KeyValue) {
	if c.trace.events >= limit {
		c.trace.dropped++
		return
	}
	c.trace.events++
	c.trace.target.AddEvent(name, trace.WithTimestamp(c.session.now()), trace.WithAttributes(attrs...))
}

func (c *call) startLegTelemetry(l *leg) {
	t := c.session.engine.telemetry
	t.legs.Add(1)
	c.trace.legSpans++
	if !c.trace.root.IsRecording() || c.trace.legSpans > maxLegSpans {
		return
	}
	direction, kind := "joined", trace.SpanKindServer
	if l.state.Is(offerSent) {
		direction, kind = "invited", trace.SpanKindClient
	}
	_, l.trace.span = t.tracer.Start(c.trace.ctx, "leg", trace.WithSpanKind(kind), trace.WithTimestamp(l.since),
		trace.WithAttributes(legKey.String(string(l.ID)), userKey.String(string(l.Party.User)), directionKey.String(direction)))
}

func (c *call) endLegTelemetry(l *leg) {
	c.session.engine.telemetry.legs.Add(-1)
	if span := l.trace.span; span != nil {
		l.trace.outcome("released", nil)
		span.End(trace.WithTimestamp(c.session.now()))
		l.trace.span = nil
	}
}

func (t *legTrace) context() trace.SpanContext {
	if t.span == nil {
		return trace.SpanContext{}
	}
	return t.span.SpanContext()
}

// hasRoom reports whether the leg's span takes another event.
func (t *legTrace) hasRoom() bool { return t.span != nil && t.events < maxLegEvents }

func (t *legTrace) event(at time.Time, name string, attrs ...attribute.KeyValue) {
	if t.hasRoom() {
		t.events++
		t.span.AddEvent(name, trace.WithTimestamp(at), trace.WithAttributes(attrs...))
	}
}

// outcome records how a leg ended. The first word on that stands.
func (t *legTrace) outcome(outcome string, r *calls.Refusal) {
	if t.span == nil || t.settled {
		return
	}
	t.settled = true
	if r != nil {
		outcome = "refused"
		failSpan(t.span, r)
	}
	t.span.SetAttributes(outcomeKey.String(outcome))
}

func failSpan(span trace.Span, r *calls.Refusal) {
	span.SetAttributes(refusalAttributes(r)...)
	span.SetStatus(codes.Error, r.Error())
}

func refusalAttributes(r *calls.Refusal) []attribute.KeyValue {
	attrs := []attribute.KeyValue{statusKey.Int(int(r.Status))}
	if r.Warning != 0 {
		attrs = append(attrs, warningKey.Int(int(r.Warning)))
	}
	return attrs
}

// inviteRefused records an INVITE that got no leg: in the trace of the call that it would have joined,
// or as a call of its own.
func (s *session) inviteRefused(a *arrival, r *calls.Refusal) {
	parent, name, traced := a.ctx, "call", true
	if c := s.call; c != nil {
		c.trace.legSpans++
		parent, name, traced = c.trace.ctx, "leg", c.trace.legSpans <= maxLegSpans
	}
	if traced {
		var span trace.Span
		parent, span = s.engine.telemetry.tracer.Start(parent, name, trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(a.leg.since),
			trace.WithAttributes(kindKey.String(string(a.in.Kind)), groupAttr.String(string(a.in.Group)),
				userKey.String(string(a.in.Caller.User)), outcomeKey.String("refused")))
		failSpan(span, r)
		span.End(trace.WithTimestamp(s.now()))
	}
	s.logAt(parent, slog.LevelInfo, "call refused", slog.String("user", string(a.in.Caller.User)), slog.String("refusal", r.Error()))
}

// callerRefused records the failure of a set-up.
func (c *call) callerRefused(l *leg, r *calls.Refusal) {
	l.trace.outcome("refused", r)
	if l.Number == 1 {
		failSpan(c.trace.root, r)
	}
}

// answered records a 200. The first to a leg ends a set-up, or a late entry.
func (c *call) answered(l *leg, a calls.Answer) {
	s := c.session
	for _, code := range a.Warnings {
		l.trace.event(s.now(), "warning", warningKey.Int(int(code)))
	}
	if l.trace.answered {
		return
	}
	l.trace.answered = true
	histogram := s.engine.telemetry.lateEntry
	if l.Number == 1 {
		histogram = s.engine.telemetry.setUpTime
	}
	histogram.Record(c.trace.ctx, s.now().Sub(l.since).Seconds(), c.trace.kind)
}

func (s *session) expired(timer string) {
	s.engine.telemetry.expired(timer)
	s.call.event("timer expired", timerKey.String(timer))
	s.logAt(s.context(), slog.LevelDebug, "timer expired", slog.String("timer", timer))
}

func (c *call) floorExpired(t floor.Timer) {
	c.session.engine.telemetry.expired(string(t.Name))
	if c.traced() {
		c.addEvent(maxFloorEvents, "timer expired", timerKey.String(string(t.Name)))
	}
	c.session.logAt(c.trace.ctx, slog.LevelDebug, "timer expired", slog.String("timer", string(t.Name)))
}

func (s *session) priorityChanged(p calls.Prioritised) {
	if c := s.call; c != nil && p.Priority == calls.Normal && c.Priority.Priority == calls.Normal {
		return
	}
	var by calls.ID
	if len(p.Raisers) > 0 {
		by = p.Raisers[len(p.Raisers)-1]
	}
	s.call.event("priority", priorityKey.String(string(p.Priority)), userKey.String(string(by)))
	s.logAt(s.context(), slog.LevelInfo, "priority", slog.String("priority", string(p.Priority)), slog.String("user", string(by)))
}

func (s *session) transition(t calls.StateChanged) { s.transitionWithin(maxEvents, t) }

func (c *call) floorChanged(t floor.StateChanged) {
	c.session.transitionWithin(maxFloorEvents, calls.StateChanged{Machine: t.Machine, From: t.From, Event: t.Event, To: t.To, Leg: calls.LegID(t.Leg)})
}

func (s *session) transitionWithin(limit int, t calls.StateChanged) {
	// With attributes, these events would be half of what a trace costs.
	name := func() string { return t.Machine + ": " + t.From + " -> " + t.To + " (" + t.Event + ")" }
	if t.Leg == "" && s.call.traced() {
		s.call.addEvent(limit, name())
	} else if l := s.leg(t.Leg); l != nil && l.trace.hasRoom() {
		l.trace.event(s.now(), name())
	}
	if ctx := s.context(); s.engine.log.Enabled(ctx, slog.LevelDebug) {
		s.logAt(ctx, slog.LevelDebug, "state changed", slog.String("machine", t.Machine),
			slog.String("from", t.From), slog.String("event", t.Event), slog.String("to", t.To), slog.String("leg", string(t.Leg)))
	}
}

// floorSent records a talk burst, and our share of its access time.
func (c *call) floorSent(sent floor.Send) {
	if sent.Message.Type != floor.FloorGranted {
		return
	}
	if at := c.trace.askedAt; !at.IsZero() {
		c.session.engine.telemetry.accessTime.Record(c.trace.ctx, c.session.now().Sub(at).Seconds())
	}
	if l := c.legs[calls.LegID(sent.To[0])]; l != nil && c.traced() {
		c.addEvent(maxFloorEvents, "floor granted", userKey.String(string(l.Party.User)))
	}
}
