package signalkio

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

func passes(t *testing.T, e *Echoes, text string) bool {
	d, err := delta.Parse([]byte(text))
	require.NoError(t, err)
	_, left := e.strip(d, "vessels.home")
	return left
}

func TestEchoesAreKnownHoweverTheServerRewritesThem(t *testing.T) {
	e := new(Echoes)
	e.addInput()
	e.addRemote(boat)
	e.remember([]byte(`{"context":"vessels.target","updates":[{"$source":"ais","timestamp":"T","values":[{"path":"position","value":{"b":1.50,"a":"\u00e4"}},` +
		`{"path":"rate","value":-0.0},{"path":"notifications.a","value":{"state":"alarm","message":"m","method":["sound"]}},{"path":"notifications.b","value":null},` +
		`{"path":"","value":{"name":"A"}},{"path":"","value":{"mmsi":"1"}}]},{"values":[{"path":"sourceless","value":1}]}]}`))
	for _, echo := range []string{
		value(target, "ais", "position", `{"a":"ä","b":1.5}`),
		value(target, "ais", "rate", 0),
		value(target, "ais", "notifications.a", `{"state":"alarm","message":"m","method":[],"id":"x","status":{}}`),
		value(target, "ais", "notifications.b", `{"state":"normal","message":"","method":[]}`),
		value(target, "ais", "", `{"name":"A"}`),
		value(target, "ws.client", "sourceless", 1),
		`{"context":"vessels.target","updates":[{"meta":[{"path":"position","value":{"description":"made up by the server"}}]}]}`,
		value(boat, "local", "anything", 1),
	} {
		assert.False(t, passes(t, e, echo), echo)
	}
	for _, news := range []string{
		value(target, "ais", "rate", 1),
		value(target, "local-ais", "rate", 0),
		value(target, "ais", "notifications.a", `{"state":"warn","message":"m"}`),
		value("vessels.home", "ais", "rate", 0),
	} {
		assert.True(t, passes(t, e, news), news)
	}
}

func TestCachedEchoOutlastsAFloodOfOthers(t *testing.T) {
	e := new(Echoes)
	e.addInput()
	e.remember([]byte(value(target, "ais", "length", 12)))
	for i := range 2*maxRecent + 1 {
		e.remember([]byte(value(target, "ais", "speed", fmt.Sprint(i))))
	}
	assert.False(t, passes(t, e, value(target, "ais", "length", 12)))
	assert.LessOrEqual(t, len(e.recent.young)+len(e.recent.old), 2*maxRecent)
}
