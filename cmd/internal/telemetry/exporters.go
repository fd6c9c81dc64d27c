package telemetry

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"

	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetricgrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
)

// A signal is a kind of telemetry, as the variables spell it.
type signal string

const (
	tracesSignal  signal = "TRACES"
	metricsSignal signal = "METRICS"
)

// A protocol carries OTLP. The exporters read their endpoints, headers and certificates themselves.
type protocol string

const (
	none     protocol = ""
	overHTTP protocol = "http/protobuf"
	overGRPC protocol = "grpc"
)

// protocolOf says how a signal is exported, if it is.
func protocolOf(s signal) (protocol, error) {
	if env("OTEL_SDK_DISABLED") == "true" {
		return none, nil
	}
	if wanted, err := wantsOTLP(s); !wanted {
		return none, err
	}
	switch p := cmp.Or(protocol(otlpEnv(s, "PROTOCOL")), overHTTP); p {
	case overHTTP, overGRPC:
		return p, nil
	default:
		return none, fmt.Errorf("the OTLP protocol for %s is %q, and not %s or %s", strings.ToLower(string(s)), p, overHTTP, overGRPC)
	}
}

// wantsOTLP departs from the specification in one thing: with no variable set, it is false.
func wantsOTLP(s signal) (bool, error) {
	variable := "OTEL_" + string(s) + "_EXPORTER"
	if env(variable) == "" {
		return otlpEnv(s, "ENDPOINT") != "", nil
	}
	wanted := false
	for name := range strings.SplitSeq(env(variable), ",") {
		switch name := strings.TrimSpace(name); {
		case name == "otlp":
			wanted = true
		case name == "none", name == "prometheus" && s == metricsSignal:
		default:
			return false, fmt.Errorf("%s names %q, and not otlp or none", variable, name)
		}
	}
	return wanted, nil
}

func otlpEnv(s signal, setting string) string {
	return cmp.Or(env("OTEL_EXPORTER_OTLP_"+string(s)+"_"+setting), env("OTEL_EXPORTER_OTLP_"+setting))
}

func env(name string) string { return strings.ToLower(strings.TrimSpace(os.Getenv(name))) }

func (p protocol) spanExporter(ctx context.Context) (sdktrace.SpanExporter, error) {
	if p == overGRPC {
		return otlptracegrpc.New(ctx)
	}
	return otlptracehttp.New(ctx)
}

func (p protocol) metricExporter(ctx context.Context) (sdkmetric.Exporter, error) {
	if p == overGRPC {
		return otlpmetricgrpc.New(ctx)
	}
	return otlpmetrichttp.New(ctx)
}
