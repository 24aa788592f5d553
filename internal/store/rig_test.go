package store_test

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

const dir = "state/spool"

// rig is a log on a simulated disk. Each record's data follows from its number.
type rig struct {
	*store.Log
	t        testing.TB
	disk     *simdisk.Disk
	entropy  *rand.ChaCha8
	random   *rand.Rand
	maxBytes int64
	cold     bool
}

func newRig(t testing.TB, seed uint64, maxBytes int64) *rig {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	r := &rig{t: t, disk: simdisk.New(), entropy: rand.NewChaCha8(key), maxBytes: maxBytes, cold: seed%2 == 0}
	r.random = rand.New(r.entropy)
	r.reopen()
	return r
}

func (r *rig) open() (*store.Log, error) {
	return store.Open(r.disk, dir, store.Options{MaxBytes: r.maxBytes, Cold: r.cold, Rand: r.entropy})
}

// reopen abandons the log, as SIGKILL would, and opens it again.
func (r *rig) reopen() {
	r.t.Helper()
	log, err := r.open()
	require.NoError(r.t, err)
	r.Log = log
}

func dataOf(number uint64) []byte {
	return fmt.Appendf(nil, `{"updates":[{"values":[{"path":"navigation.log","value":%d,"noise":"%x"}]}]}`, number, number*0x9E3779B97F4A7C15)
}

func (r *rig) add(count int, precious bool) store.Span {
	first := r.Next()
	for range count {
		r.Append(dataOf(r.Next()), precious)
	}
	return store.Span{First: first, End: r.Next()}
}

// seconds adds ten records and syncs, so many times.
func (r *rig) seconds(count int) store.Span {
	r.t.Helper()
	first := r.Next()
	for range count {
		r.add(10, false)
		require.NoError(r.t, r.Sync())
	}
	return store.Span{First: first, End: r.Next()}
}

// noise adds a record that does not compress.
func (r *rig) noise(size int, precious bool) []byte {
	data := make([]byte, size)
	_, _ = r.entropy.Read(data)
	r.Append(data, precious)
	return data
}

// drain reads to the end, checking order and data, and returns the numbers.
func (r *rig) drain(read func(uint64, int) ([]store.Record, error)) []store.Span {
	r.t.Helper()
	var got []store.Span
	for from := uint64(0); ; {
		records, err := read(from, 1+r.random.IntN(20_000))
		require.NoError(r.t, err)
		if len(records) == 0 {
			return got
		}
		for _, record := range records {
			if record.Number < from || string(record.Data) != string(dataOf(record.Number)) {
				r.t.Fatalf("asked for %d and got %d: %s", from, record.Number, record.Data)
			}
			got, from = spans.Extend(got, record.Number), record.Number+1
		}
	}
}

// lost drains the losses, all of which must have one cause.
func (r *rig) lost(cause error) []store.Span {
	r.t.Helper()
	var lost spans.Set
	for _, loss := range r.Losses() {
		require.ErrorIs(r.t, loss.Cause, cause)
		require.Empty(r.t, lost.Within(loss.Span), "reported twice")
		lost.Add(loss.Span)
	}
	return lost
}

func (r *rig) segments() (paths []string) {
	for _, path := range r.disk.Paths() {
		if filepath.Base(path) != "id" {
			paths = append(paths, path)
		}
	}
	return paths
}

// count counts the calls of one kind on segments from now on.
func (r *rig) count(kind simdisk.Op) *int {
	calls := new(int)
	r.disk.Fail(func(op simdisk.Op, path string) error {
		if op == kind && strings.HasSuffix(path, ".log") {
			*calls++
		}
		return nil
	})
	return calls
}

func failing(kind simdisk.Op) func(simdisk.Op, string) error {
	return func(op simdisk.Op, _ string) error {
		if op == kind {
			return syscall.EIO
		}
		return nil
	}
}

func readOnly(op simdisk.Op, _ string) error {
	if op.Changes() {
		return syscall.EROFS
	}
	return nil
}

func without(all []store.Span, parts ...store.Span) []store.Span {
	var rest spans.Set
	rest.AddAll(all)
	rest.RemoveAll(parts)
	if len(rest) == 0 {
		return nil
	}
	return rest
}

func list(parts ...store.Span) []store.Span { return without(parts) }
