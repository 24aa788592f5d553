// Package carriertest holds what the tests of Airhook and NCP share: recorded
// traffic, and an impaired line in virtual time.
package carriertest

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Hex is bytes that JSON holds as hexadecimal text.
type Hex []byte

// UnmarshalText decodes the text.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

// Record is a packet, a message or an event, with whichever fields apply.
type Record struct {
	Ms         int
	Hex        Hex
	Dir, Note  string
	From       string
	Lost       bool
	RxMs       []int `json:"rx_ms"`
	Side, What string
	Session    Hex
}

// Vector is one recording of two sides, "a" and "b".
type Vector struct {
	Name     string
	Settings []byte // JSON
	Packets  []Record
	// Sent and Delivered hold messages by direction: "a2b" or "b2a".
	Sent, Delivered map[string][]Record
	Events          []Record
	EndMs           int `json:"end_ms"`
}

// Directions returns the direction in which a side sends, and that in which it receives.
func Directions(side string) (out, in string) {
	if side == "a" {
		return "a2b", "b2a"
	}
	return "b2a", "a2b"
}

// Vectors reads every recording in testdata.
func Vectors(t testing.TB) []Vector {
	paths, err := filepath.Glob("testdata/*.jsonl")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	vectors := make([]Vector, len(paths))
	for i, path := range paths {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		lines := bytes.Split(bytes.TrimSpace(text), []byte("\n"))
		v := &vectors[i]
		v.Name, v.Settings = strings.TrimSuffix(filepath.Base(path), ".jsonl"), lines[0]
		require.NoError(t, json.Unmarshal(lines[len(lines)-1], v))
		v.Packets = make([]Record, len(lines)-2)
		for n := range v.Packets {
			require.NoError(t, json.Unmarshal(lines[n+1], &v.Packets[n]))
		}
	}
	return vectors
}

// Seeds tells a story once for each of so many seeds, which a failure names.
func Seeds(t *testing.T, count uint64, story func(t *testing.T, seed uint64)) {
	for seed := range count {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { story(t, seed) })
	}
}

// At returns the time so many milliseconds into a test.
func At(ms int) time.Time { return time.Unix(1e9, 0).Add(time.Duration(ms) * time.Millisecond) }
