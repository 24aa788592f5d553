//go:build unix

package daemon

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	patience  = 25 * time.Second
	sharedKey = "Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA"
	otherKey  = "Zr4tW8nC2vX6bM1kQ9hD5jF3sG7pL0yE"
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "edgelinkd")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "edgelinkd")
	if output, err := exec.Command("go", "build", "-o", binary, "../../cmd/edgelinkd").CombinedOutput(); err != nil {
		panic(string(output))
	}
	_ = flag.Set("test.parallel", "8") // The stories mostly wait. The command line still overrides this.
	m.Run()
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
	cmd := s.command(binary, args...)
	output, _ := cmd.CombinedOutput()
	require.Equal(s, status, cmd.ProcessState.ExitCode(), "%v: %s", args, output)
	return string(output)
}

func (s *site) await(what string, condition func() bool) {
	s.Helper()
	require.Eventually(s, condition, patience, 10*time.Millisecond, what)
}

// freeAddress is a loopback port that is free on both UDP and TCP.
func (s *site) freeAddress() string {
	for {
		udp, err := net.ListenPacket("udp", "127.0.0.1:0")
		require.NoError(s, err)
		tcp, err := net.Listen("tcp", udp.LocalAddr().String())
		if udp.Close(); err == nil {
			tcp.Close()
			return udp.LocalAddr().String()
		}
	}
}

type process struct {
	*site
	cmd         *exec.Cmd
	stdin       io.WriteCloser
	stdout, log transcript
	exited      chan struct{}
	said        int
}

type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *transcript) Write(text []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(text)
}

func (t *transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

func (s *site) start(args ...string) *process { return s.launch(s.command(binary, args...)) }

func (s *site) launch(cmd *exec.Cmd) *process {
	p := &process{site: s, cmd: cmd, exited: make(chan struct{})}
	if cmd.Stderr = &p.log; cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	var err error
	p.stdin, err = cmd.StdinPipe()
	require.NoError(s, err)
	require.NoError(s, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	s.Cleanup(func() {
		_ = cmd.Process.Kill()
		if <-p.exited; s.Failed() {
			s.Logf("%v:\n%s", cmd.Args[1:], p.log.String())
		}
	})
	return p
}

// shore starts one that writes to the file "out", and returns its address.
func (s *site) shore(flags ...string) (*process, string) {
	address := s.freeAddress()
	p := s.start(append([]string{"shore", "--listen", address, "--key-file", "key", "--output", "out", "--http", "127.0.0.1:0"}, flags...)...)
	p.awaitLog("msg=listening", 1)
	return p, address
}

func (p *process) awaitLog(text string, times int) {
	p.Helper()
	p.await("a log line with "+text, func() bool { return strings.Count(p.log.String(), text) >= times })
}

// reload sends SIGHUP, and waits for one more log line with the given outcome.
func (p *process) reload(outcome string) {
	p.Helper()
	before := strings.Count(p.log.String(), outcome)
	require.NoError(p, p.cmd.Process.Signal(syscall.SIGHUP))
	p.awaitLog(outcome, before+1)
}

func (p *process) requireExit(status int) {
	p.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.Fatal("it did not exit")
	}
	require.Equal(p, status, p.cmd.ProcessState.ExitCode())
}

func (p *process) stop(signal os.Signal) {
	p.Helper()
	require.NoError(p, p.cmd.Process.Signal(signal))
	p.requireExit(0)
}

func numbered(n int) string {
	return fmt.Sprintf(`{"context":"vessels.urn:mrn:imo:mmsi:230000001","updates":[{"values":[{"path":"navigation.log","value":%d}]}]}`, n)
}

func (p *process) say(count int) {
	for range count {
		_, _ = fmt.Fprintln(p.stdin, numbered(p.said)) // If it is lost, the count at the end shows it.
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
