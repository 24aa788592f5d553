package edgelink

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const keyText = "Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA"

func testCipher(t testing.TB) *Cipher {
	key, err := ParseKey(keyText, false)
	require.NoError(t, err)
	return NewCipher(key)
}

func TestEveryKeyFormGivesTheSameBytes(t *testing.T) {
	var want Key
	_, _ = rand.NewChaCha8([32]byte{3}).Read(want[:])
	want[0], want[1] = 0xfb, 0xff // These make the two base64 alphabets differ.
	for _, text := range []string{
		hex.EncodeToString(want[:]), strings.ToUpper(hex.EncodeToString(want[:])),
		base64.StdEncoding.EncodeToString(want[:]), base64.RawURLEncoding.EncodeToString(want[:]),
	} {
		key, err := ParseKey(" "+text+"\r\n", true)
		require.NoError(t, err)
		assert.Equal(t, want[:], key[:], "stretching is for text keys only")
	}
	stretched, err := ParseKey(keyText, true)
	require.NoError(t, err)
	assert.Equal(t, "a8a26b014732d01328df23f5e2974763f8622302495e1cab598559b113406d29", hex.EncodeToString(stretched[:]))
}

func TestBadKeysAreRefusedWithoutBeingQuoted(t *testing.T) {
	for text, want := range map[string]error{
		"hunter2": ErrKeyForm, keyText + "x": ErrKeyForm, strings.Repeat("z", 64): ErrKeyForm,
		strings.Repeat("ab", 16): ErrWeakKey, strings.Repeat("0f", 32): ErrWeakKey, strings.Repeat("Kq7vN2xB", 4): ErrWeakKey,
		strings.Repeat("a", 24) + "Kq7vN2xB": ErrWeakKey, "Kq7vN2xB9mT4abcdefghijklmnopqrst": ErrWeakKey,
	} {
		_, err := ParseKey(text, false)
		require.ErrorIs(t, err, want, text)
		assert.ErrorContains(t, err, "edgelinkd keygen")
		assert.NotContains(t, err.Error(), text)
	}
}

func TestGeneratedKeysAreTextAndNeverPrinted(t *testing.T) {
	text := GenerateKey()
	assert.Regexp(t, `^[A-Za-z0-9]{32}$`, text)
	assert.NotEqual(t, text, GenerateKey())
	key, err := ParseKey(text, false)
	require.NoError(t, err)
	assert.Equal(t, text, string(key[:]))

	assert.Equal(t, "[redacted] [redacted] [redacted] {[redacted]}", fmt.Sprintf("%s %x %#v %v", key, key, &key, struct{ K Key }{key}))
	encoded, err := json.Marshal(key)
	require.NoError(t, err)
	assert.Equal(t, `"[redacted]"`, string(encoded))
	var log bytes.Buffer
	slog.New(slog.NewTextHandler(&log, nil)).Info("", "key", key)
	assert.Contains(t, log.String(), "key=[redacted]")
}

func TestPacketsMatchThePluginsBytes(t *testing.T) {
	const epoch = 1800000000000
	c, body := testCipher(t), Acknowledgement{Through: 7}.Body()
	assert.Equal(t, uint16(0x29B1), crc16([]byte("123456789")))
	for want, datagram := range map[string][]byte{
		"534b0202000000000000000004560700000007":                                 FrameBare(Header{Version: V2, Type: Ack}, body),
		"534b0202000000000000000006764500000007f427":                             c.Frame(Header{Version: V2, Type: Ack}, body, 0),
		"534b03020000000000000000149c7f00000007132f1fac034486c951112730d35d5f91": c.Frame(Header{Version: V3, Type: Ack}, body, epoch),
		"534b03022000000000000000143b830000000709b932945b4cd4a67f9356e80ace1ae7": c.Frame(Header{Version: V3, Type: Ack, Flags: FlagEpochBound}, body, epoch),
	} {
		assert.Equal(t, want, hex.EncodeToString(datagram))
		packet, err := Parse(datagram)
		require.NoError(t, err)
		assert.Equal(t, body, packet.Body)
		assert.Equal(t, packet.Version == V3, c.Verify(packet, epoch))
		assert.Equal(t, packet.Version == V3 && !packet.Bound(), c.Verify(packet, epoch+1))
	}
	assert.Equal(t, "484250524f424500000001009b9052e24c418983", hex.EncodeToString(c.Probe(1)))
	_, ok := c.OpenProbe(c.Probe(1)[:probeSize])
	assert.False(t, ok, "a probe without a tag proves nothing")
}

func TestNoDamageToATaggedPacketGoesUnnoticed(t *testing.T) {
	c := testCipher(t)
	datagram := c.Frame(Header{V3, Data, FlagTagged, 9}, c.Seal(rand.NewChaCha8([32]byte{}), []byte(EmptyPayload)), 0)
	for bit := range 8 * len(datagram) {
		damaged := bytes.Clone(datagram)
		damaged[bit/8] ^= 1 << (bit % 8)
		packet, err := Parse(damaged)
		assert.False(t, err == nil && c.Verify(packet, 0), "bit %d", bit)
		_, err = Parse(datagram[:bit/8])
		assert.Error(t, err)
	}
}

func TestAnAcknowledgementMarksPacketsAcrossTheWrap(t *testing.T) {
	sent := Acknowledgement{Through: 1<<32 - 3, Window: 100}
	sent.Mark(1<<32 - 1)
	sent.Mark(40)
	got, err := ParseAck(sent.Body())
	require.NoError(t, err)
	for sequence := got.Through - 5; sequence != 200; sequence++ {
		assert.Equal(t, sequence == 1<<32-1 || sequence == 40, got.Marked(sequence))
	}
}

func FuzzParse(f *testing.F) {
	c := testCipher(f)
	for _, version := range []Version{V2, V3} {
		f.Add(c.Frame(Header{Version: version, Type: Hello}, Greeting{ClientID: "boat", Epoch: 5}.Body(), 0))
		f.Add(c.Frame(Header{Version: version, Type: Nak}, NakBody([]uint32{1, 2}), 0))
	}
	f.Add(c.Probe(3))
	f.Fuzz(func(t *testing.T, data []byte) {
		c.OpenProbe(data)
		c.Open(data)
		_, _ = ParseGreeting(data)
		_, _ = ParseKey(string(data), false)
		if ack, err := ParseAck(data); err == nil && ack.Window != 0 {
			assert.Equal(t, data, ack.Body())
		}
		if missing, err := ParseNak(data); err == nil {
			assert.True(t, bytes.Equal(data, NakBody(missing)))
		}
		if packet, err := Parse(data); err == nil && (c.Verify(packet, 0) || packet.Checksummed && len(packet.Body) > 0) {
			assert.Equal(t, data, c.Frame(packet.Header, packet.Body, 0))
		}
	})
}
