package relink

import (
	"bytes"
	"encoding/hex"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var limits = Limits{PacketSize: 1 << 17, Parts: 300, Targets: 16}

func unhex(t testing.TB, text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	require.NoError(t, err)
	return b
}

func decoder(idSize int) Decoder {
	return Decoder{SenderIDSize: uint8(idSize), ReceiverIDSize: uint8(idSize), Limits: limits}
}

// everyForm returns each kind of packet in each of its layouts.
func everyForm(idSize int) (packets []Packet) {
	a, b := ChannelID(strings.Repeat("a", idSize)), ChannelID(strings.Repeat("b", idSize))
	for first, name := range kindNames {
		kind := Kind(first)
		if name == "" {
			continue
		}
		if !kind.hasChannels() {
			packets = append(packets, Packet{Kind: kind})
			continue
		}
		for _, p := range []Packet{{Channels: []ChannelID{a}}, {Channels: []ChannelID{a, b, b}, Multicast: true}, {Channels: []ChannelID{}, Multicast: true}} {
			p.Kind = kind
			if kind.HasSequence() {
				p.Sequence = 0xfffffffe
			}
			if kind != Message {
				packets = append(packets, p)
				continue
			}
			for flags := range 8 {
				p.Long, p.Large, p.Parts = flags&1 != 0, flags&2 != 0, [][]byte{}
				if flags&4 != 0 {
					p.Parts = [][]byte{[]byte("abc"), {}, []byte("12345678")}
				}
				packets = append(packets, p)
			}
		}
	}
	return packets
}

func TestEveryFormSurvivesAndEveryPrefixIsIncomplete(t *testing.T) {
	for _, idSize := range []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 255} {
		for _, p := range everyForm(idSize) {
			b := p.Append([]byte("odd"))[3:]
			require.Zero(t, len(b)%word)
			got, n, err := decoder(idSize).Decode(append(b, "next"...))
			require.NoError(t, err)
			require.Equal(t, len(b), n)
			require.Equal(t, p, got)
			for cut := range b {
				_, _, err := decoder(idSize).Decode(b[:cut])
				require.ErrorIs(t, err, ErrIncomplete)
			}
		}
	}
}

func TestLayoutsDrawnInTheSpecification(t *testing.T) {
	for want, p := range map[string]Packet{
		"2d00 6162636465666768 0000 07000000": {Kind: SequenceConsumed, Channels: []ChannelID{"abcdefgh"}, Sequence: 7},
		"1103 61 00 0300 0000 0500 000000000000 7878780000000000 7979797979000000": {
			Kind: Message, Channels: []ChannelID{"a"}, Parts: [][]byte{[]byte("xxx"), nil, []byte("yyyyy")}},
		"7300 0000 02000000 61616161 62626262 02000000 00000000 0100000000000000 0000000000000000 7800000000000000": {
			Kind: Message, Channels: []ChannelID{"aaaa", "bbbb"}, Parts: [][]byte{[]byte("x"), nil}, Long: true, Large: true},
	} {
		require.Equal(t, unhex(t, want), p.Append(nil))
	}
}

func TestWideFormsAreUsedOnlyWhenNeeded(t *testing.T) {
	first := func(parts [][]byte) byte {
		return Packet{Kind: Message, Channels: []ChannelID{""}, Parts: parts}.Append(nil)[0]
	}
	require.EqualValues(t, 0x11, first(make([][]byte, 255)))
	require.EqualValues(t, 0x31, first(make([][]byte, 256)))
	require.EqualValues(t, 0x11, first([][]byte{make([]byte, 65535)}))
	require.EqualValues(t, 0x51, first([][]byte{make([]byte, 65536)}))
}

func TestUnusedBitsAndPaddingAreIgnored(t *testing.T) {
	for noisy, clean := range map[string]string{
		"3eff ffffffffffff":                    "2000 000000000000",
		"41ff 0100 ffffffff":                   "4100 0100 00000000",
		"9101 0100 0100 ffff 78ffffffffffffff": "1101 0100 0100 0000 7800000000000000",
	} {
		p, _, err := decoder(2).Decode(unhex(t, noisy))
		require.NoError(t, err)
		require.Equal(t, unhex(t, clean), p.Append(nil))
	}
}

func TestBadPacketsAreRefusedBeforeTheirBodiesArrive(t *testing.T) {
	for text, cause := range map[string]string{
		"a000 000000000000":                     "unknown packet type 0xa0",
		"6100 000000000000":                     "unknown packet type 0x61",
		"4900 000000000000":                     "unknown packet type 0x49",
		"8d00 000000000000":                     "unknown packet type 0x8d",
		"1500 000000000000":                     "unknown packet type 0x15",
		"1300 0000 ffffffff":                    "4294967295 multicast targets",
		"3100 0100 ffffffff":                    "4294967295 message parts",
		"5101 0100 00000000 ffffffffffffffff":   "larger than the limit",
		"1103 0100 ffff ffff ffff 000000000000": "larger than the limit",
	} {
		_, _, err := decoder(2).Decode(unhex(t, text))
		require.ErrorContains(t, err, cause)
	}
}

func TestAnIncompletePacketAllocatesNothing(t *testing.T) {
	b := Packet{Kind: Message, Channels: []ChannelID{"aa", "bb"}, Parts: [][]byte{make([]byte, 100)}}.Append(nil)
	require.Zero(t, testing.AllocsPerRun(10, func() { _, _, _ = decoder(2).Decode(b[:len(b)-1]) }))
}

func TestRequestsOfEveryNameLengthSurvive(t *testing.T) {
	for length := range 256 {
		r := Request{
			Endpoint:   Endpoint{strings.Repeat("n", length), Direction{2, length&1 != 0}, Direction{8, length&2 != 0}},
			Old:        Identity{Epoch: 5, Link: math.MaxInt64},
			RequireOld: length&4 != 0,
		}
		b, err := r.Append(nil)
		require.NoError(t, err)
		got, n, err := DecodeRequest(b)
		require.NoError(t, err)
		require.Equal(t, r, got)
		require.Equal(t, len(b), n)
		_, _, err = DecodeRequest(b[:n-1])
		require.ErrorIs(t, err, ErrIncomplete)
	}
}

func TestBadHandshakesAreRefused(t *testing.T) {
	_, err := Request{Endpoint: Endpoint{Name: strings.Repeat("n", 256)}}.Append(nil)
	require.ErrorContains(t, err, "256 bytes")
	for text, cause := range map[string]string{
		"01ff000000000000 0000000000000000 0000000000000000": "not UTF-8",
		"0000000000000000 0000000000000000 0100000000000000": "without an epoch",
		"0000000000000000 00000000000000ff 0100000000000000": "negative epoch",
		"0000000000000000 0100000000000000 0000000000000080": "above 2^63-1",
	} {
		_, _, err := DecodeRequest(unhex(t, text))
		require.ErrorContains(t, err, cause)
	}
	_, _, err = DecodeReply(make([]byte, identitySize))
	require.ErrorContains(t, err, "epoch is zero")
}

func FuzzPacket(f *testing.F) {
	for _, p := range everyForm(3) {
		f.Add(uint8(3), p.Append(nil))
	}
	f.Fuzz(func(t *testing.T, idSize uint8, b []byte) {
		d := decoder(int(idSize))
		p, n, err := d.Decode(b)
		if err != nil {
			return
		}
		clean := p.Append(nil)
		require.Len(t, clean, n)
		again, _, err := d.Decode(clean)
		require.NoError(t, err)
		require.Equal(t, p, again)
	})
}

func FuzzHandshake(f *testing.F) {
	f.Add(unhex(f, "0161020207000000 0100000000000000 0200000000000000"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if version, _, err := DecodeVersion(b); err == nil {
			require.Equal(t, b[0], AppendVersion(nil, version)[0])
		}
		if id, n, err := DecodeReply(b); err == nil {
			require.True(t, bytes.Equal(b[:n], id.Append(nil)))
		}
		if r, n, err := DecodeRequest(b); err == nil {
			clean, err := r.Append(nil)
			require.NoError(t, err)
			require.Len(t, clean, n)
			again, _, err := DecodeRequest(clean)
			require.NoError(t, err)
			require.Equal(t, r, again)
		}
	})
}
