package dense

import (
	"bytes"
	"compress/flate"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// batch parses rows into one block for each interval of their arrival.
func batch(t testing.TB, rows []testenv.Row, interval time.Duration) (blocks [][]delta.Delta) {
	var parser delta.Parser
	current := time.Duration(-1)
	size := 0
	for _, row := range rows {
		d, err := parser.Parse(row.JSON)
		require.NoError(t, err)
		if size += len(row.JSON) + 1; row.At/interval != current || size > MaxBlockText {
			current, size, blocks = row.At/interval, len(row.JSON)+1, append(blocks, nil)
		}
		blocks[len(blocks)-1] = append(blocks[len(blocks)-1], d)
	}
	return blocks
}

// opening returns the rows that figures are quoted for: those with values, in the first two minutes.
func opening(rows []testenv.Row) (kept []testenv.Row) {
	for _, row := range rows {
		if row.At < 2*time.Minute && bytes.Contains(row.JSON, []byte(`"values"`)) {
			kept = append(kept, row)
		}
	}
	return kept
}

func TestRealBoatsArriveUnchangedInAFewBytesADelta(t *testing.T) {
	ceilings := map[string]float64{"motoryacht-n2k": 1.2, "sailyacht-n2k": 1.7, "autopilot-n2k": 1.9, "moored-0183": 1.6}
	for _, name := range testenv.Recordings {
		t.Run(name, func(t *testing.T) {
			var start, quoted link
			rows := testenv.Recording(t, name)
			// Meta deltas, which the quoted rows leave out, come at the start.
			for _, deltas := range batch(t, rows[:2000], 10*time.Second) {
				start.send(t, deltas)
			}
			rows = opening(rows)
			size := 0
			for _, deltas := range batch(t, rows, time.Second) {
				size += len(quoted.send(t, deltas))
			}
			assert.Less(t, float64(size)/float64(len(rows)), ceilings[name])
		})
	}
}

func BenchmarkRecordings(b *testing.B) {
	for _, name := range testenv.Recordings {
		for _, interval := range []time.Duration{time.Second, 10 * time.Second, time.Minute} {
			b.Run(fmt.Sprintf("%s/%.0fs", name, interval.Seconds()), func(b *testing.B) {
				measure(b, batch(b, opening(testenv.Recording(b, name)), interval))
			})
		}
	}
}

// BenchmarkScale shows time and state as paths and AIS targets multiply.
func BenchmarkScale(b *testing.B) {
	for _, c := range []struct{ paths, targets int }{{240, 500}, {2400, 5000}} {
		b.Run(fmt.Sprintf("%d paths %d targets", c.paths, c.targets), func(b *testing.B) {
			v := newVoyage(1, c.paths, c.targets)
			blocks := make([][]delta.Delta, 100)
			for i := range blocks {
				blocks[i] = v.round(b)
			}
			measure(b, blocks)
		})
	}
}

// measure sends blocks from a cold start, again and again.
func measure(b *testing.B, blocks [][]delta.Delta) {
	var (
		l                  *link
		block, text        []byte
		size               int
		encoding, decoding time.Duration
		err                error
	)
	primedModel()
	for b.Loop() {
		l, size = new(link), 0
		for _, deltas := range blocks {
			start := time.Now()
			block = l.Encode(block[:0], deltas)
			encoded := time.Now()
			text, err = l.Decode(text[:0], block)
			encoding, decoding = encoding+encoded.Sub(start), decoding+time.Since(encoded)
			require.NoError(b, err)
			size += len(block)
		}
	}
	held := heapInUse()
	l.Decoder.model = nil
	state := held - heapInUse()
	runtime.KeepAlive(l)

	var deflated bytes.Buffer
	w, err := flate.NewWriter(&deflated, flate.DefaultCompression)
	require.NoError(b, err)
	count := 0.0
	for _, deltas := range blocks {
		_, err := w.Write(textOf(deltas))
		require.NoError(b, err)
		require.NoError(b, w.Flush())
		count += float64(len(deltas))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(size)/count, "B/delta")
	b.ReportMetric(float64(deflated.Len())/count, "deflate-B/delta")
	b.ReportMetric(float64(encoding)/float64(b.N)/count, "encode-ns/delta")
	b.ReportMetric(float64(decoding)/float64(b.N)/count, "decode-ns/delta")
	b.ReportMetric(state/1000, "decoder-kB")
}

func heapInUse() float64 {
	var stats runtime.MemStats
	// The second collection empties pools.
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
