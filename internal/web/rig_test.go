package web

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/web/webtest"
)

const (
	boat   = api + "/connections/sea-breeze"
	office = api + "/connections/office"
)

// document is the embedded one, made strict: a reply may hold no field that it leaves out.
var document = sync.OnceValue(func() *openapi3.T {
	doc, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err != nil {
		panic(err)
	}
	for _, schema := range doc.Components.Schemas {
		schema.Value.WithoutAdditionalProperties()
	}
	return doc
})

type rig struct {
	*testing.T
	*webtest.Daemon
	site    *site
	handler http.Handler
	// checked counts the replies that were held against the document.
	checked int
}

func newRig(t *testing.T, config Config) *rig {
	r := &rig{T: t, Daemon: webtest.New(3)}
	config.Source = cmp.Or[Source](config.Source, r.Daemon)
	config.Metrics = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("up 1\n")) })
	r.site = newSite(config)
	r.handler = r.site.handler()
	return r
}

// inVirtualTime runs a story while history is kept.
func inVirtualTime(t *testing.T, story func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, Config{})
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go r.site.keepHistory(ctx)
		synctest.Wait()
		story(r)
	})
}

// pass lets time go by, calling each once a second, before the sample.
func (r *rig) pass(d time.Duration, each func()) {
	for range int(d / time.Second) {
		each()
		time.Sleep(time.Second)
		synctest.Wait()
	}
}

// sail sends 50 deltas a second in 10 packets of 100 bytes, of which one is lost and sent again.
func (r *rig) sail(d time.Duration) {
	r.pass(d, func() {
		r.Vessel.Input.Update(func(e *status.Endpoint) { e.Deltas += 50 })
		r.Vessel.Sending.Update(func(s *status.Sending) {
			s.Sent[1], s.Confirmed, s.RawBytes = s.Sent[1]+50, s.Confirmed+50, s.RawBytes+10000
		})
		r.Cellular.Update(func(l *status.Link) {
			l.BytesOut, l.PacketsOut, l.Delivered, l.Lost, l.Retransmissions = l.BytesOut+1000, l.PacketsOut+10, l.Delivered+9, l.Lost+1, l.Retransmissions+1
		})
	})
}

// do makes a request, with headers as names and values, and checks the reply against the OpenAPI document.
func (r *rig) do(method, path, body string, headers ...string) *httptest.ResponseRecorder {
	r.Helper()
	request := httptest.NewRequest(method, "http://localhost:8446"+path, strings.NewReader(body))
	request.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	reply := httptest.NewRecorder()
	r.handler.ServeHTTP(reply, request)

	if item := document().Paths.Value(request.Pattern); item != nil && item.GetOperation(method) != nil {
		responses := item.GetOperation(method).Responses
		media := cmp.Or(responses.Status(reply.Code), responses.Default()).Value.Content.Get(reply.Header().Get("Content-Type"))
		require.NotNil(r, media, "%s %s replied with %s", method, path, reply.Header().Get("Content-Type"))
		var value any = reply.Body.String()
		if reply.Header().Get("Content-Type") == "application/json" {
			require.NoError(r, json.Unmarshal(reply.Body.Bytes(), &value))
		}
		require.NoError(r, media.Schema.Value.VisitJSON(value), "%s %s", method, path)
		r.checked++
	}
	return reply
}

func ask[Reply any](r *rig, method, path, body string) (reply Reply) {
	r.Helper()
	got := r.do(method, path, body)
	require.Equal(r, http.StatusOK, got.Code, got.Body.String())
	require.NoError(r, json.Unmarshal(got.Body.Bytes(), &reply))
	return reply
}

func read[Reply any](r *rig, path string) Reply {
	r.Helper()
	return ask[Reply](r, http.MethodGet, path, "")
}

func (r *rig) text(path string) string { return r.do(http.MethodGet, path, "").Body.String() }
