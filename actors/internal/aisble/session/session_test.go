package session

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/aisble/picture"
	"github.com/edgelinkd/edgelinkd/wire/aishub"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const subscribeAll = `{"cmd":"subscribe","events":["ownship.update","target.update","stats.update"]}`

// rig runs a session in virtual time, and listens as a phone.
type rig struct {
	*Session
	t         *testing.T
	now       time.Time
	assembler aishub.Assembler
	sent      int // frames
	largest   int
}

func newRig(t *testing.T, framesPerSecond int) *rig {
	now := time.Unix(1800000000, 0)
	r := &rig{Session: New(picture.New(now, 100, time.Hour), framesPerSecond), t: t, now: now}
	r.Listen(true)
	return r
}

func (r *rig) time() Time { return Time{r.now, r.now} }

func (r *rig) say(command string) { r.Command(r.time(), "a", 247, []byte(command)) }

// report places a vessel some miles north of the equator. MMSI 0 is own ship.
func (r *rig) report(mmsi int, class string, miles float64) {
	context := ""
	if mmsi != 0 {
		context = fmt.Sprint("vessels.urn:mrn:imo:mmsi:", mmsi)
	}
	d, err := delta.Parse(fmt.Appendf(nil, `{"context":%q,"updates":[{"values":[{"path":"sensors.ais.class","value":%q},
		{"path":"navigation.position","value":{"latitude":%g,"longitude":0}}]}]}`, context, class, miles/60))
	require.NoError(r.t, err)
	r.Changed(r.now, r.picture.Apply(r.now, "", d))
}

// run advances the time, waking only when asked to, and returns the messages completed.
func (r *rig) run(span time.Duration) (got []aishub.Message) {
	for end := r.now.Add(span); ; {
		frames, again := r.Poll(r.time(), 100)
		for _, frame := range frames {
			r.sent, r.largest = r.sent+1, max(r.largest, len(frame))
			m, err := r.assembler.Add(frame)
			require.NoError(r.t, err)
			if m != nil {
				got = append(got, *m)
			}
		}
		if again.IsZero() || again.After(end) {
			r.now = end
			return got
		}
		require.True(r.t, again.After(r.now), "a deadline that has passed would spin")
		r.now = again
	}
}

func (r *rig) expect(command string, kind aishub.Type, reply string) {
	r.t.Helper()
	r.say(command)
	got := r.run(time.Second)
	require.Len(r.t, got, 1)
	assert.Equal(r.t, kind, got[0].Type)
	assert.JSONEq(r.t, reply, string(got[0].Payload))
}

// items returns the targets in events and snapshot chunks.
func items(t *testing.T, messages []aishub.Message) (all []picture.Item) {
	for _, m := range messages {
		var body struct {
			Type  string
			Data  picture.Item
			Items []picture.Item
		}
		require.NoError(t, json.Unmarshal(m.Payload, &body))
		if all = append(all, body.Items...); body.Type == "target.update" {
			all = append(all, body.Data)
		}
	}
	return all
}

func mmsis(t *testing.T, messages []aishub.Message) (all []uint32) {
	for _, item := range items(t, messages) {
		all = append(all, item.MMSI)
	}
	return all
}

func TestBLEEachCommandHasItsReply(t *testing.T) {
	r := newRig(t, 100)
	r.expect(`{"cmd":"hello","client":"android","proto":1}`, aishub.HelloAck, `{"ok":true,"proto":1,"server":"edgelinkd",
		"server_time":1800000000,"features":{"snapshot":true,"live_events":true,"filters":true,"compression":false}}`)
	r.expect(`{"cmd":"ping","id":123}`, aishub.Pong, `{"id":123,"server_time":1800000001}`)
	r.expect(`{"cmd":"ping"}`, aishub.Pong, `{"id":null,"server_time":1800000002}`)
	r.expect(`{"cmd":"subscribe","events":["aton.update","radio.update"]}`, aishub.Status, `{"ok":true,"cmd":"subscribe","events":["aton.update"]}`)
	r.expect(`{"cmd":"unsubscribe","events":["aton.update"]}`, aishub.Status, `{"ok":true,"cmd":"unsubscribe","events":[]}`)
	r.expect(`{"cmd":"set_filters","targets":{"radius_nm":2}}`, aishub.Status, `{"ok":true,"cmd":"set_filters","targets":{"radius_nm":2}}`)
	r.expect(`{"cmd":"sink"}`, aishub.Error, `{"ok":false,"code":"bad_command","error":"unknown command \"sink\""}`)
	assert.JSONEq(t, `{"proto":1,"server_time":1800000007,"gps_fix":null,"vessels_active":null,"ws_source_alive":false,
		"snapshot_in_progress":false,"tx_queue":0,"tx_dropped":0}`, string(r.Status(r.time())))
	_, again := r.Poll(r.time(), 100)
	assert.Zero(t, again, "an idle session sleeps")
}

func TestBLEASnapshotHoldsEventsAndRefusesASecond(t *testing.T) {
	r := newRig(t, 100)
	r.report(1, "A", 6)
	r.say(`{"cmd":"subscribe","events":["target.update"]}`)
	r.say(`{"cmd":"get_snapshot","include":["atons","vessels","ownship"]}`)
	r.say(`{"cmd":"get_snapshot"}`)
	r.report(2, "B", 12)
	assert.Contains(t, string(r.Status(r.time())), `"snapshot_in_progress":true,"tx_queue":3`)

	got := r.run(time.Second / 2)
	want := []string{
		`{"ok":true,"cmd":"subscribe","events":["target.update"]}`,
		`{"ok":false,"code":"busy","error":"a snapshot is in progress"}`,
		`{"snapshot_id":1,"sections":["ownship","vessels","atons"],"total_objects":{"ownship":1,"vessels":1,"atons":0}}`,
		`{"snapshot_id":1,"section":"ownship","seq":1,"more":false,"item":{}}`,
		`{"snapshot_id":1,"section":"vessels","seq":2,"more":false,"items":[{"mmsi":1,"class":"A","lat":0.1,"lon":0,"age":0}]}`,
		`{"snapshot_id":1,"section":"atons","seq":3,"more":false,"items":[]}`,
		`{"snapshot_id":1,"ok":true}`,
	}
	require.Len(t, got, len(want)+1)
	for i := range want {
		assert.JSONEq(t, want[i], string(got[i].Payload))
	}
	assert.Equal(t, []uint32{2}, mmsis(t, got[len(want):]))
}

func TestBLEFiltersApplyToSnapshotsAndEvents(t *testing.T) {
	r := newRig(t, 100)
	traffic := func() {
		r.report(1, "A", 9)
		r.report(2, "A", 11)
		r.report(3, "B", 1)
		r.report(4, "A", 2)
		r.report(5, "", 3)
	}
	r.say(subscribeAll)
	r.say(`{"cmd":"set_filters","targets":{"radius_nm":10,"classes":["A"]}}`)
	traffic()
	assert.Equal(t, []uint32{1, 2, 4, 5}, mmsis(t, r.run(time.Second)), "with no fix, the radius hides nothing")
	r.report(0, "", 0)
	traffic()
	assert.Equal(t, []uint32{1, 4, 5}, mmsis(t, r.run(time.Second)))
	r.say(`{"cmd":"get_snapshot","max_vessels":2}`)
	assert.Equal(t, []uint32{4, 5}, mmsis(t, r.run(time.Second)), "the nearest")
	r.say(`{"cmd":"set_filters","targets":{}}`)
	traffic()
	assert.Len(t, mmsis(t, r.run(time.Second)), 5)
}

func TestBLEASlowPhoneGetsTheNewestOfEachTarget(t *testing.T) {
	const rate, seconds, targets = 20, 120, 50
	r := newRig(t, rate)
	r.Command(r.time(), "a", 23, []byte(subscribeAll))
	kinds := map[string]int{}
	for second := range seconds {
		for mmsi := range targets + 1 {
			r.report(mmsi, "A", float64(second))
		}
		got := r.run(time.Second)
		for _, item := range items(t, got) {
			assert.GreaterOrEqual(t, *item.Lat*60, float64(second)-1.01, "no older than its own time on the air")
		}
		for _, m := range got {
			var e event
			require.NoError(t, json.Unmarshal(m.Payload, &e))
			kinds[e.Type]++
		}
		require.LessOrEqual(t, len(r.events.queue), targets)
	}
	assert.InDelta(t, rate*seconds, r.sent, 2)
	assert.Greater(t, min(kinds["ownship.update"], kinds["target.update"], kinds["stats.update"]), 15, "none starves: %v", kinds)

	final := map[uint32]float64{}
	for _, item := range items(t, r.run(2*time.Minute)) {
		final[item.MMSI] = *item.Lat * 60
	}
	require.Len(t, final, targets)
	for _, miles := range final {
		assert.InDelta(t, seconds-1, miles, 0.01)
	}
}

func TestBLEOwnShipIsSentOnceASecondAndEndsOnItsLastValue(t *testing.T) {
	r := newRig(t, 100)
	r.say(`{"cmd":"subscribe","events":["ownship.update"]}`)
	r.run(time.Second)
	var got []aishub.Message
	for i := range 25 {
		r.report(0, "", float64(60*i))
		got = append(got, r.run(100*time.Millisecond)...)
	}
	got = append(got, r.run(time.Minute)...)
	require.Len(t, got, 4)
	assert.Contains(t, string(got[3].Payload), `"lat":24,`)
}

func TestBLEQueuesStayBoundedWhileNothingCanBeSent(t *testing.T) {
	r := newRig(t, 100)
	for i := range 5000 {
		r.say(subscribeAll)
		r.report(1+i, "A", 1)
		frames, _ := r.Poll(r.time(), 0)
		require.Empty(t, frames)
		require.LessOrEqual(t, len(r.events.queued), 2*r.picture.Len())
	}
	assert.Len(t, r.replies, maxReplies)
	assert.Len(t, mmsis(t, r.run(time.Minute)), 100)
	assert.Equal(t, uint64(5000-maxReplies+4900), r.Counts().Dropped)
}

func TestBLEPhonesShareOneStream(t *testing.T) {
	r := newRig(t, 100)
	r.say(`{"cmd":"subscribe","events":["target.update"]}`)
	r.Command(r.time(), "b", 23, []byte(`{"cmd":"unsubscribe","events":["target.update"]}`))
	r.report(1, "A", 1)
	assert.Equal(t, []uint32{1}, mmsis(t, r.run(time.Second)), "one phone cannot unsubscribe another")
	assert.Equal(t, 18, r.largest)

	r.Command(r.time(), "b", 23, []byte(`{"cmd":"get_snapshot"}`))
	r.run(0)
	r.Leave("b")
	got := r.run(time.Second)
	assert.JSONEq(t, `{"snapshot_id":1,"ok":false}`, string(got[len(got)-1].Payload))
	assert.Greater(t, r.largest, 18)

	for i := range maxPhones {
		r.Command(r.time(), fmt.Sprint(i), 247, []byte(`{"cmd":"ping"}`))
	}
	assert.Contains(t, string(r.run(time.Second)[maxPhones-1].Payload), "too_many_phones")

	r.Listen(false)
	r.say(`{"cmd":"ping"}`)
	r.report(1, "A", 1)
	assert.Empty(t, r.run(time.Second))
	r.Listen(true)
	got = r.run(time.Second)
	require.Len(t, got, 1, "the reply waited; the old subscription is gone")
	assert.Equal(t, aishub.Pong, got[0].Type)
}
