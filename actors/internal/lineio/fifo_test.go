//go:build unix

package lineio

import (
	"bufio"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

func newFIFO(t *testing.T) string {
	fifo := filepath.Join(t.TempDir(), "fifo")
	require.NoError(t, syscall.Mkfifo(fifo, 0o600))
	return fifo
}

func TestAFIFOsNextReaderGetsWhatTheLastOneLeft(t *testing.T) {
	output := Output{Name: "fifo", Path: newFIFO(t), Disk: store.OS(), Status: new(status.Cell[status.Endpoint])}
	_, journal := startOutput(t, simdisk.New(), output, 10)
	read := func() string {
		file, err := os.Open(output.Path)
		require.NoError(t, err)
		defer file.Close()
		return readLines(t, bufio.NewReader(file), 10)
	}
	assert.Equal(t, lines(0, 10), read())
	journal.Tell(arrival{20})
	require.Eventually(t, func() bool { return strings.Contains(output.Status.Load().Problem, "broken pipe") }, time.Minute, time.Millisecond)
	assert.Equal(t, lines(10, 20), read())
}

func TestAFIFOIsReadUntilItsWriterClosesIt(t *testing.T) {
	fifo := newFIFO(t)
	v := startInput(t, NewSource(fifo, nil), true)
	require.NoError(t, os.WriteFile(fifo, []byte(lines(0, 5000)), 0))
	require.NoError(t, (<-v.ended).Err)
	assert.Equal(t, lines(0, 5000), v.text.String())
}
