package engine_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/floor"
)

// describe gives a name and its attributes as one line, without their "mcptt." prefix.
func describe(name string, attrs []attribute.KeyValue) string {
	for _, a := range attrs {
		name += " " + strings.TrimPrefix(string(a.Key), "mcptt.") + "=" + a.Value.String()
	}
	return name + " "
}

// trace returns the one root span, and a line for each span and event under it.
func (w *world) trace() (root tracetest.SpanStub, lines []string) {
	w.t.Helper()
	spans := w.spans.GetSpans()
	for _, s := range spans {
		if s.Name == "call" {
			root = s
		}
	}
	for _, s := range spans {
		if s.SpanContext.SpanID() != root.SpanContext.SpanID() && !s.Parent.Equal(root.SpanContext) {
			w.t.Errorf("%s is not under the call's span", describe(s.Name, s.Attributes))
		}
		lines = append(lines, describe(s.Name, s.Attributes))
		for _, e := range s.Events {
			lines = append(lines, describe(e.Name, e.Attributes))
		}
	}
	return root, lines
}

// contains checks that for each want, one line has all its words.
func contains(t *testing.T, lines []string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !slices.ContainsFunc(lines, func(line string) bool {
			return !slices.ContainsFunc(strings.Fields(want), func(word string) bool { return !strings.Contains(line, word+" ") })
		}) {
			t.Errorf("no %q in\n%s", want, strings.Join(lines, "\n"))
		}
	}
}

func TestOneTraceTellsACallsStory(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		leg := w.call(emergencyCall("alice", "fire"), "200")
		w.talks("bob")
		w.call(groupCall("dave", "fire"), "403")
		time.Sleep(time.Second)
		equal(t, "EndEmergency", w.EndEmergency(t.Context(), id("fire")), nil)
		w.Deliver(t.Context(), calls.Ended{Leg: leg}, engine.Remote{})
		status := w.calls()[0]
		time.Sleep(time.Minute)

		root, lines := w.trace()
		contains(t, lines,
			"call call.kind=prearranged group=sip:fire@example.org user=sip:alice@example.org codec=AMR-WB",
			"leg user=sip:alice@example.org leg.direction=joined leg.outcome=left",
			"leg user=sip:bob@example.org leg.direction=invited leg.outcome=released",
			"leg user=sip:carol@example.org leg.direction=invited leg.outcome=released",
			"leg user=sip:dave@example.org leg.outcome=refused status=403",
			"priority priority=emergency user=sip:alice@example.org",
			"priority priority=normal",
			"timer started timer=TNG2 timer.seconds=3600",
			"timer stopped timer=TNG2",
			"timer expired timer=T4",
			"floor granted user=sip:bob@example.org",
			"group call: ->", "floor arbitration: ->", "leg: ->",
		)
		equal(t, "the call's status", root.Status.Code, codes.Unset)
		equal(t, "the trace ID in CallStatus", status.TraceID, root.SpanContext.TraceID().String())
		equal(t, "log lines with the trace ID", w.logged(status.TraceID), w.logged(`"msg"`))
		equal(t, "log lines about the end", len(w.logged("call ended")), 1)
	})
}

func TestATraceTellsWhyACallFailed(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		leg := w.invite(t.Context(), groupCall("alice", "rescue"))
		time.Sleep(6 * time.Second)
		final := w.final(leg)
		root, lines := w.trace()
		equal(t, "the call's status", root.Status, sdktrace.Status{Code: codes.Error, Description: final})
		contains(t, lines,
			"call group=sip:rescue@example.org status=480 warning=112",
			"timer expired timer=TNG1",
			"leg user=sip:bruno@example.org leg.outcome=refused status=486",
			"leg user=sip:nina@example.org leg.outcome=unanswered",
			"leg user=sip:bob@example.org leg.outcome=released",
		)
	})
}

func TestARefusedCallContinuesTheCallersTrace(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		parent := trace.NewSpanContext(trace.SpanContextConfig{TraceID: trace.TraceID{1}, SpanID: trace.SpanID{2}, TraceFlags: trace.FlagsSampled})
		w.invite(trace.ContextWithSpanContext(t.Context(), parent), groupCall("alice", "nowhere"))
		root, lines := w.trace()
		equal(t, "the parent", root.Parent, parent)
		contains(t, lines, "call group=sip:nowhere@example.org status=404 warning=113")
		equal(t, "log lines with the trace ID", len(w.logged(parent.TraceID().String())), 1)
	})
}

func TestATenHourCallShowsUpEarlyAndStaysBounded(t *testing.T) {
	inWorld(t, nil, func(t *testing.T, w *world) {
		w.call(groupCall("alice", "fire"), "200")
		talk := func(d time.Duration) {
			for range d / (20 * time.Second) {
				w.floor("bob", floor.FloorRequest)
				time.Sleep(19 * time.Second)
				w.floor("bob", floor.FloorRelease)
				time.Sleep(time.Second)
			}
		}
		talk(time.Minute)
		early := w.spans.GetSpans()
		if len(early) == 0 || early[0].SpanContext.TraceID().String() != w.calls()[0].TraceID {
			t.Fatal("nothing of the call was exported in its first minute")
		}
		contains(t, []string{describe(early[0].Name, early[0].Attributes)}, "group=sip:fire@example.org")

		talk(10 * time.Hour)
		w.call(emergencyCall("alice", "fire"), "200")
		w.releaseAll()
		root, lines := w.trace()
		equal(t, "the call's length", root.EndTime.Sub(root.StartTime), 10*time.Hour+time.Minute)
		contains(t, lines, "priority priority=emergency")
		if spans := len(w.spans.GetSpans()); spans > 20 || len(lines) > 1500 {
			t.Errorf("the trace has %d spans, and %d spans and events", spans, len(lines))
		}
		if !strings.Contains(fmt.Sprint(lines), "events.dropped=") {
			t.Error("the trace does not say that events were left out")
		}
	})
}

func TestNoGlobalProviderIsSet(t *testing.T) {
	inWorld(t, nil, func(_ *testing.T, w *world) {
		w.call(groupCall("alice", "fire"), "200")
		synctest.Wait()
	})
	_, tracing := otel.GetTracerProvider().(*sdktrace.TracerProvider)
	_, metering := otel.GetMeterProvider().(*sdkmetric.MeterProvider)
	if tracing || metering || len(otel.GetTextMapPropagator().Fields()) > 0 {
		t.Error("a global was set")
	}
}
