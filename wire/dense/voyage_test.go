package dense

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// voyage invents a boat's deltas. One seed gives the same text on every processor.
type voyage struct {
	*rand.Rand
	now      time.Time
	readings []int64 // one for each instrument
	targets  int     // AIS targets in range
	oldest   int     // number of the target that will leave next
}

func newVoyage(seed uint64, instruments, targets int) *voyage {
	v := &voyage{Rand: rand.New(rand.NewPCG(seed, 0)), now: time.Date(2031, 12, 31, 23, 59, 50, 0, time.UTC), targets: targets}
	for range instruments {
		v.readings = append(v.readings, v.Int64N(3000))
	}
	return v
}

func js(x float64) string { return string(appendFloat(nil, x)) }

// styles turn a reading into a value, as various converters would.
var styles = []func(n int64) string{
	func(n int64) string { return js(float64(n) / 100) },
	func(n int64) string { return js(float64(n) / 10 / 57.2957795) },
	func(n int64) string { return js(float64(n) / 10 / 1.943844) },
	func(n int64) string { return js(float64(30000+n*7)/10000 - 2*math.Pi) },
	func(n int64) string { return js(-(12 + float64(n)/1000/60)) },
	func(n int64) string { return js(float64(n) / 4 / 60) },
	func(n int64) string { return js(float64(n) / 10 / 3.6) },
	func(n int64) string { return js(float64(n) / 100 * 1000 / 0.539956803) },
	func(n int64) string { return js(float64(n) / 10 / 3.2808) },
	func(n int64) string { return js(float64(n) / 10 / 57.2957795 / 60) },
	func(n int64) string { return js(float64(n) / 10 / 3600000) },
	func(n int64) string { return js(float64(float32(float64(n) / 100))) },
	func(n int64) string { return js(float64(n) * math.Pi / 180) },
	func(n int64) string { return js(float64(n) / 10 * 1852 / 3600) },
	func(n int64) string { return js(float64(n)/100 + 273.15) },
	func(n int64) string { return js(math.Sqrt(float64(n * n * 2))) },
	func(n int64) string { return js(float64(n*174533/10000) / 10000) },
	func(n int64) string { return js(float64(n*25/8) / 1e8) },
	func(n int64) string { return strconv.FormatFloat(float64(n)/100, 'f', 2, 64) },
	func(n int64) string { return strconv.FormatFloat(float64(n)/10, 'f', 1, 64) },
	func(n int64) string { return strconv.FormatInt(1<<55+n*1000, 10) },
	func(n int64) string { return []string{`"auto"`, `"standby"`, "null", "true", "0"}[n*n/64%5] },
	func(n int64) string { return time.Unix(2e9, n*1234567).UTC().Format(`"` + time.RFC3339Nano + `"`) },
	func(n int64) string {
		return fmt.Sprintf(`{"satellites":[{"id":%d,"SNR":%d},{"id":31,"SNR":40}%s]}`, n/8, n/2, strings.Repeat(`,{"id":7,"SNR":9}`, int(n/4&1)))
	},
}

func (v *voyage) line(context string, device int, values string) string {
	v.now = v.now.Add(time.Duration(v.IntN(4)) * time.Millisecond)
	return fmt.Sprintf(`{"updates":[{"source":{"label":"bus","type":"NMEA2000","pgn":130312,"src":"%d"},"timestamp":"%s","values":[%s],"$source":"bus.%[1]d"}],"context":"vessels.urn:mrn:%[4]s"}`,
		device, v.now.Format("2006-01-02T15:04:05.000Z"), values, context)
}

// round returns a report from each instrument and a few from AIS targets, one of which is new.
func (v *voyage) round(t testing.TB) []delta.Delta {
	const self = "signalk:uuid:0b5e7c1a-93d4-4e6f-8a20-5f1c3d7e9b42"
	var lines []string
	for i := range v.readings {
		v.readings[i] += v.Int64N(5) - 2
		lines = append(lines, v.line(self, i/8, fmt.Sprintf(`{"path":"sensors.probe%d.reading","value":%s}`, i, styles[i%len(styles)](v.readings[i]))))
	}
	for i := range min(v.targets, max(len(v.readings)/4, 4)) {
		n := v.oldest + v.targets - 1
		if i > 0 {
			n = v.oldest + v.IntN(v.targets)
		}
		mmsi, moved := 200000000+n*37, int64(v.oldest*(n%5))
		lines = append(lines, v.line(fmt.Sprint("imo:mmsi:", mmsi), 99, fmt.Sprintf(
			`{"path":"navigation.position","value":{"longitude":%s,"latitude":%s}},{"path":"","value":{"name":"SKJÆR %d","mmsi":"%d"}}`,
			js(float64((int64(n)*7919%90000+moved)*50/3)/1e7), js(float64((36e6+int64(n)*6007%90000-moved)*50/3)/1e7), n, mmsi)))
	}
	v.oldest++
	v.now = v.now.Add(900 * time.Millisecond)
	return parseAll(t, lines...)
}

var oddScalars = strings.Fields(`0 -0 -0.0 1.0 1.50 100 1e3 1E+3 1e-7 1.5e300 1e999 5e-324 -1.7976931348623157e+308
	0.1 0.30000000000000004 0.0000001 0.00000000000000000000001 9007199254740993 999999999999999999 -999999999999999999
	9223372036854775807 -9223372036854775808 123456789012345678901234567890 true false null "" "Z" "\u0000" "\ud800" "é🚢" "a:b" "b" "\"context\":"
	"2031-02-30T00:00:00.000Z" "2016-12-31T23:59:60.000Z" "1969-12-31T23:59:59.999Z" "1970-01-01T00:00:00Z" "9999-01-01T00:00:00.000Z"
	"2031-01-01T00:00:00.Z" "2031-01-01T00:00:00.123Z" "2041-01-01T00:00:00.457Z" "2031-01-01T00:00:00.123456789Z" "2031-01-01T00:00:00+01:00"
	"2262-04-11T23:46:59.999999999Z" "2031-01-01T1:00:000.000Z" "3f2b8c1d-0a9e-4b7c-9d6e-1a2b3c4d5e6f" "3F2B8C1D-0A9E-4B7C-9D6E-1A2B3C4D5E6F"`)

func (v *voyage) scalar() string {
	switch v.IntN(5) {
	case 0:
		return styles[v.IntN(len(styles))](v.Int64N(4000) - 2000)
	case 1:
		return js(math.Float64frombits(v.Uint64() &^ (1 << 52)))
	case 2:
		return strconv.FormatInt(int64(v.Uint64())>>v.IntN(64), 10)
	}
	return oddScalars[v.IntN(len(oddScalars))]
}

func (v *voyage) anyJSON(depth int) string {
	keys := []string{"context", "timestamp", "path", "value", "values", "meta", "source", "$source", "id", "pgn", "", "ø"}
	shape := v.IntN(3)
	if depth == 0 || shape == 0 {
		return v.scalar()
	}
	parts := make([]string, v.IntN(4))
	for i := range parts {
		if parts[i] = v.anyJSON(depth - 1); shape == 1 {
			parts[i] = `"` + keys[v.IntN(len(keys))] + `":` + parts[i]
		}
	}
	if shape == 1 {
		return "{" + strings.Join(parts, ",") + "}"
	}
	return "[" + strings.Join(parts, ",") + "]"
}

// oddities returns deltas of any shape, and of one shape with any scalars.
func (v *voyage) oddities(t testing.TB) []delta.Delta {
	lines := make([]string, v.IntN(8))
	for i := range lines {
		if v.IntN(3) == 0 {
			lines[i] = `{"updates":[` + v.anyJSON(4) + `]}`
		} else {
			lines[i] = fmt.Sprintf(`{"context":%s,"updates":[{"timestamp":%s,"values":[{"path":"a","value":[{"id":%s,"x":%s}]},{"path":"b","value":%s}]}]}`,
				oddScalars[v.IntN(len(oddScalars))], v.scalar(), v.scalar(), v.scalar(), v.scalar())
		}
	}
	return parseAll(t, lines...)
}

// noise returns a delta that holds size random characters from an alphabet.
func (v *voyage) noise(t testing.TB, size int, alphabet string) []delta.Delta {
	letters, text := []rune(alphabet), make([]rune, size)
	for i := range text {
		text[i] = letters[v.IntN(len(letters))]
	}
	return parseAll(t, `{"updates":[{"values":[{"path":"camera.frame","value":"`+string(text)+`"}]}]}`)
}

// refrain returns a delta that suits Brotli far better than the model: a few numbers, over and over.
func (v *voyage) refrain(t testing.TB) []delta.Delta {
	numbers := fmt.Sprintf("%d,%d,%d,", v.Uint32(), v.Uint32(), v.Uint32())
	return parseAll(t, `{"context":"`+numbers+`","updates":[`+strings.Repeat(numbers, 100+v.IntN(100))+`0]}`)
}

func parseAll(t testing.TB, lines ...string) (deltas []delta.Delta) {
	for _, line := range lines {
		d, err := delta.Parse([]byte(line))
		if err != nil {
			t.Fatal(err, line)
		}
		deltas = append(deltas, d)
	}
	return deltas
}

func textOf(deltas []delta.Delta) (text []byte) {
	for _, d := range deltas {
		text = append(append(text, d.JSON()...), '\n')
	}
	return text
}

// link is both ends of a stream.
type link struct {
	Encoder
	Decoder
}

// send checks that deltas arrive byte for byte, and returns their block.
func (l *link) send(t testing.TB, deltas []delta.Delta) []byte {
	t.Helper()
	block := l.Encode(nil, deltas)
	got, err := l.Decode(nil, block)
	require.NoError(t, err)
	if want := textOf(deltas); !bytes.Equal(want, got) {
		require.Equal(t, string(want), string(got))
	}
	return block
}
