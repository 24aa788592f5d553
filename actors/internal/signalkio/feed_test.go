package signalkio

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	boat   = "vessels.boat"
	target = "vessels.target"
)

func value(context, source, path string, v any) string {
	return fmt.Sprintf(`{"context":%q,"updates":[{"$source":%q,"values":[{"path":%q,"value":%v}]}]}`, context, source, path, v)
}

func meta(path, fields string) string {
	return fmt.Sprintf(`{"context":%q,"updates":[{"meta":[{"path":%q,"value":%s}]}]}`, boat, path, fields)
}

func batch(lane messages.Lane, offset uint64, lines ...string) messages.Batch {
	return messages.Batch{
		Vessel: "boat", Self: boat, Lane: lane, Spool: 1, Run: 1,
		Offsets: []messages.Range{{First: offset, End: offset + uint64(len(lines))}},
		Lines:   []byte(strings.Join(lines, "\n") + "\n"),
	}
}

// bench is a connected feed.
type bench struct {
	*feed
	now time.Time
}

func newBench(history bool) *bench {
	b := &bench{now: time.Unix(0, 0)}
	b.feed = newFeed(b.now, history, newTable(), 1, 1, true)
	b.connected()
	b.written()
	return b
}

func (b *bench) give(batches ...messages.Batch) {
	for i := range batches {
		batches[i].Position = b.read + uint64(i)
	}
	b.take(b.now, messages.Delivery{Batches: batches, Next: b.read + uint64(len(batches)), CaughtUp: true})
}

func (b *bench) written() (texts []string) {
	frames := b.next(b.now)
	for _, f := range frames {
		texts = append(texts, string(f.render(false)))
	}
	if len(frames) > 0 {
		b.handled()
	}
	return texts
}

func (b *bench) deliver(batches ...messages.Batch) []string {
	b.give(batches...)
	return b.written()
}

func (b *bench) after(wait time.Duration) []string {
	b.now = b.now.Add(wait)
	return b.written()
}

func (b *bench) reconnect() []string {
	b.disconnected()
	b.connected()
	return b.written()
}

func TestBacklogGivesOnlyWhatIsNotSuperseded(t *testing.T) {
	b := newBench(false)
	b.deliver(batch(messages.Live, 100, value(boat, "gps", "position", 100)))
	got := b.deliver(batch(messages.Backlog, 1,
		value(boat, "gps", "position", 1),
		`{"context":"vessels.boat","updates":[{"$source":"gps","timestamp":"2999-01-01T00:00:00Z","values":[{"path":"position","value":2},{"path":"log","value":2}]}]}`,
		value(target, "gps", "position", 3)))
	assert.Equal(t, []string{
		`{"context":"vessels.boat","updates":[{"$source":"gps","timestamp":"2999-01-01T00:00:00Z","values":[{"path":"log","value":2}]}]}`,
		value(target, "gps", "position", 3),
	}, got)
	assert.Empty(t, b.after(time.Minute))
	assert.Equal(t, b.read, b.place)
}

func TestRelayedBacklogIsOlderWhateverItsOffset(t *testing.T) {
	b := newBench(false)
	b.deliver(batch(messages.Live, 1, value(boat, "gps", "position", 100)))
	relayed := batch(messages.Backlog, 2, value(boat, "gps", "position", 1), value(boat, "gps", "log", 1))
	relayed.Superseded = relayed.Offsets
	assert.Equal(t, []string{value(boat, "gps", "log", 1)}, b.deliver(relayed))
}

func TestAnotherSourcesLastValueAppearsOnceAndNotOnTop(t *testing.T) {
	b := newBench(false)
	b.deliver(batch(messages.Live, 100, value(boat, "gps", "position", 100)))
	for offset := range uint64(10) {
		assert.Empty(t, b.deliver(batch(messages.Backlog, offset+1, value(boat, "spare", "position", offset+1))))
		assert.Empty(t, b.after(time.Second))
	}
	both := []string{`{"context":"vessels.boat","updates":[{"$source":"spare","values":[{"path":"position","value":10}]},{"$source":"gps","values":[{"path":"position","value":100}]}]}`}
	assert.Equal(t, both, b.after(b.deadline().Sub(b.now)))
	assert.Zero(t, b.deadline())
	assert.Equal(t, both, b.reconnect())
}

func TestFragmentsAndMetadataAreSupersededFieldByField(t *testing.T) {
	b := newBench(false)
	b.deliver(batch(messages.Live, 100,
		value(boat, "ais", "", `{"communication":{"vhf":"new"}}`), value(boat, "ais", "", `{"name":"New"}`), meta("depth", `{"units":"m"}`)))
	whole := value(boat, "ais", "", `{"communication":{"hf":"kept"}}`)
	assert.Equal(t, []string{whole}, b.deliver(batch(messages.Backlog, 1,
		whole, value(boat, "ais", "", `{"name":"Old","mmsi":"1"}`), meta("depth", `{"units":"ft","zones":[]}`))))

	for _, frames := range [][]string{b.after(owedAfter), b.reconnect()} {
		require.Len(t, frames, 2)
		for _, fragment := range []string{`{"communication":{"vhf":"new"}}`, `{"communication":{"hf":"kept"}}`, `{"name":"New"}`, `{"mmsi":"1"}`} {
			assert.Contains(t, frames[0], `{"path":"","value":`+fragment+"}")
		}
		assert.NotContains(t, frames[0], "Old")
		assert.Equal(t, meta("depth", `{"zones":[],"units":"m"}`), frames[1])
	}
}

func TestWhatCountsAsNewer(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*messages.Batch)
		newer  bool
	}{
		"a lower offset":            {func(*messages.Batch) {}, false},
		"a lower offset, later run": {func(b *messages.Batch) { b.Run = 500 }, false},
		"a preview's original":      {func(b *messages.Batch) { b.Offsets[0] = messages.Range{First: 100, End: 101} }, true},
		"a rolled-back folder":      {func(b *messages.Batch) { b.Run = 40 }, true},
		"a new spool":               {func(b *messages.Batch) { b.Spool = 2 }, true},
		"a plugin":                  {func(b *messages.Batch) { b.Spool, b.Run, b.Offsets, b.Lane = 0, 0, nil, messages.Live }, true},
		"another vessel's backlog":  {func(b *messages.Batch) { b.Vessel = "other" }, false},
		"another vessel's live":     {func(b *messages.Batch) { b.Vessel, b.Lane = "other", messages.Live }, true},
	} {
		b := newBench(false)
		first, second := batch(messages.Live, 100, value(target, "ais", "p", 1)), batch(messages.Backlog, 45, value(target, "ais", "p", 2))
		first.Run, second.Run = 50, 50
		c.change(&second)
		b.deliver(first)
		assert.Equal(t, c.newer, len(b.deliver(second)) == 1, name)
	}
}

func TestHistoryWritesEverythingAndThenTheLatest(t *testing.T) {
	b := newBench(true)
	live, old := value(boat, "gps", "position", 100), []string{value(boat, "gps", "position", 1), value(boat, "gps", "position", 2)}
	b.deliver(batch(messages.Live, 100, live))
	assert.Equal(t, []string{old[0], old[1], live}, b.deliver(batch(messages.Backlog, 1, old...)))

	// The socket dies before the barrier.
	place := b.place
	b.give(batch(messages.Backlog, 3, old[1]))
	require.NotEmpty(t, b.next(b.now))
	b.disconnected()
	assert.False(t, b.idle())
	assert.Equal(t, place, b.place)
	assert.Equal(t, []string{old[1], live, live}, b.reconnect())
	assert.Equal(t, b.read, b.place)
}

func TestServerThatWasAwayGetsOnlyTheLatest(t *testing.T) {
	b := newBench(false)
	b.disconnected()
	assert.Empty(t, b.deliver(batch(messages.Live, 1, value(boat, "gps", "p", 1), value(boat, "gps", "p", 2))))
	assert.EqualValues(t, 1, b.place)
	assert.Equal(t, []string{value(boat, "gps", "p", 2)}, b.reconnect())
	assert.Equal(t, b.read, b.place)
}

func TestSilentTargetsAreNotRestoredButAReturningVesselIs(t *testing.T) {
	b := newBench(false)
	name := value(boat, "defaults", "", `{"name":"Aava"}`)
	b.deliver(batch(messages.Live, 1, name, value(target, "ais", "position", 2)))
	b.after(2 * time.Hour)
	assert.Equal(t, []string{name}, b.reconnect())
	b.deliver(batch(messages.Live, 3, value(boat, "gps", "position", 3)))
	assert.Equal(t, []string{name}, b.after(owedAfter))
}

func TestFullTableKeepsOwnDataAndNeverGoesBackwards(t *testing.T) {
	b := newBench(false)
	b.table.maxBytes = 20_000
	b.deliver(batch(messages.Live, 1000, value(boat, "gps", "position", 1000)))
	for i := range uint64(500) {
		require.Len(t, b.deliver(batch(messages.Live, 1001+i, value(fmt.Sprint("vessels.", i), "ais", "position", i))), 1)
		require.LessOrEqual(t, b.table.size, b.table.maxBytes)
	}
	log := value(boat, "log", "trip", 3)
	assert.Equal(t, []string{log}, b.deliver(batch(messages.Backlog, 1, value("vessels.0", "ais", "position", -1), value(boat, "gps", "position", 2), log)))
	assert.Contains(t, b.reconnect(), value(boat, "gps", "position", 1000))
}

func TestFramesHoldDataAndNoCommands(t *testing.T) {
	b := newBench(false)
	b.give(batch(messages.Live, 3, `{"context":"vessels.self","put":{"path":"steering"},"token":"t","updates":[7,{"notificationId":"n","timestamp":"T","extra":1,`+
		`"source":{"label":"nmea","talker":"GP"},"values":[{"value":0},{"path":"a","value":null,"state":{"timedOut":true}}],"meta":[{"path":"a","value":{"units":"m"}}]}]}`))
	const rest = `"$source":"nmea.GP","extra":1,"timestamp":"T","values":[{"path":"a","value":null,"state":{"timedOut":true}}],"meta":[{"path":"a","value":{"units":"m"}}]}]}`
	f := b.next(b.now)[0]
	assert.Equal(t, `{"context":"vessels.boat","updates":[{"source":{"label":"nmea","talker":"GP"},`+rest, string(f.render(false)))
	assert.Equal(t, `{"context":"vessels.boat","updates":[{`+rest, string(f.render(true)))
}

func TestServersOwnVesselIsKnownInEverySpelling(t *testing.T) {
	for _, own := range []string{"", "vessels", "vessels.", "vessels.self", "vessels.self.navigation", "vessels.home", "vessels.home.navigation", `vessels["home"].x`} {
		assert.False(t, mayWrite(own, "vessels.home"), own)
	}
	for _, other := range []string{"vessels.homer", "vessels.selfridge", "atons.home", "shore.basestations.urn:mrn:imo:mmsi:002300000"} {
		assert.True(t, mayWrite(other, "vessels.home"), other)
	}
}

// shuffledJournal has deltas whose values are their offsets, as lanes interleave them.
func shuffledJournal(rng *rand.Rand) (journal []messages.Batch, latest map[string]int) {
	latest = map[string]int{}
	for offset := 1; offset <= 120; offset++ {
		source, path := fmt.Sprint("s", rng.IntN(3)), fmt.Sprint("p", rng.IntN(4))
		latest[path], latest[path+source] = offset, offset
		journal = append(journal, batch(messages.Lane(rng.IntN(messages.Lanes)), uint64(offset), value(boat, source, path, offset)))
	}
	slices.SortStableFunc(journal, func(a, b messages.Batch) int { return int(a.Lane) - int(b.Lane) })
	for i := range journal {
		journal[i].Position = uint64(i + 1)
	}
	return journal, latest
}

func TestCrashesAndDisconnectionsNeverLeaveAnOlderValueOnTop(t *testing.T) {
	for seed := range uint64(90) {
		rng, history := rand.New(rand.NewPCG(seed, 0)), seed%3 == 0
		journal, latest := shuffledJournal(rng)
		shown, seen := map[string]int{}, map[int]bool{}
		write := func(frames []frame) {
			for _, f := range frames {
				d, err := delta.Parse(f.render(false))
				require.NoError(t, err)
				var path string
				before := -1
				for v := range d.Values() {
					if path = string(v.Path); before < 0 {
						before = shown[path]
					}
					offset, _ := strconv.Atoi(string(v.JSON))
					shown[path], shown[path+string(v.Source)], seen[offset] = offset, offset, true
				}
				require.True(t, history || shown[path] >= before, "seed %d: %s went from %d to %d", seed, path, before, shown[path])
			}
		}

		b, held := newBench(history), 0
		saved := encodeCheckpoint(b.table, "", b.read)
		for step := 0; step < 400 || b.place <= uint64(len(journal)) || !b.deadline().IsZero() || b.restoring; step++ {
			require.Less(t, step, 5000, "seed %d", seed)
			held = min(held+rng.IntN(2), len(journal))
			if from := int(b.read) - 1; b.idle() && from < held {
				end := min(from+1+rng.IntN(8), held)
				b.take(b.now, messages.Delivery{Batches: journal[from:end], Next: uint64(end + 1), CaughtUp: end == held})
			} else {
				b.now = b.now.Add(time.Second)
			}
			frames, fate := b.next(b.now), rng.IntN(30)
			if fate > 3 || step >= 400 {
				if write(frames); len(frames) > 0 {
					b.handled()
				}
				if fate == 4 && b.idle() {
					saved = encodeCheckpoint(b.table, "", b.read)
				}
				continue
			}
			write(frames[:rng.IntN(len(frames)+1)])
			b.disconnected()
			switch fate {
			case 0: // The server restarts.
				clear(shown)
			case 1, 2: // The shore crashes.
				table, read, err := decodeCheckpoint(saved, "")
				require.NoError(t, err)
				b.feed = newFeed(b.now, history, table, read, b.place, false)
			}
			b.connected()
		}
		require.Equal(t, latest, shown, "seed %d", seed)
		require.True(t, !history || len(seen) == len(journal), "seed %d: history is incomplete", seed)
	}
}

func FuzzFeed(f *testing.F) {
	f.Add(value(boat, "s", "", `{"a":{"b":1},"c":{}}`), meta("p", `{"units":"m"}`))
	f.Add(`{"updates":[{"source":{"label":"a"},"values":[{"path":"p"}],"meta":7}]}`, value(boat, "s", "p", "null"))
	f.Fuzz(func(t *testing.T, live, backlog string) {
		b := newBench(true)
		texts := b.deliver(batch(messages.Live, 100, live), batch(messages.Backlog, 1, backlog))
		restored := b.reconnect()
		for _, text := range slices.Concat(texts, restored) {
			require.True(t, json.Valid([]byte(text)), text)
		}
		var err error
		b.table, _, err = decodeCheckpoint(encodeCheckpoint(b.table, "", 1), "")
		require.NoError(t, err)
		require.Equal(t, restored, b.reconnect())
		_, _, _ = decodeCheckpoint([]byte(live), "")
	})
}

func BenchmarkFeed(b *testing.B) {
	var lines []string
	for _, row := range testenv.Recording(b, testenv.Recordings[0])[:1000] {
		lines = append(lines, string(row.JSON))
	}
	for name, step := range map[string]int64{"live": 1000, "superseded": -1000} {
		b.Run(name, func(b *testing.B) {
			feed, offset := newBench(false), int64(1<<40)
			for b.Loop() {
				offset += step
				feed.deliver(batch(messages.Live, uint64(offset), lines...))
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(lines)), "ns/delta")
		})
	}
}
