// Package simboat is a simulated yacht, for the demo and for benchmarks. Its
// deltas are shaped as a Signal K server's are for an NMEA 2000 network.
package simboat

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"time"
)

const (
	// Self is the boat's own context.
	Self = "vessels.urn:mrn:imo:mmsi:230000001"
	// Step is the time between calls of Next.
	Step = 100 * time.Millisecond
	// DeltasPerSecond is its average rate.
	DeltasPerSecond = 30

	metresPerDegree = 111_320
	aisTargets      = 10
)

// Boat beats to windward, tacking now and then, among a few ships.
type Boat struct {
	random              *rand.Rand
	clock               time.Time
	steps               int
	latitude, longitude float64
	heading, speed      float64
	wind, depth, log    float64
}

// New launches a boat off Helsinki.
func New(seed uint64, clock time.Time) *Boat {
	return &Boat{random: rand.New(rand.NewPCG(seed, 0)), clock: clock.UTC(), latitude: 60.1, longitude: 24.95, heading: 3.5, speed: 3.2, wind: 8, depth: 24}
}

// Skip lets the boat sail on without a word.
func (b *Boat) Skip(span time.Duration) { b.sail(span) }

func (b *Boat) sail(span time.Duration) {
	b.clock = b.clock.Add(span)
	course := 3.5 + float64(b.clock.Unix()/40%2)*1.4
	b.heading += 0.03*(course-b.heading) + 0.002*b.random.NormFloat64()
	b.speed += 0.01*(3.2-b.speed) + 0.01*b.random.NormFloat64()
	b.wind += 0.01*(8-b.wind) + 0.05*b.random.NormFloat64()
	b.depth += 0.001*(24-b.depth) + 0.02*b.random.NormFloat64()
	run := b.speed * span.Seconds()
	b.log += run
	b.latitude += run * math.Cos(b.heading) / metresPerDegree
	b.longitude = math.Remainder(b.longitude+run*math.Sin(b.heading)/metresPerDegree/math.Cos(b.latitude*math.Pi/180), 360)
}

// Next advances one Step, and returns what the instruments said in it.
func (b *Boat) Next() (deltas []string) {
	b.sail(Step)
	b.steps++
	say := func(every, pgn, device int, values ...string) {
		if (b.steps+pgn)%every == 0 {
			deltas = append(deltas, b.delta(Self, pgn, device, values...))
		}
	}
	noise := b.random.NormFloat64()
	say(1, 127250, 7, "navigation.headingTrue", number(b.heading, 4))
	say(2, 129025, 3, "navigation.position", position(b.latitude, b.longitude))
	say(2, 129026, 3, "navigation.speedOverGround", number(b.speed, 2), "navigation.courseOverGroundTrue", number(b.heading+0.01*noise, 4))
	say(2, 130306, 9, "environment.wind.speedApparent", number(b.wind, 2), "environment.wind.angleApparent", number(4.2-b.heading+0.02*noise, 4))
	say(10, 128259, 35, "navigation.speedThroughWater", number(b.speed-0.1, 2))
	say(10, 128267, 35, "environment.depth.belowTransducer", number(b.depth, 2))
	say(10, 127508, 12, "electrical.batteries.0.voltage", number(12.8+0.01*noise, 2), "electrical.batteries.0.current", number(-4+0.1*noise, 1))
	say(20, 128275, 35, "navigation.log", number(b.log, 0))
	say(20, 130310, 35, "environment.water.temperature", number(288.2, 2))
	if b.steps%10 == 0 {
		ship := b.steps / 10 % aisTargets
		along := float64(b.clock.Unix()%3600) * 5 / metresPerDegree
		deltas = append(deltas, b.delta(fmt.Sprint("vessels.urn:mrn:imo:mmsi:", 230990100+ship), 129038, 43,
			"navigation.position", position(60+float64(ship)/100, 24.8+along), "navigation.speedOverGround", number(5+float64(ship)/10, 2)))
	}
	return deltas
}

// Alarm returns a bilge alarm, or with raised false its end.
func (b *Boat) Alarm(raised bool) string {
	value := `{"state":"normal","method":[],"message":"The bilge is dry"}`
	if raised {
		value = `{"state":"alarm","method":["visual","sound"],"message":"Water in the bilge"}`
	}
	return b.delta(Self, 127501, 12, "notifications.bilge", value)
}

// delta takes paths and their values in turn.
func (b *Boat) delta(context string, pgn, device int, values ...string) string {
	text := fmt.Appendf(make([]byte, 0, 400), `{"context":%q,"updates":[{"source":{"label":"can0","type":"NMEA2000","pgn":%d,"src":"%d"},"$source":"can0.%[3]d","timestamp":"`, context, pgn, device)
	text = b.clock.Add(time.Duration(device+b.random.IntN(3))*time.Millisecond).AppendFormat(text, `2006-01-02T15:04:05.000Z","values":[`)
	for i := 0; i < len(values); i += 2 {
		text = append(append(append(append(append(text, `{"path":"`...), values[i]...), `","value":`...), values[i+1]...), "},"...)
	}
	return string(append(text[:len(text)-1], "]}]}"...))
}

func number(value float64, decimals int) string {
	scale := math.Pow10(decimals)
	return strconv.FormatFloat(math.Round(value*scale)/scale, 'f', -1, 64)
}

func position(latitude, longitude float64) string {
	return `{"longitude":` + number(longitude, 7) + `,"latitude":` + number(latitude, 7) + "}"
}
