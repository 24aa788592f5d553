package airhooklink

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestPacketsOfAnySizeAreFramedWithinTheirStatedSize(t *testing.T) {
	for size := 1; size <= 3*fullRun; size++ {
		for _, pattern := range [][]byte{{0}, {0xff}, append(bytes.Repeat([]byte{1}, fullRun), 0)} {
			packet := bytes.Repeat(pattern, size)[:size]
			framed := frame(packet)
			require.LessOrEqual(t, len(framed), framedSize(size))
			require.Equal(t, [][]byte{packet}, new(deframer).add(framed))
		}
	}
	assert.Len(t, frame(make([]byte, largestFramed(64))), 64)
}

func TestAFrameCutOrDamagedAtAnyByteCostsOnlyItself(t *testing.T) {
	first, second := frame([]byte("one\x00two")), []byte("three")
	for at := 1; at < len(first)-1; at++ {
		damaged := bytes.Clone(first)
		damaged[at] ^= 0x10
		for _, before := range [][]byte{first[:at], first[at+1:], damaged} {
			require.Equal(t, [][]byte{second}, new(deframer).add(slices.Concat(before, frame(second))))
		}
	}
}

func FuzzDeframer(f *testing.F) {
	f.Add(frame([]byte("packet")), []byte{0, 1, 2})
	f.Add(bytes.Repeat([]byte{0xff}, 4000), []byte("x"))
	f.Fuzz(func(t *testing.T, noise, packet []byte) {
		var d deframer
		d.add(noise)
		require.Less(t, len(d.pending), 1600)
		if len(packet) > 0 && len(packet) <= 1400 {
			packets := d.add(frame(packet))
			require.NotEmpty(t, packets)
			require.Equal(t, packet, packets[len(packets)-1])
		}
	})
}
