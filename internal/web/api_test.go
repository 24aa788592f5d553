package web

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/web/webtest"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func TestHistoryKeepsADayAndNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var h history
		for range 26 * 3600 {
			h.add(reading{at: time.Now()}, nil)
			time.Sleep(time.Second)
		}
		for i, tier := range tiers {
			readings := h.tier(i)
			assert.Equal(t, tier.span, readings[len(readings)-1].at.Sub(readings[0].at))
			assert.Equal(t, tier.every, readings[1].at.Sub(readings[0].at))
		}
	})
}

func TestHistoryShowsRatesAndLeavesGapsWhereNothingIsKnown(t *testing.T) {
	inVirtualTime(t, func(r *rig) {
		r.sail(time.Minute)
		points := read[timeline](r, boat+"/history?span=1h").Points
		require.Len(t, points, 4)
		last := points[3]
		assert.Equal(t, []float64{1000, 50, 1, 0.1, 80}, []float64{*last.BytesOut, *last.Deltas, *last.Retransmissions, *last.RetransmitRate, *last.RTTMS})
		assert.Equal(t, linkPoint{Name: "satellite", Bytes: new(0.0)}, last.Links[1])

		// A reload makes a new board, whose counters start again.
		r.Cellular.Update(func(l *status.Link) { l.BytesOut, l.RTTMS = 0, nil })
		r.sail(time.Second)
		points = read[timeline](r, boat+"/history").Points
		require.Len(t, points, 61)
		assert.Equal(t, 1000.0, *points[60].BytesOut)
		assert.Nil(t, points[60].RTTMS)
		assert.Equal(t, points[59:], read[timeline](r, boat+"/history?after=59").Points)
		assert.Equal(t, points, read[timeline](r, boat+"/history?after=9999").Points)
		assert.Nil(t, read[timeline](r, office+"/history").Points[60].Loss)
	})
}

func TestTimeToDrainIsKnownOnlyWhileTheBacklogShrinks(t *testing.T) {
	inVirtualTime(t, func(r *rig) {
		r.pass(time.Minute, func() { r.Vessel.Sending.Update(func(s *status.Sending) { s.Backlog += 100 }) })
		assert.Nil(t, read[spool](r, boat+"/spool").DrainSeconds)
		r.pass(20*time.Second, func() { r.Vessel.Sending.Update(func(s *status.Sending) { s.Backlog -= 50 }) })
		assert.Equal(t, new(100.0), read[spool](r, boat+"/spool").DrainSeconds)
	})
}

func TestBudgetsAndPathsArePriced(t *testing.T) {
	r := newRig(t, Config{})
	budgets := read[[]budget](r, boat+"/budgets")
	assert.Equal(t, period{}, budgets[0].Month, "no price and no limit are not 0")
	assert.Equal(t, period{Bytes: 4e6, Budget: new(int64(10e6)), Cost: new(20.0)}, budgets[1].Month)

	for ms := range 20 {
		r.Cost("navigation.log", 8, time.Duration(ms+1)*time.Millisecond)
	}
	paths := read[pathPage](r, boat+"/paths?q=NAVIGATION&limit=1")
	assert.Equal(t, pathPage{Total: 2, Items: []pathCost{{"navigation.log", 20, 160, new(0.8), &latency{20, 10.5, 1, 20, 10, 19, 20}}}}, paths)
}

func TestAlertsFollowThresholdsThatOutlastARestart(t *testing.T) {
	dir := t.TempDir()
	r := newRig(t, Config{StateDir: dir})
	assert.Empty(t, read[alerts](r, boat+"/alerts").Active)
	assert.Equal(t, "warning", ask[alerts](r, "PUT", boat+"/alerts/rtt", `{"warning":50}`).Active["rtt"].Level)
	assert.Equal(t, "critical", ask[alerts](r, "PUT", boat+"/alerts/jitter", `{"warning":1,"critical":5}`).Active["jitter"].Level)
	assert.Equal(t, 300.0, *read[alerts](r, office+"/alerts").Thresholds["rtt"].Warning, "each connection has its own")

	r = newRig(t, Config{StateDir: dir})
	assert.Equal(t, threshold{Warning: new(50.0)}, read[alerts](r, boat+"/alerts").Thresholds["rtt"])
	r.Cellular.Update(func(l *status.Link) { l.RTTMS = nil })
	assert.Empty(t, ask[alerts](r, "DELETE", boat+"/alerts/jitter", "").Active, "an unknown figure raises nothing")

	require.NoError(t, os.WriteFile(filepath.Join(dir, "thresholds"), []byte("damaged"), 0o600))
	assert.Equal(t, 300.0, *read[alerts](newRig(t, Config{StateDir: dir}), boat+"/alerts").Thresholds["rtt"].Warning)

	r = newRig(t, Config{StateDir: filepath.Join(dir, "thresholds", "not a folder")})
	assert.Contains(t, r.do("PUT", boat+"/alerts/rtt", `{"warning":50}`).Body.String(), "cannot save")
	assert.Empty(t, read[alerts](r, boat+"/alerts").Active)
}

func TestAnAlertIsDatedFromWhenItWasRaised(t *testing.T) {
	inVirtualTime(t, func(r *rig) {
		r.Cellular.Update(func(l *status.Link) { l.RTTMS = new(400.0) })
		r.sail(time.Minute)
		assert.Equal(t, 59*time.Second, time.Since(read[alerts](r, boat+"/alerts").Active["rtt"].Since))
	})
}

type deaf struct{ *webtest.Daemon }

func (deaf) SetInterval(string, time.Duration) error { return nil }

func TestAnOrderSucceedsOnlyOnceItIsCarriedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, Config{})
		assert.Equal(t, controls{2500, "manual", "cellular", ""}, ask[controls](r, "PUT", boat+"/interval", `{"intervalMs":2500}`))
		assert.Equal(t, controls{2500, "manual", "satellite", "satellite"}, ask[controls](r, "PUT", boat+"/forced-link", `{"link":"satellite"}`))
		ask[controls](r, "DELETE", boat+"/interval", "")
		assert.Equal(t, controls{1000, "adaptive", "cellular", ""}, ask[controls](r, "DELETE", boat+"/forced-link", ""))

		r = newRig(t, Config{Source: deaf{r.Daemon}})
		assert.Equal(t, http.StatusServiceUnavailable, r.do("PUT", boat+"/interval", `{"intervalMs":2500}`).Code)
	})
}

func TestAThousandVesselsArePagedSearchedAndSorted(t *testing.T) {
	fleet := webtest.New(999)
	r := newRig(t, Config{Source: fleet})
	const odd = "../a b/<c>?"
	fleet.Hear(odd).Update(func(v *status.Remote) { v.Online, v.LastContact = false, time.Now().Add(-time.Hour) })
	fleet.Shore.Vessel("boat-0500").Update(func(v *status.Remote) { v.BytesIn = 1 })
	first := func(query string) (int, string) {
		page := read[fleetPage](r, office+"/vessels?"+query)
		return page.Total, page.Items[0].Name
	}
	for query, want := range map[string]struct {
		total int
		name  string
	}{"offset=999": {1000, "boat-0998"}, "q=BOAT-07": {100, "boat-0700"}, "presence=offline": {1, odd}, "sort=bytes": {1000, "boat-0500"}, "sort=silence": {1000, odd}} {
		total, name := first(query)
		assert.Equal(t, []any{want.total, want.name}, []any{total, name}, query)
	}
	assert.Empty(t, read[fleetPage](r, office+"/vessels?offset=5000").Items)

	page, whole := read[fleetPage](r, office+"/vessels"), read[status.Remote](r, office+"/vessel?name="+url.QueryEscape(odd))
	require.Len(t, page.Items, defaultPage)
	require.Len(t, whole.Track, 100)
	assert.Equal(t, []status.Fix{whole.Track[0], whole.Track[99]}, []status.Fix{page.Items[0].Track[0], page.Items[0].Track[outlineFixes-1]})
	assert.Less(t, len(r.text(StatusPath)), 4000, "the status does not grow with the fleet")
}

func TestTheTreeIsSplitOnlyBetweenActors(t *testing.T) {
	r := newRig(t, Config{})
	r.AddActor(runtime.Node{Path: "/shore:office/router-2", Restarts: 3})
	assert.Equal(t, []string{"shore:office", "output:/var/log/fleet.jsonl"}, read[actorPage](r, api+"/actors?q=output").Items[0].Lineage)
	routers := read[actorPage](r, api+"/actors?q=router")
	assert.Equal(t, "/shore:office/router-2", routers.Items[4].Path, "children come before their parent's siblings")
	restarted := read[actorPage](r, api+"/actors?show=restarted")
	assert.Equal(t, []any{1, int64(3)}, []any{restarted.Total, restarted.Restarts})
}

func TestConnectionsComeAndGoWithAReload(t *testing.T) {
	r := newRig(t, Config{})
	r.site.sample()
	r.Shore = &status.Shore{Name: "SEA  breeze!"}
	r.site.sample()
	assert.Equal(t, "sea-breeze-1", read[Status](r, StatusPath).Shores[0].ID)
	assert.Equal(t, http.StatusNotFound, r.do("GET", office+"/history", "").Code)
	assert.NotContains(t, r.site.histories, "shore:office")
}
