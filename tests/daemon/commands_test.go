//go:build unix

package daemon

import (
	"encoding/json"
	"net"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

func TestANewcomerGoesFromInitToDataAshore(t *testing.T) {
	s := newSite(t)
	address := live.FreeAddress(s)
	s.run(0, "init", "--to", address, "--input", "-", "--output", "out", "--dir", "pair")
	s.write("pair/shore.yaml", "%shttp: 127.0.0.1:0\n", strings.Replace(s.read("pair/shore.yaml"), `- ":`, `- "127.0.0.1:`, 1))
	s.write("pair/vessel.yaml", "%shttp: {listen: '127.0.0.1:0', token: {file: ../key}}\n", s.read("pair/vessel.yaml"))
	require.Contains(t, s.run(1, "init", "--dir", "pair"), "already exists")
	require.Contains(t, s.run(0, "check", "--config", "pair/vessel.yaml"), "is valid")
	require.NoDirExists(t, s.path("state"), "check has no side effects")

	shore := s.start("run", "--config", "pair/shore.yaml")
	shore.AwaitLog("msg=listening", 1)
	vessel := s.start("run", "--config", "pair/vessel.yaml")
	vessel.say(10)
	s.requireAll("pair/out", 10)

	shows := func(line string, where ...string) {
		s.await(line, func() bool {
			return regexp.MustCompile(line).MatchString(s.run(0, append([]string{"status"}, where...)...))
		})
	}
	shows(`primary +`+address+` +up +active`, "-c", "pair/vessel.yaml")
	shows(`vessels.urn\S+ +127.0.0.1:\d+ +lean +online .* 10\n`, "--state-dir", regexp.MustCompile(`state=(\S+)`).FindStringSubmatch(shore.Log.String())[1])
	var status struct {
		Vessels []struct{ Sending struct{ Spooled int } }
	}
	require.NoError(t, json.Unmarshal([]byte(s.run(0, "status", "-c", "pair/vessel.yaml", "--json")), &status))
	require.Equal(t, 10, status.Vessels[0].Sending.Spooled)

	vessel.stop(syscall.SIGINT)
	require.NoError(t, shore.Cmd.Process.Kill())
	shore.RequireExit(-1)
	require.Contains(t, s.run(1, "status", "-c", "pair/shore.yaml"), "no daemon is running")
}

func TestMistakesAreExplainedInTheFlagsOwnWords(t *testing.T) {
	s := newSite(t)
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer busy.Close()
	vessel, shore := "vessel --to "+live.FreeAddress(s)+" --key-file key --input - ", "shore --key-file key --listen "+live.FreeAddress(s)+" --output - "
	for line, want := range map[string]string{
		"vessel":                          "--to is required",
		"shore --listen 127.0.0.1:1":      "--key-file is required",
		"run":                             "--config is required",
		"vesel":                           "did you mean vessel?",
		shore + "--output localhost:3000": "write http://localhost:3000",
		vessel + "--protocol v4":          `--protocol: "v4" is not one of`,
		vessel + "--preset fast":          "--preset: unknown preset",
		vessel + "--interval 5":           "write it with its unit",
		vessel + "--spool-size 100":       "--spool-size: 100B is less than",
		vessel + "--to 4446":              "--to: \"4446\" is only a port",
		vessel + "--token-file key":       "--token-file does nothing",
		vessel + "--log-level loud":       "--log-level",
		vessel + "--key-file nowhere":     "--key-file: open nowhere",
		vessel + "--http 0.0.0.0:8446":    "--http-token-file is required",
		vessel + "--input localhost":      "--input: there is no file",
		shore + "--rotate-daily":          "--rotate-daily does nothing",
		shore + "--output -":              "--output: - is given twice",
		shore + "--accept lean,v9":        `--accept: "v9"`,

		shore + "--http " + busy.Addr().String():                       "--http: listen tcp",
		shore + "--http off --listen relink://" + busy.Addr().String(): "cannot listen on",
		vessel + "--key-file " + otherKey:                              "looks like a secret",
		vessel + "--input http://127.0.0.1:1 --token-file nowhere":     "--token-file: open nowhere",
		shore + "--output http://127.0.0.1:1 --token-file nowhere":     "--token-file: open nowhere",
		vessel + "--key=" + otherKey:                                   "unknown flag: --key",
		"doctor --listen 127.0.0.1:1 --to 127.0.0.1:1 --key-file key":  "`edgelinkd vessel` has no --listen",
		"keygen --out key": "already exists",
	} {
		output := s.run(1, strings.Fields(line)...)
		require.Contains(t, output, want, line)
		require.NotContains(t, output, otherKey)
		require.NotRegexp(t, `(vessels|shores)\[`, output)
	}
	require.Equal(t, sharedKey, s.read("key"))
}

func TestASignalThatIsSentTwiceStillStopsCleanly(t *testing.T) {
	s := newSite(t)
	vessel := s.start("vessel", "--to", live.FreeAddress(s), "--key-file", "key", "--input", "-", "--http", "127.0.0.1:0")
	vessel.AwaitLog("the dashboard is at", 1)
	for began := time.Now(); time.Since(began) < 20*time.Millisecond; {
		_ = vessel.Cmd.Process.Signal(syscall.SIGTERM) // It may have gone already.
	}
	vessel.RequireExit(0)
}

func TestKeygenKeepsTheKeyPrivate(t *testing.T) {
	s := newSite(t)
	require.Empty(t, s.run(0, "keygen", "--out", "new"))
	info, err := os.Stat(s.path("new"))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode())
	require.NotEqual(t, s.read("new"), s.run(0, "keygen"))
}

func TestALeftoverSpoolGoesOnlyToItsOwnShore(t *testing.T) {
	s := newSite(t)
	away := live.FreeAddress(s)
	vessel := func(to string) *process {
		return s.start("vessel", "--to", to, "--key-file", "key", "--input", "-", "--http", "off")
	}
	first := vessel(away)
	first.say(5)
	first.Stdin.Close()
	first.AwaitLog("waiting for the shore", 1)
	require.Contains(t, s.run(1, "vessel", "--to", away, "--key-file", "key", "--input", "-"), "--state-dir: the state folder")
	first.Terminate()

	_, other := s.shore()
	stranger := vessel(other)
	stranger.Stdin.Close()
	stranger.RequireExit(0)
	require.Empty(t, s.read("out"))

	s.start("shore", "--listen", away, "--key-file", "key", "--output", "own", "--http", "off")
	vessel(away)
	s.requireAll("own", 5)
}

func TestABusyDefaultPortIsOnlyAWarning(t *testing.T) {
	s := newSite(t)
	var shore *process
	s.await("a warning of the busy port", func() bool { // Another program may hold the port, and let go of it.
		if busy, err := net.Listen("tcp", "127.0.0.1:8447"); err == nil {
			t.Cleanup(func() { busy.Close() })
		}
		if shore != nil {
			shore.Terminate()
		}
		shore = s.start("shore", "--listen", live.FreeAddress(s), "--key-file", "key", "--output", "-")
		shore.AwaitLog("msg=listening", 1)
		return strings.Contains(shore.Log.String(), "usual port is busy")
	})
	require.Contains(t, s.run(0, "status"), `Shore connection "shore"`)
	shore.Terminate()
}

func TestAShoreWhoseOnlyReaderHasGoneStopsAndKeepsTheData(t *testing.T) {
	s := newSite(t)
	address := live.FreeAddress(s)
	args := []string{"shore", "--listen", address, "--key-file", "key", "--output", "-", "--http", "off"}
	reader, writer, err := os.Pipe()
	require.NoError(t, err)
	defer writer.Close()
	reader.Close()
	cmd := s.command(live.Edgelinkd(s), args...)
	cmd.Stdout = writer
	shore := s.launch(cmd)
	s.start("vessel", "--to", address, "--key-file", "key", "--input", "-", "--http", "off", "--interval", "10ms").say(1)
	shore.RequireExit(1)
	require.Contains(t, shore.Log.String(), "standard output was closed")

	again := s.start(args...)
	s.await("the delta", func() bool { return again.Stdout.String() == numbered(0)+"\n" })
}
