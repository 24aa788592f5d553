package dense

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/andybalholm/brotli"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// forge codes whatever parts a peer likes, where an Encoder would take them from a delta.
func forge(template, context string, scalars ...string) []byte {
	p := parts{template: []byte(marks.Replace(template)), outline: outline{contextAt: int16(len(scalars))}}
	for _, scalar := range append(scalars, context) {
		p.scalars = append(p.scalars, extent{uint32(len(p.text)), uint32(len(scalar))})
		p.text = append(p.text, scalar...)
	}
	m := newModel()
	m.coder = startEncoding(nil)
	m.count(1)
	m.delta(&p, nil)
	return m.finish()
}

func brotliBlock(t testing.TB, text string, windowBits int) []byte {
	block := bytes.NewBuffer([]byte{brotliMark})
	w := brotli.NewWriterOptions(block, brotli.WriterOptions{Quality: 2, LGWin: windowBits})
	_, err := w.Write([]byte(text))
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return block.Bytes()
}

func TestHostileBlocksAreRefusedWithTheirCause(t *testing.T) {
	const empty = `{"updates":[]}` + "\n"
	good := NewEncoder().Encode(nil, newVoyage(1, 8, 0).round(t))
	long := parseAll(t, `{"updates":["`+strings.Repeat("x", 6000)+`"]}`)
	longString := `"` + strings.Repeat("x", 40000) + `"`
	for _, c := range []struct {
		cause string
		block []byte
	}{
		{"it is empty", nil},
		{"bytes after its end", append(slices.Clone(good), 0, 0, 0)},
		{"too much text", NewEncoder().Encode(nil, slices.Repeat(long, 400))},
		{"a template is not a delta", forge(`{"other":[#]}`, "null", "1")},
		{"a template is not a delta", forge(`{"updates":["#"]}`, "null", "1")},
		{"a template is not a delta", forge("{\"updates\":[#\n]}", "null", "1")},
		{"a template has too many values", forge(`{"updates":[#`+strings.Repeat(",#", maxSlots)+`]}`, "null")},
		{"a value is not JSON", forge(`{"updates":[#]}`, "null", `"a"],"updates":["b"`)},
		{"a value is not JSON", forge(`{"updates":[#]}`, "null", "true\n")},
		{"a value is not JSON", forge(`{"updates":[#]}`, "null", "\"\xff\"")},
		{"a value is not JSON", forge(`{"updates":[#]}`, "null", "[[]]")},
		{"a context has no place", forge(`{"updates":[]}`, `"unseen"`)},
		{"a delta is too long", forge(`{"updates":[#,#]}`, "null", longString, longString)},
		{"a text does not end", forge(`{"updates":[#]}`, "null", `"`+strings.Repeat("x", maxModelled)+`"`)},
		{"Brotli window", brotliBlock(t, empty, 24)},
		{"more than 2097152 bytes", brotliBlock(t, strings.Repeat(empty, MaxBlockText/10), 20)},
		{"not a Signal K delta", brotliBlock(t, empty+"{}\n", 20)},
		{"not a compact line", brotliBlock(t, `{"updates": []}`, 20)},
		{"unexpected EOF", brotliBlock(t, empty, 20)[:8]},
	} {
		d := NewDecoder()
		text, err := d.Decode([]byte("kept"), c.block)
		assert.ErrorIs(t, err, ErrCorrupt)
		assert.ErrorContains(t, err, c.cause)
		assert.Equal(t, "kept", string(text))
		_, err = d.Decode(nil, good)
		assert.ErrorContains(t, err, c.cause, "a failed stream stays failed")
	}
}

func TestValuesThatJSONCannotHoldAreRefused(t *testing.T) {
	for _, v := range []value{
		{n: int64(math.Float64bits(math.Inf(1))), form: form{unit: floatBits}},
		{form: form{unit: degrees, nudged: true}, nudge: -1},
		{n: -1, form: stampForm},
		{n: math.MaxInt64, form: stampForm},
		{form: form{unit: nanosTime, scale: 10}},
		{form: form{unit: contextTail}},
		{form: form{unit: templateID}},
	} {
		m := newModel()
		m.appendValue(nil, v)
		assert.ErrorIs(t, m.err, ErrCorrupt, "%+v", v)
	}
}

// warmed returns a decoder's model in mid-voyage, and blocks that could each come next.
func warmed(t testing.TB) (*model, [][]byte) {
	v, l := newVoyage(1, len(styles), 5), link{}
	for range 30 {
		l.send(t, slices.Concat(v.round(t), v.oddities(t)))
	}
	var blocks [][]byte
	for range 8 {
		e := Encoder{model: l.Encoder.model.clone()}
		blocks = append(blocks, e.Encode(nil, slices.Concat(v.oddities(t), v.round(t))))
	}
	return l.Decoder.model, append(blocks, brotliBlock(t, string(textOf(v.round(t))), 16))
}

// decodeAnything checks the promise that Decode makes of any block, and reports whether it was accepted.
func decodeAnything(t *testing.T, d *Decoder, block []byte) bool {
	text, err := d.Decode(nil, block)
	if err != nil {
		require.ErrorIs(t, err, ErrCorrupt)
		require.Empty(t, text)
	}
	require.LessOrEqual(t, len(text), MaxBlockText)
	for line := range bytes.Lines(text) {
		parsed, err := delta.Parse(line)
		require.NoError(t, err, "block %x", block)
		require.Equal(t, string(line), string(parsed.JSON())+"\n")
	}
	return err == nil
}

func TestDamagedBlocksYieldDeltasOrAnError(t *testing.T) {
	m, blocks := warmed(t)
	v, accepted := newVoyage(1, 0, 0), 0
	const tries = 600
	for range tries {
		block := slices.Clone(blocks[v.IntN(len(blocks))])
		block[v.IntN(len(block))] ^= 1 << v.IntN(8)
		accepted += int(one(decodeAnything(t, &Decoder{model: m.clone()}, block)))
	}
	assert.Positive(t, accepted)
	assert.Less(t, accepted, tries)
}

func FuzzDecode(f *testing.F) {
	m, blocks := warmed(f)
	for _, block := range blocks {
		f.Add(block)
	}
	f.Add(NewEncoder().Encode(nil, newVoyage(1, 3, 1).round(f)))
	f.Fuzz(func(t *testing.T, block []byte) {
		decodeAnything(t, NewDecoder(), block)
		d := &Decoder{model: m.clone()}
		decodeAnything(t, d, block)
		decodeAnything(t, d, block)
	})
}
