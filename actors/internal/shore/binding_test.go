package shore

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

var thief, victim = pipe.Credential{Vessel: "thief", Self: "vessels.a"}, pipe.Credential{Vessel: "victim", Self: "vessels.b"}

// An edgelinkd never sends most of these, so the simulations cannot.
func FuzzWhatIsPermittedIsNotAnotherVessels(f *testing.F) {
	for _, context := range []string{``, `"context":null,`, `"context":["vessels.b"],`, `"context":"vessels.self",`, `"Context":"vessels.b",`, `"context":"vessels.a","context":"vessels.b",`} {
		f.Add([]byte(`{` + context + `"updates":[]}`))
	}
	f.Add([]byte(`{"context":"vessels.b","updates":[],"a\",\"context":"vessels.a"}`))
	b := newBinding(sender{self: thief.Self, opening: &pipe.Opening{Credential: thief}}, pipe.EnrolledIn([]pipe.Credential{thief, victim}))
	f.Fuzz(func(t *testing.T, text []byte) {
		d, err := delta.Parse(text)
		if err != nil {
			return
		}
		if line := b.permitted(d.JSON()); line != nil {
			var read struct{ Context string }
			require.NoError(t, json.Unmarshal(line, &read))
			require.Contains(t, read.Context, ".")
			require.False(t, strings.HasPrefix(strings.ToLower(read.Context)+".", victim.Self+"."), string(line))
		}
	})
}

func TestAPeerCannotPassForAVesselOfTheFleetByNameOrByNonce(t *testing.T) {
	require.Equal(t, "vessels.victim", selfOf(&pipe.Opening{Identity: pipe.Identity{Self: victim.Vessel}}))
	require.NotEqual(t, ownFingerprint(victim, 42), ownFingerprint(thief, 42))
	require.NotEqual(t, ownFingerprint(victim, 42), ownFingerprint(pipe.Credential{}, 42))
	require.Zero(t, ownFingerprint(victim, 0))
}
