package ncp

import (
	"bytes"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/internal/carriertest"
)

func TestAPacketCutAtAnyByteIsRefusedOrHasNoPartialData(t *testing.T) {
	for _, v := range carriertest.Vectors(t) {
		for _, recorded := range v.Packets {
			for size := range len(recorded.Hex) {
				if p, err := Parse(recorded.Hex[:size]); err == nil {
					require.Empty(t, p.Data)
					require.Equal(t, []byte(recorded.Hex[:size]), p.Append([]byte{}))
				}
			}
		}
	}
}

func TestOtherEncodingsOfAcknowledgementsAreUnderstood(t *testing.T) {
	for name, c := range map[string]struct {
		packet []byte
		want   []Range
	}{
		"unpacked":      {[]byte{0x18, 4, 0x18, 9, 0x20, 2, 0x20, 1}, []Range{{4, 2}, {9, 1}}},
		"counts only":   {[]byte{0x22, 1, 7}, []Range{{1, 7}}},
		"unknown field": {[]byte{0x7a, 2, 0, 0, 0x1a, 1, 3}, []Range{{3, 1}}},
	} {
		p, err := Parse(c.packet)
		require.NoError(t, err, name)
		assert.Equal(t, Packet{Acks: c.want}, p, name)
	}
}

func TestParseNamesWhatIsWrong(t *testing.T) {
	for cause, packet := range map[string][]byte{
		"unexpected EOF":            {0x12, 0xff, 0xff, 0xff, 0xff, 0x07},
		"2 ack starts but 1 counts": {0x1a, 2, 1, 5, 0x22, 1, 2},
		"more than 32 ack ranges":   bytes.Repeat([]byte{0x18, 1}, 33),
		"more than 64 client ids":   bytes.Repeat([]byte{0x32, 0}, 65),
		"UTF-8":                     {0x32, 1, 0xff},
		"exceeds 32 bits":           {0x08, 0x80, 0x80, 0x80, 0x80, 0x10},
	} {
		_, err := Parse(packet)
		assert.ErrorContains(t, err, cause)
	}
}

func TestSequenceNumbersSkipZero(t *testing.T) {
	last := index(sequences - 1)
	assert.EqualValues(t, uint32(math.MaxUint32), last.sequence())
	assert.EqualValues(t, 1, (last + 1).sequence())
	assert.Equal(t, last+2, last.nearest(2))
	assert.Equal(t, last, (last + 5).nearest(math.MaxUint32))
}

func FuzzParse(f *testing.F) {
	for _, v := range carriertest.Vectors(f) {
		for _, recorded := range v.Packets[:min(len(v.Packets), 10)] {
			f.Add([]byte(recorded.Hex))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := Parse(data); err == nil {
			again, err := Parse(p.Append(nil))
			require.NoError(t, err)
			require.Equal(t, describe(p), describe(again))
			require.Equal(t, p.Append(nil), again.Append(nil))
		}
	})
}

// FuzzSession feeds a session packets, each led by a byte of length and one of delay and path.
func FuzzSession(f *testing.F) {
	for _, v := range carriertest.Vectors(f) {
		var script []byte
		for _, recorded := range v.Packets {
			if len(recorded.Hex) < 256 {
				script = append(append(script, byte(len(recorded.Hex)), 2), recorded.Hex...)
			}
		}
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		s, _ := Listen(Config{ClientIDs: []string{"", "x"}, Window: 256, MTU: 32})
		for ms := 0; len(script) >= 2; {
			size := min(int(script[0]), len(script)-2)
			ms += 20 * int(script[1])
			now := carriertest.At(ms)
			if p, err := Parse(script[2 : 2+size]); err == nil {
				_ = s.Receive(now, int(script[1]&1), p)
			}
			script = script[2+size:]
			_, _ = s.Write(make([]byte, size))
			if size%3 == 0 {
				_, _ = s.Read(now)
			}
			for n := 0; ; n++ {
				if _, _, ok := s.Poll(now); !ok {
					break
				}
				require.Less(t, n, 300)
			}
			require.True(t, s.Deadline().IsZero() || s.Deadline().After(now))
			require.LessOrEqual(t, s.in.heldBytes, 256)
			require.LessOrEqual(t, s.out.written-s.out.peerRead, uint64(256))
		}
	})
}
