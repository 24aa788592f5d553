// Package live runs real processes for tests, on real sockets and in real time.
package live

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Patience is for a busy machine. No wait should come near it.
const Patience = 90 * time.Second

// Await waits until a condition holds.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	AwaitFor(t, Patience, what, condition)
}

// AwaitFor is Await with a limit of its own.
func AwaitFor(t testing.TB, limit time.Duration, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(limit); !condition(); time.Sleep(10 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "waited in vain: %s", what)
	}
}

// Transcript is what a process has written so far.
type Transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (t *Transcript) Write(text []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.Write(text)
}

func (t *Transcript) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.text.String()
}

// Process is killed when its test ends, and the end of its log is shown if that failed.
type Process struct {
	Cmd         *exec.Cmd
	Stdin       io.WriteCloser
	Stdout, Log Transcript

	t      testing.TB
	exited chan struct{}
}

// Start starts a command. Its standard output goes to Stdout, unless the command has its own.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: cmd, t: t, exited: make(chan struct{})}
	if cmd.Stderr = &p.Log; cmd.Stdout == nil {
		cmd.Stdout = &p.Stdout
	}
	cmd.WaitDelay = time.Second // A grandchild may keep the pipes open.
	var err error
	p.Stdin, err = cmd.StdinPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		log := p.Log.String()
		// With GOFLAGS=-race the daemon is built with the detector too, and a killed one has no status to tell.
		if at := strings.Index(log, "WARNING: DATA RACE"); at >= 0 {
			t.Errorf("%v:\n%s", cmd.Args[1:], log[at:min(len(log), at+8000)])
		} else if t.Failed() {
			t.Logf("%v:\n%s", cmd.Args[1:], log[max(0, len(log)-8000):])
		}
	})
	return p
}

// AwaitLog waits until the log has some text, that many times.
func (p *Process) AwaitLog(text string, times int) {
	p.t.Helper()
	Await(p.t, "a log line with "+text, func() bool { return strings.Count(p.Log.String(), text) >= times })
}

// Kill returns when the process is gone.
func (p *Process) Kill() {
	_ = p.Cmd.Process.Kill() // It may have gone already.
	<-p.exited
}

// Terminate sends SIGTERM, and requires a clean exit.
func (p *Process) Terminate() {
	p.t.Helper()
	require.NoError(p.t, p.Cmd.Process.Signal(syscall.SIGTERM))
	p.RequireExit(0)
}

// RequireExit waits for the process to end with a status.
func (p *Process) RequireExit(status int) {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatal("it did not exit")
	}
	require.Equal(p.t, status, p.Cmd.ProcessState.ExitCode())
}

// CPU is the time that a process used before it ended.
func (p *Process) CPU() time.Duration {
	<-p.exited
	return p.Cmd.ProcessState.UserTime() + p.Cmd.ProcessState.SystemTime()
}

// PeakMB is the most resident memory so far, the program's own pages included.
// It asks Linux's /proc, because a child's rusage starts from its parent's peak.
func (p *Process) PeakMB() float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Cmd.Process.Pid))
	require.NoError(p.t, err)
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes float64
	_, err = fmt.Sscan(rest, &kibibytes)
	require.NoError(p.t, err, "the process has died")
	return kibibytes * 1024 / 1e6
}
