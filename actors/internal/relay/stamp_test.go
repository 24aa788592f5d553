package relay

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// pass takes a batch through one shore and its relay.
func pass(t *testing.T, batch messages.Batch, journal uint64) (next messages.Batch, looped int) {
	batches, looped := Present(nil, batch, journal, true)
	for _, each := range batches {
		deltas, err := new(judge).deltas(each)
		require.NoError(t, err)
		for _, d := range deltas {
			next.Lines = append(append(next.Lines, d.JSON()...), '\n')
		}
	}
	return next, looped
}

func TestAPluginsDeltaKeepsItsSendersContext(t *testing.T) {
	relayed, _ := pass(t, messages.Batch{Self: "vessels.a", Lane: messages.Live, Lines: []byte(`{"updates":[]}` + "\n")}, 1)
	shown, _ := Present(nil, relayed, 2, false)
	require.JSONEq(t, `{"context":"vessels.a","updates":[]}`, string(shown[0].Lines))
}

func TestALoopOfShoresThatForgetWhoTheyAreStillEnds(t *testing.T) {
	batch, looped := messages.Batch{Lines: []byte(`{"context":"vessels.a","updates":[]}` + "\n")}, 0
	for journal := range uint64(maxHops) {
		batch, looped = pass(t, batch, journal)
		require.Zero(t, looped)
	}
	batch, looped = pass(t, batch, maxHops)
	require.Equal(t, 1, looped)
	require.Empty(t, batch.Lines)
}

func FuzzStamp(f *testing.F) {
	for _, seed := range []string{`{"updates":[]}`, `{"$relay":"o00000001","updates":[]}`, `{"$relay":"l","updates":[]}`, `{"$relay":"x\",","updates":[]}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		d, err := delta.Parse(text)
		if err != nil {
			Present(nil, messages.Batch{Lines: text}, 1, false)
			return
		}
		relayed, _ := pass(t, messages.Batch{Lines: append([]byte(string(d.JSON())), '\n')}, 1)
		if len(relayed.Lines) == 0 {
			return
		}
		back, _ := Present(nil, relayed, 1, false)
		require.Empty(t, back, "it came round to the shore that it had passed")
		shown, _ := Present(nil, relayed, 2, false)
		for _, batch := range shown {
			_, err := delta.Parse(batch.Lines)
			require.NoError(t, err)
		}
	})
}
