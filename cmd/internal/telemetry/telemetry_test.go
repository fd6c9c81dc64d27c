package telemetry

import (
	"bytes"
	"encoding/hex"
	"io"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/cmd/internal/config"
	"github.com/isfocus/mcptt/cmd/internal/serve"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/client/radio"
)

// TestMain keeps the tests from reporting to a collector that the developer's shell names.
func TestMain(m *testing.M) {
	for _, entry := range os.Environ() {
		if name, _, _ := strings.Cut(entry, "="); strings.HasPrefix(name, "OTEL_") {
			os.Unsetenv(name)
		}
	}
	m.Run()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

const fire calls.ID = "sip:fire@example.org"

const configuration = `
domain: example.org
sip: {listen: "udp://127.0.0.1:0", trusted_peers: [127.0.0.2]}
admin: {listen: "127.0.0.1:0"}
auth: {mode: open}
groups: {fire: {members: [alice, bob, carol], tng3: 500ms}}`

// A world is a server that reports as the environment says.
type world struct {
	*testing.T
	providers *Providers
	node      *serve.Node
}

func newWorld(t *testing.T) world {
	p, err := Start(t.Context(), "v1.2.3")
	check(t, err)
	c, err := config.Parse("test.yaml", []byte(configuration))
	check(t, err)
	node, err := serve.Start(c, serve.Options{TracerProvider: p.Tracer, MeterProvider: p.Meter, Metrics: p.Metrics})
	check(t, err)
	t.Cleanup(func() { node.Close() })
	return world{t, p, node}
}

func (w world) close() error {
	check(w.T, w.node.Shutdown(w.Context()))
	return w.providers.Close()
}

// user signs one in. Carol comes through a trusted peer.
func (w world) user(name string, groups ...calls.ID) *radio.Radio {
	dialer := client.Dialer{Server: w.node.Endpoints()[0].Addr}
	c := client.Config{User: calls.ID("sip:" + name + "@example.org"), Peer: name == "carol"}
	if !c.Peer {
		return radio.Dial(w, dialer, c).SignIn(groups...)
	}
	dialer.Local = netip.MustParseAddrPort("127.0.0.2:0")
	peer := radio.Dial(w, dialer, c)
	peer.AffiliateTo(groups...)
	return peer
}

// call lasts until it is refused, or TNG3 ends it.
func (w world) call(caller *radio.Radio, status int, tweaks ...client.Tweak) {
	w.Helper()
	caller.Start(client.CallOptions{Group: fire}, tweaks...)
	caller.Gets(client.ForCall, status)
	radio.Await[client.Ended](caller, nil)
}

func (w world) groupCall() {
	w.user("bob", fire)
	w.call(w.user("alice", fire), 200)
}

func (c *collector) span(t *testing.T, name, user string, parent *tracepb.Span) *tracepb.Span {
	t.Helper()
	for _, s := range c.spans {
		if s.Name == name && valueOf(s.Attributes, "mcptt.user").GetStringValue() == "sip:"+user+"@example.org" &&
			(parent == nil || bytes.Equal(s.ParentSpanId, parent.SpanId) && bytes.Equal(s.TraceId, parent.TraceId)) {
			return s
		}
	}
	t.Fatalf("none of the %d spans is %s's %s", len(c.spans), user, name)
	return nil
}

func hasEvent(s *tracepb.Span, name, key, value string) bool {
	return slices.ContainsFunc(s.Events, func(e *tracepb.Span_Event) bool {
		return e.Name == name && strings.EqualFold(valueOf(e.Attributes, key).GetStringValue(), value)
	})
}

func hasTransition(s *tracepb.Span, machine string) bool {
	return slices.ContainsFunc(s.Events, func(e *tracepb.Span_Event) bool {
		return strings.HasPrefix(e.Name, machine+": ") && strings.Contains(e.Name, " -> ")
	})
}

func TestTracesReachACollector(t *testing.T) {
	const traceID, peerSpan = "0123456789abcdef0123456789abcdef", "00000000000000aa"
	traceparent := client.Tweak{Add: []sip.Header{sip.NewHeader("traceparent", "00-"+traceID+"-"+peerSpan+"-01")}}
	for _, via := range []protocol{overHTTP, overGRPC} {
		t.Run(string(via), func(t *testing.T) {
			c := collect(t, via)
			t.Setenv("OTEL_RESOURCE_ATTRIBUTES", "site=north")
			w := newWorld(t)
			w.call(w.user("dave"), 403, traceparent)
			w.groupCall()
			w.call(w.user("carol", fire), 200, traceparent)
			check(t, w.close())
			c.mu.Lock()
			defer c.mu.Unlock()

			call := c.span(t, "call", "alice", nil)
			if !hasEvent(call, "timer expired", "mcptt.timer", "TNG3") || !hasTransition(call, "group call") {
				t.Errorf("the call's events are %v", call.Events)
			}
			for _, user := range []string{"alice", "bob"} {
				if leg := c.span(t, "leg", user, call); !hasTransition(leg, "leg") {
					t.Errorf("the events of %s's leg are %v", user, leg.Events)
				}
			}
			refused := c.span(t, "call", "dave", nil)
			if valueOf(refused.Attributes, "mcptt.warning").GetIntValue() != 116 || refused.Status.GetCode() != tracepb.Status_STATUS_CODE_ERROR {
				t.Errorf("the refused call is %v", refused)
			}
			if hex.EncodeToString(refused.TraceId) == traceID {
				t.Error("a client's traceparent was believed")
			}
			if s := c.span(t, "call", "carol", nil); hex.EncodeToString(s.TraceId) != traceID || hex.EncodeToString(s.ParentSpanId) != peerSpan {
				t.Errorf("the peer's call has trace %x and parent %x", s.TraceId, s.ParentSpanId)
			}
			for key, want := range map[string]string{"service.name": "mcptt", "service.version": "v1.2.3", "site": "north"} {
				if got := valueOf(c.resource, key).GetStringValue(); got != want {
					t.Errorf("%s is %q, want %q", key, got, want)
				}
			}
			if !slices.Contains(c.metrics, "mcptt.calls.started") {
				t.Errorf("the metrics are %v", c.metrics)
			}
		})
	}
}

func TestVariablesChooseWhatIsExported(t *testing.T) {
	for _, c := range []struct {
		variable, value        string
		tracer, spans, metrics bool
	}{
		{"OTEL_SERVICE_NAME", "radio", true, true, true},
		{"OTEL_EXPORTER_OTLP_ENDPOINT", "", false, false, false},
		{"OTEL_SDK_DISABLED", "TRUE", false, false, false},
		{"OTEL_TRACES_EXPORTER", "none", false, false, true},
		{"OTEL_METRICS_EXPORTER", "prometheus", true, true, false},
		{"OTEL_TRACES_SAMPLER", "always_off", true, false, true},
	} {
		t.Run(c.variable, func(t *testing.T) {
			got := collect(t, overHTTP)
			t.Setenv(c.variable, c.value)
			w := newWorld(t)
			w.call(w.user("dave"), 403)
			w.expectSeries("mcptt_refusals_total{")
			check(t, w.close())
			got.mu.Lock()
			defer got.mu.Unlock()
			if (w.providers.Tracer != nil) != c.tracer || (len(got.spans) > 0) != c.spans || (len(got.metrics) > 0) != c.metrics {
				t.Errorf("got tracer %T, %d spans and %d metrics", w.providers.Tracer, len(got.spans), len(got.metrics))
			}
		})
	}
}

func TestWrongVariableIsNamed(t *testing.T) {
	for variable, value := range map[string]string{"OTEL_TRACES_EXPORTER": "zipkin", "OTEL_EXPORTER_OTLP_METRICS_PROTOCOL": "http/json"} {
		t.Run(variable, func(t *testing.T) {
			collect(t, overHTTP)
			t.Setenv(variable, value)
			if _, err := Start(t.Context(), ""); err == nil || !strings.Contains(err.Error(), value) {
				t.Errorf("got %v", err)
			}
		})
	}
}

// The collector takes connections and never answers. An export would wait an hour for it, and the
// queue holds one span. Each Close takes all of flushTime, so they run side by side.
func TestDeadCollectorHoldsNothingUp(t *testing.T) {
	t.Setenv("OTEL_EXPORTER_OTLP_TIMEOUT", "3600000")
	t.Setenv("OTEL_BSP_EXPORT_TIMEOUT", "3600000")
	t.Setenv("OTEL_BSP_MAX_QUEUE_SIZE", "1")
	t.Setenv("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "1")
	for _, via := range []protocol{overHTTP, overGRPC} {
		export(t, via, "http://"+listen(t).Addr().String())
		w := newWorld(t)
		dave := w.user("dave")
		for range 5 {
			w.call(dave, 403)
		}
		w.groupCall()
		closed := make(chan error, 1)
		check(t, w.node.Close())
		go func() { closed <- w.providers.Close() }()
		defer func() {
			select {
			case err := <-closed:
				if err == nil {
					t.Errorf("%s: the loss of telemetry was not reported", via)
				}
			case <-time.After(8 * flushTime):
				t.Errorf("%s: Close waits for the collector", via)
			}
		}()
	}
}

func (w world) expectSeries(prefixes ...string) {
	w.Helper()
	res, err := http.Get("http://" + w.node.AdminAddr().String() + "/metrics")
	check(w.T, err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	check(w.T, err)
	for _, prefix := range prefixes {
		if !bytes.Contains(text, []byte("\n"+prefix)) {
			w.Errorf("/metrics has no %s", prefix)
		}
	}
}

func TestPrometheusText(t *testing.T) {
	w := newWorld(t)
	w.groupCall()
	w.call(w.user("dave"), 403)
	w.expectSeries(
		`mcptt_calls_started_total{mcptt_call_kind="prearranged"} 1`, `mcptt_refusals_total{mcptt_status="403",mcptt_warning="116"} 1`,
		`mcptt_timer_expiries_total{mcptt_timer="TNG3"} 1`, "mcptt_calls_active{", "mcptt_legs_active ", "mcptt_setup_duration_seconds_bucket{",
		"mcptt_media_relayed_total ", "mcptt_media_dropped_total{", "mcptt_sip_messages_total{", "go_goroutines ")
	check(t, w.close())
}
