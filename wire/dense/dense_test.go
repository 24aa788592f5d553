package dense

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

var update = flag.Bool("update", false, "rewrite testdata/voyage.dense; a changed stream needs a new protocol version")

const base64Digits = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"

func TestAnyDeltaArrivesByteForByte(t *testing.T) {
	for seed := range uint64(6) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			v, l := newVoyage(seed, len(styles), 10), link{}
			for range 60 {
				l.send(t, v.round(t))
				l.send(t, v.oddities(t))
			}
		})
	}
}

func TestEveryScalarMayFollowEveryOther(t *testing.T) {
	var l link
	for _, first := range oddScalars {
		var lines []string
		for _, second := range oddScalars {
			for _, scalar := range []string{first, second} {
				lines = append(lines, fmt.Sprintf(`{"updates":[{"timestamp":%s,"values":[{"path":"a","value":%[1]s}]}],"context":"a:b"}`, scalar))
			}
		}
		assert.NotEqual(t, byte(brotliMark), l.send(t, parseAll(t, lines...))[0])
	}
}

func TestConvertedReadingsCostNoMoreThanTheReadings(t *testing.T) {
	const arbitraryFloats, timesAndLists = 15, 22
	for i, style := range styles[:timesAndLists] {
		if i == arbitraryFloats {
			continue
		}
		v, l, reading := newVoyage(1, 0, 0), link{}, int64(1234)
		var lines []string
		for range 1000 {
			reading += v.Int64N(8) - 3
			lines = append(lines, `{"updates":[{"values":[{"path":"a","value":`+style(reading)+`}]}]}`)
		}
		// Each step holds three bits.
		assert.Less(t, len(l.send(t, parseAll(t, lines...))), 1000*5/8, "values like %s", style(reading))
	}
}

func TestALoneFamiliarDeltaTakesAFewBytes(t *testing.T) {
	v, l, size := newVoyage(1, 1, 0), link{}, 0
	for range 200 {
		size += len(l.send(t, v.round(t)))
	}
	assert.Less(t, size, 200*2)
	assert.NotEmpty(t, l.send(t, nil))
}

func TestBlocksAndLinesAreAppended(t *testing.T) {
	v, e, d := newVoyage(1, 3, 0), NewEncoder(), NewDecoder()
	for _, deltas := range [][]delta.Delta{v.round(t), v.noise(t, 70000, "ab"), v.round(t)} {
		block := e.Encode([]byte("\xff\xff"), append(deltas, delta.Delta{}))
		require.Equal(t, "\xff\xff", string(block[:2]))
		text, err := d.Decode([]byte("before\n"), block[2:])
		require.NoError(t, err)
		require.Equal(t, "before\n"+string(textOf(deltas)), string(text))
	}
}

func TestWhatDoesNotFitCostsLittleMoreThanBrotli(t *testing.T) {
	v := newVoyage(1, len(styles), 10)
	list := func(count int, element func() string) []delta.Delta {
		elements := make([]string, count)
		for i := range elements {
			elements[i] = element()
		}
		return parseAll(t, `{"updates":[`+strings.Join(elements, ",")+`]}`)
	}
	for name, next := range map[string]func(size int) []delta.Delta{
		"base64":      func(size int) []delta.Delta { return v.noise(t, size, base64Digits) },
		"two letters": func(size int) []delta.Delta { return v.noise(t, size, "01") },
		"Unicode":     func(size int) []delta.Delta { return v.noise(t, size/3, "åßçđ€あいう海風🚢⚓𝄞") },
		"a refrain":   func(int) []delta.Delta { return v.refrain(t) },
		"any shape":   func(size int) []delta.Delta { return list(size/60, func() string { return v.anyJSON(3) }) },
		"random keys": func(size int) []delta.Delta {
			return list(size/16, func() string { return fmt.Sprintf(`{"%x":1}`, v.Uint32()) })
		},
		"random numbers": func(size int) []delta.Delta { return list(size/20, func() string { return js(v.Float64()) }) },
		"one number": func(size int) []delta.Delta {
			number := js(v.Float64())
			return list(size/20, func() string { return number })
		},
	} {
		var l link
		for _, size := range []int{30, 100, 100, 400, 400, 3000, 3000, 3000, 20000, 20000, 70000} {
			deltas := next(size)
			var plain bytes.Buffer
			w := brotli.NewWriter(&plain)
			_, err := w.Write(textOf(deltas))
			require.NoError(t, err)
			require.NoError(t, w.Close())
			// The byte that marks a Brotli block is more than 5% only of the very smallest.
			assert.LessOrEqual(t, len(l.send(t, deltas)), plain.Len()+max(plain.Len()/20, 1), "%s, %d bytes", name, size)
		}
	}
}

func TestAFallbackLeavesTheModelAsItWas(t *testing.T) {
	v := newVoyage(1, len(styles), 10)
	var disturbed, quiet link
	for range 10 {
		deltas := v.round(t)
		require.Equal(t, quiet.send(t, deltas), disturbed.send(t, deltas))
		require.Equal(t, byte(brotliMark), disturbed.send(t, v.refrain(t))[0])
	}
}

func TestTheLargestDeltasAndBlocksFit(t *testing.T) {
	line := `{"updates":["` + strings.Repeat("x", delta.MaxSize-17) + `"]}`
	var l link
	l.send(t, parseAll(t, line, line))
	l.send(t, parseAll(t, `{"updates":["`+strings.Repeat("x", maxModelled-16)+`"]}`))
	l.send(t, parseAll(t, `{"updates":[0`+strings.Repeat(",0", maxSlots-1)+`]}`))
	l.send(t, parseAll(t, `{"updates":[0`+strings.Repeat(",0", maxSlots)+`]}`))
}

func TestPassingTargetsCannotGrowTheState(t *testing.T) {
	var l link
	restarts, before := 0, 0
	for block := range 60 {
		var lines []string
		for i := range 200 {
			lines = append(lines, fmt.Sprintf(`{"context":"%d","updates":[{"values":[{"path":"a","value":["%[1]d!","%[1]d?","%[1]d.","%[1]d,",1]}]}]}`, block*200+i))
		}
		l.send(t, parseAll(t, lines...))
		m := l.Decoder.model
		require.Less(t, m.learned(), maxLearned+1000)
		require.LessOrEqual(t, len(m.memory.memos), maxMemos)
		require.LessOrEqual(t, len(m.counters), maxCounters)
		if m.learned() < before {
			restarts++
		}
		before = m.learned()
	}
	assert.Equal(t, 1, restarts)
}

func TestMoreStreamsThanTheQueueHoldsStayCheap(t *testing.T) {
	v, l := newVoyage(1, 3*maxQueue, 0), link{}
	for range 12 {
		l.send(t, v.round(t))
	}
	assert.Less(t, len(l.send(t, v.round(t))), 2*len(v.readings))
}

func TestASteadyStreamAllocatesNothing(t *testing.T) {
	v, l := newVoyage(1, len(styles), 0), link{}
	var rounds [][]delta.Delta
	for range 300 {
		l.send(t, v.round(t))
	}
	for range 51 {
		rounds = append(rounds, v.round(t))
	}
	block, text := make([]byte, 0, 1<<10), make([]byte, 0, 1<<16)
	var err error
	assert.Zero(t, testing.AllocsPerRun(50, func() {
		_, err = l.Decode(text, l.Encode(block, rounds[0]))
		rounds = rounds[1:]
	}))
	assert.NoError(t, err)
}

func TestTheVocabularyFitsItsPositions(t *testing.T) {
	assert.Less(t, len(primedModel().history), vocabularySpace)
}

// TestGoldenStream fixes the format, on every processor:
//
//	GOARCH=arm go test -exec qemu-arm -run Golden ./wire/dense
func TestGoldenStream(t *testing.T) {
	const path = "testdata/voyage.dense" // blocks, each after its length as a varint
	v := newVoyage(2031, 2*len(styles), 20)
	var batches [][]delta.Delta
	for range 100 {
		batches = append(batches, slices.Concat(v.round(t), v.oddities(t)))
	}
	batches = slices.Insert(batches, 50, v.refrain(t))
	if *update {
		var l link
		var stream []byte
		for _, deltas := range batches {
			block := l.send(t, deltas)
			stream = append(binary.AppendUvarint(stream, uint64(len(block))), block...)
		}
		require.NoError(t, os.WriteFile(path, stream, 0o644))
	}

	stream, err := os.ReadFile(path)
	require.NoError(t, err)
	var l link
	for i, deltas := range batches {
		size, n := binary.Uvarint(stream)
		block := stream[n : n+int(size)]
		stream = stream[n+int(size):]
		text, err := l.Decode(nil, block)
		require.NoError(t, err, "block %d", i)
		require.Equal(t, string(textOf(deltas)), string(text), "block %d", i)
		// Another release of Brotli may compress differently.
		if again := l.Encode(nil, deltas); block[0] != brotliMark {
			require.Equal(t, block, again, "block %d", i)
		}
	}
	assert.Empty(t, stream)
}

func FuzzRoundTrip(f *testing.F) {
	v := newVoyage(1, 6, 2)
	f.Add(textOf(slices.Concat(v.round(f), v.round(f))))
	for range 8 {
		f.Add(textOf(v.oddities(f)))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var deltas []delta.Delta
		for line := range bytes.Lines(text[:min(len(text), MaxBlockText/2)]) {
			if d, err := delta.Parse(line); err == nil {
				deltas = append(deltas, d)
			}
		}
		var l link
		l.send(t, deltas)
		l.send(t, deltas[len(deltas)/2:])
	})
}

// FuzzSeries puts scalars one after another in the same slot, which whole deltas seldom do by chance.
func FuzzSeries(f *testing.F) {
	f.Add(strings.Join(oddScalars, " "))
	for _, style := range styles {
		f.Add(style(1234) + " " + style(-7) + " " + style(1240))
	}
	f.Fuzz(func(t *testing.T, scalars string) {
		var l link
		for scalar := range strings.FieldsSeq(scalars) {
			if d, err := delta.Parse([]byte(`{"updates":[{"timestamp":` + scalar + `,"x":` + scalar + `}]}`)); err == nil {
				l.send(t, []delta.Delta{d})
			}
		}
	})
}
