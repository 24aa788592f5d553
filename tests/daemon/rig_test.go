//go:build unix

package daemon

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

const (
	sharedKey = "Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA"
	otherKey  = "Zr4tW8nC2vX6bM1kQ9hD5jF3sG7pL0yE"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // The stories mostly wait. The command line still overrides this.
	live.Main(m)
}

// site is a user's folder, with a key in it, and their environment.
type site struct {
	*testing.T
	dir string
	env []string
}

func newSite(t *testing.T) *site {
	t.Parallel()
	s := &site{T: t, dir: t.TempDir()}
	s.env = []string{"HOME=" + s.dir, "XDG_STATE_HOME=" + s.path("state")}
	s.write("key", sharedKey)
	return s
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) write(name, format string, args ...any) {
	require.NoError(s, os.WriteFile(s.path(name), fmt.Appendf(nil, format, args...), 0o600))
}

func (s *site) read(name string) string {
	text, _ := os.ReadFile(s.path(name))
	return string(text)
}

func (s *site) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env = s.dir, s.env
	return cmd
}

// run returns all that a command printed, having checked its exit status.
func (s *site) run(status int, args ...string) string {
	s.Helper()
	cmd := s.command(live.Edgelinkd(s), args...)
	output, _ := cmd.CombinedOutput()
	require.Equal(s, status, cmd.ProcessState.ExitCode(), "%v: %s", args, output)
	return string(output)
}

func (s *site) await(what string, condition func() bool) {
	s.Helper()
	live.Await(s, what, condition)
}

type process struct {
	*site
	*live.Process
	said int
}

func (s *site) start(args ...string) *process { return s.launch(s.command(live.Edgelinkd(s), args...)) }

func (s *site) launch(cmd *exec.Cmd) *process {
	return &process{site: s, Process: live.Start(s, cmd)}
}

// shore starts one that writes to the file "out", and returns its address.
func (s *site) shore(flags ...string) (*process, string) {
	address := live.FreeAddress(s)
	p := s.start(append([]string{"shore", "--listen", address, "--key-file", "key", "--output", "out", "--http", "127.0.0.1:0"}, flags...)...)
	p.AwaitLog("msg=listening", 1)
	return p, address
}

// reload sends SIGHUP, and waits for one more log line with the given outcome.
func (p *process) reload(outcome string) {
	p.Helper()
	before := strings.Count(p.Log.String(), outcome)
	require.NoError(p, p.Cmd.Process.Signal(syscall.SIGHUP))
	p.AwaitLog(outcome, before+1)
}

func (p *process) stop(signal os.Signal) {
	p.Helper()
	require.NoError(p, p.Cmd.Process.Signal(signal))
	p.RequireExit(0)
}

func numbered(n int) string {
	return fmt.Sprintf(`{"context":"vessels.urn:mrn:imo:mmsi:230000001","updates":[{"values":[{"path":"navigation.log","value":%d}]}]}`, n)
}

func (p *process) say(count int) {
	for range count {
		_, _ = fmt.Fprintln(p.Stdin, numbered(p.said)) // If it is lost, the count at the end shows it.
		p.said++
	}
}

// requireAll waits for a file to hold the first count deltas, once each.
func (s *site) requireAll(name string, count int) {
	s.Helper()
	s.await("every delta in "+name, func() bool { return strings.Count(s.read(name), "\n") >= count })
	seen := map[string]int{}
	for line := range strings.Lines(s.read(name)) {
		seen[strings.TrimSpace(line)]++
	}
	for n := range count {
		require.Equal(s, 1, seen[numbered(n)], "delta %d", n)
	}
	require.Len(s, seen, count)
}
