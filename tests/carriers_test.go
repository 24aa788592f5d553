package tests

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
	"github.com/edgelinkd/edgelinkd/wire/ncp"
)

// carriedBy starts a boat and a shore whose links all have one scheme and options.
func carriedBy(w *world.World, scheme, options string, links ...*simnet.Link) (*world.Boat, *world.Shore) {
	address := scheme + "://" + world.ShoreAddress + options
	boat, shore := w.NewBoat(links...), w.NewShore()
	shore.Config.Listen = []string{address}
	for i := range boat.Config.Links {
		boat.Config.Links[i].To, boat.Config.Links[i].Name = address, ""
	}
	shore.Start()
	boat.Start()
	return boat, shore
}

// sayNoise says deltas that no codec can bring below the given number of bytes in all.
func sayNoise(boat *world.Boat, size int) {
	random, noise := rand.NewChaCha8([32]byte{byte(len(boat.Said))}), make([]byte, 3000)
	for ; size > 0; size -= len(noise) {
		_, _ = random.Read(noise)
		boat.Say(boat.Numbered("sensors.camera.image", `"`+base64.StdEncoding.EncodeToString(noise)+`"`))
	}
}

func unequalPaths() []*simnet.Link {
	return []*simnet.Link{
		{Name: "wlan0", BitsPerSecond: 256_000, Delay: 20 * time.Millisecond, Jitter: 2 * time.Millisecond, Loss: 0.02},
		{Name: "wwan0", BitsPerSecond: 128_000, Delay: 60 * time.Millisecond, Jitter: 10 * time.Millisecond, Loss: 0.05},
		{Name: "sat0", BitsPerSecond: 32_000, Delay: 300 * time.Millisecond, Jitter: 20 * time.Millisecond, Loss: 0.10},
	}
}

func TestNCPDrainsABacklogAtTheSummedRateOfThreeLossyPaths(t *testing.T) {
	const noise, summedBytes, envelope = 1_500_000, 416_000 / 8, 9
	w, paths := world.New(t, 1), unequalPaths()
	var sealed uint64 // the backlog as lean hands it over, by the shore's own count
	for _, path := range paths {
		path.Down.Drop = func(datagram []byte) bool {
			packet, _ := ncp.Parse(datagram[envelope:])
			sealed = max(sealed, packet.BytesRead)
			return false
		}
	}
	boat, shore := carriedBy(w, "ncp", "", paths...)
	sayNoise(boat, noise)
	shore.RequireAll(boat, time.Minute)
	capacity := w.Elapsed().Seconds() * summedBytes
	t.Logf("from a cold start, lean's datagrams are %.1f%% of the summed rate, and the noise in them %.1f%%", 100*float64(sealed)/capacity, 100*noise/capacity)
	assert.GreaterOrEqual(t, float64(sealed)/capacity, 0.85)
	assert.Less(t, float64(sealed), 1.06*noise, "lean sent something twice")
}

func TestNCPSurvivesLosingAnyTwoOfThreePaths(t *testing.T) {
	for survivor := range 3 {
		w, paths := world.New(t, uint64(survivor)), unequalPaths()
		boat, shore := carriedBy(w, "ncp", "", paths...)
		sayNoise(boat, 250_000)
		boat.Sail(10, 3*time.Second)
		paths[(survivor+1)%3].Outage, paths[(survivor+2)%3].Outage = true, true
		boat.Sail(10, 30*time.Second)
		shore.RequireAll(boat, 2*time.Minute)
	}
}

func TestOverANarrowAirhookRadioAlarmsComeFirstAndLeanRepairsNothing(t *testing.T) {
	for _, c := range []struct {
		bits    int
		options string
		within  time.Duration
	}{
		{1200, "", 8 * time.Second},
		{1200, "&rate=1140", 4 * time.Second},
		{9600, "", 2 * time.Second},
	} {
		w := world.New(t, 1)
		radio := &simnet.Link{Name: "radio", BitsPerSecond: c.bits, MaxDatagram: 64, Delay: 100 * time.Millisecond, Loss: 0.05}
		boat, shore := carriedBy(w, "airhook", "?frame=64"+c.options, radio)
		backlog := c.bits * 15
		sayNoise(boat, backlog)
		for range 8 {
			boat.Sail(1, 20*time.Second)
			boat.Alarm()
		}
		shore.RequireAll(boat, 10*time.Minute)
		alarms := 0
		for _, arrival := range shore.History {
			if arrival.Lane == messages.Alarm {
				alarms++
				assert.Less(t, arrival.At.Sub(boat.Said[world.NumberOf(arrival.JSON)].ReadAt), c.within, c)
			}
		}
		assert.Equal(t, 8, alarms)
		// A 64-byte frame is billed as 92 and holds 56, so sending twice would cost over three times.
		assert.Less(t, radio.Up.Bytes, int64(3*backlog), c)
	}
}

func TestAirhookAndNCPLoseNothingThroughOutagesRestartsAndNewAddresses(t *testing.T) {
	for _, carrier := range [][2]string{{"airhook", "?frame=64"}, {"airhook", ""}, {"ncp", ""}} {
		for seed := range uint64(5) {
			t.Run(fmt.Sprint(carrier, seed), func(t *testing.T) {
				w := world.New(t, seed)
				link := &simnet.Link{Name: "wwan0", Loss: 0.15, Duplication: 0.02, Delay: 150 * time.Millisecond, Jitter: 20 * time.Millisecond}
				boat, shore := carriedBy(w, carrier[0], carrier[1], link)
				for range 12 {
					boat.Sail(5, time.Duration(1+w.Rand().IntN(30))*time.Second)
					switch w.Rand().IntN(5) {
					case 0:
						link.Outage = !link.Outage
					case 1:
						link.Rebind(true)
					case 2:
						shore.Terminate()
						shore.Start()
					case 3:
						boat.Terminate()
						boat.Start()
					default:
						sayNoise(boat, 6000)
					}
				}
				link.Outage = false
				shore.RequireAll(boat, 3*time.Minute)
			})
		}
	}
}

func TestAnIdleAirhookOrNCPLinkCostsUnder400kBADay(t *testing.T) {
	for _, scheme := range []string{"airhook", "ncp"} {
		w, link := world.New(t, 1), &simnet.Link{Name: "wwan0", Delay: 40 * time.Millisecond}
		boat, shore := carriedBy(w, scheme, "", link)
		boat.Sail(5, 10*time.Second)
		shore.RequireAll(boat, time.Minute)
		w.Run(time.Minute)
		before := link.Billed()
		w.Run(time.Hour)
		daily := (link.Billed() - before) * 24 / 1000
		t.Logf("%s: %d kB a day", scheme, daily)
		assert.Less(t, daily, int64(400))
	}
}
