//go:build linux

package machine

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

// site is a folder with a key, in which daemons run.
type site struct {
	testing.TB
	binary, dir string
}

func newSite(t testing.TB) site {
	s := site{TB: t, binary: testenv.Build(t), dir: t.TempDir()}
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
	require.Eventually(s, condition, 2*time.Minute, 10*time.Millisecond, "still waiting until %s", what)
}

func (s site) freeAddress() string {
	port, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(s, err)
	defer port.Close()
	return port.LocalAddr().String()
}

type daemon struct {
	site
	cmd     *exec.Cmd
	input   io.WriteCloser
	logName string
}

// start runs a command line in the site's folder, until the test ends.
func (s site) start(words ...string) *daemon {
	log, err := os.CreateTemp(s.dir, "log")
	require.NoError(s, err)
	defer log.Close()
	d := &daemon{site: s, cmd: exec.Command(words[0], words[1:]...), logName: filepath.Base(log.Name())}
	d.cmd.Dir, d.cmd.Stderr = s.dir, log
	d.input, err = d.cmd.StdinPipe()
	require.NoError(s, err)
	require.NoError(s, d.cmd.Start())
	s.Cleanup(func() {
		_ = d.cmd.Process.Kill()
		if _ = d.cmd.Wait(); s.Failed() {
			s.Logf("%s:\n%s", words, s.read(d.logName))
		}
	})
	return d
}

func (s site) shore(address, output string) *daemon {
	d := s.start(s.binary, "shore", "--listen", address, "--output", output, "--key-file", "key", "--state-dir", "shore", "--http", "off")
	d.awaitLog("listening")
	return d
}

// vessel has its dashboard on, as it would aboard.
func (s site) vessel(address string) *daemon {
	return s.start(s.binary, "vessel", "--to", address, "--input", "-", "--key-file", "key", "--state-dir", "vessel", "--http", "127.0.0.1:0")
}

func (d *daemon) awaitLog(text string) {
	d.Helper()
	d.await("the log says "+text, func() bool { return bytes.Contains(d.read(d.logName), []byte(text)) })
}

func (d *daemon) say(lines []byte) {
	_, err := d.input.Write(lines)
	require.NoError(d, err)
}

// peakMB is the most resident memory so far, the program's own pages included.
func (d *daemon) peakMB() float64 {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.cmd.Process.Pid))
	require.NoError(d, err)
	_, rest, _ := strings.Cut(string(text), "VmHWM:")
	kB, err := strconv.ParseFloat(strings.Fields(rest)[0], 64)
	require.NoError(d, err)
	return kB * 1024 / 1e6
}

// wait returns the CPU time that the daemon used, once it has exited cleanly.
func (d *daemon) wait() time.Duration {
	require.NoError(d, d.cmd.Wait())
	return d.cmd.ProcessState.UserTime() + d.cmd.ProcessState.SystemTime()
}

func (d *daemon) terminate() time.Duration {
	require.NoError(d, d.cmd.Process.Signal(syscall.SIGTERM))
	return d.wait()
}
