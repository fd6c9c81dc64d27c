// Package telemetry builds the command's tracer and meter providers from the standard OTEL_*
// variables: [Start] returns the [Providers]. Nothing is exported unless the variables ask for it.
package telemetry

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/attribute"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	"go.opentelemetry.io/otel/metric"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"
)

// flushTime is the longest that a collector can hold up an exit.
const flushTime = 2 * time.Second

// Providers are what an engine reports to.
type Providers struct {
	Tracer  trace.TracerProvider // nil when no trace is exported, so that none is made
	Meter   metric.MeterProvider
	Metrics http.Handler // Prometheus text, whatever the variables say

	shutdowns []func(context.Context) error
}

// Start reads the environment. It waits for no collector: spans queue, and are dropped once the
// queue is full.
func Start(ctx context.Context, version string) (*Providers, error) {
	traces, err1 := protocolOf(tracesSignal)
	metrics, err2 := protocolOf(metricsSignal)
	res, err3 := resource.New(ctx,
		resource.WithAttributes(attribute.String("service.name", "mcptt"), attribute.String("service.version", version)),
		resource.WithTelemetrySDK(), resource.WithFromEnv())
	if err := errors.Join(err1, err2, err3); err != nil {
		return nil, fmt.Errorf("telemetry: %w", err)
	}
	p := &Providers{}
	if err := errors.Join(p.startMeter(ctx, metrics, res), p.startTracer(ctx, traces, res)); err != nil {
		return nil, fmt.Errorf("telemetry: %w", errors.Join(err, p.Close()))
	}
	return p, nil
}

func (p *Providers) startTracer(ctx context.Context, via protocol, res *resource.Resource) error {
	if via == none {
		return nil
	}
	exporter, err := via.spanExporter(ctx)
	if err != nil {
		return err
	}
	provider := sdktrace.NewTracerProvider(sdktrace.WithResource(res), sdktrace.WithBatcher(exporter))
	p.Tracer = provider
	p.shutdowns = append(p.shutdowns, provider.Shutdown)
	return nil
}

func (p *Providers) startMeter(ctx context.Context, via protocol, res *resource.Resource) error {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	scraped, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo())
	if err != nil {
		return err
	}
	options := []sdkmetric.Option{sdkmetric.WithResource(res), sdkmetric.WithReader(scraped)}
	if via != none {
		exporter, err := via.metricExporter(ctx)
		if err != nil {
			return err
		}
		options = append(options, sdkmetric.WithReader(sdkmetric.NewPeriodicReader(exporter)))
	}
	provider := sdkmetric.NewMeterProvider(options...)
	p.Meter = provider
	p.shutdowns = append(p.shutdowns, provider.Shutdown)
	p.Metrics = promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
	return nil
}

// Close exports what is left, for two seconds at most.
func (p *Providers) Close() error {
	ctx, cancel := context.WithTimeout(context.Background(), flushTime)
	defer cancel()
	results := make(chan error, len(p.shutdowns))
	for _, shutdown := range p.shutdowns {
		go func() { results <- shutdown(ctx) }()
	}
	var errs []error
	for range p.shutdowns {
		select {
		case err := <-results:
			errs = append(errs, err)
		case <-ctx.Done():
			return fmt.Errorf("the collector did not answer within %v", flushTime)
		}
	}
	return errors.Join(errs...)
}
