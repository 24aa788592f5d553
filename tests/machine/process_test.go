//go:build linux

package machine

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

func TestMain(m *testing.M) { live.Main(m) }

// site is a folder with a key, in which daemons run.
type site struct {
	testing.TB
	binary, dir string
}

func newSite(t testing.TB) site {
	s := site{TB: t, binary: live.Edgelinkd(t), dir: t.TempDir()}
	s.write("key", edgelink.GenerateKey())
	return s
}

func (s site) write(name, text string) {
	require.NoError(s, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
}

func (s site) read(name string) []byte {
	text, _ := os.ReadFile(filepath.Join(s.dir, name))
	return text
}

func (s site) await(what string, condition func() bool) {
	s.Helper()
	live.Await(s, what, condition)
}

type daemon struct {
	site
	*live.Process
}

// start runs a command line in the site's folder, until the test ends.
func (s site) start(words ...string) *daemon {
	cmd := exec.Command(words[0], words[1:]...)
	cmd.Dir = s.dir
	return &daemon{s, live.Start(s, cmd)}
}

func (s site) shore(address, output string) *daemon {
	d := s.start(s.binary, "shore", "--listen", address, "--output", output, "--key-file", "key", "--state-dir", "shore", "--http", "off")
	d.AwaitLog("listening", 1)
	return d
}

// vessel has its dashboard on, as it would aboard.
func (s site) vessel(address string) *daemon {
	return s.start(s.binary, "vessel", "--to", address, "--input", "-", "--key-file", "key", "--state-dir", "vessel", "--http", "127.0.0.1:0")
}

func (d *daemon) say(lines []byte) {
	_, err := d.Stdin.Write(lines)
	require.NoError(d, err)
}

// terminate returns the CPU time that the daemon used.
func (d *daemon) terminate() time.Duration {
	d.Terminate()
	return d.CPU()
}
