//go:build unix

package signalk

import (
	"os"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

func TestMain(m *testing.M) { live.Main(m) }

func writeFile(t *testing.T, path, text string) string {
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// relay passes datagrams between a vessel and a shore.
type relay struct {
	address string
	// allowance is how many more bytes the vessel may send.
	allowance atomic.Int64
}

const unlimited = 1 << 60

func startRelay(t *testing.T, shoreAddress string) *relay {
	r := new(relay)
	r.allowance.Store(unlimited)
	r.address = live.Relay(t, shoreAddress, func(toShore bool, size int) bool { return !toShore || r.allowance.Add(-int64(size)) >= 0 })
	return r
}
