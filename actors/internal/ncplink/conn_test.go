package ncplink

import (
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/arq"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/wire/ncp"
)

var (
	now       = time.Unix(1e9, 0)
	small     = limits{window: minWindow, mtu: 1000}
	ids       = arq.Header{Vessel: 1, Shore: 2}
	handshake = ncp.Packet{Handshake: true, ClientIDs: []string{"", ""}, Window: 1 << 20, MTU: 1000}
)

func accepted(t *testing.T) arq.Conn {
	c := service{small}.Accept(ids)
	_, err := c.Receive(now, 0, wrap(arq.Header{Vessel: 1}, handshake))
	require.NoError(t, err)
	return c
}

func TestTheStreamMayBeCutAtAnyByte(t *testing.T) {
	stream := []byte("\x00\x03one\x00\x01x\x00\x05three")
	for at := 1; at < len(stream); at++ {
		c := accepted(t)
		first, _ := c.Receive(now, 0, wrap(ids, ncp.Packet{Sequence: 1, Data: stream[:at]}))
		second, _ := c.Receive(now, 1, wrap(ids, ncp.Packet{Sequence: 2, Data: stream[at:]}))
		assert.Equal(t, [][]byte{[]byte("one"), []byte("x"), []byte("three")}, append(first, second...))
	}
}

func TestAnImpossibleLengthEndsTheSession(t *testing.T) {
	_, err := accepted(t).Receive(now, 0, wrap(ids, ncp.Packet{Sequence: 1, Data: []byte{0xff, 0xff}}))
	assert.ErrorIs(t, err, arq.ErrEnded)
	assert.ErrorContains(t, err, "65535 bytes")
}

func TestAPathToAnotherListenerCannotEndTheSession(t *testing.T) {
	session, _ := ncp.Dial(small.config(2))
	c := &conn{limits: small, ids: arq.Header{Vessel: 1}, session: session, vessel: true}
	_, err := c.Receive(now, 0, wrap(ids, handshake))
	require.NoError(t, err)
	_, err = c.Receive(now, 1, wrap(arq.Header{Vessel: 1, Shore: 3, Path: 1}, handshake))
	assert.ErrorIs(t, err, errNotOurs)
	_, err = c.Receive(now, 1, service{}.Refuse(arq.Header{Vessel: 1, Shore: 2, Path: 1}, 0))
	assert.ErrorIs(t, err, errNotOurs)
	_, err = c.Receive(now, 0, service{}.Refuse(ids, 0))
	assert.ErrorIs(t, err, arq.ErrEnded)
}

func TestTheSmallestOptionOfAnyPathApplies(t *testing.T) {
	var urls []*url.URL
	for _, query := range []string{"", "frame=518&window=4000000", "frame=1000&window=3000000", ""} {
		urls = append(urls, &url.URL{Scheme: "ncp", Host: "shore:1", RawQuery: query})
	}
	l, err := readLimits(urls...)
	require.NoError(t, err)
	assert.Equal(t, limits{window: 3_000_000, mtu: 500}, l)
}

// FuzzShore feeds a shore's connection datagrams, each led by a byte of length.
func FuzzShore(f *testing.F) {
	var script []byte
	for _, p := range []ncp.Packet{handshake, {Sequence: 1, Data: []byte("\x00\x01x")}, {Close: true}} {
		script = append(append(script, byte(len(wrap(ids, p)))), wrap(ids, p)...)
	}
	f.Add(script)
	f.Fuzz(func(t *testing.T, script []byte) {
		c := service{small}.Accept(ids)
		for len(script) > 0 {
			end := min(1+int(script[0]), len(script))
			packet := script[1:end]
			script = script[end:]
			h, err := service{}.Inspect(packet)
			if err != nil {
				continue
			}
			require.LessOrEqual(t, len(service{}.Refuse(h, 0)), len(packet))
			datagrams, err := c.Receive(now, h.Path, packet)
			for _, datagram := range datagrams {
				require.LessOrEqual(t, len(datagram), pipe.MaxDatagram)
			}
			for err == nil {
				if _, answer := c.Poll(now, &arq.Outbox{}); answer == nil {
					break
				}
			}
		}
	})
}
