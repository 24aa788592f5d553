package ncp

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/internal/carriertest"
)

// describe writes a packet as the recordings' notes do.
func describe(p Packet) string {
	var words []string
	switch {
	case p.Handshake:
		return fmt.Sprintf("handshake ids=[%s] window=%d mtu=%d", strings.Join(p.ClientIDs, ","), p.Window, p.MTU)
	case p.Close:
		return "close"
	case p.Sequence != 0:
		return fmt.Sprintf("data seq=%d len=%d", p.Sequence, len(p.Data))
	case len(p.Acks) > 0:
		var starts, counts []uint32
		for _, r := range p.Acks {
			starts, counts = append(starts, r.Start), append(counts, r.Count)
		}
		words = append(words, fmt.Sprint("ack start=", starts))
		if slices.Max(counts) > 1 {
			words = append(words, fmt.Sprint("count=", counts))
		}
	}
	if p.BytesRead != 0 {
		words = append(words, fmt.Sprint("bytes_read=", p.BytesRead))
	}
	return strings.Join(words, " ")
}

func TestRecordedPacketsDecodeAsNotedAndEncodeTheSame(t *testing.T) {
	for _, v := range carriertest.Vectors(t) {
		for _, recorded := range v.Packets {
			p, err := Parse(recorded.Hex)
			require.NoError(t, err, v.Name)
			assert.Equal(t, recorded.Note, describe(p), v.Name)
			assert.Equal(t, []byte(recorded.Hex), p.Append(nil), v.Name)
		}
	}
}

// performance is what a Session did in the place of one side of a recording.
type performance struct {
	*Session
	sent      []Packet
	delivered [][]byte
	ended     bool // Read returned io.EOF
}

func recordedConfig(t *testing.T, v carriertest.Vector, side string) Config {
	var settings struct {
		A, B struct {
			ClientIDs   []string `json:"client_ids"`
			Window, MTU int
			Stream      bool
		}
	}
	require.NoError(t, json.Unmarshal(v.Settings, &settings))
	own := settings.A
	if side == "b" {
		own = settings.B
	}
	return Config{ClientIDs: own.ClientIDs, Window: own.Window, MTU: own.MTU, NonStream: !own.Stream}
}

// standIn plays one side of a recording against the other side's recorded packets.
func standIn(t *testing.T, v carriertest.Vector, side string) *performance {
	const delay = 20 // of the recordings' link, in milliseconds
	config := recordedConfig(t, v, side)
	s, err := map[string]func(Config) (*Session, error){"a": Dial, "b": Listen}[side](config)
	require.NoError(t, err)
	out, in := carriertest.Directions(side)
	r, writes, readFrom := &performance{Session: s}, slices.Clone(v.Sent[out]), 0
	for _, event := range v.Events {
		if event.Side == side && (event.What == "starts reading" || v.Name == "ncp-close-unread") {
			readFrom = event.Ms
		}
	}

	for ms := range v.EndMs + 2*delay {
		now := carriertest.At(ms)
		for _, event := range v.Events {
			if event.Ms == ms && event.Side == side && event.What == "close" {
				r.Close(carriertest.At(ms + 1000))
			} else if event.Ms == ms && event.Side == side && event.What == "replaced by a fresh instance" {
				r.Session, _ = Listen(config)
			}
		}
		for _, recorded := range v.Packets {
			if recorded.Dir == in && !recorded.Lost && recorded.Ms+delay == ms {
				p, _ := Parse(recorded.Hex)
				_ = r.Receive(now, slices.Index(config.ClientIDs, recorded.From), p)
			}
		}
		for len(writes) > 0 && writes[0].Ms <= ms {
			n, _ := r.Write(writes[0].Hex)
			if writes[0].Hex = writes[0].Hex[n:]; len(writes[0].Hex) > 0 {
				break
			}
			writes = writes[1:]
		}
		for ms >= readFrom {
			data, err := r.Read(now)
			if r.ended = errors.Is(err, io.EOF); data == nil {
				break
			}
			r.delivered = append(r.delivered, data)
		}
		for _, p, ok := r.Poll(now); ok; _, p, ok = r.Poll(now) {
			r.sent = append(r.sent, p)
		}
	}
	return r
}

// essence is what a side's packets leave no choice about.
type essence struct {
	Handshake []byte
	Stream    []byte
	Acked     map[uint32]bool
	BytesRead uint64
}

func distil(packets []Packet) essence {
	e, next := essence{Acked: map[uint32]bool{}}, uint32(1)
	for _, p := range packets {
		if p.Handshake {
			e.Handshake = p.Append(nil)
		}
		if p.Sequence == next {
			e.Stream, next = append(e.Stream, p.Data...), next+1
		}
		for _, r := range p.Acks {
			for i := range r.Count {
				e.Acked[r.Start+i] = true
			}
		}
		e.BytesRead = max(e.BytesRead, p.BytesRead)
	}
	return e
}

func TestEitherSideOfARecordingDeliversAndAnswersTheSame(t *testing.T) {
	for _, v := range carriertest.Vectors(t) {
		for _, side := range []string{"a", "b"} {
			t.Run(v.Name+"/"+side, func(t *testing.T) {
				out, in := carriertest.Directions(side)
				var packets []Packet
				for _, recorded := range v.Packets {
					if p, _ := Parse(recorded.Hex); recorded.Dir == out {
						packets = append(packets, p)
					}
				}
				var want [][]byte
				for _, m := range v.Delivered[in] {
					want = append(want, m.Hex)
				}
				r, wantSent := standIn(t, v, side), distil(packets)

				switch v.Name + "/" + side {
				case "ncp-close-unread/b":
					want = [][]byte{[]byte("unread")} // the library drops it
				case "ncp-window-stall/a":
					wantSent.Stream = nil // the write never returned, so it is not recorded
				}
				assert.Equal(t, wantSent, distil(r.sent))
				if recordedConfig(t, v, side).NonStream {
					assert.Equal(t, want, r.delivered)
				}
				assert.Equal(t, slices.Concat(want...), slices.Concat(r.delivered...))
				for _, event := range v.Events {
					if event.Side == side && strings.HasPrefix(event.What, "read ends") {
						assert.True(t, r.ended)
					}
				}
			})
		}
	}
}

func TestTheRecordedWeaknessesAreRemedied(t *testing.T) {
	count := func(name, side, note string) (n int) {
		vectors := carriertest.Vectors(t)
		v := vectors[slices.IndexFunc(vectors, func(v carriertest.Vector) bool { return v.Name == name })]
		for _, p := range standIn(t, v, side).sent {
			if strings.HasPrefix(describe(p), note) {
				n++
			}
		}
		return n
	}
	assert.Greater(t, count("ncp-handshake-lost", "a", "handshake"), 2, "the handshake is repeated")
	assert.Equal(t, 2, count("ncp-handshake-lost", "b", "handshake"), "a repeat is answered")
	assert.Greater(t, count("ncp-window-stall", "b", "bytes_read=64"), 2, "a lone bytes_read is repeated")
	assert.Less(t, count("ncp-outage", "a", "data"), 4, "resends back off")
}
