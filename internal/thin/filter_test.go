package thin

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const own = "vessels.urn:mrn:imo:mmsi:230000001"

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func at(seconds int) time.Time { return start.Add(time.Duration(seconds) * time.Second) }

func parsed(t testing.TB, text string) Item {
	d, err := delta.Parse([]byte(text))
	require.NoError(t, err, text)
	return Item{Delta: d}
}

// item makes a delta of "path=value" entries, with its tag as its timestamp.
func item(t testing.TB, context, source string, tag int, entries ...string) Item {
	values := make([]string, len(entries))
	for i, entry := range entries {
		path, value, _ := strings.Cut(entry, "=")
		values[i] = fmt.Sprintf(`{"path":%q,"value":%s}`, path, value)
	}
	in := parsed(t, fmt.Sprintf(`{"context":%q,"updates":[{"$source":%q,"timestamp":"%d","values":[%s]}]}`,
		context, source, tag, strings.Join(values, ",")))
	in.Tag = uint64(tag)
	return in
}

func entries(items []Item) (all []string) {
	for _, it := range items {
		for v := range it.Delta.Values() {
			all = append(all, string(v.Path)+"="+string(v.JSON))
		}
	}
	return all
}

// feed returns a filter, and a function that gives it own values at a second and returns those passed.
func feed(t *testing.T, rules Rules) (*Filter, func(second int, values ...string) []string) {
	require.NoError(t, rules.Validate())
	f := New(rules)
	f.SetSelf(own)
	return f, func(second int, values ...string) []string {
		return entries(f.Apply(at(second), nil, item(t, own, "gps", second, values...)))
	}
}

func TestNoRulesPassEverything(t *testing.T) {
	in := item(t, own, "gps", 7, "a=1.23456")
	assert.Equal(t, []Item{in}, New(Rules{}).Apply(start, nil, in))
}

func TestListsAllowAndDenyWins(t *testing.T) {
	f, put := feed(t, Rules{
		Contexts:  List{Allow: []string{"self", "atons.*"}, Deny: []string{"*:992"}},
		Paths:     List{Allow: []string{"navigation.*"}, Deny: []string{"*.gnss.*"}},
		Sentences: List{Allow: []string{"RM*"}, Deny: []string{"RMB"}},
	})
	assert.Equal(t, []string{"navigation.log=1"}, put(0, "navigation.log=1", "navigation.gnss.type=2", "tanks.a=3"))
	for context, want := range map[string]int{"": 1, "vessels.self": 1, "atons.x:991": 1, "atons.x:992": 0, "vessels.other": 0} {
		assert.Len(t, f.Apply(start, nil, item(t, context, "ais", 0, "navigation.log=1")), want, context)
	}
	for sentence, want := range map[string]int{"RMC": 1, "RMB": 0, "GSV": 0} {
		in := parsed(t, `{"updates":[{"source":{"sentence":"`+sentence+`"},"values":[{"path":"navigation.log","value":1}]}]}`)
		assert.Len(t, f.Apply(start, nil, in), want, sentence)
	}
	assert.Len(t, f.Apply(start, nil, parsed(t, `{"updates":[]}`)), 1)
	assert.Empty(t, f.Apply(start, nil, parsed(t, `{"context":"vessels.other","updates":[]}`)))
	assert.Equal(t, Counts{Context: 2, Path: 2, Sentence: 2}, f.Counts())
}

func TestOnlyNamingNotificationsDropsThem(t *testing.T) {
	_, put := feed(t, Rules{
		Contexts: List{Deny: []string{"*"}},
		Paths:    List{Allow: []string{"a"}, Deny: []string{"*", "notifications.engine.*"}},
		Limits:   []Limit{{Path: "*", Interval: time.Hour, Precision: coarse(9, 0)}},
	})
	for range 3 {
		assert.Equal(t, []string{"notifications.mob=1.25"}, put(0, "a=1", "notifications.mob=1.25", "notifications.engine.hot=1"))
	}
}

func TestTheFinalValueFollowsWithItsOwnTimestamp(t *testing.T) {
	f, put := feed(t, Rules{Limits: []Limit{{Path: "free"}, {Path: "*", Interval: 10 * time.Second}}})
	assert.Equal(t, []string{"a=1", "b=1"}, put(0, "a=1", "b=1"))
	assert.Zero(t, f.Deadline())
	assert.Empty(t, put(1, "a=2"))
	assert.Equal(t, []string{"free=3"}, put(2, "a=3", "free=3", "b=3"))
	assert.Len(t, f.Apply(at(3), nil, item(t, own, "other", 3, "a=4")), 1, "another source is another stream")

	assert.Equal(t, at(10), f.Deadline())
	assert.Empty(t, f.Due(at(9), nil))
	assert.Equal(t, []Item{item(t, own, "gps", 2, "a=3", "b=3")}, f.Due(at(10), nil))
	assert.Empty(t, put(19, "a=5"), "the release began a new interval")
	assert.Equal(t, []string{"a=5"}, entries(f.Drain(nil)))
	assert.Equal(t, Counts{Interval: 1}, f.Counts())
}

func TestMetadataIsNotThrottled(t *testing.T) {
	f, _ := feed(t, Rules{Limits: []Limit{{Path: "*", Interval: time.Hour, Precision: coarse(1, 0)}}})
	in := parsed(t, `{"updates":[{"meta":[{"path":"a","value":{"timeout":1.25}}]}]}`)
	assert.Equal(t, []Item{in, in}, f.Apply(start, f.Apply(start, nil, in), in))
}

func TestFragmentsNeverReplaceOneAnother(t *testing.T) {
	_, put := feed(t, Rules{Limits: []Limit{{Path: "*", Interval: time.Hour}}})
	fragments := []string{`={"name":"A"}`, `={"mmsi":"1"}`, `={"communication":{"email":"a"}}`, `={"communication":{"callsignVhf":"b"}}`}
	assert.Equal(t, fragments, put(0, fragments...))
	assert.Empty(t, put(1, fragments...))
	assert.Len(t, put(2, `={"name":"B"}`, `={"name":"A"}`), 2)
}

func TestABoatSwingingAtAnchorIsRefreshed(t *testing.T) {
	f, put := feed(t, Rules{Limits: []Limit{{
		Path: "p", Precision: Precision{Deadband: new(0.1)}, Refresh: 100 * time.Second,
		Fields: map[string]Precision{"alt": {Deadband: new(5.0)}},
	}}})
	assert.Len(t, put(0, `p={"lat":1,"alt":0}`), 1)
	assert.Empty(t, put(1, `p={"lat":1.06,"alt":4}`))
	assert.Len(t, put(2, `p={"lat":1.12,"alt":4}`), 1, "drift is measured from the last value sent")
	assert.Len(t, put(3, `p={"lat":1.12,"alt":10}`), 1)
	assert.Len(t, put(4, `p=null`), 1)
	assert.Len(t, put(5, `p=9007199254740992`, `p=9007199254740993`, `p=1`), 3)
	assert.Empty(t, put(6, `p=1.05`))
	assert.Equal(t, at(105), f.Deadline())
	assert.Equal(t, []string{"p=1.05"}, entries(f.Due(at(105), nil)))
	assert.Equal(t, Counts{Deadband: 1}, f.Counts())
}

func TestRounding(t *testing.T) {
	_, put := feed(t, Rules{Limits: []Limit{
		{Path: "one", Fields: map[string]Precision{"x": {Decimals: new(0)}}},
		{Path: "*", Precision: Precision{Decimals: new(2)}},
	}})
	for in, want := range map[string]string{
		`a=1.23789`: `a=1.24`, `a=-0.0001`: `a=0`, `a=99.999`: `a=100`, `a=1e-7`: `a=0`, `a=1e9`: `a=1e9`,
		`a=1e999`: `a=1e999`, `a=12345678901234567891`: `a=12345678901234567891`, `a="1.2345"`: `a="1.2345"`,
		`a={"s":"\"1.234","n":[1.234,true]}`:          `a={"s":"\"1.234","n":[1.23,true]}`,
		`one={"x":[10.4,{"y":1.26},1.26],"z":1.2345}`: `one={"x":[10,{"y":1.26},1],"z":1.2345}`,
	} {
		assert.Equal(t, []string{want}, put(0, in))
	}
}

// Whatever the rules and the traffic: streams stay in order and keep their
// interval, each ends on its final value, and every value is sent or counted.
func TestRandomTrafficKeepsThePromises(t *testing.T) {
	for seed := range uint64(100) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			assert.Equal(t, randomVoyage(t, seed), randomVoyage(t, seed), "one seed, one trace")
		})
	}
}

func randomVoyage(t *testing.T, seed uint64) (trace []string) {
	rng := rand.New(rand.NewPCG(seed, 0))
	var rules Rules
	intervals := map[string]time.Duration{}
	for _, path := range []string{"a", "b", "c"} {
		intervals[path] = time.Duration(rng.IntN(20)) * time.Second
		l := Limit{Path: path, Interval: intervals[path]}
		if rng.IntN(2) == 0 {
			l.Deadband = new(float64(rng.IntN(3)))
		}
		rules.Limits = append(rules.Limits, l)
	}
	f, _ := feed(t, rules)

	type seen struct {
		value string
		tag   uint64
	}
	given, got, sentAt := map[string]seen{}, map[string]seen{}, map[string]time.Time{}
	note := func(in Item, into map[string]seen, each func(key, path string)) {
		for v := range in.Delta.Values() {
			key := string(in.Delta.Context()) + string(v.Source) + string(v.Path)
			require.GreaterOrEqual(t, in.Tag, into[key].tag)
			into[key] = seen{string(v.JSON), in.Tag}
			each(key, string(v.Path))
		}
	}
	var missing uint64
	receive := func(now time.Time, items []Item) {
		for _, out := range items {
			trace = append(trace, string(out.Delta.JSON()))
			require.Contains(t, trace[len(trace)-1], fmt.Sprintf(`"timestamp":"%d"`, out.Tag))
			note(out, got, func(key, path string) {
				require.GreaterOrEqual(t, now.Sub(sentAt[key]), intervals[path])
				sentAt[key] = now
				missing--
			})
		}
	}
	runTo := func(now time.Time) {
		for due := f.Deadline(); !due.IsZero() && !due.After(now); due = f.Deadline() {
			receive(due, f.Due(due, nil))
		}
	}
	now := start
	for tag := range 150 {
		now = now.Add(time.Duration(rng.IntN(3000)) * time.Millisecond)
		runTo(now)
		values := make([]string, 1+rng.IntN(4))
		for i := range values {
			values[i] = fmt.Sprintf("%c=%d", 'a'+rng.IntN(4), rng.IntN(5))
		}
		in := item(t, fmt.Sprint("vessels.", rng.IntN(2)), strconv.Itoa(rng.IntN(2)), tag, values...)
		note(in, given, func(string, string) { missing++ })
		receive(now, f.Apply(now, nil, in))
	}
	runTo(now.Add(time.Hour))
	require.Equal(t, given, got)
	require.Equal(t, missing, f.Counts().Interval+f.Counts().Deadband)
	f.Due(now.Add(2*time.Hour), nil)
	require.Zero(t, f.size, "an idle filter forgets everything")
	return trace
}

func TestChurningTargetsStayBoundedAndLoseNothing(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	f, _ := feed(t, Rules{Limits: []Limit{{Path: "*", Interval: time.Hour}}})
	const targets = 15000
	finals := 0
	count := func(items []Item) {
		for _, entry := range entries(items) {
			if strings.HasSuffix(entry, "=1") {
				finals++
			}
		}
	}
	for target := range targets {
		for _, n := range []string{"0", "1"} {
			count(f.Apply(start, nil, item(t, fmt.Sprint("vessels.", target), "ais", 0, "a="+n, "b="+n, "c="+n)))
			require.LessOrEqual(t, f.size, maxState)
		}
	}
	assert.Positive(t, finals, "some were sent early")
	assert.Less(t, heap()-before, int64(maxState*5/4))
	count(f.Drain(nil))
	assert.Equal(t, 3*targets, finals)
}

func FuzzNumbers(f *testing.F) {
	f.Add(`{"a":[1.255,{"b":"\"}"}],"c":-1e-9}`, `{"a":[1.3,{"b":"\"}"}],"c":0}`)
	l := newLimit(Limit{Precision: coarse(0.1, 1)})
	value := func(text string) []byte {
		d, _ := delta.Parse([]byte(`{"updates":[{"values":[{"path":"a","value":` + text + `}]}]}`))
		for v := range d.Values() {
			return v.JSON
		}
		return nil
	}
	f.Fuzz(func(t *testing.T, first, second string) {
		var n numbers
		a, b := value(first), value(second)
		n.within(l, a, b)
		if rounded := n.round(l, a); rounded != nil {
			require.True(t, json.Valid(rounded))
			require.Equal(t, appendShape(nil, a), appendShape(nil, rounded))
			require.True(t, n.within(l, a, rounded))
		}
	})
}

func BenchmarkPresets(b *testing.B) {
	rows := testenv.Recording(b, "sailyacht-n2k")
	items := make([]Item, len(rows))
	for i, row := range rows {
		items[i] = parsed(b, string(row.JSON))
	}
	for _, name := range PresetNames() {
		b.Run(name, func(b *testing.B) {
			f, now := New(Rules{Preset: name}), start
			f.SetSelf(string(items[slices.IndexFunc(items, func(it Item) bool {
				return strings.Contains(string(it.Delta.Context()), "uuid")
			})].Delta.Context()))
			var out []Item
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				now = now.Add(3 * time.Millisecond)
				out = f.Apply(now, f.Due(now, out[:0]), items[i%len(items)])
			}
		})
	}
}
