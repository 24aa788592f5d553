package estimate

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/simboat"
	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/internal/thin"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

func sailed(span time.Duration) string {
	var lines strings.Builder
	for boat := simboat.New(1, time.Unix(1.8e9, 0)); span > 0; span -= simboat.Step {
		lines.WriteString(strings.Join(boat.Next(), "\n") + "\n")
	}
	return lines.String()
}

func read(t testing.TB, text string) *Sample {
	sample, err := Read(strings.NewReader(text))
	require.NoError(t, err)
	return sample
}

func vessel(protocol, preset string, interval time.Duration) config.Vessel {
	v := config.NewVessel()
	v.Protocol, v.Select.Preset, v.Interval = protocol, preset, interval
	return v
}

func TestAShortSamplePredictsALongOne(t *testing.T) {
	short, err := Run(read(t, sailed(time.Minute)), vessel("lean", "", time.Second))
	require.NoError(t, err)
	long, err := Run(read(t, sailed(10*time.Minute)), vessel("lean", "", time.Second))
	require.NoError(t, err)
	require.InEpsilon(t, float64(long.Total)*24*6, short.PerDay, 0.1)
}

func TestAFileReadsAlikeHoweverItWasSavedAndWhateverItsSourcesClocksSay(t *testing.T) {
	clean := sailed(20 * time.Second)
	var packed bytes.Buffer
	zip := gzip.NewWriter(&packed)
	_, _ = zip.Write([]byte(clean))
	require.NoError(t, zip.Close())
	for name, text := range map[string]string{
		"clean":       clean,
		"Windows":     "\uFEFF" + strings.ReplaceAll(clean, "\n", "\r\n\r\n"),
		"gzipped":     packed.String(),
		"wrong clock": strings.ReplaceAll(clean, `"can0.7","timestamp":"2027`, `"can0.7","timestamp":"1999`),
	} {
		sample := read(t, text)
		require.Equal(t, 20*simboat.DeltasPerSecond, sample.Len(), name)
		require.InDelta(t, 20, sample.Span().Seconds(), 0.3, name)
		require.Equal(t, simboat.Self, sample.Self, name)
	}
}

func TestTheReportPricesWhatItCanAndSaysWhatItCannot(t *testing.T) {
	sample := read(t, "nonsense\n"+strings.ReplaceAll(sailed(time.Minute), "navigation.headingTrue", `\u001b[2J`))
	var out strings.Builder
	choices := []Choice{{"everything", vessel("lean", "", time.Second)}, {"tracker", vessel("lean", "tracker", time.Second)}}
	require.NoError(t, Report(&out, sample, choices, 2))
	var day, month, cost float64
	_, row, _ := strings.Cut(out.String(), "everything ")
	_, err := fmt.Sscanf(row, " 1s %f MB %f MB %f", &day, &month, &cost)
	require.NoError(t, err, out.String())
	require.InEpsilon(t, 30*day*2, cost, 0.01)
	require.Regexp(t, `tracker +1s +unknown`, out.String())
	require.Contains(t, out.String(), "line 1: invalid JSON")
	require.Contains(t, out.String(), `"\x1b[2J"`)

	require.ErrorContains(t, Report(&out, read(t, `{"updates":[]}`), choices, 0), "--duration")
	require.ErrorContains(t, Report(&out, read(t, "[]"), choices, 0), "no deltas")
}

func FuzzRead(f *testing.F) {
	f.Add(sailed(200 * time.Millisecond))
	f.Add("12\t{\"updates\":[]}\n5\t{\"updates\":[]}")
	f.Fuzz(func(t *testing.T, text string) {
		if sample, err := Read(strings.NewReader(text)); err == nil {
			for i := 1; i < sample.Len(); i++ {
				require.LessOrEqual(t, sample.rows[i-1].at, sample.rows[i].at)
			}
		}
	})
}

// BenchmarkBilledBytes gives the billed bytes a delta of each recording's first
// 120 s, from a cold start, counting only deltas with values as the plugin's figures do.
func BenchmarkBilledBytes(b *testing.B) {
	for _, name := range testenv.Recordings {
		sample := new(Sample)
		for _, row := range testenv.Recording(b, name) {
			if d, err := delta.Parse(row.JSON); err == nil && row.At < 2*time.Minute && bytes.Contains(row.JSON, []byte(`"values"`)) {
				sample.Add(row.At, d)
			}
		}
		for _, protocol := range []string{"lean", "v3"} {
			for _, interval := range []time.Duration{time.Second, 10 * time.Second, time.Minute} {
				b.Run(fmt.Sprint(name, "/", protocol, "/", interval), func(b *testing.B) {
					for b.Loop() {
						result, err := Run(sample, vessel(protocol, "", interval))
						require.NoError(b, err)
						b.ReportMetric(float64(result.Total)/float64(sample.Len()), "B/delta")
					}
				})
			}
		}
	}
}

// BenchmarkPresets gives what a day of the simulated yacht costs with each preset, from three hours of it.
func BenchmarkPresets(b *testing.B) {
	sample := read(b, sailed(3*time.Hour))
	for _, preset := range append([]string{""}, thin.PresetNames()...) {
		b.Run("preset="+preset, func(b *testing.B) {
			for b.Loop() {
				result, err := Run(sample, vessel("lean", preset, thin.BatchInterval(preset)))
				require.NoError(b, err)
				b.ReportMetric(result.PerDay/1e3, "kB/day")
			}
		})
	}
}
