package leanside

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

func FuzzBlock(f *testing.F) {
	d, err := delta.Parse([]byte(`{"updates":[]}`))
	require.NoError(f, err)
	for _, preview := range []bool{false, true} {
		batch := pipe.Batch{Deltas: []delta.Delta{d, d}, Offsets: []messages.Range{{First: 5, End: 6}, {First: 9, End: 10}}, Preview: preview}
		f.Add(new(encoder).Encode(batch).Payloads[0])
	}
	f.Fuzz(func(t *testing.T, block []byte) {
		decoded, err := new(decoder).Decode(pipe.Payload{Data: block})
		if err != nil {
			require.ErrorIs(t, err, pipe.ErrSessionBroken)
		}
		require.EqualValues(t, spans.Count(decoded.Offsets), messages.Batch{Lines: decoded.Lines}.Count())
	})
}

// FuzzStream cuts a stream into overlapping chunks in any order.
func FuzzStream(f *testing.F) {
	f.Add([]byte("hello"), []byte("a second block"), []byte{9, 4, 0, 3, 2, 200})
	f.Fuzz(func(t *testing.T, first, second, cuts []byte) {
		var out outStream
		var in inStream
		out.write(first)
		out.write(second)
		var blocks []string
		give := func(from, to int) {
			require.True(t, in.fits(lean.Chunk{Offset: uint64(from), Bytes: out.buffer[from:to]}))
			in.write(lean.Chunk{Offset: uint64(from), Bytes: out.buffer[from:to]})
			for {
				block, err := in.read()
				require.NoError(t, err)
				if block == nil {
					return
				}
				blocks = append(blocks, string(block))
			}
		}
		for ; len(cuts) >= 2; cuts = cuts[2:] {
			from := int(cuts[0]) % len(out.buffer)
			give(from, min(from+int(cuts[1]), len(out.buffer)))
		}
		give(0, len(out.buffer))
		require.Equal(t, []string{string(first), string(second)}, blocks)
	})
}
