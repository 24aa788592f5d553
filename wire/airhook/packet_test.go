package airhook

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/internal/carriertest"
)

func TestAPacketCutAtAnyByteIsRefusedOrEndsAfterAWholeMessage(t *testing.T) {
	for _, v := range carriertest.Vectors(t) {
		for _, recorded := range v.Packets {
			whole, _ := Parse(recorded.Hex)
			parsed := 0
			for size := range len(recorded.Hex) {
				p, err := Parse(recorded.Hex[:size])
				if err != nil {
					require.ErrorContains(t, err, "ends inside")
					continue
				}
				require.Len(t, p.Messages, parsed)
				require.Equal(t, []byte(recorded.Hex[:size]), p.Append(nil))
				parsed++
			}
			require.Len(t, whole.Messages, parsed)
		}
	}
}

func TestParseNamesWhatIsWrong(t *testing.T) {
	for cause, packet := range map[string][]byte{
		"out-of-band":            {0x80, 0, 0, 1},
		"without a session id":   {0x10, 0, 0, 1, 1, 2, 3, 4},
		"inside its missed list": {0x04, 0, 0, 1, 2, 7},
		"more than 256 messages": append([]byte{0, 0, 0, 1}, bytes.Repeat([]byte{0, 'x'}, 257)...),
	} {
		_, err := Parse(packet)
		assert.ErrorContains(t, err, cause)
	}
}

func TestTheReservedIntervalIsSkipped(t *testing.T) {
	p, err := Parse([]byte{0x03, 1, 0, 2, 99, 7, 0, 'x'})
	require.NoError(t, err)
	assert.Equal(t, Packet{Sequence: 2, Observed: 1, NextMessage: 7, Messages: [][]byte{{'x'}}}, p)
}

func FuzzParse(f *testing.F) {
	for _, v := range carriertest.Vectors(f) {
		for _, recorded := range v.Packets[:min(len(v.Packets), 12)] {
			f.Add([]byte(recorded.Hex))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := Parse(data); err == nil {
			again, err := Parse(p.Append(nil))
			require.NoError(t, err)
			require.Equal(t, p, again)
		}
	})
}

// FuzzEndpoint feeds an endpoint packets, each led by a byte of length and one of delay.
func FuzzEndpoint(f *testing.F) {
	for _, v := range carriertest.Vectors(f) {
		var script []byte
		for _, recorded := range v.Packets {
			if recorded.Dir == "a2b" && len(recorded.Hex) < 256 {
				script = append(append(script, byte(len(recorded.Hex)), 1), recorded.Hex...)
			}
		}
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		e, _ := NewEndpoint(Config{Session: 0x0b0b0001, Frame: MinFrame, Paced: true, Roaming: true})
		for ms := 0; len(script) >= 2; {
			size := min(int(script[0]), len(script)-2)
			ms += 20 * int(script[1])
			now := carriertest.At(ms)
			if p, err := Parse(script[2 : 2+size]); err == nil {
				_, _ = e.Receive(now, p)
			}
			script = script[2+size:]
			if e.Room() > 0 {
				_, _ = e.Send(make([]byte, min(e.Room(), size+1)))
			}
			for n := 0; e.Poll(now) != nil; n++ {
				require.Less(t, n, window)
			}
			deadline := e.Deadline(now)
			require.True(t, deadline.IsZero() || deadline.After(now))
			require.LessOrEqual(t, len(e.peer.missed), window)
			require.LessOrEqual(t, e.sequence-e.confirmed, uint64(window))
		}
	})
}
