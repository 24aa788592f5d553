package edgelink

import (
	"crypto/rand"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// published is Edge Link's own compression table: the ratio for each size of batch.
var published = []struct {
	deltas int
	ratio  float64
}{{1, 1.15}, {5, 5.03}, {10, 9.13}, {20, 13.65}, {50, 21.59}}

// sailing returns deltas of about 225 bytes, the size in that table, whose time and value keep changing.
func sailing(t testing.TB, count int) []delta.Delta {
	texts := make([]string, count)
	for i := range texts {
		texts[i] = fmt.Sprintf(`{"context":"vessels.urn:mrn:imo:mmsi:230999001","updates":[{"source":{"label":"can0","type":"NMEA2000","pgn":129026},`+
			`"timestamp":"2026-06-14T09:30:%02d.%d00Z","values":[{"path":"navigation.speedOverGround","value":%.4f}]}]}`, i/10%60, i%10, 5+float64(i*i*37%1000)/1e4)
	}
	return parseAll(t, texts...)
}

func serialise(deltas []delta.Delta) node {
	texts := make([]node, len(deltas))
	for i, d := range deltas {
		texts[i] = d.JSON()
	}
	return arrayOf(texts...)
}

func TestRatiosAreNoWorseThanThePublishedOnes(t *testing.T) {
	for _, row := range published {
		deltas := sailing(t, row.deltas)
		payloads, _ := NewPacker(Format{}, 1400).Pack(deltas, nil)
		require.Len(t, payloads, 1)
		require.GreaterOrEqual(t, float64(len(serialise(deltas)))/float64(len(payloads[0])), row.ratio)
	}
}

func BenchmarkCompression(b *testing.B) {
	for _, row := range published {
		b.Run(fmt.Sprintf("deltas=%d", row.deltas), func(b *testing.B) {
			deltas, packer := sailing(b, row.deltas), NewPacker(Format{}, 1400)
			var payloads [][]byte
			for b.Loop() {
				payloads, _ = packer.Pack(deltas, nil)
			}
			require.Len(b, payloads, 1)
			raw, compressed := float64(len(serialise(deltas))), float64(len(payloads[0]))
			b.ReportMetric(raw, "raw-B")
			b.ReportMetric(compressed, "compressed-B")
			b.ReportMetric(raw/compressed, "ratio")
			b.ReportMetric(raw/(compressed+blockOverhead), "sealed-ratio")
			b.ReportMetric(row.ratio, "published-ratio")
			b.ReportMetric(compressed/float64(row.deltas), "B/delta")
		})
	}
}

// BenchmarkStages times each stage on a batch of 10, and the whole way from deltas to deltas.
func BenchmarkStages(b *testing.B) {
	deltas, packer, unpacker, cipher := sailing(b, 10), NewPacker(Format{}, 1400), NewUnpacker(self), testCipher(b)
	header := Header{Version: V3, Type: Data, Flags: Format{}.Flags() | FlagTagged}
	text := serialise(deltas)
	payload := slices.Clone(packer.compressor.compress(text))
	block := cipher.Seal(rand.Reader, payload)
	for _, stage := range []struct {
		name string
		run  func()
	}{
		{"serialize", func() { serialise(deltas) }},
		{"compress", func() { packer.compressor.compress(text) }},
		{"encrypt", func() { cipher.Seal(rand.Reader, payload) }},
		{"packet", func() { cipher.Frame(header, block, 0) }},
		{"unpack", func() { _, _ = unpacker.Unpack(payload) }},
		{"full", func() {
			payloads, _ := packer.Pack(deltas, nil)
			packet, _ := Parse(cipher.Frame(header, cipher.Seal(rand.Reader, payloads[0]), 0))
			opened, _ := cipher.Open(packet.Body)
			if contents, _ := unpacker.Unpack(opened); !cipher.Verify(packet, 0) || len(contents.Lines) != len(text)-1 {
				b.Fatal("the batch did not come through")
			}
		}},
	} {
		b.Run(stage.name, func(b *testing.B) {
			var times []time.Duration
			for b.Loop() {
				start := time.Now()
				stage.run()
				times = append(times, time.Since(start))
			}
			slices.Sort(times)
			for _, percentile := range []int{50, 95, 99} {
				b.ReportMetric(times[len(times)*percentile/100].Seconds()*1000, fmt.Sprintf("p%d-ms", percentile))
			}
		})
	}
}
