package telemetry

import (
	"bytes"
	"compress/gzip"
	"encoding/pem"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	otlp "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/web/webtest"
)

// setup leaves only the given OTEL_* variables set.
func setup(t *testing.T, source Source, env ...string) (*Telemetry, error) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
			require.NoError(t, os.Unsetenv(name))
		}
	}
	for _, variable := range env {
		name, value, _ := strings.Cut(variable, "=")
		t.Setenv(name, value)
	}
	return Setup(Config{Version: "test", Source: source, Log: slog.New(slog.NewTextHandler(t.Output(), nil))})
}

func scrape(t *testing.T, source Source) string {
	telemetry, err := setup(t, source)
	require.NoError(t, err)
	reply := httptest.NewRecorder()
	telemetry.Metrics.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	require.Equal(t, http.StatusOK, reply.Code, reply.Body.String())
	return reply.Body.String()
}

func TestNothingIsExportedUnlessAskedFor(t *testing.T) {
	collector := httptest.NewServer(http.NotFoundHandler())
	defer collector.Close()
	endpoint := "OTEL_EXPORTER_OTLP_ENDPOINT=" + collector.URL
	for _, env := range [][]string{
		nil, {"OTEL_EXPORTER_OTLP_PROTOCOL=grpc"}, {endpoint, "OTEL_SDK_DISABLED=true"}, {endpoint, "OTEL_TRACES_EXPORTER=none", "OTEL_METRICS_EXPORTER=prometheus"},
	} {
		telemetry, err := setup(t, nil, env...)
		require.NoError(t, err)
		assert.Nil(t, telemetry.Tracer, env)
		assert.Empty(t, telemetry.exporters, env)
	}
}

func TestABadSettingIsAnErrorThatQuotesNoSecret(t *testing.T) {
	collector := httptest.NewServer(http.NotFoundHandler())
	defer collector.Close()
	for variable, cause := range map[string]string{
		"OTEL_EXPORTER_OTLP_PROTOCOL=grpc":                  "use http/protobuf",
		"OTEL_TRACES_EXPORTER=zipkin":                       "use otlp or none",
		"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=s3cret@host:1":  "TRACES_ENDPOINT must be an http",
		"OTEL_EXPORTER_OTLP_HEADERS=Bearer s3cret":          "HEADERS must be name=value",
		"OTEL_EXPORTER_OTLP_METRICS_HEADERS=Bearer s3cret":  "parse headers",
		"OTEL_EXPORTER_OTLP_TIMEOUT=10s":                    "number of milliseconds",
		"OTEL_EXPORTER_OTLP_COMPRESSION=zstd":               "gzip or none",
		"OTEL_EXPORTER_OTLP_CERTIFICATE=telemetry.go":       "no PEM certificate",
		"OTEL_EXPORTER_OTLP_CLIENT_CERTIFICATE=missing.pem": "CLIENT_KEY",
		"OTEL_TRACES_SAMPLER=sometimes":                     "unsupported sampler",
	} {
		_, err := setup(t, webtest.New(0), "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.URL, variable)
		require.ErrorContains(t, err, cause)
		assert.NotContains(t, err.Error(), "s3cret")
	}
}

func TestTracesAndMetricsReachACollectorAsConfigured(t *testing.T) {
	var mu sync.Mutex
	bodies := map[string][]byte{}
	collector := httptest.NewTLSServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		assert.Equal(t, "Bearer a=b", r.Header.Get("Authorization"))
		if body, err := gzip.NewReader(r.Body); assert.NoError(t, err) {
			bodies[r.URL.Path], _ = io.ReadAll(body)
		}
	}))
	defer collector.Close()
	authority := filepath.Join(t.TempDir(), "authority.pem")
	require.NoError(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: collector.Certificate().Raw}), 0o600))

	telemetry, err := setup(t, webtest.New(1), "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.URL+"/otlp/", "OTEL_EXPORTER_OTLP_CERTIFICATE="+authority,
		"OTEL_EXPORTER_OTLP_HEADERS=x=y, Authorization=Bearer%20a=b", "OTEL_EXPORTER_OTLP_COMPRESSION=gzip", "OTEL_RESOURCE_ATTRIBUTES=hull=FI-1234")
	require.NoError(t, err)
	_, span := telemetry.Tracer.Start(t.Context(), "batch")
	span.End()
	telemetry.Shutdown(t.Context())

	mu.Lock()
	defer mu.Unlock()
	var traces otlp.TracesData
	require.NoError(t, proto.Unmarshal(bodies["/otlp/v1/traces"], &traces))
	require.Len(t, traces.ResourceSpans, 1)
	assert.Equal(t, "batch", traces.ResourceSpans[0].ScopeSpans[0].Spans[0].Name)
	assert.Contains(t, traces.ResourceSpans[0].Resource.String(), "FI-1234")
	assert.Contains(t, string(bodies["/otlp/v1/metrics"]), "edgelinkd.link.rtt")
}

type answering func() int

func (code answering) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: code(), Header: http.Header{"Retry-After": {"3"}}, Body: http.NoBody}, nil
}

func TestABusyCollectorIsTriedAgainUntilTheTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		upload := func(codes ...int) (time.Duration, error) {
			u, began := uploader{url: "http://collector.invalid", header: http.Header{}, timeout: defaultTimeout}, time.Now()
			u.client.Transport = answering(func() (code int) {
				code, codes = codes[0], codes[1:]
				return code
			})
			err := u.UploadTraces(t.Context(), nil)
			return time.Since(began), err
		}
		took, err := upload(503, 429, 200)
		assert.Equal(t, []any{6 * time.Second, nil}, []any{took, err})
		took, err = upload(401)
		assert.Zero(t, took)
		assert.ErrorContains(t, err, "401 Unauthorized")
		took, err = upload(503, 503, 503, 503)
		assert.Equal(t, defaultTimeout, took)
		assert.Error(t, err)
	})
}

func TestAnHourOfFailedExportsIsSixLinesOfLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		c := complaints{log: slog.New(slog.NewTextHandler(&log, nil))}
		require.NoError(t, c.start())
		for range 720 {
			c.Handle(errors.New("connection refused"))
			time.Sleep(5 * time.Second)
		}
		assert.Equal(t, 6, strings.Count(log.String(), "\n"))
		assert.Contains(t, log.String(), `error="connection refused" similar=119`)
	})
}

func TestMetricsShowWhatIsKnownAndNothingElse(t *testing.T) {
	daemon := webtest.New(2)
	daemon.Cellular.Update(func(l *status.Link) { l.BytesOut = 1400 })
	telemetry, err := setup(t, daemon)
	require.NoError(t, err)
	read := func() string {
		reply := httptest.NewRecorder()
		telemetry.Metrics.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/metrics", nil))
		return reply.Body.String()
	}
	text := read()
	for _, line := range []string{
		`edgelinkd_link_rtt_seconds{connection="Sea Breeze",link="cellular",role="vessel"} 0.08`,
		`edgelinkd_link_loss_ratio{connection="Sea Breeze",link="cellular",role="vessel"} 0.01`,
		`edgelinkd_link_traffic_bytes_total{connection="Sea Breeze",direction="out",link="cellular",role="vessel"} 1400`,
		`edgelinkd_link_budget_bytes{connection="Sea Breeze",link="satellite",period="month",role="vessel"} 1e+07`,
		`edgelinkd_shore_vessels{connection="office",presence="online",role="shore"} 2`,
		`edgelinkd_actors_live{connection="office",role="shore"} 5`,
	} {
		assert.Contains(t, text, line+"\n")
	}
	assert.NotContains(t, text, `rtt_seconds{connection="Sea Breeze",link="satellite"`)
	daemon.Cellular.Update(func(l *status.Link) { l.RTTMS = nil })
	assert.NotContains(t, read(), "rtt_seconds", "a figure that is no longer known goes")
}

func TestAFleetAddsNoSeries(t *testing.T) {
	assert.Equal(t, strings.Count(scrape(t, webtest.New(1)), "\n"), strings.Count(scrape(t, webtest.New(1000)), "\n"))
}

func TestEveryMetricIsReportedAndDocumented(t *testing.T) {
	daemon := webtest.New(1)
	daemon.Cellular.Update(func(l *status.Link) { l.Bandwidth = new(1e5) })
	daemon.Vessel.Sending.Update(func(s *status.Sending) { s.Thinned = map[string]uint64{"deny": 1} })
	manual, err := os.ReadFile("../../docs/observability.md")
	require.NoError(t, err)
	reported := 0
	for line := range strings.Lines(scrape(t, daemon)) {
		if name, ours := strings.CutPrefix(line, "# TYPE edgelinkd_"); ours {
			reported++
			assert.True(t, bytes.Contains(manual, []byte("`"+strings.Fields(name)[0]+"`")), name)
		}
	}
	assert.Equal(t, len(instruments), reported)
}
