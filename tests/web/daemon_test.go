//go:build unix

package web

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	otlp "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/edgelinkd/edgelinkd/internal/web"
)

func TestRealProcesses(t *testing.T) {
	for name, story := range map[string]func(*testing.T){
		"one trace follows a batch through a retransmission and a failover": tracesAreConnected,
		"both ends sample the same batches":                                 samplingAgrees,
		"the API shows and steers the pipeline":                             apiSteers,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			story(t)
		})
	}
}

// collector is an OTLP receiver.
type collector struct {
	env []string

	mu sync.Mutex
	// traces holds spans by trace id and span id.
	traces map[string]map[string]span
}

// span is named "service: actor", without what follows a colon in the actor's name.
type span struct{ name, parent string }

func newCollector(t *testing.T) *collector {
	c := &collector{traces: map[string]map[string]span{}}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var request otlp.TracesData
		if assert.Equal(t, "/v1/traces", r.URL.Path) && assert.NoError(t, proto.Unmarshal(body, &request)) {
			c.add(&request)
		}
	}))
	t.Cleanup(server.Close)
	c.env = []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + server.URL, "OTEL_METRICS_EXPORTER=none"}
	return c
}

func (c *collector) add(request *otlp.TracesData) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, process := range request.ResourceSpans {
		service := ""
		for _, attribute := range process.Resource.Attributes {
			if attribute.Key == "service.name" {
				service = attribute.Value.GetStringValue()
			}
		}
		for _, scope := range process.ScopeSpans {
			for _, s := range scope.Spans {
				if c.traces[string(s.TraceId)] == nil {
					c.traces[string(s.TraceId)] = map[string]span{}
				}
				actor, _, _ := strings.Cut(s.Name, ":")
				c.traces[string(s.TraceId)][string(s.SpanId)] = span{name: service + ": " + actor, parent: string(s.ParentSpanId)}
			}
		}
	}
}

// descents lists, for each trace, the way from its root to each span. It fails if a span's parent is missing.
func (c *collector) descents(t *testing.T) (all [][]string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, spans := range c.traces {
		var ways []string
		for _, s := range spans {
			way := s.name
			for s.parent != "" {
				require.Contains(t, spans, s.parent, "%s hangs from nothing", way)
				s = spans[s.parent]
				way = s.name + " > " + way
			}
			ways = append(ways, way)
		}
		all = append(all, ways)
	}
	return all
}

const (
	toQueue  = "vessel: batch > vessel: input > vessel: selector > vessel: spool > vessel: batcher > vessel: codec > vessel: retransmit-queue"
	toLink   = " > vessel: bonding-supervisor > vessel: link-writer"
	toOutput = "vessel: batch > shore: router > shore: sequence-tracker > shore: codec > shore: journal > shore: output"
)

func tracesAreConnected(t *testing.T) {
	c := newCollector(t)
	p := newPair(t, c.env...)
	for p.vessel.status().Vessels[0].Links[0].Retransmissions == 0 { // What is lost may be only a probe.
		require.Less(t, p.sent, 10)
		p.primary.lose.Store(1)
		p.deliver()
	}
	p.primary.lose.Store(math.MaxInt64)
	p.deliver()
	p.vessel.Terminate()
	p.shore.Terminate()

	traces := c.descents(t)
	require.Len(t, traces, p.sent)
	for _, ways := range traces {
		assert.Subset(t, ways, []string{toQueue + toLink, toOutput})
	}
	for _, event := range []string{" > vessel: retransmission" + toLink, " > vessel: failover"} {
		assert.True(t, slices.ContainsFunc(traces, func(ways []string) bool { return slices.Contains(ways, toQueue+event) }), "no trace has %s: %q", event, traces)
	}
}

func samplingAgrees(t *testing.T) {
	c := newCollector(t)
	p := newPair(t, append(c.env, "OTEL_TRACES_SAMPLER=parentbased_traceidratio", "OTEL_TRACES_SAMPLER_ARG=0.5")...)
	for range 30 { // All or none of them are sampled once in 500 million runs.
		p.deliver()
	}
	p.vessel.Terminate()
	p.shore.Terminate()

	traces := c.descents(t)
	assert.NotEmpty(t, traces)
	assert.Less(t, len(traces), p.sent)
	for _, ways := range traces {
		assert.Subset(t, ways, []string{toQueue + toLink, toOutput})
	}
}

func apiSteers(t *testing.T) {
	const boat = "/api/v1/connections/boat"
	p := newPair(t)
	p.deliver()
	var failovers uint64
	p.vessel.await("both links to be up, as a pause of the shore stalls them", func() bool {
		now := p.vessel.status().Vessels[0]
		failovers = now.Sending.Failovers
		return now.Links[0].State == "up" && now.Links[1].State == "up" && now.Sending.ActiveLink == "primary"
	})
	for _, step := range [][4]string{
		{"PUT", boat + "/interval", `{"intervalMs":250}`, `"intervalMs":250,"intervalMode":"manual"`},
		{"DELETE", boat + "/interval", "", `"intervalMs":100,"intervalMode":"fixed"`},
		{"PUT", boat + "/forced-link", `{"link":"backup"}`, `"activeLink":"backup","forcedLink":"backup"`},
		{"DELETE", boat + "/forced-link", "", `"activeLink":"primary"}`},
		{"GET", boat + "/paths", "", `"path":"navigation.position"`},
		{"GET", "/api/v1/actors?q=health-monitor", "", `"total":2`},
		{"GET", "/metrics", "", fmt.Sprintln(`edgelinkd_vessel_failovers_total{connection="boat",role="vessel"}`, failovers+2)},
	} {
		code, reply := p.vessel.call(step[0], step[1], step[2])
		assert.Equal(t, http.StatusOK, code, reply)
		assert.Contains(t, reply, step[3])
	}
	_, fleet := p.shore.call("GET", "/api/v1/connections/office/vessels", "")
	assert.Contains(t, fleet, `"latitude":60`)

	// No route gives a secret away, or fails on real figures.
	_, document := p.shore.call("GET", "/api/v1/openapi.yaml", "")
	paths := regexp.MustCompile(`(?m)^  (/\S+):`).FindAllStringSubmatch(document, -1)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		for id, end := range map[string]*process{"boat": p.vessel, "office": p.shore} {
			code, reply := end.call("GET", strings.Replace(path[1], "{id}", id, 1), "")
			assert.NotEqual(t, http.StatusInternalServerError, code, reply)
		}
	}

	p.shore.Terminate()
	_, err := io.WriteString(p.vessel.Stdin, `{"updates":[{"values":[{"path":"a","value":1}]}]}`+"\n")
	require.NoError(t, err)
	p.vessel.await("the outage to show", func() bool { return p.vessel.status().Health == web.Failing })
	health, _ := p.vessel.call("GET", "/healthz", "")
	ready, _ := p.vessel.call("GET", "/readyz", "")
	assert.Equal(t, []int{http.StatusServiceUnavailable, http.StatusOK}, []int{health, ready})
}
