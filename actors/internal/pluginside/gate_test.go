package pluginside

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

// harbour is a shore, with plugin clients that a test drives packet by packet.
type harbour struct {
	*ourShore
	now     time.Time
	entropy *rand.ChaCha8
	packer  *edgelink.Packer
	heard   []edgelink.Packet
}

func newHarbour(t testing.TB, options GateOptions, keys ...edgelink.Key) *harbour {
	return &harbour{ourShore: newShore(t, options, keys...), now: dawn, entropy: rand.NewChaCha8([32]byte{}), packer: edgelink.NewPacker(edgelink.Format{}, 1400)}
}

type pluginClient struct {
	version edgelink.Version
	flags   edgelink.Flags
	epoch   uint64
	key     edgelink.Key
	// age is how long it has been running.
	age time.Duration
}

var (
	client29 = pluginClient{version: edgelink.V2, key: testKey}
	client40 = pluginClient{version: edgelink.V3, flags: edgelink.FlagTagged, epoch: 5, key: testKey}
)

func (c pluginClient) hello(first uint32) []byte {
	return edgelink.NewCipher(c.key).Frame(edgelink.Header{Version: c.version, Type: edgelink.Hello, Sequence: first}, edgelink.Greeting{ClientID: "boat", Epoch: c.epoch, Timestamp: int64(c.epoch) + c.age.Milliseconds()}.Body(), 0)
}

// data is a packet with the delta numbered n.
func (h *harbour) data(c pluginClient, sequence uint32, n int) []byte {
	payloads, _ := h.packer.Pack(numbered(h.t, n), nil)
	cipher := edgelink.NewCipher(c.key)
	return cipher.Frame(edgelink.Header{Version: c.version, Type: edgelink.Data, Flags: c.flags, Sequence: sequence}, cipher.Seal(h.entropy, payloads[0]), c.epoch)
}

func (h *harbour) hear(replies [][]byte) {
	for _, reply := range replies {
		if p, err := edgelink.Parse(reply); err == nil {
			h.heard = append(h.heard, p)
		}
	}
}

func (h *harbour) send(port uint16, datagrams ...[]byte) {
	for _, datagram := range datagrams {
		h.hear(h.receive(h.now, port, datagram))
	}
}

func (h *harbour) wait(span time.Duration) {
	for end := h.now.Add(span); h.now.Before(end); h.now = h.now.Add(tick) {
		h.hear(h.poll(h.now))
	}
}

func (h *harbour) got() []int { return numbersIn(h.t, h.lines) }

// drain returns the replies of one type since the last call.
func (h *harbour) drain(kind edgelink.Type) (replies []edgelink.Packet) {
	replies, h.heard = slices.DeleteFunc(h.heard, func(p edgelink.Packet) bool { return p.Type != kind }), nil
	return replies
}

func TestEveryCaptureIsDeliveredPromptlyAndOnlyOnce(t *testing.T) {
	files, err := filepath.Glob("../../../wire/edgelink/testdata/captures/*.jsonl")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		var h *harbour
		var datagrams [][]byte
		var want []byte
		for line := range bytes.Lines(text) {
			var row struct {
				Config *struct {
					SecretKey       string
					StretchASCIIKey bool
				}
				Dir, Hex, Link string
				Dropped        bool
				Delivered      []json.RawMessage
			}
			require.NoError(t, json.Unmarshal(line, &row))
			if row.Config != nil {
				key, err := edgelink.ParseKey(row.Config.SecretKey, row.Config.StretchASCIIKey)
				require.NoError(t, err)
				h = newHarbour(t, GateOptions{}, edgelink.Key{9}, key)
			} else if datagram, _ := hex.DecodeString(row.Hex); row.Dir == "c2s" && !row.Dropped {
				h.send(uint16(len(row.Link)), datagram)
				datagrams = append(datagrams, datagram)
			}
			for _, d := range row.Delivered {
				want = append(want, d...)
			}
		}
		h.wait(2500 * ms)
		values := func(lines []byte) int { return bytes.Count(lines, []byte(`"navigation.position"`)) }
		assert.Equal(t, values(want), values(h.lines), file)
		assert.Empty(t, h.refusals, file)
		assert.Len(t, h.sessions, 1, file)

		delivered := len(h.lines)
		h.send(99, datagrams...)
		h.wait(3 * time.Second)
		assert.Len(t, h.lines, delivered, file)
	}
}

func TestALostFirstPacketIsAskedForAndOrderIsKeptAcrossTheWrap(t *testing.T) {
	h, first := newHarbour(t, GateOptions{RequestFullStatus: true}), uint32(1<<32-2)
	h.send(1, client40.hello(first), h.data(client40, first+2, 2), h.data(client40, first+1, 1))
	assert.Len(t, h.drain(edgelink.FullStatusRequest), 1)
	h.wait(200 * ms)
	require.Len(t, h.heard, 1, "nothing can be acknowledged yet")
	assert.Equal(t, edgelink.NakBody([]uint32{first}), h.drain(edgelink.Nak)[0].Body)
	h.send(1, h.data(client40, first, 0))
	assert.Equal(t, upTo(3), h.got())
	assert.Equal(t, edgelink.Acknowledgement{Through: 0}.Body(), h.drain(edgelink.Ack)[0].Body)
	assert.Equal(t, 150*ms, h.tally.RTT)
}

func TestAGapIsGivenUpAndALateRepairLengthensTheWait(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	h.send(1, client29.hello(0), h.data(client29, 1, 1))
	h.wait(3 * time.Second)
	assert.Equal(t, []int{1}, h.got())
	assert.Equal(t, 1, h.tally.GivenUp)
	h.send(1, h.data(client29, 0, 0), h.data(client29, 3, 3))
	h.wait(3 * time.Second)
	h.send(1, h.data(client29, 2, 2))
	assert.Equal(t, []int{1, 2, 3}, h.got())
}

func TestWhatWentBeforeARepeatedHelloIsAskedFor(t *testing.T) {
	for _, c := range []pluginClient{client29, client40} {
		h := newHarbour(t, GateOptions{})
		c.age = time.Second
		h.send(1, c.hello(502), h.data(c, 502, 2))
		h.wait(100 * ms)
		assert.Empty(t, h.drain(edgelink.Ack), "that would free them")
		h.send(1, h.data(c, 500, 0))
		h.wait(2 * time.Second)
		h.send(1, h.data(c, 501, 1))
		assert.Equal(t, upTo(3), h.got())
	}
}

func TestLostLastPacketsAreAskedForButNotForEver(t *testing.T) {
	for _, c := range []pluginClient{client29, client40} {
		h := newHarbour(t, GateOptions{})
		h.send(1, c.hello(0), h.data(c, 0, 0))
		h.wait(2900 * ms)
		assert.Empty(t, h.drain(edgelink.Nak), "telemetry would show a loss by now")
		h.wait(time.Minute)
		naks := h.drain(edgelink.Nak)
		require.Len(t, naks, tailRounds)
		assert.Equal(t, edgelink.NakBody([]uint32{1, 2, 3, 4, 5, 6, 7, 8}), naks[0].Body)
		assert.Zero(t, h.tally.GivenUp)
	}
}

// repairAfter loses a packet, sends it late, and returns how often it was asked for.
func (h *harbour) repairAfter(rtt time.Duration, lost int) int {
	h.send(1, h.data(client40, uint32(lost+1), lost+1))
	h.wait(reorderDelay + rtt)
	h.send(1, h.data(client40, uint32(lost), lost))
	return len(h.drain(edgelink.Nak))
}

func TestNaksFollowALinkThatBecomesSlower(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	h.send(1, client40.hello(0))
	for n := 0; n < 40; n += 2 {
		h.repairAfter(40*ms, n)
	}
	for n := 40; n < 48; n += 2 {
		h.repairAfter(1200*ms, n)
	}
	assert.Equal(t, 1, h.repairAfter(1200*ms, 48))
	assert.Equal(t, upTo(50), h.got())
}

func TestOnAQuickLinkAGapHoldsUpTheRestOnlyBriefly(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	h.send(1, client40.hello(0))
	h.repairAfter(40*ms, 0)
	h.send(1, h.data(client40, 3, 2))
	h.wait(2500 * ms)
	assert.Equal(t, upTo(3), h.got())
}

func TestAClientIsKnownAgainAfterALongOutageAndAPortChange(t *testing.T) {
	h, c := newHarbour(t, GateOptions{}), client40
	c.flags |= edgelink.FlagEpochBound
	h.send(1, c.hello(7000), h.data(c, 7000, 0))
	h.wait(10 * time.Second)
	h.heard = nil
	h.send(2, h.data(c, 9000, 1))
	h.wait(2 * time.Second)
	assert.NotEmpty(t, h.drain(edgelink.Ack), "replies need its epoch")
	assert.Equal(t, h.sessions[0].Identity, h.sessions[1].Identity)
}

func TestBothFormsOfV2NakAreSentUntilTheKindIsKnown(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	forms := func() (checksummed []bool) {
		h.wait(100 * ms)
		for _, nak := range h.drain(edgelink.Nak) {
			checksummed = append(checksummed, nak.Checksummed)
		}
		return checksummed
	}
	h.send(1, h.data(client29, 1, 1))
	assert.Equal(t, []bool{false, true}, forms())
	h.send(2, client29.hello(0), h.data(client29, 1, 1))
	assert.Equal(t, []bool{true}, forms())
}

func TestARestartedShoreAsksForWhatItMissed(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	h.send(1, h.data(client40, 5000, 2))
	h.wait(100 * ms)
	assert.Len(t, h.drain(edgelink.Nak)[0].Body, 4*lookBack)
	h.send(1, h.data(client40, 4998, 0), h.data(client40, 4999, 1))
	h.wait(1500 * ms)
	assert.Equal(t, upTo(3), h.got())
	assert.Zero(t, h.tally.GivenUp)

	bound := client40
	bound.flags |= edgelink.FlagEpochBound
	h.heard = nil
	h.send(2, h.data(bound, 90_000, 3))
	h.wait(100 * ms)
	assert.Equal(t, upTo(4), h.got(), "data still flows, though the epoch is not known")
	assert.Empty(t, h.heard)
}

func TestVesselsBehindOneNatKeepTheirSessionsThroughPortChanges(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	const vessels = 20
	for step := range 6 {
		for i := range vessels {
			c, port, first := client40, uint16(100*(step/2)+i), uint32(i*100_000+1)
			if c.epoch = uint64(i + 1); step == 0 {
				h.send(port, c.hello(first))
			}
			h.send(port, h.data(c, first+uint32(step), step*vessels+i))
		}
	}
	assert.Equal(t, upTo(6*vessels), h.got())
	assert.Len(t, h.sessions, vessels)
}

func TestVesselsWithTheSameNumbersAreToldApart(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	for n := range 100 {
		h.send(1, h.data(client29, uint32(5000+n), n))
		h.send(2, h.data(client29, uint32(5040+n), 100+n))
		h.wait(200 * ms)
	}
	assert.ElementsMatch(t, upTo(200), h.got())
}

func TestAClientThatRestartsOnTheSamePortIsNotTakenForRepeats(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	for n := range 9 {
		if n == 0 || n == 3 { // The third HELLO is lost.
			h.send(1, client29.hello(0))
		}
		h.send(1, h.data(client29, uint32(n%3), n))
	}
	assert.Equal(t, upTo(9), h.got())
}

func TestWhatIsNotAuthenticChangesNothing(t *testing.T) {
	h := newHarbour(t, GateOptions{Accept: []string{"v3"}})
	h.send(1, client40.hello(1), h.data(client40, 1, 0))
	stranger, stripped, rebound := client40, client40, client40
	stranger.key, stripped.flags, rebound.flags, rebound.epoch = edgelink.Key{8}, 0, edgelink.FlagTagged|edgelink.FlagEpochBound, 4
	retagged := h.data(client40, 2, 9)
	retagged[len(retagged)-1] ^= 1
	for _, bad := range []struct {
		datagram []byte
		want     error
	}{
		{stranger.hello(1), pipe.ErrWrongKey}, {h.data(stranger, 2, 9), pipe.ErrWrongKey}, {edgelink.NewCipher(stranger.key).Probe(1), pipe.ErrWrongKey},
		{h.data(stripped, 2, 9), pipe.ErrMalformed}, {retagged, pipe.ErrMalformed}, {retagged[:40], pipe.ErrMalformed}, {nil, pipe.ErrMalformed},
		{h.data(rebound, 2, 9), pipe.ErrUnknownSession},
		{h.data(client29, 2, 9), pipe.ErrWrongVersion}, {edgelink.NewCipher(testKey).Seal(h.entropy, nil), pipe.ErrWrongVersion},
	} {
		h.refusals = nil
		assert.Empty(t, h.receive(h.now, 1, bad.datagram))
		require.Len(t, h.refusals, 1)
		assert.ErrorIs(t, h.refusals[0], bad.want)
	}
	h.send(1, h.data(client40, 2, 1))
	assert.Equal(t, upTo(2), h.got())
	assert.Len(t, h.sessions, 1)
	probe := edgelink.NewCipher(testKey).Probe(1)
	assert.Equal(t, [][]byte{probe}, h.receive(h.now, 7, probe))
}

func TestAStalledSessionHoldsOnlySoMuchAndAcknowledgesNoMore(t *testing.T) {
	h := newHarbour(t, GateOptions{})
	h.stalled = true
	h.send(1, client29.hello(0))
	for n := range window + 100 {
		h.send(1, h.data(client29, uint32(n), n))
	}
	h.wait(100 * ms)
	acks := h.drain(edgelink.Ack)
	assert.Equal(t, edgelink.Acknowledgement{Through: window - 1}.Body(), acks[len(acks)-1].Body)
	h.sessions[0].Receiver.Flush(h.sessions[0])
	assert.Equal(t, upTo(window), h.got())
}

// FuzzGate plays a key holder who sends packets of any type, flags and number from a few ports.
func FuzzGate(f *testing.F) {
	f.Add([]byte{5, 0, 0, 0, 1, 0, 1, 0, 1, 0, 9, 1, 6, 0, 0, 1, 133, 0, 3, 0, 129, 48, 3, 0, 13, 0, 0, 2, 1, 128, 4, 2})
	payloads, _ := edgelink.NewPacker(edgelink.Format{}, 1400).Pack(numbered(f, 1), []uint64{1})
	f.Fuzz(func(t *testing.T, script []byte) {
		h, cipher := newHarbour(t, GateOptions{}), edgelink.NewCipher(testKey)
		h.send(0, script)
		parseIntroduction(script)
		for step := range slices.Chunk(script[:min(len(script), 256)/4*4], 4) {
			header := edgelink.Header{Version: edgelink.V2 + edgelink.Version(step[0]>>7), Type: edgelink.Type(step[0] & 7), Flags: edgelink.Flags(step[1]), Sequence: uint32(int8(step[2])) << (step[3] >> 4 * 2)}
			body, epoch := cipher.Seal(h.entropy, payloads[0]), uint64(step[3]>>2&3)
			if greeting := (edgelink.Greeting{Epoch: epoch}); header.Type == edgelink.Hello {
				if step[0]&8 != 0 {
					greeting.Sealed = cipher.Seal(h.entropy, introduction{epoch: epoch, first: header.Sequence}.bytes())
				}
				body = greeting.Body()
			}
			h.send(uint16(step[3]&3), cipher.Frame(header, body, epoch))
			h.wait(time.Duration(step[0]>>4&7) * 100 * ms)
		}
		for _, s := range h.sessions {
			r := s.Receiver.(*receiver)
			r.Flush(s)
			assert.LessOrEqual(t, len(r.slots), window)
			assert.True(t, r.held == 0 || r.native && r.held > 0)
		}
		h.restart()
	})
}
