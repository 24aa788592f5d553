//go:build unix

package signalk

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

const position = "navigation.position"

// harbour is what the stories share, since a server takes seconds to start.
type harbour struct {
	// sailing plays a sample log; quiet has no instruments.
	sailing, quiet *server
	binary, key    string
}

func TestBetweenTwoRealServers(t *testing.T) {
	dir := t.TempDir()
	h := &harbour{
		sailing: startServer(t, "c0d79334-4e25-4245-8892-54e8ccc80001", "plaka.log"),
		quiet:   startServer(t, "c0d79334-4e25-4245-8892-54e8ccc80002", ""),
		binary:  live.Edgelinkd(t),
	}
	key, err := exec.Command(h.binary, "keygen").Output()
	require.NoError(t, err)
	h.key = writeFile(t, filepath.Join(dir, "key"), string(key))
	h.sailing.awaitRunning(t)
	h.quiet.awaitRunning(t)

	t.Run("faults are told apart", h.diagnosis)
	t.Run("a read-only token ashore is noticed", h.readOnlyToken)
	t.Run("the boat appears after approval, and after a restart", h.firstVoyage)
	t.Run("the position never goes backwards", h.backlog)
	t.Run("a two-way pair does not loop", h.twoWay)
}

func (h *harbour) daemon(t *testing.T, role, stateDir string, args ...string) *live.Process {
	return live.Start(t, exec.Command(h.binary, append([]string{role, "--key-file", h.key, "--state-dir", stateDir, "--http", "off"}, args...)...))
}

func (h *harbour) diagnosis(t *testing.T) {
	for _, c := range []struct {
		config signalk.Config
		want   error
	}{
		{signalk.Config{URL: h.quiet.url + "/elsewhere"}, signalk.ErrNotSignalK},
		{signalk.Config{URL: h.quiet.url}, signalk.ErrCannotRead},
		{signalk.Config{URL: h.quiet.url, Token: h.sailing.token("admin")}, signalk.ErrBadToken},
		{signalk.Config{URL: h.quiet.url, Token: h.quiet.token("readonly")}, nil},
		{signalk.Config{URL: h.quiet.url, Token: h.quiet.token("readonly"), Write: true}, signalk.ErrCannotWrite},
		// Behind a proxy that takes the Authorization header and hides the login status.
		{signalk.Config{URL: h.quiet.proxy(t), Token: h.quiet.token("readwrite"), Write: true}, nil},
		{signalk.Config{URL: h.quiet.proxy(t), Token: h.quiet.token("readonly"), Write: true}, signalk.ErrCannotWrite},
		{signalk.Config{URL: h.quiet.proxy(t)}, signalk.ErrCannotRead},
	} {
		_, err := signalk.Diagnose(t.Context(), c.config)
		assert.ErrorIs(t, err, c.want, c.config.URL)
	}
}

func (h *harbour) readOnlyToken(t *testing.T) {
	const boat = "vessels.urn:mrn:imo:mmsi:230000077"
	link, state := live.FreeAddress(t), t.TempDir()
	shore := h.daemon(t, "shore", state, "--listen", link, "--output", h.quiet.url, "--token-file", h.quiet.tokenFile(t, "readonly"))
	shore.AwaitLog("the token may only read", 1)

	// The vessel exits once the shore has its one delta.
	input := writeFile(t, filepath.Join(t.TempDir(), "input"), string(reading(boat, position, `{"latitude":1,"longitude":2}`))+"\n")
	output, err := exec.CommandContext(t.Context(), h.binary, "vessel", "--key-file", h.key, "--state-dir", t.TempDir(), "--http", "off", "--to", link, "--input", input).CombinedOutput()
	require.NoError(t, err, "%s", output)
	assert.Empty(t, h.quiet.get(t, boat, position))

	shore.Kill()
	h.daemon(t, "shore", state, "--listen", link, "--output", h.quiet.url, "--token-file", h.quiet.tokenFile(t, "readwrite"))
	live.Await(t, "what was held back is written", func() bool { return h.quiet.get(t, boat, position).Value["latitude"] == 1.0 })
}

func (h *harbour) firstVoyage(t *testing.T) {
	boat, home, link, state := h.sailing, h.quiet, live.FreeAddress(t), t.TempDir()
	const alarm = "notifications.bilge"
	boat.instrument(t)(reading(boat.self, alarm, `{"state":"alarm","method":["sound"],"message":"Water"}`),
		[]byte(`{"updates":[{"meta":[{"path":"navigation.position","value":{"displayName":"Where we are"}}]}]}`))

	shore := h.daemon(t, "shore", state, "--listen", link, "--output", home.url)
	vessel := h.daemon(t, "vessel", t.TempDir(), "--to", link, "--input", boat.url, "--interval", "200ms")
	vessel.AwaitLog(boat.approve(t, "readonly"), 1)
	shoreID := home.approve(t, "readwrite")
	shore.AwaitLog(shoreID, 1)

	check := func() leaf {
		var meta struct{ DisplayName string }
		live.Await(t, "the boat, its alarm and its metadata are ashore", func() bool {
			return home.get(t, boat.self, position).Value != nil && home.get(t, boat.self, alarm).Value["message"] == "Water" &&
				home.call(t, http.MethodGet, "/signalk/v1/api/vessels/"+boat.self[len("vessels."):]+"/navigation/position/meta", "", &meta) && meta.DisplayName == "Where we are"
		})
		var registered map[string]struct{ Context, Path string }
		require.True(t, home.call(t, http.MethodGet, "/signalk/v2/api/notifications", "", &registered))
		assert.Contains(t, fmt.Sprint(registered), boat.self+" "+alarm)
		return home.get(t, boat.self, position)
	}
	ashore := check()
	assert.InDelta(t, 60, ashore.Value["latitude"], 0.5)
	assert.Equal(t, boat.get(t, boat.self, position).Source, ashore.Source)
	assert.Empty(t, home.get(t, home.self, position), "the shore's own vessel has not moved")

	// With the vessel gone, only the shore daemon can put the boat back.
	vessel.Kill()
	home.restart(t)
	assert.GreaterOrEqual(t, check().Timestamp, ashore.Timestamp)

	// The token is kept, and renewed when it is revoked.
	shore.Kill()
	shore = h.daemon(t, "shore", state, "--listen", link, "--output", home.url)
	shore.AwaitLog("connected to the Signal K server", 1)
	shore.Kill()
	require.True(t, home.call(t, http.MethodDelete, "/skServer/security/devices/"+shoreID, "", nil))
	shore = h.daemon(t, "shore", state, "--listen", link, "--output", home.url)
	assert.Equal(t, shoreID, home.approve(t, "readwrite"))
	shore.AwaitLog("connected to the Signal K server", 1)
	assert.NotContains(t, shore.Log.String()+vessel.Log.String(), "eyJ", "every token starts so")
}

func steps(t *testing.T, positions []string) []int {
	numbers := make([]int, len(positions))
	for i, text := range positions {
		var fix struct{ Step int }
		require.NoError(t, json.Unmarshal([]byte(text), &fix))
		numbers[i] = fix.Step
	}
	return numbers
}

// filed lists a path's values in an output file.
func filed(file, context, path string) (values []string) {
	text, _ := os.ReadFile(file)
	for line := range bytes.Lines(text) {
		values = append(values, valuesAt(line, context, path)...)
	}
	return values
}

func (h *harbour) backlog(t *testing.T) {
	boat, home, link, state := h.quiet, h.sailing, live.FreeAddress(t), t.TempDir()
	relay, history := startRelay(t, link), filepath.Join(t.TempDir(), "history")
	feed, shown := boat.instrument(t), home.watch(t, boat.self, position)
	received := func() []int { return steps(t, filed(history, boat.self, position)) }
	last := 0
	const stamp = "2001-02-03T04:05:06.789Z" // It never advances, so it cannot be what orders them.
	sail := func(count int) {
		var frames [][]byte
		for range count {
			last++
			// Noise that no codec can shrink keeps the backlog large.
			frames = append(frames, fmt.Appendf(nil, `{"updates":[{"$source":"gps","timestamp":%q,"values":[{"path":%q,"value":{"latitude":%.4f,"longitude":20,"step":%d,"noise":%q}}]}]}`,
				stamp, position, 50+float64(last)/1e4, last, rand.Text()+rand.Text()+rand.Text()+rand.Text()))
		}
		feed(frames...)
	}
	startShore := func() *live.Process {
		shore := h.daemon(t, "shore", state, "--listen", link, "--output", home.url, "--output", history, "--token-file", home.tokenFile(t, "readwrite"))
		shore.AwaitLog("connected to the Signal K server", 1)
		return shore
	}
	shore := startShore()
	vessel := h.daemon(t, "vessel", t.TempDir(), "--to", relay.address, "--input", boat.url, "--token-file", boat.tokenFile(t, "readonly"), "--interval", "200ms")
	sail(1)
	live.Await(t, "the first position is ashore", func() bool { return len(shown()) > 0 })

	// The outage lasts until its data is no longer live. The boat then lies
	// still, so that no new position can cover up a step backwards.
	relay.allowance.Store(0)
	live.Await(t, "the vessel notices", func() bool {
		sail(1)
		return strings.Contains(vessel.Log.String(), "link is down")
	})
	sail(8000)
	time.Sleep(5 * time.Second)
	live.Await(t, "the latest position has overtaken the backlog", func() bool {
		relay.allowance.Store(10_000) // A slow link, so that the backlog takes seconds.
		return slices.Contains(steps(t, shown()), last) && !slices.IsSorted(received())
	})
	shore.Kill()
	require.Less(t, len(received()), last, "the shore must die in mid-backlog")
	startShore()
	relay.allowance.Store(unlimited)
	live.Await(t, "the whole backlog is ashore", func() bool { return len(received()) >= last })

	sail(1)
	live.Await(t, "the next position is ashore", func() bool { return slices.Contains(steps(t, shown()), last) })
	assert.True(t, slices.IsSorted(steps(t, shown())), "the server showed %v", steps(t, shown()))
	assert.Equal(t, stamp, home.get(t, boat.self, position).Timestamp)
}

const pairConfig = `
version: 1
state_dir: %q
http: {listen: "off"}
vessels:
  - name: out
    input: %[2]q
    token: {file: %[3]q}
    key: {file: %[4]q}
    interval: 100ms
    links: [{to: %[5]q}]
shores:
  - name: in
    listen: [%[6]q]
    key: {file: %[4]q}
    outputs:
      - {to: %[2]q, token: {file: %[3]q}}
      - {to: %[7]q}
`

func (h *harbour) twoWay(t *testing.T) {
	const target, alarm = "vessels.urn:mrn:imo:mmsi:230000099", "notifications.collision"
	a, b, linkA, linkB := h.sailing, h.quiet, live.FreeAddress(t), live.FreeAddress(t)
	end := func(s *server, listen, to string) (launch func() *live.Process, received string) {
		dir := t.TempDir()
		received = filepath.Join(dir, "received")
		config := writeFile(t, filepath.Join(dir, "config.yaml"), fmt.Sprintf(pairConfig, filepath.Join(dir, "state"), s.url, s.tokenFile(t, "readwrite"), h.key, to, listen, received))
		return func() *live.Process { return live.Start(t, exec.Command(h.binary, "run", "--config", config)) }, received
	}
	launchA, atA := end(a, linkA, linkB)
	launchB, atB := end(b, linkB, linkA)
	launchA()
	daemonB := launchB()

	// A marker goes each way, behind anything that was going to loop.
	feedA, feedB := a.instrument(t), b.instrument(t)
	roundTrip := func() {
		marker := fmt.Sprintf(`{"id":%q}`, rand.Text())
		feedA(reading(a.self, "test.marker", marker))
		live.Await(t, "A's marker is at B", func() bool {
			got, _ := json.Marshal(b.get(t, a.self, "test.marker").Value)
			return string(got) == marker
		})
		feedB(reading(b.self, "test.marker", marker))
		live.Await(t, "B's marker is at A", func() bool { return slices.Contains(filed(atA, b.self, "test.marker"), marker) })
	}
	roundTrip()
	feedA(reading(target, position, `{"latitude":1.50,"longitude":2}`), reading(target, alarm, `{"state":"warn","method":["sound"],"message":"Close"}`),
		reading(target, alarm, "null"), reading(target, "", `{"name":"Target"}`))
	roundTrip()
	// B's server now replays all that from its cache to a daemon that has forgotten it.
	daemonB.Kill()
	launchB()
	roundTrip()
	roundTrip()

	assert.Len(t, filed(atB, target, position), 1)
	assert.Len(t, filed(atB, target, alarm), 2)
	returned, err := os.ReadFile(atA)
	require.NoError(t, err)
	assert.NotContains(t, string(returned), target)
	assert.Empty(t, filed(atA, a.self, "test.marker"))
	live.Await(t, "the link's own figures are on the boat's server", func() bool {
		return a.call(t, http.MethodGet, "/signalk/v1/api/vessels/self/networking/edgeLink", "", nil)
	})
}
