package store

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheDictionaryIsThatOfFormatVersion1(t *testing.T) {
	require.Equal(t, "74e11295091e0396b67eabad8d64df323e9b684b3f8a984a78951f629629f860", fmt.Sprintf("%x", sha256.Sum256(dictionary)))
}

// FuzzBlock gets past the checksums, which FuzzFolder's changes never do.
func FuzzBlock(f *testing.F) {
	sample := blockAt(5)
	sample.add([]byte(`{"updates":[]}`), true)
	sample.add(nil, false)
	f.Add(sample.compressed().appendTo(nil, 5, 32), sample.raw)
	var u unpacker
	f.Fuzz(func(t *testing.T, stored, raw []byte) {
		for range (block{raw: raw}).records() {
		}
		if len(stored) < blockHeaderSize {
			return
		}
		stored = append([]byte(nil), stored...)
		le.PutUint32(stored[28:], checksum(0, stored[blockHeaderSize:]))
		le.PutUint32(stored[32:], checksum(placeSeed(5, 32), stored[:32]))
		h, ok := parseHeader(stored, 5, 32)
		if !ok {
			return
		}
		require.Less(t, h.First, h.End)
		if b, err := u.expand(block{header: h, packed: stored[blockHeaderSize:]}); err == nil {
			for record := range b.records() {
				require.Less(t, record.Number, h.End)
			}
		}
	})
}

func FuzzName(f *testing.F) {
	f.Add("0000000000000005-0000000000000009-6.log")
	f.Add("0000000000000005.kept")
	f.Fuzz(func(t *testing.T, name string) {
		if s := parseName(name); s != nil {
			require.Equal(t, name, s.name)
			require.LessOrEqual(t, s.first, s.end)
		}
	})
}
