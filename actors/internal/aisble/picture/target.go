package picture

import (
	"encoding/json"
	"math"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/aishub"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// maxText is the characters kept of a text. AIS's longest, the name of an aid to navigation, has 34.
	maxText = 40
	// maxMagnitude is beyond any real speed or size, in SI units.
	maxMagnitude = 1e4

	degreesPerRadian = 180 / math.Pi
	knotsPerMetreSec = 3600.0 / 1852
	earthRadiusNM    = 3440.065
)

// Item is a target or own ship as a phone gets it. What is not known is left out.
type Item struct {
	MMSI        uint32 `json:"mmsi,omitempty"`
	Class       string `json:"class,omitempty"`
	Name        string `json:"name,omitempty"`
	Callsign    string `json:"callsign,omitempty"`
	Destination string `json:"destination,omitempty"`
	State       string `json:"state,omitempty"`

	Lat             *float64 `json:"lat,omitempty"`
	Lon             *float64 `json:"lon,omitempty"`
	FixTime         *int64   `json:"fix_ts,omitempty"`
	SOG             *float64 `json:"sog,omitempty"`
	COG             *float64 `json:"cog,omitempty"`
	Heading         *float64 `json:"heading,omitempty"`
	HeadingMagnetic *float64 `json:"heading_mag,omitempty"`

	Type        *uint8   `json:"type,omitempty"`
	Length      *float64 `json:"length,omitempty"`
	Beam        *float64 `json:"beam,omitempty"`
	Draft       *float64 `json:"draft,omitempty"`
	Virtual     *bool    `json:"virtual,omitempty"`
	OffPosition *bool    `json:"off_position,omitempty"`

	// Age is the seconds since it was last heard.
	Age *int64 `json:"age,omitempty"`
}

// The readings that go stale.
const (
	latitude = iota
	longitude
	speed
	course
	heading
	headingMagnetic
	readings
)

type reading struct {
	value *float64
	at    time.Time
}

// Target is all that has been heard of one MMSI, or of own ship.
type Target struct {
	Section aishub.Section

	item    Item // without the readings and age
	motion  [readings]reading
	life    time.Duration // of a reading
	heardAt time.Time
}

// MMSI is 0 only for own ship, while unknown.
func (t *Target) MMSI() uint32 { return t.item.MMSI }

// Class is the AIS class, such as "A", or empty if unknown.
func (t *Target) Class() string { return t.item.Class }

// Item describes the target, without the readings that have gone stale.
func (t *Target) Item(now time.Time) Item {
	item := t.item
	item.Lat, item.Lon = t.live(now, latitude), t.live(now, longitude)
	item.SOG, item.COG = t.live(now, speed), t.live(now, course)
	item.Heading, item.HeadingMagnetic = t.live(now, heading), t.live(now, headingMagnetic)
	if item.Lat == nil {
		item.FixTime = nil
	}
	if !t.heardAt.IsZero() {
		item.Age = new(int64(now.Sub(t.heardAt) / time.Second))
	}
	return item
}

func (t *Target) live(now time.Time, which int) *float64 {
	if r := t.motion[which]; now.Sub(r.at) < t.life {
		return r.value
	}
	return nil
}

// Range is the great-circle distance to another target in nautical miles, or +Inf if either has no live position.
func (t *Target) Range(now time.Time, other *Target) float64 {
	a, b := t.live(now, latitude), other.live(now, latitude)
	if a == nil || b == nil {
		return math.Inf(1)
	}
	haversine := func(degrees float64) float64 { return (1 - math.Cos(degrees/degreesPerRadian)) / 2 }
	east := *t.motion[longitude].value - *other.motion[longitude].value
	h := haversine(*a-*b) + math.Cos(*a/degreesPerRadian)*math.Cos(*b/degreesPerRadian)*haversine(east)
	return 2 * earthRadiusNM * math.Asin(math.Sqrt(min(h, 1)))
}

// update reports whether the delta held anything that a station transmits. Metadata,
// and what the server works out about a target, must not keep a silent one alive.
func (t *Target) update(now time.Time, d delta.Delta) (heard bool) {
	for v := range d.Values() {
		if !v.Meta && t.set(now, d, v) {
			heard, t.heardAt = true, now
		}
	}
	return heard
}

// set takes in one value. A null, or a value of the wrong kind, makes its field unknown.
func (t *Target) set(now time.Time, d delta.Delta, v delta.Value) bool {
	switch string(v.Path) {
	case "":
		return t.merge(v.JSON)
	case "navigation.position":
		lat, lon := position(v.JSON)
		t.motion[latitude], t.motion[longitude] = reading{lat, now}, reading{lon, now}
		t.item.FixTime = fixTime(d)
	case "navigation.speedOverGround":
		t.motion[speed] = reading{scaled(decode[*float64](v.JSON), knotsPerMetreSec), now}
	case "navigation.courseOverGroundTrue":
		t.motion[course] = reading{bearing(v.JSON), now}
	case "navigation.headingTrue":
		t.motion[heading] = reading{bearing(v.JSON), now}
	case "navigation.headingMagnetic":
		t.motion[headingMagnetic] = reading{bearing(v.JSON), now}
	case "navigation.state":
		t.item.State = clip(decode[string](v.JSON))
	case "navigation.destination.commonName":
		t.item.Destination = clip(decode[string](v.JSON))
	case "sensors.ais.class":
		t.item.Class = clip(decode[string](v.JSON))
		if t.item.Class == "BASE" && t.Section != aishub.OwnShip {
			t.Section = aishub.BaseStations
		}
	case "name":
		t.item.Name = clip(decode[string](v.JSON))
	case "communication.callsignVhf":
		t.item.Callsign = clip(decode[string](v.JSON))
	case "design.aisShipType", "atonType":
		t.item.Type = decode[struct{ ID *uint8 }](v.JSON).ID
	case "design.length":
		t.item.Length = scaled(decode[struct{ Overall *float64 }](v.JSON).Overall, 1)
	case "design.beam":
		t.item.Beam = scaled(decode[*float64](v.JSON), 1)
	case "design.draft":
		draft := decode[struct{ Current, Maximum *float64 }](v.JSON)
		if t.item.Draft = scaled(draft.Current, 1); t.item.Draft == nil {
			t.item.Draft = scaled(draft.Maximum, 1)
		}
	case "virtual":
		t.item.Virtual = decode[*bool](v.JSON)
	case "offPosition":
		t.item.OffPosition = decode[*bool](v.JSON)
	default:
		return false
	}
	return true
}

// merge takes in a fragment, which changes only the fields that it has.
func (t *Target) merge(text []byte) bool {
	fragment := decode[struct {
		Name, MMSI    string
		Communication struct{ CallsignVhf string }
	}](text)
	if fragment.Name != "" {
		t.item.Name = clip(fragment.Name)
	}
	if fragment.Communication.CallsignVhf != "" {
		t.item.Callsign = clip(fragment.Communication.CallsignVhf)
	}
	if t.Section == aishub.OwnShip && fragment.MMSI != "" {
		t.item.MMSI = parseMMSI(fragment.MMSI)
	}
	return fragment.Name+fragment.MMSI+fragment.Communication.CallsignVhf != ""
}

// decode returns the zero value for text that is not a T.
func decode[T any](text []byte) (value T) {
	if json.Unmarshal(text, &value) != nil {
		return *new(T)
	}
	return value
}

// position returns both coordinates or neither. AIS writes an unknown one as 91° or 181°.
func position(text []byte) (lat, lon *float64) {
	p := decode[struct{ Latitude, Longitude *float64 }](text)
	if p.Latitude == nil || p.Longitude == nil || math.Abs(*p.Latitude) > 90 || math.Abs(*p.Longitude) > 180 {
		return nil, nil
	}
	return new(math.Round(*p.Latitude*1e6) / 1e6), new(math.Round(*p.Longitude*1e6) / 1e6)
}

// fixTime returns the timestamp of a delta's last position, in Unix seconds.
func fixTime(d delta.Delta) (seconds *int64) {
	type update struct {
		Timestamp time.Time
		Values    []struct{ Path string }
	}
	for _, u := range decode[struct{ Updates []update }](d.JSON()).Updates {
		for _, v := range u.Values {
			if v.Path == "navigation.position" && !u.Timestamp.IsZero() {
				seconds = new(u.Timestamp.Unix())
			}
		}
	}
	return seconds
}

// scaled converts a number to another unit, to one decimal.
func scaled(x *float64, factor float64) *float64 {
	if x == nil || math.Abs(*x) > maxMagnitude {
		return nil
	}
	return new(math.Round(*x*factor*10) / 10)
}

// bearing converts radians to degrees from 0 up to 360, to one decimal.
func bearing(text []byte) *float64 {
	degrees := scaled(decode[*float64](text), degreesPerRadian)
	if degrees == nil {
		return nil
	}
	tenths := int(math.Round(*degrees * 10))
	return new(float64((tenths%3600+3600)%3600) / 10)
}

func clip(text string) string {
	characters := 0
	for at := range text {
		if characters++; characters > maxText {
			return strings.Clone(text[:at])
		}
	}
	return text
}
