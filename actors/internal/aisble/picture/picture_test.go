package picture

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/aishub"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	self = "vessels.urn:mrn:signalk:uuid:1"
	ship = "vessels.urn:mrn:imo:mmsi:230000001"
	here = `navigation.position={"latitude":60,"longitude":25}`
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// tell applies "path=value" entries some time after the start.
func tell(t *testing.T, p *Picture, after time.Duration, context string, entries ...string) *Target {
	values := make([]string, len(entries))
	for i, entry := range entries {
		path, value, _ := strings.Cut(entry, "=")
		values[i] = fmt.Sprintf(`{"path":%q,"value":%s}`, path, value)
	}
	d, err := delta.Parse(fmt.Appendf(nil, `{"context":%q,"updates":[{"timestamp":"2001-09-09T01:46:40.5Z","values":[%s]}]}`,
		context, strings.Join(values, ",")))
	require.NoError(t, err)
	return p.Apply(start.Add(after), self, d)
}

func shown(t *testing.T, target *Target, after time.Duration) string {
	text, err := json.Marshal(target.Item(start.Add(after)))
	require.NoError(t, err)
	return string(text)
}

func TestBLEReportsMergeIntoOneRecordInMarinersUnits(t *testing.T) {
	p := New(start, 10, time.Minute)
	tell(t, p, 0, ship, here, "navigation.speedOverGround=5.144", "navigation.courseOverGroundTrue=6.2831",
		"navigation.headingTrue=-1.5708", `sensors.ais.class="A"`, `navigation.state="motoring"`, `={"name":"AURA"}`)
	target := tell(t, p, 30*time.Second, ship, `={"communication":{"callsignVhf":"OJAB"}}`, `={"mmsi":"230000001"}`,
		`design.length={"overall":86}`, "design.beam=11", `design.draft={"maximum":4.25}`, `design.aisShipType={"id":70}`,
		`navigation.destination.commonName="TURKU"`)
	const static = `"mmsi":230000001,"class":"A","name":"AURA","callsign":"OJAB","destination":"TURKU","state":"motoring",
		"type":70,"length":86,"beam":11,"draft":4.3`
	assert.JSONEq(t, `{`+static+`,"lat":60,"lon":25,"fix_ts":1000000000,"sog":10,"cog":0,"heading":270,"age":2}`, shown(t, target, 32*time.Second))
	assert.JSONEq(t, `{`+static+`,"age":30}`, shown(t, target, time.Minute), "a fresh name does not renew an old position")
}

func TestBLETargetsFindTheirSection(t *testing.T) {
	p := New(start, 10, time.Minute)
	for context, section := range map[string]aishub.Section{
		self: aishub.OwnShip, ship: aishub.Vessels,
		"aircraft.urn:mrn:imo:mmsi:111230001":           aishub.Vessels,
		"shore.basestations.urn:mrn:imo:mmsi:002300001": aishub.BaseStations,
		"atons.urn:mrn:imo:mmsi:002300002":              aishub.BaseStations,
		"atons.urn:mrn:imo:mmsi:992300001":              aishub.Atons,
	} {
		assert.Equal(t, section, tell(t, p, 0, context, here).Section, context)
	}
	for _, context := range []string{"atons.unknown", "meteo.urn:mrn:imo:mmsi:2300003", "vessels.urn:mrn:imo:mmsi:99999999999"} {
		assert.Nil(t, tell(t, p, 0, context, here), context)
	}
	aton := tell(t, p, 0, "atons.urn:mrn:imo:mmsi:992300002", `atonType={"id":3}`, "virtual=false", "offPosition=true")
	assert.JSONEq(t, `{"mmsi":992300002,"type":3,"virtual":false,"off_position":true,"age":0}`, shown(t, aton, 0))
	assert.Equal(t, Stats{Deltas: 10, Vessels: 2, BaseStations: 2, Atons: 2}, p.Stats(start))
}

func TestBLEOwnTransponderIsNotATarget(t *testing.T) {
	p := New(start, 10, time.Minute)
	tell(t, p, 0, ship, here)
	tell(t, p, 0, self, `={"mmsi":"230000001"}`)
	assert.Nil(t, tell(t, p, 0, ship, here))
	assert.Zero(t, p.Len())
}

func TestBLEThePictureIsBoundedAndAges(t *testing.T) {
	p := New(start, 100, time.Minute)
	for i := range 1000 {
		tell(t, p, 0, ship, here)
		tell(t, p, 0, fmt.Sprint("vessels.urn:mrn:imo:mmsi:", 240000000+i), here)
	}
	assert.Equal(t, 100, p.Len())
	require.NotNil(t, p.Target(230000001), "the one heard all along stays")

	tell(t, p, 30*time.Second, ship, here)
	assert.Nil(t, tell(t, p, 30*time.Second, "vessels.urn:mrn:imo:mmsi:240000999", "navigation.distanceToSelf=5"))
	p.Expire(start.Add(time.Minute))
	assert.Equal(t, Stats{Deltas: 2002, Vessels: 1, Expired: 99, Evicted: 901}, p.Stats(start))
}

func TestBLEALostFixIsShownAsLost(t *testing.T) {
	p := New(start, 10, time.Minute)
	assert.Nil(t, p.Fix(start))
	tell(t, p, 0, self, here)
	assert.Equal(t, new(true), p.Fix(start))
	assert.Equal(t, new(false), p.Fix(start.Add(ownLife)))
	assert.JSONEq(t, `{"age":10}`, shown(t, p.Own(), ownLife))
}

func TestBLENonsenseBecomesUnknown(t *testing.T) {
	p := New(start, 10, time.Minute)
	tell(t, p, 0, ship, here, "navigation.speedOverGround=1")
	target := tell(t, p, 0, ship, `navigation.position={"latitude":91,"longitude":181}`, "navigation.speedOverGround=null",
		"navigation.headingTrue=1e308", `design.beam="wide"`, "=[1]", `name="`+strings.Repeat("ö", 500)+`"`)
	assert.JSONEq(t, `{"mmsi":230000001,"age":0,"name":"`+strings.Repeat("ö", maxText)+`"}`, shown(t, target, 0))
}

func TestBLERangeCrossesTheDateLine(t *testing.T) {
	p := New(start, 10, time.Minute)
	own := tell(t, p, 0, self, `navigation.position={"latitude":60,"longitude":179.9}`)
	other := tell(t, p, 0, ship, `navigation.position={"latitude":60,"longitude":-179.9}`)
	assert.InDelta(t, 6, own.Range(start, other), 0.01)
}

func FuzzBLEPicture(f *testing.F) {
	f.Add(`{"context":"` + ship + `","updates":[{"values":[{"path":"navigation.position","value":{"latitude":1,"longitude":2}},` +
		`{"path":"navigation.headingTrue","value":1e3},{"path":"","value":{"name":"A"}}]}]}`)
	f.Fuzz(func(t *testing.T, text string) {
		d, _ := delta.Parse([]byte(text))
		if target := New(start, 1, time.Minute).Apply(start, self, d); target != nil {
			require.Less(t, len(shown(t, target, 0)), 2000)
			require.GreaterOrEqual(t, target.Range(start, target), 0.0)
		}
	})
}
