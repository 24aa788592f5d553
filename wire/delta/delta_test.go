package delta_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const wind = `{"updates":[{"source":{"sentence":"MWV","talker":"WI","type":"NMEA0183","label":"mast"},` +
	`"timestamp":"2031-03-04T05:06:07.089Z","values":[{"path":"environment.wind.speedApparent","value":7.25},` +
	`{"path":"environment.wind.angleApparent","value":-0.5235987755982988},{"path":"navigation.position",` +
	`"value":{"longitude":10.5,"latitude":59.25}}],"$source":"mast.WI"}],"context":"vessels.urn:mrn:imo:mmsi:257000001"}`

var oddShapes = []string{
	wind,
	`{"updates":[]}`,
	" {\t\"updates\" : [ { \"values\" : [ { \"path\" : \"a b\" , \"value\" : [ 1 , {} ] } ] } ] }\r\n",
	`{"updates":[1,null,"x",[{"values":[{"path":"a"}]}],{"values":{"path":"a"}},{"values":[2,{"path":3},{"path":"b"}]}]}`,
	`{"\u0075pdates":[{"m\u0065ta":[{"path":"\ud83d\udea2\ud83d\n","value":-0.0e+1}]}],"context":"\u00e9é"}`,
	`{"updates":[{"values":[{"path":"old"}]}],"context":1,"updates":[{"values":[{"path":"a"}],"meta":[{"path":"m"}],"values":[{"path":"b","path":"c"}]}]}`,
	`{"updates":[{"source":{"label":"a","src":7},"values":[{"value":{"path":"inner","values":[]},"path":""}]}]}`,
}

func parse(t testing.TB, text string) delta.Delta {
	t.Helper()
	d, err := delta.Parse([]byte(text))
	require.NoError(t, err)
	return d
}

func describe(d delta.Delta) (values []string) {
	for v := range d.Values() {
		values = append(values, fmt.Sprintf("%s %s=%s meta=%t", v.Source, v.Path, v.JSON, v.Meta))
	}
	return values
}

func TestAWindSentenceIsIndexed(t *testing.T) {
	d := parse(t, wind)
	assert.Equal(t, wind, string(d.JSON()))
	assert.Equal(t, "vessels.urn:mrn:imo:mmsi:257000001", string(d.Context()))
	assert.Equal(t, "MWV", string(d.Sentence()))
	assert.Equal(t, []string{
		"mast.WI environment.wind.speedApparent=7.25 meta=false",
		"mast.WI environment.wind.angleApparent=-0.5235987755982988 meta=false",
		`mast.WI navigation.position={"longitude":10.5,"latitude":59.25} meta=false`,
	}, describe(d))

	var scalars []string
	for start, end := range d.Scalars() {
		scalars = append(scalars, wind[start:end])
	}
	assert.Equal(t, []string{`"2031-03-04T05:06:07.089Z"`, "7.25", "-0.5235987755982988", "10.5", "59.25", `"vessels.urn:mrn:imo:mmsi:257000001"`}, scalars)
}

func TestASourceWithoutAReferenceIsNamedAsTheServerWould(t *testing.T) {
	for source, want := range map[string]string{
		`{"label":"n2k","src":"3","canName":"c0ffee"}`: "n2k.c0ffee",
		`{"label":"n2k","src":3}`:                      "n2k.3",
		`{"talker":"GP","label":"g\u0070s"}`:           "gps.GP",
		`{"label":"plugin"}`:                           "plugin.XX",
		`"plain"`:                                      "plain",
		`null`:                                         "",
	} {
		d := parse(t, `{"updates":[{"values":[{"path":"a"}],"source":`+source+`},{"meta":[{"path":"b"}]}]}`)
		assert.Equal(t, []string{want + " a= meta=false", " b= meta=true"}, describe(d))
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	nested := func(depth int) string {
		return `{"updates":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}"
	}
	padded := func(size int) string { return `{"updates":["` + strings.Repeat("x", size-16) + `"]}` }
	parse(t, nested(delta.MaxDepth))
	parse(t, padded(delta.MaxSize)+"\r\n")

	for _, c := range []struct {
		text, says string
		is         error
	}{
		{nested(delta.MaxDepth + 1), "column 75", delta.ErrTooDeep},
		{padded(delta.MaxSize + 1), "1048577 bytes", delta.ErrTooLarge},
		{``, "column 1: expected a value, found the end of the line", delta.ErrSyntax},
		{`  {"updates":[1,]}`, "column 17: expected a value, found ']'", delta.ErrSyntax},
		{`{"updates":[]} x`, "column 16: expected the end of the line", delta.ErrSyntax},
		{`{"updates":[NaN]}`, "column 13", delta.ErrSyntax},
		{"{\"updates\":[\"caf\xe9\"]}", "expected UTF-8, found byte 0xe9", delta.ErrSyntax},
		{`[{"updates":[]}]`, "expected a JSON object", delta.ErrNotDelta},
		{`{"updates":{}}`, `no "updates" array`, delta.ErrNotDelta},
	} {
		_, err := delta.Parse([]byte(c.text))
		assert.ErrorIs(t, err, c.is)
		assert.ErrorContains(t, err, c.says)
	}
}

func TestAParsersDeltasOutliveItsInputAndEachOther(t *testing.T) {
	var parser delta.Parser
	var deltas []delta.Delta
	var line []byte
	for i := range 2000 {
		line = fmt.Appendf(line[:0], `{"updates": [], "context": "%0*d"}`, i*10, i)
		d, err := parser.Parse(line)
		require.NoError(t, err)
		deltas = append(deltas, d)
	}
	for i, d := range deltas {
		require.Equal(t, fmt.Sprintf("%0*d", i*10, i), string(d.Context()))
	}
}

func TestReadingValuesAllocatesNothing(t *testing.T) {
	d, size := parse(t, wind), 0
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for v := range d.Values() {
			size += len(v.Path)
		}
	}))
}

func TestWithContextAddsOrReplaces(t *testing.T) {
	assert.Equal(t, `{"context":"a\"b","updates":[]}`, string(parse(t, `{"updates":[]}`).WithContext(`a"b`).JSON()))
	assert.Equal(t, `{"updates":[],"context":"c"}`, string(parse(t, `{"updates":[],"context":null}`).WithContext("c").JSON()))
	assert.Empty(t, delta.Delta{}.WithContext("c").JSON())
}

func TestRewriteDropsAndReplaces(t *testing.T) {
	d := parse(t, `{"updates":[{"x":1,"values":[{"path":"a","value":1}]},`+
		`{"values":[{"path":"a","value":2}],"meta":[{"path":"b"}]},`+
		`{"values":[{"path":"a"},{"path":"b","value":3,"y":4},{"path":"a"},5]}],"z":6}`)
	got, left := d.Rewrite(func(v delta.Value) ([]byte, bool) { return []byte("[ 0 ]"), string(v.Path) == "b" })
	assert.True(t, left)
	assert.Equal(t, `{"updates":[{"meta":[{"path":"b","value":[0]}]},{"values":[{"path":"b","value":[0],"y":4},5]}],"z":6}`, string(got.JSON()))

	_, left = parse(t, wind).Rewrite(func(delta.Value) ([]byte, bool) { return nil, false })
	assert.False(t, left)

	for _, replacement := range [][]byte{nil, []byte("not JSON")} {
		got, left = d.Rewrite(func(delta.Value) ([]byte, bool) { return replacement, true })
		assert.True(t, left)
		assert.Same(t, &d.JSON()[0], &got.JSON()[0])
	}
}

// reference reads a delta with encoding/json, listing its values before its meta.
func reference(text []byte) (context string, entries []string, ok bool) {
	type object = map[string]json.RawMessage
	var top object
	var updates []json.RawMessage
	if !utf8.Valid(text) || json.Unmarshal(text, &top) != nil || json.Unmarshal(top["updates"], &updates) != nil || updates == nil {
		return "", nil, false
	}
	// Below, a part of the wrong type leaves its variable empty.
	_ = json.Unmarshal(top["context"], &context)
	for _, key := range []string{"values", "meta"} {
		for _, raw := range updates {
			var update object
			var list []json.RawMessage
			_ = json.Unmarshal(raw, &update)
			_ = json.Unmarshal(update[key], &list)
			for _, raw := range list {
				var entry object
				var path *string
				_ = json.Unmarshal(raw, &entry)
				if json.Unmarshal(entry["path"], &path) == nil && path != nil {
					var value bytes.Buffer
					_ = json.Compact(&value, entry["value"])
					entries = append(entries, *path+"="+value.String())
				}
			}
		}
	}
	return context, entries, true
}

func FuzzParse(f *testing.F) {
	for _, text := range oddShapes {
		f.Add([]byte(text), uint8(0b0101))
		f.Add([]byte(text), uint8(0b0010))
	}
	f.Fuzz(func(t *testing.T, text []byte, drops uint8) {
		context, entries, ok := reference(text)
		d, err := delta.Parse(text)
		if err != nil {
			require.True(t, !ok || strings.Contains(err.Error(), delta.ErrTooDeep.Error()), err)
			return
		}
		require.True(t, ok)
		var compact bytes.Buffer
		require.NoError(t, json.Compact(&compact, text))
		require.Equal(t, compact.Bytes(), d.JSON())
		require.Equal(t, context, string(d.Context()))
		require.Equal(t, "id", string(d.WithContext("id").Context()))

		lists := map[bool][]string{}
		for v := range d.Values() {
			lists[v.Meta] = append(lists[v.Meta], string(v.Path)+"="+string(v.JSON))
		}
		require.Equal(t, entries, append(lists[false], lists[true]...))
		for start, end := range maps.Collect(d.Scalars()) {
			require.True(t, json.Valid(d.JSON()[start:end]))
		}

		var want []string
		all, i := describe(d), 0
		rest, left := d.Rewrite(func(delta.Value) ([]byte, bool) {
			keep := drops>>(i%8)&1 == 0
			if i++; keep {
				want = append(want, all[i-1])
			}
			return nil, keep
		})
		require.True(t, slices.Equal(want, describe(rest)), "%q became %q", want, rest.JSON())
		require.True(t, left || len(want) == 0)
	})
}

func BenchmarkParse(b *testing.B) {
	var parser delta.Parser
	text := []byte(wind)
	b.SetBytes(int64(len(text)))
	b.ReportAllocs()
	for b.Loop() {
		if _, err := parser.Parse(text); err != nil {
			b.Fatal(err)
		}
	}
}
