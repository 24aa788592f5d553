package airhook

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/internal/carriertest"
)

// describe writes a packet as the recordings' notes do.
func describe(p Packet) string {
	note := fmt.Sprintf("seq=%d obs=%d", p.Sequence, p.Observed)
	if p.ObservedSession != 0 {
		note += fmt.Sprintf(" O=%08x", p.ObservedSession)
	}
	if p.Session != 0 {
		note += fmt.Sprintf(" S=%08x", p.Session)
	}
	if p.NextMessage != 0 {
		note += fmt.Sprintf(" next=%d", p.NextMessage)
	}
	if n := len(p.Missed); n > 8 {
		note += fmt.Sprintf(" missed=%d..%d(%d)", p.Missed[0], p.Missed[n-1], n)
	} else if n > 0 {
		note += " missed=" + strings.ReplaceAll(strings.Trim(fmt.Sprintf("%d", p.Missed), "[]"), " ", ",")
	}
	if len(p.Messages) > 0 {
		note += fmt.Sprintf(" msgs=%d", len(p.Messages))
	}
	return note
}

func TestRecordedPacketsDecodeAsNotedAndEncodeTheSame(t *testing.T) {
	for _, v := range carriertest.Vectors(t) {
		for _, recorded := range v.Packets {
			p, err := Parse(recorded.Hex)
			require.NoError(t, err, v.Name)
			note, _, _ := strings.Cut(recorded.Note, ";")
			assert.Equal(t, note, describe(p), v.Name)
			assert.Equal(t, []byte(recorded.Hex), p.Append(nil), v.Name)
		}
	}
}

// standIn plays one side of a recording against the other side's recorded packets.
func standIn(t *testing.T, v carriertest.Vector, side string) (sent, delivered []carriertest.Record) {
	var settings struct {
		A carriertest.Hex `json:"session_a"`
		B carriertest.Hex `json:"session_b"`
	}
	require.NoError(t, json.Unmarshal(v.Settings, &settings))
	start := func(session []byte) *Endpoint {
		e, _ := NewEndpoint(Config{Session: binary.BigEndian.Uint32(session), Frame: 1500})
		return e // nil for a side that starts late
	}
	e := start(map[string][]byte{"a": settings.A, "b": settings.B}[side])
	out, in := carriertest.Directions(side)
	tickets := map[string]Ticket{}

	for ms := range v.EndMs {
		now := carriertest.At(ms)
		for _, event := range v.Events {
			if event.Ms == ms && event.Side == side && event.What == "start" {
				e = start(event.Session)
			} else if event.Ms == ms && event.Side == side {
				require.True(t, e.Withdraw(tickets[string(event.Hex)]))
			}
		}
		if e == nil {
			continue
		}
		for _, m := range v.Sent[out] {
			if m.Ms == ms {
				ticket, err := e.Send(m.Hex)
				require.NoError(t, err)
				tickets[string(m.Hex)] = ticket
			}
		}
		for i := range v.Packets {
			if recorded := &v.Packets[i]; slices.Contains(recorded.RxMs, ms) && recorded.Dir == in {
				p, _ := Parse(recorded.Hex)
				messages, _ := e.Receive(now, p)
				for _, m := range messages {
					delivered = append(delivered, carriertest.Record{Ms: ms, Hex: m})
				}
			}
		}
		for packet := e.Poll(now); packet != nil; packet = e.Poll(now) {
			sent = append(sent, carriertest.Record{Ms: ms, Hex: packet})
		}
	}
	return sent, delivered
}

func lines(records []carriertest.Record) (text []string) {
	for _, r := range records {
		text = append(text, fmt.Sprintf("%d %x", r.Ms, []byte(r.Hex)))
	}
	return text
}

func TestEitherSideOfARecordingIsPlayedToTheByteAndMillisecond(t *testing.T) {
	for _, v := range carriertest.Vectors(t) {
		for _, side := range []string{"a", "b"} {
			t.Run(v.Name+"/"+side, func(t *testing.T) {
				out, in := carriertest.Directions(side)
				sent, delivered := standIn(t, v, side)
				assert.Equal(t, lines(v.Delivered[in]), lines(delivered))
				if v.Name == "airhook-highbit-bug" {
					return // see the next test
				}
				recorded := slices.DeleteFunc(slices.Clone(v.Packets), func(r carriertest.Record) bool { return r.Dir != out })
				assert.Equal(t, lines(recorded), lines(sent))
			})
		}
	}
}

func TestSessionIDsWithTheTopBitSynchroniseButAreNeverChosen(t *testing.T) {
	w := newWorld(t, 1, Config{Frame: 1500}, carriertest.Line{})
	w.a.restart(0x8a0a0001)
	w.a.queue(1, 10)
	w.settle()
	assert.True(t, w.a.Established() && w.b.Established())
	w.requireExactlyOnce(w.a, w.b)

	for _, random := range []uint32{0, 1<<31 - 2, 1<<31 - 1, 1 << 31, 1<<32 - 1} {
		assert.Positive(t, int32(SessionID(random)))
	}
}
