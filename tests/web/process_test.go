//go:build unix

package web

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/internal/web"
)

const key, token = "Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA", "dashboard-token-8d1f"

func TestMain(m *testing.M) { live.Main(m) }

// process is a running edgelinkd.
type process struct {
	*testing.T
	*live.Process
	dir, url string
}

// start runs a configuration in a folder of its own, with no environment but that given.
func start(t *testing.T, config string, env ...string) *process {
	p := &process{T: t, dir: t.TempDir()}
	config = "version: 1\nstate_dir: state\nhttp: {listen: '127.0.0.1:0', token: {env: TOKEN}}\n" + config
	require.NoError(t, os.WriteFile(filepath.Join(p.dir, "edgelinkd.yaml"), []byte(config), 0o600))
	cmd := exec.Command(live.Edgelinkd(t), "run", "--config", "edgelinkd.yaml")
	cmd.Dir, cmd.Env = p.dir, append(env, "KEY="+key, "TOKEN="+token, "HOME="+p.dir)
	p.Process = live.Start(t, cmd)
	p.await("the dashboard's address", func() bool {
		require.NotRegexp(t, "(?m)^edgelinkd: ", p.Log.String())
		p.url = regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(p.Log.String())
		return p.url != ""
	})
	return p
}

func (p *process) read(name string) string {
	text, _ := os.ReadFile(filepath.Join(p.dir, name))
	return string(text)
}

func (p *process) await(what string, condition func() bool) {
	p.Helper()
	live.Await(p.T, what, condition)
}

// call also checks that no secret is in the reply.
func (p *process) call(method, path, body string) (code int, reply string) {
	p.Helper()
	request, err := http.NewRequest(method, p.url+path, strings.NewReader(body))
	require.NoError(p, err)
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}}
	response, err := http.DefaultClient.Do(request)
	require.NoError(p, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(p, err)
	assert.NotRegexp(p, key+"|"+token, string(text))
	return response.StatusCode, string(text)
}

func (p *process) status() (now web.Status) {
	_, reply := p.call(http.MethodGet, web.StatusPath, "")
	require.NoError(p, json.Unmarshal([]byte(reply), &now))
	return now
}

// relay carries one vessel's datagrams to a shore, and loses those that it is told to.
type relay struct {
	address string
	// lose is how many more datagrams to the shore are lost.
	lose atomic.Int64
}

func newRelay(t *testing.T, shore string) *relay {
	r := new(relay)
	r.address = live.Relay(t, shore, func(toShore bool, _ int) bool { return !toShore || r.lose.Load() == 0 || r.lose.Add(-1) < 0 })
	return r
}

// pair is a shore, and a vessel that reaches it through two relays.
type pair struct {
	vessel, shore   *process
	primary, backup *relay
	sent            int
}

func newPair(t *testing.T, env ...string) *pair {
	address := live.FreeAddress(t)
	p := &pair{primary: newRelay(t, address), backup: newRelay(t, address)}
	p.shore = start(t, fmt.Sprintf("shores: [{name: office, key: {env: KEY}, listen: [%q], outputs: [out]}]", address),
		append([]string{"OTEL_SERVICE_NAME=shore"}, env...)...)
	p.vessel = start(t, fmt.Sprintf(
		"vessels: [{name: boat, key: {env: KEY}, input: '-', self: vessels.urn:mrn:imo:mmsi:230000001, protocol: lean, interval: 100ms, "+
			"links: [{to: %q, failover: {failback_delay: 100ms}}, {to: %q, failover: {failback_delay: 100ms}}]}]",
		p.primary.address, p.backup.address), append([]string{"OTEL_SERVICE_NAME=vessel"}, env...)...)
	p.vessel.await("a session", func() bool { return p.vessel.status().Health == web.OK })
	return p
}

// deliver sends a position and waits for it to be written ashore.
func (p *pair) deliver() {
	p.sent++
	_, err := fmt.Fprintf(p.vessel.Stdin, `{"updates":[{"values":[{"path":"navigation.position","value":{"latitude":60,"longitude":%d}}]}]}`+"\n", p.sent)
	require.NoError(p.vessel, err)
	p.shore.await("the delta", func() bool { return strings.Count(p.shore.read("out"), "\n") == p.sent })
}
