//go:build unix

package daemon

import (
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/signalk/fakeserver"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

const (
	reloaded = "reloaded the configuration"
	refused  = "the last good configuration stays in force"
)

// bothEnds is a vessel, a relay and a final shore in one daemon.
const bothEnds = `version: 1
http: off
vessels:
  - {name: boat, input: "-", key: {file: key}, links: "%[1]s", interval: %[3]s}
  - {name: uplink, input: "relay://", key: {file: key}, links: "%[2]s", interval: %[4]s}
shores:
  - {name: near, listen: "%[1]s", key: {file: key}, outputs: ["relay://uplink"], journal: %[5]s}
  - {name: far, listen: "%[2]s", key: {file: key}, outputs: [out]}
`

func TestReloadsUnderLoadRestartOnlyWhatChangedAndLoseNothing(t *testing.T) {
	s := newSite(t)
	near, far := live.FreeAddress(s), live.FreeAddress(s)
	s.write("all.yaml", bothEnds, near, far, "10ms", "10ms", "1GiB")
	daemon := s.start("run", "--config", "all.yaml")
	daemon.AwaitLog("msg=listening", 2)
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for tick := time.Tick(2 * time.Millisecond); ; daemon.say(1) {
			select {
			case <-tick:
			case <-stop:
				return
			}
		}
	}()
	restarts := func(change func()) (names []string) {
		before := len(daemon.Log.String())
		change()
		daemon.reload(reloaded)
		for line := range strings.Lines(daemon.Log.String()[before:]) {
			if _, name, found := strings.Cut(line, `"starting a connection" name=`); found {
				names = append(names, strings.TrimSpace(name))
			}
		}
		size := len(s.read("out"))
		s.await("data to flow again", func() bool { return len(s.read("out")) > size })
		return names
	}
	require.Empty(t, restarts(func() {}))
	require.Equal(t, []string{"boat"}, restarts(func() { s.write("all.yaml", bothEnds, near, far, "20ms", "10ms", "1GiB") }))
	require.Equal(t, []string{"uplink"}, restarts(func() { s.write("all.yaml", bothEnds, near, far, "20ms", "20ms", "1GiB") }))
	require.Equal(t, []string{"near"}, restarts(func() { s.write("all.yaml", bothEnds, near, far, "20ms", "20ms", "2GiB") }))
	require.Equal(t, []string{"near", "far", "boat", "uplink"}, restarts(func() { s.write("key", otherKey) }))
	close(stop)
	<-stopped
	daemon.say(1)
	s.requireAll("out", daemon.said)
	daemon.Terminate()
}

func TestASignalKInputIsReloadedWhileItsShoreIsAway(t *testing.T) {
	s := newSite(t)
	fake := fakeserver.Start(t, fakeserver.Settings{})
	server := httptest.NewServer(fake)
	defer server.Close()
	const file = "version: 1\nhttp: 127.0.0.1:0\nvessels: [{input: '%s', key: {file: key}, links: '%s', interval: %s}]"
	away := live.FreeAddress(s)
	s.write("vessel.yaml", file, server.URL, away, "1s")
	vessel := s.start("run", "--config", "vessel.yaml")
	vessel.AwaitLog("the dashboard is at", 1)
	spool := func(n int) {
		s.await("the input", func() bool {
			fake.Publish(numbered(n))
			output, _ := s.command(live.Edgelinkd(s), "status").Output()
			return regexp.MustCompile(`\(ready, [1-9]`).Match(output)
		})
	}
	spool(0)
	s.write("vessel.yaml", file, server.URL, away, "2s")
	vessel.reload(reloaded)
	spool(1)

	s.start("shore", "--listen", away, "--key-file", "key", "--output", "out", "--http", "off")
	s.await("data from before and after", func() bool {
		return strings.Contains(s.read("out"), `"value":0`) && strings.Contains(s.read("out"), `"value":1`)
	})
	vessel.Terminate()
}

func TestAFailedReloadLeavesTheLastGoodConfigurationInForce(t *testing.T) {
	s := newSite(t)
	const file = "version: 1\nhttp: off\nshores:\n  - listen: %s\n    key: {file: shore.key}\n    outputs: out\n%s"
	address := live.FreeAddress(s)
	s.write("shore.key", sharedKey)
	s.write("shore.yaml", file, address, "")
	shore := s.start("run", "--config", "shore.yaml")
	shore.AwaitLog("msg=listening", 1)

	s.write("shore.yaml", file, address, "    jurnal: 2GB\n")
	shore.reload(refused)
	require.Contains(t, shore.Log.String(), `shore.yaml:7: shores[0]: unknown key \"jurnal\"; did you mean \"journal\"?`)

	s.write("shore.yaml", file, address, "state_dir: elsewhere\n")
	shore.reload(refused)
	require.Contains(t, shore.Log.String(), "shore.yaml:7: state_dir: cannot change")

	// This one passes every check, and fails only once the old connection has gone. The old key has gone too.
	busy, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	defer busy.Close()
	s.write("shore.key", otherKey)
	s.write("shore.yaml", file, busy.LocalAddr(), "")
	shore.reload(refused)
	require.Contains(t, shore.Log.String(), "shore.yaml:4: shores[0]: cannot listen")

	s.start("vessel", "--to", address, "--key-file", "key", "--input", "-", "--http", "off", "--interval", "10ms").say(3)
	s.requireAll("out", 3)
	shore.Terminate()
}

func TestSystemdHearsOfReadinessReloadsAndLife(t *testing.T) {
	s := newSite(t)
	dir, err := os.MkdirTemp("", "notify") // A socket's path is short.
	require.NoError(t, err)
	defer os.RemoveAll(dir)
	socket, err := net.ListenPacket("unixgram", filepath.Join(dir, "socket"))
	require.NoError(t, err)
	defer socket.Close()
	hear := func(want string) {
		require.NoError(t, socket.SetDeadline(time.Now().Add(live.Patience)))
		for buffer := make([]byte, 1024); ; {
			n, _, err := socket.ReadFrom(buffer)
			require.NoError(t, err, want)
			if strings.HasPrefix(string(buffer[:n]), want) {
				return
			}
		}
	}
	s.env = append(s.env, "NOTIFY_SOCKET="+socket.LocalAddr().String(), "WATCHDOG_USEC=400000", "STATE_DIRECTORY="+s.path("unit"))
	address := live.FreeAddress(s)
	s.write("shore.yaml", "version: 1\nhttp: off\nshores: [{listen: '%s', key: {file: key}, outputs: out}]", address)
	shore := s.start("run", "--config", "shore.yaml")
	hear("READY=1")
	_, err = net.ListenPacket("udp", address)
	require.ErrorIs(t, err, syscall.EADDRINUSE, "it was ready before it listened")
	require.DirExists(t, s.path("unit/shores/shore"))
	hear("WATCHDOG=1")
	hear("WATCHDOG=1")
	require.NoError(t, shore.Cmd.Process.Signal(syscall.SIGHUP))
	hear("RELOADING=1")
	hear("READY=1")
	require.NoError(t, shore.Cmd.Process.Signal(syscall.SIGTERM))
	hear("STOPPING=1")
	shore.RequireExit(0)
}
