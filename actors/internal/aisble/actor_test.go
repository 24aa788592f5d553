package aisble

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/edgelinkd/edgelinkd/actors/internal/aisble/picture"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/aishub"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	self      = "vessels.urn:mrn:signalk:uuid:acaac23c-4624-4d9d-a200-f42bf10f183d" // the sailing yacht's
	firstMMSI = 230000000
	ping      = `{"cmd":"ping"}`
)

// boat is the actor, running in real time on a private bus.
type boat struct {
	t       *testing.T
	config  Config
	system  *runtime.System
	actor   runtime.Ref
	figures status.Cell[status.Endpoint]
}

func startBoat(t *testing.T, config Config) *boat {
	require.NoError(t, config.Validate())
	require.NotEmpty(t, config.Bus, "tests stay off the system bus")
	b := &boat{t: t, config: config, system: runtime.NewSystem(runtime.Options{})}
	b.system.Spawn(&b.actor, Spec(config, &b.figures))
	t.Cleanup(func() {
		for _, node := range b.system.Tree() {
			assert.Zero(t, node.Restarts, node.LastPanic)
		}
		assert.NoError(t, b.system.Stop(context.Background()))
	})
	return b
}

// aboard starts a bus, BlueZ and a boat, and connects a phone.
func aboard(t *testing.T, framesPerSecond, mtu int) (*boat, *phone) {
	t.Parallel()
	config := Config{Bus: newBusAddress(t), FramesPerSecond: framesPerSecond}
	startBus(t, config.Bus)
	bluez := startBlueZ(t, config.Bus)
	return startBoat(t, config), bluez.connect(config, mtu)
}

func (b *boat) observe(texts ...[]byte) {
	batch := messages.Observed{Self: self}
	for _, text := range texts {
		d, err := delta.Parse(text)
		require.NoError(b.t, err)
		batch.Deltas = append(batch.Deltas, d)
	}
	b.actor.Tell(batch)
}

func (b *boat) awaitProblem(cause string) {
	require.EventuallyWithT(b.t, func(t *assert.CollectT) {
		assert.Contains(t, b.figures.Load().Problem, cause)
		assert.False(t, b.figures.Load().Ready)
	}, patience, time.Millisecond)
}

func fleet(size int, latitude float64) (texts [][]byte) {
	for i := range size {
		texts = append(texts, fmt.Appendf(nil, `{"context":"vessels.urn:mrn:imo:mmsi:%d","updates":[{"values":[
			{"path":"","value":{"name":"SJÖBJÖRN %d"}},{"path":"navigation.position","value":{"latitude":%g,"longitude":25}}]}]}`,
			firstMMSI+i, i, latitude))
	}
	return texts
}

type event struct {
	Type string
	Data picture.Item
}

func TestBLESnapshotOf500Targets(t *testing.T) {
	for _, mtu := range []int{23, 247} {
		t.Run(fmt.Sprint("MTU ", mtu), func(t *testing.T) {
			boat, phone := aboard(t, mostFrames, mtu)
			boat.observe(fleet(500, 60)...)
			assert.Equal(t, true, phone.ask(`{"cmd":"hello","proto":1}`, aishub.HelloAck)["ok"])
			begin := phone.ask(`{"cmd":"get_snapshot","max_vessels":500}`, aishub.SnapshotBegin)
			assert.Equal(t, map[string]any{"ownship": 1.0, "vessels": 500.0, "base_stations": 0.0, "atons": 0.0, "stats": 1.0}, begin["total_objects"])

			seen := map[uint32]bool{}
			var ended []any
			for seq := 1; ; seq++ {
				var chunk struct {
					Section  string
					Seq      int
					More, OK bool
					Items    []picture.Item
				}
				if phone.receive(&chunk) == aishub.SnapshotEnd {
					assert.True(t, chunk.OK)
					break
				}
				require.Equal(t, seq, chunk.Seq)
				for _, item := range chunk.Items {
					require.Equal(t, fmt.Sprint("SJÖBJÖRN ", item.MMSI-firstMMSI), item.Name)
					require.False(t, seen[item.MMSI])
					seen[item.MMSI] = true
				}
				if !chunk.More {
					ended = append(ended, chunk.Section)
				}
			}
			assert.Len(t, seen, 500)
			assert.Equal(t, begin["sections"], ended)
		})
	}
}

func TestBLELiveEventsFromASailingYacht(t *testing.T) {
	rows := testenv.Recording(t, "sailyacht-n2k")
	boat, phone := aboard(t, mostFrames, 247)
	phone.ask(`{"cmd":"subscribe","events":["ownship.update","target.update","base_station.update","stats.update"]}`, aishub.Status)

	// Each station's last position, read from the recording without the product's help. Own ship is 0.
	type position struct{ Latitude, Longitude float64 }
	awaited := map[uint32]position{}
	for _, row := range rows {
		var d struct {
			Context string
			Updates []struct {
				Values []struct {
					Path  string
					Value json.RawMessage
				}
			}
		}
		require.NoError(t, json.Unmarshal(row.JSON, &d))
		var mmsi uint32
		if _, digits, found := strings.Cut(d.Context, "mmsi:"); found {
			_, err := fmt.Sscanf(digits, "%d", &mmsi)
			require.NoError(t, err)
		}
		for _, update := range d.Updates {
			for _, v := range update.Values {
				if v.Path == "navigation.position" {
					var p position
					require.NoError(t, json.Unmarshal(v.Value, &p))
					awaited[mmsi] = p
				}
			}
		}
	}
	require.Greater(t, len(awaited), 70)
	for _, row := range rows {
		boat.observe(row.JSON)
	}

	kinds, names := map[string]int{}, map[uint32]string{}
	for len(awaited) > 0 || names[244740922] != "GAASTERLAND" {
		var e event
		require.Equal(t, aishub.Event, phone.receive(&e))
		kinds[e.Type]++
		if names[e.Data.MMSI] = e.Data.Name; e.Type == "ownship.update" {
			e.Data.MMSI = 0
		}
		want := awaited[e.Data.MMSI]
		if e.Data.Lat != nil && math.Hypot(want.Latitude-*e.Data.Lat, want.Longitude-*e.Data.Lon) < 1e-6 {
			delete(awaited, e.Data.MMSI)
		}
	}
	assert.Len(t, kinds, 4, "%v", kinds)
	assert.Equal(t, true, phone.readStatus(func() {})["gps_fix"])
}

func TestBLEBadCommandsGetErrorsAndOrderIsKept(t *testing.T) {
	boat, phone := aboard(t, mostFrames, 185)
	for _, bad := range []string{"", "\xff", `{"cmd":"pi`, strings.Repeat("x", 600), `{"cmd":"sink"}`} {
		assert.Equal(t, "bad_command", phone.ask(bad, aishub.Error)["code"])
	}
	for id := range 50 {
		phone.write(fmt.Sprintf(`{"cmd":"ping","id":%d}`, id))
	}
	for id := range 50 {
		var pong struct{ ID int }
		require.Equal(t, aishub.Pong, phone.receive(&pong))
		require.Equal(t, id, pong.ID)
	}
	assert.Equal(t, uint64(5), boat.figures.Load().Refused)
	assert.Contains(t, boat.figures.Load().LastRefusal, "sink")
}

func TestBLEALongReadOfStatusIsOneValue(t *testing.T) {
	boat, phone := aboard(t, mostFrames, 23)
	first := phone.readStatus(func() { boat.observe(fleet(3, 60)...) })
	assert.Nil(t, first["vessels_active"])
	assert.Equal(t, 3.0, phone.readStatus(func() {})["vessels_active"])

	options := phone.options()
	options["offset"] = dbus.MakeVariant(uint16(5000))
	assert.ErrorContains(t, phone.status.Call(characteristic+".ReadValue", 0, options).Err, "InvalidOffset")
}

func TestBLEASlowPhoneEndsOnTheNewestAndHoldsNothingUp(t *testing.T) {
	const targets, rounds = 20, 200
	boat, phone := aboard(t, 50, 247)
	phone.ask(`{"cmd":"subscribe","events":["target.update"]}`, aishub.Status)
	for round := range rounds {
		boat.observe(fleet(targets, float64(round+1)/10)...)
	}
	// The read is answered behind all those batches, which would take the phone minutes.
	assert.Positive(t, phone.readStatus(func() {})["tx_dropped"])

	newest, events := map[uint32]bool{}, 0
	for ; len(newest) < targets; events++ {
		var e event
		if phone.receive(&e); *e.Data.Lat == rounds/10 {
			newest[e.Data.MMSI] = true
		}
	}
	assert.Less(t, events, targets*rounds/2)
}

func TestBLEADisconnectedPhoneIsForgotten(t *testing.T) {
	_, phone := aboard(t, mostFrames, 247)
	for _, leave := range []func(){
		func() { phone.announce(devicePath, "org.bluez.Device1", "Connected", false) },
		func() {
			require.NoError(t, phone.data.Call(characteristic+".StopNotify", 0).Err)
			require.NoError(t, phone.data.Call(characteristic+".StartNotify", 0).Err)
		},
	} {
		assert.Len(t, phone.ask(`{"cmd":"subscribe","events":["aton.update"]}`, aishub.Status)["events"], 1)
		leave()
		assert.Empty(t, phone.ask(`{"cmd":"subscribe","events":[]}`, aishub.Status)["events"])
	}
}

func TestBLEOnlyBlueZIsListenedTo(t *testing.T) {
	boat, phone := aboard(t, mostFrames, 247)
	other, err := dbus.Connect(boat.config.Bus)
	require.NoError(t, err)
	defer other.Close()
	require.NoError(t, other.Object(phone.owner, phone.control.Path()).Call(characteristic+".WriteValue", 0, []byte("?"), phone.options()).Err)
	assert.ErrorContains(t, other.Object(phone.owner, phone.status.Path()).Call(characteristic+".ReadValue", 0, phone.options()).Err, "NotPermitted")
	phone.ask(ping, aishub.Pong)
}

func TestBLEComesBackByItself(t *testing.T) {
	t.Parallel()
	config := Config{Bus: newBusAddress(t), Name: "Aura"}
	config.UUIDs.Service = "0000ABCD-0000-4000-8000-000000000001"
	boat := startBoat(t, config)
	works := func(bluez *standIn) *phone {
		phone := bluez.connect(config, 247)
		phone.ask(ping, aishub.Pong)
		assert.Equal(t, 2.0, phone.readStatus(func() {})["vessels_active"], "the picture outlives BlueZ")
		require.Eventually(t, func() bool { return boat.figures.Load().Ready }, patience, time.Millisecond)
		return phone
	}

	boat.awaitProblem("cannot reach D-Bus")
	boat.observe(fleet(2, 60)...)
	stopBus := startBus(t, config.Bus)
	boat.awaitProblem("BlueZ is not running")
	bluez := startBlueZ(t, config.Bus)
	phone := works(bluez)
	assert.Equal(t, "peripheral", phone.advertised["Type"].Value())
	assert.Equal(t, "Aura", phone.advertised["LocalName"].Value())
	assert.Equal(t, []string{strings.ToLower(config.UUIDs.Service)}, phone.advertised["ServiceUUIDs"].Value())

	require.NoError(t, bluez.conn.Close())
	boat.awaitProblem("BlueZ")
	works(startBlueZ(t, config.Bus))

	stopBus()
	boat.awaitProblem("D-Bus")
	startBus(t, config.Bus)
	works(startBlueZ(t, config.Bus))
}

func TestBLEAnAdapterThatIsOffOrMissingIsNamed(t *testing.T) {
	boat, phone := aboard(t, mostFrames, 247)
	phone.power(false)
	boat.awaitProblem("adapter hci0 is off")
	phone.power(true)
	phone.connect(boat.config, 247).ask(ping, aishub.Pong)

	startBoat(t, Config{Bus: boat.config.Bus, Adapter: "hci7"}).awaitProblem("no Bluetooth adapter named hci7")
}

func TestBLEStoppingLeavesTheBus(t *testing.T) {
	boat, phone := aboard(t, mostFrames, 247)
	boat.actor.Stop()
	require.Eventually(t, func() bool {
		return phone.conn.BusObject().Call("org.freedesktop.DBus.GetNameOwner", 0, phone.owner).Err != nil
	}, patience, time.Millisecond)
}

func TestBLEBadSettingsNameTheirCause(t *testing.T) {
	assert.NoError(t, Config{}.Validate())
	for text, cause := range map[string]string{
		"adapter: ../x":                    "adapter",
		"name: " + strings.Repeat("ö", 15): "30 bytes",
		`name: "a\0"`:                      "plain text",
		"bus: /run/bus":                    "not an address",
		"max_targets: -1":                  "max_targets -1",
		"max_age: 1ms":                     "max_age 1ms",
		"frames_per_second: 9999":          "frames_per_second 9999",
		"uuids: {data: 180d}":              `uuids.data "180d"`,
		"uuids: {status: " + Config{}.withDefaults().UUIDs.Data + "}": "used twice",
	} {
		var config Config
		require.NoError(t, yaml.Unmarshal([]byte(text), &config))
		assert.ErrorContains(t, config.Validate(), cause)
	}
}
