package airhooklink

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
)

func fragment(number, position uint16, data string) []byte {
	header := number<<datagramShift | position
	return append([]byte{byte(header >> 8), byte(header)}, data...)
}

func TestFragmentsJoinInAnyOrderAndAWithdrawnDatagramLeavesNoTrace(t *testing.T) {
	var j joiner
	var joined []string
	for _, f := range [][]byte{
		fragment(1, 0, "stale"),
		fragment(2, lastFragment|1, "b"),
		fragment(1+openDatagrams, lastFragment|1, "d"),
		fragment(2, 0, "a"),
		fragment(1+openDatagrams, 0, "c"),
	} {
		datagram, err := j.add(f)
		require.NoError(t, err)
		joined = append(joined, string(datagram))
	}
	assert.Equal(t, []string{"", "", "", "ab", "cd"}, joined)
	assert.Zero(t, j.held)
}

func TestImpossibleFragmentsAreRefused(t *testing.T) {
	for cause, second := range map[string][]byte{
		"empty":           fragment(1, 0, ""),
		"overlap":         fragment(1, 5, "b"),
		"exceed":          fragment(1, 0, string(make([]byte, pipe.MaxDatagram))),
		"beyond the last": fragment(1, lastFragment|1, "b"),
	} {
		var j joiner
		_, _ = j.add(fragment(1, 5, "a"))
		_, err := j.add(second)
		assert.ErrorContains(t, err, cause)
	}
}

// FuzzJoiner feeds fragments, each led by a byte of length.
func FuzzJoiner(f *testing.F) {
	f.Add([]byte{3, 0, 0, 'a', 3, 0, lastFragment | 1, 'b'})
	f.Fuzz(func(t *testing.T, script []byte) {
		var j joiner
		for len(script) > 0 {
			end := min(1+int(script[0]), len(script))
			datagram, _ := j.add(script[1:end])
			script = script[end:]
			require.LessOrEqual(t, len(datagram), pipe.MaxDatagram)
			require.True(t, 0 <= j.held && j.held <= openDatagrams*incomingWeight)
		}
	})
}
