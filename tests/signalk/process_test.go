//go:build unix

package signalk

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// patience is for a busy machine. No wait should come near it.
const patience = 60 * time.Second

func await(t *testing.T, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(50 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "still waiting until %s", what)
	}
}

func writeFile(t *testing.T, path, text string) string {
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// process is killed when its test ends, and its output shown if that failed.
type process struct {
	logPath string
	kill    func()
}

func start(t *testing.T, name string, cmd *exec.Cmd) *process {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	require.NoError(t, cmd.Start())
	p := &process{logPath: log.Name(), kill: sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})}
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			text := p.log()
			t.Logf("%s:\n%s", name, text[max(0, len(text)-3000):])
		}
	})
	return p
}

func (p *process) log() string {
	text, _ := os.ReadFile(p.logPath)
	return string(text)
}

func (p *process) awaitLog(t *testing.T, text string) {
	t.Helper()
	await(t, "the log says "+text, func() bool { return strings.Contains(p.log(), text) })
}

func listenUDP(t *testing.T) *net.UDPConn {
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	return conn
}

func freeUDP(t *testing.T) string {
	conn := listenUDP(t)
	defer conn.Close()
	return conn.LocalAddr().String()
}

// relay passes datagrams between a vessel and a shore.
type relay struct {
	address string
	// allowance is how many more bytes the vessel may send.
	allowance atomic.Int64
}

const unlimited = 1 << 60

func startRelay(t *testing.T, shoreAddress string) *relay {
	shore, err := net.ResolveUDPAddr("udp", shoreAddress)
	require.NoError(t, err)
	conn := listenUDP(t)
	t.Cleanup(func() { _ = conn.Close() })
	r := &relay{address: conn.LocalAddr().String()}
	r.allowance.Store(unlimited)
	go func() {
		var vessel *net.UDPAddr
		for buffer := make([]byte, 2048); ; {
			n, from, err := conn.ReadFromUDP(buffer)
			if err != nil {
				return
			}
			if from.Port == shore.Port {
				_, _ = conn.WriteToUDP(buffer[:n], vessel)
			} else if vessel = from; r.allowance.Add(-int64(n)) >= 0 {
				_, _ = conn.WriteToUDP(buffer[:n], shore)
			}
		}
	}()
	return r
}
