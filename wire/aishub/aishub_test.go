package aishub

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func text(id uint16, size int) Message {
	return Message{Type: Event, ID: id, Payload: []byte(`"` + strings.Repeat("å", size/2-1) + `"`)}
}

func frames(t testing.TB, m Message, mtu int) [][]byte {
	all, err := m.Frames(mtu)
	require.NoError(t, err)
	return all
}

func TestBLEFrameHeaders(t *testing.T) {
	all := frames(t, text(0x0142, 292), 247)
	require.Len(t, all, 3)
	assert.Equal(t, []byte{1, 5, 0x42, 1, 0, 0, 3, 0, 120, 0, '"'}, all[0][:11])
	assert.Equal(t, []byte{1, 5, 0x42, 1, 2, 0, 3, 0, 52, 0}, all[2][:10])
	assert.Len(t, frames(t, text(1, 100), 0)[0], 18, "an unknown MTU is the smallest")

	_, err := text(1, 8*65536).Frames(23)
	assert.ErrorContains(t, err, "more than 65535 frames")
}

func TestBLEShuffledFramesJoinAtEveryMTU(t *testing.T) {
	for mtu := 23; mtu <= 517; mtu++ {
		rng := rand.New(rand.NewPCG(uint64(mtu), 0))
		sent := []Message{text(65535, 2+rng.IntN(600)), text(0, 240), {Type: Pong, Payload: []byte("1")}}
		var all [][]byte
		for _, m := range sent {
			all = append(all, frames(t, m, mtu)...)
		}
		rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		var a Assembler
		var got []Message
		for _, frame := range all {
			require.LessOrEqual(t, len(frame), mtu-5)
			m, err := a.Add(frame)
			require.NoError(t, err)
			if m != nil {
				got = append(got, *m)
			}
		}
		require.ElementsMatch(t, sent, got, "seed and MTU %d", mtu)
		require.Zero(t, a.held)
	}
}

func TestBLEBadFramesNameTheirCause(t *testing.T) {
	var a Assembler
	_, err := a.Add([]byte{1, 5, 9, 0, 0, 0, 2, 0, 0, 0})
	require.NoError(t, err)
	for cause, frame := range map[string][]byte{
		"shorter than":     {1, 5},
		"version is 2":     {2, 5, 0, 0, 0, 0, 1, 0, 0, 0},
		"count of 0":       {1, 5, 0, 0, 0, 0, 0, 0, 0, 0},
		"announces 120":    {1, 5, 0, 0, 0, 0, 1, 0, 120, 0, '1'},
		"not JSON":         {1, 5, 0, 0, 0, 0, 1, 0, 1, 0, '{'},
		"and 3 in another": {1, 5, 9, 0, 1, 0, 3, 0, 0, 0},
	} {
		_, err := a.Add(frame)
		assert.ErrorContains(t, err, cause)
	}
}

func TestBLEUnfinishedMessagesAreBounded(t *testing.T) {
	var a Assembler
	for id := range uint16(1000) {
		_, err := a.Add(frames(t, text(id, 20), 23)[0])
		require.NoError(t, err)
	}
	assert.Len(t, a.partials, maxLag+1)

	var err error
	for _, frame := range frames(t, text(2000, maxHeld), 247) {
		if _, err = a.Add(frame); err != nil {
			break
		}
	}
	assert.ErrorContains(t, err, "does not fit")
	assert.Zero(t, a.held)
}

func TestBLECommands(t *testing.T) {
	c, err := ParseCommand([]byte(`{"cmd":"set_filters","new":1,"targets":{"radius_nm":2.5,"classes":["b"]}}`))
	require.NoError(t, err)
	assert.Equal(t, Command{Name: SetFilters, Targets: &Filters{RadiusNM: new(2.5), Classes: []string{"B"}}}, c)

	for text, cause := range map[string]string{
		strings.Repeat(" ", 513):    "the limit is 512",
		"\xff":                      "not UTF-8",
		`{"cmd":"pi`:                "not one whole JSON object",
		`[]`:                        "not one whole JSON object",
		`null`:                      "no cmd",
		`{"cmd":7}`:                 "cmd cannot be number",
		`{"cmd":"sink"}`:            `unknown command "sink"`,
		`{"cmd":"hello","proto":2}`: "proto 2",
		`{"cmd":"subscribe"}`:       "needs a list of events",
		`{"cmd":"set_filters"}`:     "needs targets",
		`{"cmd":"get_snapshot","max_vessels":-1}`:           "negative",
		`{"cmd":"get_snapshot","include":["x"]}`:            `unknown section "x"`,
		`{"cmd":"set_filters","targets":{"radius_nm":0}}`:   "not above 0",
		`{"cmd":"set_filters","targets":{"classes":["C"]}}`: `unknown class "C"`,
	} {
		_, err := ParseCommand([]byte(text))
		assert.ErrorContains(t, err, cause)
	}
}

func FuzzBLEAssembler(f *testing.F) {
	f.Add(bytes.Join(frames(f, text(1, 20), 23), []byte("\n")))
	f.Fuzz(func(t *testing.T, stream []byte) {
		var a Assembler
		for frame := range bytes.SplitSeq(stream, []byte("\n")) {
			if m, _ := a.Add(frame); m != nil {
				var again Assembler
				var joined *Message
				for _, frame := range frames(t, *m, 40) {
					joined, _ = again.Add(frame)
				}
				require.Equal(t, m, joined)
			}
			require.LessOrEqual(t, len(a.partials), maxLag+1)
		}
	})
}

func FuzzBLECommand(f *testing.F) {
	f.Add([]byte(`{"cmd":"ping","id":[1]}`))
	f.Add([]byte(`{"cmd":"get_snapshot","include":["atons"],"max_vessels":5}`))
	f.Add([]byte(`{"cmd":"set_filters","targets":{"radius_nm":1,"classes":["A"]}}`))
	f.Fuzz(func(t *testing.T, text []byte) {
		c, err := ParseCommand(text)
		if err != nil {
			require.Less(t, len(err.Error()), maxCommand)
			return
		}
		_, err = json.Marshal(c)
		require.NoError(t, err, "a reply can echo any part of it")
	})
}
