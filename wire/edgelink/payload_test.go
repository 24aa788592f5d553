package edgelink

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const self = "vessels.urn:mrn:imo:mmsi:230000001"

var formats = []Format{{}, {MessagePack: true}, {PathDictionary: true}, {MessagePack: true, PathDictionary: true}}

func parseAll(t testing.TB, texts ...string) (deltas []delta.Delta) {
	for _, text := range texts {
		d, err := delta.Parse([]byte(text))
		require.NoError(t, err)
		deltas = append(deltas, d)
	}
	return deltas
}

var testCompressor compressor

func compressed(text string) []byte { return slices.Clone(testCompressor.compress([]byte(text))) }

func unpack(t *testing.T, u *Unpacker, payloads ...[]byte) (all Contents) {
	for _, payload := range payloads {
		contents, err := u.Unpack(payload)
		require.NoError(t, err)
		all.Lines, all.Offsets, all.Refused = append(all.Lines, contents.Lines...), append(all.Offsets, contents.Offsets...), all.Refused+contents.Refused
	}
	return all
}

// entries lists the values and metadata in lines of deltas, in a form that does not depend on how the JSON is written.
func entries(t *testing.T, lines string) (list []string) {
	for _, d := range parseAll(t, slices.Collect(strings.Lines(lines))...) {
		for v := range d.Values() {
			var value any
			require.NoError(t, json.Unmarshal(v.JSON, &value))
			list = append(list, fmt.Sprintf("%s %t %#v", v.Path, v.Meta, value))
		}
	}
	return list
}

func oneValue(path, value string) string {
	return `{"context":"c","updates":[{"values":[{"path":` + path + `,"value":` + value + `}]}]}`
}

func TestCapturesGiveWhatThePluginDelivered(t *testing.T) {
	files, err := filepath.Glob("testdata/captures/*.jsonl")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			text, err := os.ReadFile(file)
			require.NoError(t, err)
			var c *Cipher
			var epoch uint64
			var got, want, sources []byte
			u, seen := NewUnpacker(self), map[uint64]bool{}
			for line := range bytes.Lines(text) {
				var row struct {
					Config *struct {
						SecretKey       string
						StretchASCIIKey bool
					}
					Hex       string
					Dropped   bool
					Delivered []json.RawMessage
					Sources   map[string]any
				}
				require.NoError(t, json.Unmarshal(line, &row))
				if row.Config != nil {
					key, err := ParseKey(row.Config.SecretKey, row.Config.StretchASCIIKey)
					require.NoError(t, err)
					c = NewCipher(key)
				}
				for _, d := range row.Delivered {
					want = append(append(want, d...), '\n')
				}
				for provider := range row.Sources {
					assert.Contains(t, string(sources), `"`+provider+`":`)
				}
				datagram, err := hex.DecodeString(row.Hex)
				require.NoError(t, err)
				if _, probe := c.OpenProbe(datagram); probe || row.Dropped || row.Hex == "" {
					continue
				}
				packet, err := Parse(datagram)
				if err != nil {
					require.ErrorIs(t, err, ErrNoHeader)
					packet = Packet{Header: Header{Version: V1, Type: Data}, Body: datagram}
				} else if packet.Tagged() || packet.Checksummed {
					assert.Equal(t, datagram, c.Frame(packet.Header, packet.Body, epoch))
				}
				if packet.Type == Hello {
					greeting, err := ParseGreeting(packet.Body)
					require.NoError(t, err)
					epoch = greeting.Epoch
				}
				if !packet.Type.Sealed() || seen[Fingerprint(packet.Body)] {
					continue
				}
				seen[Fingerprint(packet.Body)] = true
				payload, ok := c.Open(packet.Body)
				require.True(t, ok)
				read := u.Unpack
				if packet.Type == Metadata {
					read = u.UnpackMetadata
				}
				contents, err := read(payload)
				require.NoError(t, err)
				require.NoError(t, contents.Reason)
				got, sources = append(got, contents.Lines...), append(sources, contents.Sources...)
			}
			wanted, have := entries(t, string(want)), entries(t, string(got))
			if !strings.HasPrefix(filepath.Base(file), "v3-metadata") {
				// Early releases drop the metadata that arrives in DATA.
				isMeta := func(entry string) bool { return strings.Fields("-" + entry)[1] == "true" }
				wanted, have = slices.DeleteFunc(wanted, isMeta), slices.DeleteFunc(have, isMeta)
			}
			assert.NotEmpty(t, wanted)
			assert.ElementsMatch(t, wanted, have)
		})
	}
}

func TestDeltasComeBackUnchangedInEveryFormat(t *testing.T) {
	deltas := append(sailing(t, 300), parseAll(t,
		oneValue(`""`, `{"name":"Søstjerne \"海星\" \\"}`), oneValue(`"a"`, `[18446744073709551615,-9223372036854775808,-0,1e+300,true,null,{},[]]`),
		`{"context":"c","extra":1,"updates":[{"meta":[{"path":"navigation.log","value":{"units":"m"}}]}]}`)...)
	var want []byte
	var offsets []uint64
	for i, d := range deltas {
		want, offsets = append(append(want, d.JSON()...), '\n'), append(offsets, 1<<40+uint64(i+i/7))
	}
	for _, format := range formats {
		payloads, unsendable := NewPacker(format, 512).Pack(deltas, offsets)
		assert.Zero(t, unsendable)
		for _, payload := range payloads {
			assert.LessOrEqual(t, len(payload)+Overhead, 512)
		}
		got := unpack(t, NewUnpacker(self), payloads...)
		assert.Equal(t, entries(t, string(want)), entries(t, string(got.Lines)))
		assert.Contains(t, string(got.Lines), "[18446744073709551615,-9223372036854775808,-0,")
		assert.Equal(t, offsets, got.Offsets)
		if !format.MessagePack {
			assert.Equal(t, string(want), string(got.Lines))
		}
	}
}

func TestALargeDeltaIsSplitAndOnlyAHugeValueIsLost(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var values []string
	for i := range 400 {
		values = append(values, fmt.Sprintf(`{"path":"p%d","value":%d}`, i, random.Uint32()))
	}
	list := strings.Join(values, ",")
	fits := `{"context":"c","updates":[{"$source":"s","values":[` + list + `],"meta":[` + list + `]},{"$source":"s","values":[` + list + `%s]}]}`
	deltas := parseAll(t, fmt.Sprintf(fits, `,{"path":"huge","value":[`+list+`]}`))
	packer := NewPacker(Format{}, 1400)
	payloads, unsendable := packer.Pack(deltas, []uint64{7})
	assert.Equal(t, 1, unsendable)
	got := unpack(t, NewUnpacker(self), payloads...)
	assert.Equal(t, entries(t, fmt.Sprintf(fits, "")), entries(t, string(got.Lines)))
	assert.Equal(t, bytes.Count(got.Lines, []byte("\n")), bytes.Count(got.Lines, []byte(`{"context":"c","updates":[{"$source":"s",`)))

	var meta []byte
	u := NewUnpacker(self)
	for _, payload := range packer.PackMetadata(deltas) {
		contents, err := u.UnpackMetadata(payload)
		require.NoError(t, err)
		meta = append(meta, contents.Lines...)
	}
	assert.Equal(t, entries(t, `{"updates":[{"meta":[`+list+`]}]}`), entries(t, string(meta)))
}

func TestEveryPayloadFormIsUnderstood(t *testing.T) {
	plain := oneValue(`"navigation.position"`, "1")
	own := strings.Replace(plain, `"c"`, `"`+self+`"`, 1)
	for text, want := range map[string]string{
		"[ " + plain + " ]": plain, plain: plain, `{"0":` + plain + `}`: plain, oneValue("257", "1"): plain,
		`[["c",[[{},null,null,[[257,1]],null],["short"]]]]`:                              plain,
		strings.Replace(plain, `"c"`, `"vessels.self"`, 1):                               own,
		strings.Replace(plain, `"context":"c",`, "", 1):                                  own,
		"[5," + oneValue("99999", "2") + "," + oneValue("null", "3") + `,` + plain + "]": plain,
	} {
		assert.Equal(t, want+"\n", string(unpack(t, NewUnpacker(self), compressed(text)).Lines), text)
	}
	assert.Empty(t, unpack(t, NewUnpacker(self), []byte(EmptyPayload)))
}

func TestMessagePackOdditiesBecomeJSON(t *testing.T) {
	for packed, want := range map[string]string{
		"\x92\xcb\x7f\xf8\x00\x00\x00\x00\x00\x00\xca\x7f\x80\x00\x00": `[null,null]`,
		"\x92\xd6\xff\x00\x00\x00\x3c\xd4\x05\x00":                     `["1970-01-01T00:01:00.000Z",null]`,
		"\x82\xc0\x01\x07\xc4\x02hi":                                   `{"null":1,"7":"aGk="}`,
		"\x91\xa2\xff\n":                                               "[\"\uFFFD\\u000a\"]",
	} {
		got, err := fromMessagePack([]byte(packed))
		require.NoError(t, err)
		assert.Equal(t, want, string(got))
	}
}

func TestBadPayloadsAreRefusedWithTheirCause(t *testing.T) {
	for want, payload := range map[string][]byte{
		"not a Brotli stream": compressed(oneValue("1", "2"))[:20],
		"larger than 512 KiB": compressed("[" + strings.Repeat(" ", MaxPayload) + "]"),
		"neither JSON nor":    compressed("[{]"),
		"neither an array":    compressed("7"),
		"nested more than":    compressed(strings.Repeat("\x91", 5000)),
		"unexpected EOF":      compressed("\x91\xdb\x7f\xff\xff\xffabc"),
		"follow the value":    compressed("\x90\x90"),
	} {
		_, err := NewUnpacker(self).Unpack(payload)
		assert.ErrorContains(t, err, want)
	}
}

func TestMarkersRepeatOnlyWhatIsKnownToBeTheLastValue(t *testing.T) {
	u, marker := NewUnpacker(self), compressed(oneValue(`"navigation.position"`, dedupMarker))
	assert.Equal(t, 1, unpack(t, u, marker).Refused)
	unpack(t, u, compressed(oneValue("257", "42")))
	for i := range 3 * generationValues {
		u.last.remember(node(`"c"`), number(i), number(i))
		if i%(generationValues-1) == 0 {
			assert.Equal(t, oneValue(`"navigation.position"`, "42")+"\n", string(unpack(t, u, marker).Lines))
		}
	}
	assert.LessOrEqual(t, len(u.last.current)+len(u.last.previous), 2*generationValues)
	u.Missed()
	assert.Equal(t, Contents{Refused: 1}, unpack(t, u, marker))

	bomb := "[" + oneValue("257", `"`+strings.Repeat("x", 200_000)+`"`) + strings.Repeat(","+oneValue("257", dedupMarker), 1000) + "]"
	assert.Less(t, len(unpack(t, u, compressed(bomb)).Lines), MaxPayload+maxExpansion)
}

func TestTelemetryBecomesFigures(t *testing.T) {
	contents, err := NewUnpacker(self).Unpack(compressed(`{"updates":[{"source":{"label":"` + telemetryLabel + `"},"values":[` +
		`{"path":"networking.edgeLink.boat.rtt","value":81.5},{"path":"networking.edgeLink.activeLink","value":"primary"}]}]}`))
	require.NoError(t, err)
	assert.Empty(t, contents.Lines)
	assert.Equal(t, map[string]float64{"rtt": 81.5}, contents.Telemetry)
}

func TestSourceSnapshotsMergeAndStaleOnesAreIgnored(t *testing.T) {
	u := NewUnpacker(self)
	send := func(sequence int, part string) string {
		contents, err := u.UnpackMetadata(compressed(fmt.Sprintf(`{"v":1,"kind":"sources","seq":%d,"sources":%s}`, sequence, part)))
		require.NoError(t, err)
		return string(contents.Sources)
	}
	send(9, `{"can0":{"3":{"pgn":1}}}`)
	assert.Equal(t, `{"can0":{"3":{"pgn":1},"4":[2]}}`, send(8, `{"can0":{"4":[2],"ö":1,"long":"`+strings.Repeat("x", 2000)+`"}}`))
	assert.Empty(t, send(2, `{"old":1}`))
	assert.Contains(t, send(0, `{"restarted":1}`), "restarted")
}

func FuzzUnpack(f *testing.F) {
	for _, text := range []string{
		oneValue("257", dedupMarker), `[["c",[[{},null,null,[[257,1]],[["a",{}]]]]],{"updates":[],"edgelinkd":[4,1]}]`,
		`{"v":1,"seq":0,"kind":"diff","entries":[{"path":257,"meta":{}}]}`, `{"v":1,"seq":0,"kind":"sources","sources":{"a":{"b":[1]}}}`,
	} {
		f.Add([]byte(text))
		f.Add(toMessagePack(node(text)))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		u := NewUnpacker(self)
		_, _ = u.Unpack(text)
		payload := compressed(string(text))
		data, _ := u.Unpack(payload)
		meta, _ := u.UnpackMetadata(payload)
		assert.True(t, meta.Sources == nil || json.Valid(meta.Sources))
		deltas := parseAll(t, slices.Collect(strings.Lines(string(data.Lines)+string(meta.Lines)))...)
		payloads, _ := NewPacker(formats[len(text)%len(formats)], 256).Pack(deltas, nil)
		unpack(t, u, payloads...)
	})
}
