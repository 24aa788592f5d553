// Package telemetry sets up OpenTelemetry from the standard OTEL_* variables.
// Unless they ask for export, it builds nothing until /metrics is first read.
package telemetry

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlpmetric/otlpmetrichttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace"
	otelprometheus "go.opentelemetry.io/otel/exporters/prometheus"
	sdkmetric "go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/tracing"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const service = "edgelinkd"

// Source is the running daemon; a web.Source is one. It is not called until
// metrics are collected, and then from any goroutine.
type Source interface {
	Vessels() []*status.Vessel
	Shores() []*status.Shore
	Tree() []runtime.Node
}

// Config sets up telemetry.
type Config struct {
	Version string
	Source  Source
	Log     *slog.Logger
}

// Telemetry is a process's traces and metrics.
type Telemetry struct {
	// Tracer is nil unless traces are exported.
	Tracer trace.Tracer
	// Metrics answers in Prometheus form.
	Metrics http.Handler

	complaints *complaints
	exporters  []func(context.Context) error // each flushes and stops one
}

// Setup reads the environment. Its error names the variable at fault.
func Setup(config Config) (*Telemetry, error) {
	traces, badTraces := exported("TRACES")
	metrics, badMetrics := exported("METRICS")
	if badTraces != nil {
		return nil, badTraces
	} else if badMetrics != nil {
		return nil, badMetrics
	}
	t := &Telemetry{Metrics: scraper(config)}
	if !traces && !metrics {
		return t, nil
	}
	t.complaints = hearComplaints(config.Log)
	var err error
	if traces {
		err = t.exportTraces(config)
	}
	if metrics && err == nil {
		err = t.exportMetrics(config)
	}
	// The SDK reports a bad setting and goes on with its default, which on a metered link can be dear.
	if err = errors.Join(err, t.complaints.start()); err != nil {
		abandoned, cancel := context.WithCancel(context.Background())
		cancel()
		for _, stop := range t.exporters {
			_ = stop(abandoned)
		}
		return nil, fmt.Errorf("an OTEL_* variable is wrong: %w", err)
	}
	return t, nil
}

func describe(config Config) (*resource.Resource, error) {
	return resource.New(context.Background(),
		resource.WithAttributes(attribute.String("service.name", service), attribute.String("service.version", config.Version)),
		resource.WithHost(), resource.WithTelemetrySDK(), resource.WithFromEnv())
}

func (t *Telemetry) exportTraces(config Config) error {
	process, err := describe(config)
	if err != nil {
		return err
	}
	client, err := newUploader()
	if err != nil {
		return err
	}
	exporter, err := otlptrace.New(context.Background(), client)
	if err != nil {
		return err
	}
	// The batcher's queue is bounded and drops spans when full, so an actor never waits for a collector.
	provider := sdktrace.NewTracerProvider(sdktrace.WithBatcher(exporter), sdktrace.WithIDGenerator(tracing.IDs{}), sdktrace.WithResource(process))
	t.Tracer, t.exporters = provider.Tracer(service), append(t.exporters, provider.Shutdown)
	return nil
}

func (t *Telemetry) exportMetrics(config Config) error {
	var options []otlpmetrichttp.Option
	if _, endpoint := setting("METRICS", "ENDPOINT"); endpoint == "" {
		options = append(options, otlpmetrichttp.WithEndpointURL(defaultEndpoint+"/v1/metrics")) // The library's own is https.
	}
	exporter, err := otlpmetrichttp.New(context.Background(), options...)
	if err != nil {
		return err
	}
	reader := sdkmetric.NewPeriodicReader(exporter)
	t.exporters = append(t.exporters, reader.Shutdown)
	return measure(config, reader)
}

// measure makes the instruments, for one reader.
func measure(config Config, reader sdkmetric.Reader) error {
	process, err := describe(config)
	provider := sdkmetric.NewMeterProvider(sdkmetric.WithReader(reader), sdkmetric.WithResource(process))
	return errors.Join(err, observe(provider.Meter(service), config.Source))
}

func scraper(config Config) http.Handler {
	build := sync.OnceValues(func() (http.Handler, error) {
		registry := prometheus.NewRegistry()
		registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
		reader, err := otelprometheus.New(otelprometheus.WithRegisterer(registry), otelprometheus.WithoutScopeInfo())
		if err != nil {
			return nil, err
		}
		// A compressor would take a megabyte to save a few kilobytes.
		return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true}), measure(config, reader)
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if handler, err := build(); err != nil {
			http.Error(w, "cannot set up metrics: "+err.Error(), http.StatusInternalServerError)
		} else {
			handler.ServeHTTP(w, r)
		}
	})
}

// Shutdown exports what is left, until ctx ends. Call it once the actors have stopped.
func (t *Telemetry) Shutdown(ctx context.Context) {
	var stopping sync.WaitGroup
	for _, stop := range t.exporters {
		stopping.Go(func() {
			if err := stop(ctx); err != nil {
				t.complaints.Handle(err)
			}
		})
	}
	stopping.Wait()
}
