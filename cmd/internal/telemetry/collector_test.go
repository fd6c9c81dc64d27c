package telemetry

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	metricspb "go.opentelemetry.io/proto/otlp/collector/metrics/v1"
	tracespb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"
)

// A collector is an OTLP receiver on loopback.
type collector struct {
	mu       sync.Mutex
	spans    []*tracepb.Span
	metrics  []string
	resource []*commonpb.KeyValue
}

type traceService struct {
	tracespb.UnimplementedTraceServiceServer
	*collector
}

func (c traceService) Export(_ context.Context, req *tracespb.ExportTraceServiceRequest) (*tracespb.ExportTraceServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, resource := range req.ResourceSpans {
		c.resource = resource.Resource.Attributes
		for _, scope := range resource.ScopeSpans {
			c.spans = append(c.spans, scope.Spans...)
		}
	}
	return &tracespb.ExportTraceServiceResponse{}, nil
}

type metricsService struct {
	metricspb.UnimplementedMetricsServiceServer
	*collector
}

func (c metricsService) Export(_ context.Context, req *metricspb.ExportMetricsServiceRequest) (*metricspb.ExportMetricsServiceResponse, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, resource := range req.ResourceMetrics {
		for _, scope := range resource.ScopeMetrics {
			for _, m := range scope.Metrics {
				c.metrics = append(c.metrics, m.Name)
			}
		}
	}
	return &metricspb.ExportMetricsServiceResponse{}, nil
}

// collect starts a collector, and points the environment at it.
func collect(t *testing.T, via protocol) *collector {
	c := &collector{}
	traces, metrics := traceService{collector: c}, metricsService{collector: c}
	if via == overGRPC {
		server, listener := grpc.NewServer(), listen(t)
		tracespb.RegisterTraceServiceServer(server, traces)
		metricspb.RegisterMetricsServiceServer(server, metrics)
		go func() { _ = server.Serve(listener) }() // until Stop
		t.Cleanup(server.Stop)
		export(t, via, "http://"+listener.Addr().String())
		return c
	}
	mux := http.NewServeMux()
	mux.Handle("POST /v1/traces", overPOST(t, traces.Export))
	mux.Handle("POST /v1/metrics", overPOST(t, metrics.Export))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	export(t, via, server.URL)
	return c
}

func overPOST[Req, Res any](t *testing.T, export func(context.Context, *Req) (Res, error)) http.HandlerFunc {
	return func(_ http.ResponseWriter, r *http.Request) {
		req := new(Req)
		data, err := io.ReadAll(r.Body)
		if err == nil {
			err = proto.Unmarshal(data, any(req).(proto.Message))
		}
		if err == nil {
			_, err = export(r.Context(), req)
		}
		if err != nil {
			t.Error(err)
		}
	}
}

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

func export(t *testing.T, via protocol, url string) {
	t.Setenv("OTEL_EXPORTER_OTLP_PROTOCOL", string(via))
	t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", url)
}

func valueOf(attrs []*commonpb.KeyValue, key string) *commonpb.AnyValue {
	for _, a := range attrs {
		if a.Key == key {
			return a.Value
		}
	}
	return nil
}
