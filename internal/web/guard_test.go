package web

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnAddressThatOthersCanReachNeedsAToken(t *testing.T) {
	for _, address := range []string{":0", "0.0.0.0:0", "[::]:0", "192.0.2.1:0"} {
		_, err := Listen(Config{Address: address})
		assert.ErrorIs(t, err, ErrNeedsToken, address)
	}
}

func TestWithoutTheTokenOnlyHealthAndTheDashboardsFilesAreServed(t *testing.T) {
	const token = "correct horse"
	r := newRig(t, Config{Token: token})
	var open []string
	for _, route := range routes() {
		path := strings.NewReplacer("{id}", "sea-breeze", "{metric}", "rtt").Replace(route.path)
		if r.do(route.method, path, "{}").Code != http.StatusUnauthorized {
			open = append(open, path)
		}
		assert.NotContains(t, r.do(route.method, path, "{}", "Authorization", "Bearer "+token).Body.String(), token)
	}
	assert.Equal(t, []string{"/healthz", "/readyz", api + "/openapi.yaml"}, open)
	assert.JSONEq(t, `{"health":"ok","ready":true}`, r.text("/healthz"))
	assert.Contains(t, r.text("/"), "app.js")

	for header, code := range map[[2]string]int{
		{"Authorization", "bearer " + token}: 200, {"X-Edge-Link-Token", token}: 200, {"X-Management-Token", token}: 200,
		{"Authorization", "Bearer correct"}: 401, {"Authorization", token}: 401, {"Authorization", "Bearer "}: 401, {"X-Edge-Link-Token", token + "s"}: 401,
	} {
		assert.Equal(t, code, r.do("GET", StatusPath, "", header[:]...).Code, header)
	}
}

func TestForeignHostNamesAreRefused(t *testing.T) {
	r := newRig(t, Config{Address: "127.0.0.1:8446", Hosts: []string{"Boat.Example"}})
	for host, code := range map[string]int{
		"localhost": 200, "LOCALHOST.:8446": 200, "127.0.0.1:8446": 200, "[::1]:8446": 200, "[::1]": 200, "boat.example:443": 200,
		"other.example": 403, "localhost.other.example:8446": 403, "127.0.0.1.other.example": 403, ":8446": 403,
	} {
		assert.Equal(t, code, r.do("GET", StatusPath, "", "Host", host).Code, host)
		assert.Equal(t, code, r.do("GET", "/", "", "Host", host).Code, host)
	}
}

func TestAnotherSiteCannotMakeChanges(t *testing.T) {
	r := newRig(t, Config{})
	for _, header := range [][]string{{"Origin", "http://other.example"}, {"Origin", "null"}, {"Origin", "http://localhost:3000"}, {"Sec-Fetch-Site", "same-site"}} {
		assert.Equal(t, http.StatusForbidden, r.do("POST", plugin+"/bonding/failover", "", header...).Code, header)
	}
	assert.Empty(t, r.Vessel.Sending.Load().ForcedLink)
	assert.Equal(t, http.StatusOK, r.do("POST", plugin+"/bonding/failover", "", "Origin", "http://localhost:8446").Code)
	assert.Contains(t, r.do("GET", "/", "").Header().Get("Content-Security-Policy"), "default-src 'none'")
}

func TestBadRequestsAreRefusedWithTheirCause(t *testing.T) {
	r := newRig(t, Config{})
	for _, c := range []struct {
		method, path, body string
		code               int
		cause              string
	}{
		{"PUT", boat + "/interval", `{"intervalMs":99}`, 400, "from 100 to 60000"},
		{"PUT", boat + "/interval", `{"intervalMs":1e300}`, 400, "from 100 to 60000"},
		{"PUT", boat + "/interval", `{}`, 400, "from 100 to 60000"},
		{"PUT", boat + "/interval", `{"intervalMs":"1s"}`, 400, "intervalMs cannot be this string"},
		{"PUT", boat + "/interval", `{"interval":500}`, 400, "unknown field"},
		{"PUT", boat + "/interval", `{"intervalMs":500}{}`, 400, "more follows"},
		{"PUT", boat + "/interval", strings.Repeat(" ", 5000), 413, "longer than 4096"},
		{"PUT", office + "/interval", `{"intervalMs":500}`, 404, "no vessel connection"},
		{"PUT", boat + "/forced-link", `{"link":"pigeon"}`, 400, "no link named"},
		{"PUT", boat + "/forced-link", `{}`, 400, "must name a link"},
		{"PUT", boat + "/alerts/speed", `{}`, 400, "one of rtt"},
		{"PUT", boat + "/alerts/rtt", `{"warning":9,"critical":8}`, 400, "above critical"},
		{"PUT", boat + "/alerts/rtt", `{"warning":-1}`, 400, "above 0"},
		{"PUT", boat + "/alerts/packetLoss", `{"warning":5}`, 400, "is a ratio"},
		{"POST", plugin + "/delta-timer", `{"mode":"manual"}`, 400, "give a value"},
		{"GET", boat + "/history?span=1y", "", 400, "one of 5m, 1h, 24h"},
		{"GET", office + "/vessels?limit=0", "", 400, "limit must be"},
		{"GET", office + "/vessels?offset=-1", "", 400, "offset must be"},
		{"GET", office + "/vessel?name=nobody", "", 404, "has not heard"},
		{"GET", boat + "/interval", "", 405, "PUT and DELETE"},
		{"GET", plugin + "/capture", "", 404, "no such route"},
	} {
		reply := r.do(c.method, c.path, c.body)
		assert.Equal(t, c.code, reply.Code, c)
		assert.Contains(t, reply.Body.String(), c.cause)
	}
	assert.Equal(t, http.StatusUnsupportedMediaType, r.do("PUT", boat+"/interval", `{"intervalMs":500}`, "Content-Type", "text/plain").Code)
	require.Equal(t, "adaptive", r.Vessel.Sending.Load().IntervalMode)
	_, made := r.Shore.Find("nobody")
	assert.False(t, made, "asking for a vessel must not create it")
}
