package web

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func TestEachFaultIsNamedAndGraded(t *testing.T) {
	sending := func(change func(*status.Sending)) func(*rig) {
		return func(r *rig) { r.Vessel.Sending.Update(change) }
	}
	cellular := func(change func(*status.Link)) func(*rig) { return func(r *rig) { r.Cellular.Update(change) } }
	satellite := func(change func(*status.Link)) func(*rig) { return func(r *rig) { r.Satellite.Update(change) } }
	receiving := func(change func(*status.Receiving)) func(*rig) {
		return func(r *rig) { r.Shore.Receiving.Update(change) }
	}
	offline := func(names ...string) func(*rig) {
		return func(r *rig) {
			for _, name := range names {
				r.Shore.Vessel(name).Update(func(v *status.Remote) { v.Online = false })
			}
		}
	}
	for _, c := range []struct {
		summary string
		health  Health
		ready   bool
		fault   func(*rig)
	}{
		{"No data comes from", Failing, false, func(r *rig) { r.Vessel.Input.Update(func(e *status.Endpoint) { e.Ready = false }) }},
		{"The spool cannot be written", Failing, false, sending(func(s *status.Sending) { s.Spool.Problem = "no space left" })},
		{"The spool is 90% full", Degraded, true, sending(func(s *status.Sending) { s.Spool.Bytes = 9e8 })},
		{"Data was dropped", Degraded, true, sending(func(s *status.Sending) { s.Dropped = 1 })},
		{"The shore refuses", Failing, true, sending(func(s *status.Sending) { s.Problem = "wrong key" })},
		{"Waiting for the shore", Unknown, true, sending(func(s *status.Sending) { s.Protocol = "" })},
		{"Nothing shows whether", Unknown, true, sending(func(s *status.Sending) { s.Protocol = "v1" })},
		{"No link that may carry live", Degraded, true, sending(func(s *status.Sending) { s.ActiveLink = "" })},
		{"Waiting for the shore", Unknown, true, cellular(func(l *status.Link) { l.State = status.LinkUnknown })},
		{"stopped answering on cellular", Failing, true, cellular(func(l *status.Link) { l.State = status.LinkStalled })},
		{"never answered on cellular", Failing, true, cellular(func(l *status.Link) { l.State, l.LastHeard = status.LinkDown, nil })},
		{"cannot trust", Failing, true, cellular(func(l *status.Link) { l.State, l.LastHeard, l.Junk = status.LinkDown, nil, 3 })},
		{"cellular cannot send", Failing, true, cellular(func(l *status.Link) { l.Problem = "network is unreachable" })},
		{"cellular has spent", Failing, true, cellular(func(l *status.Link) { l.Spent = true })},
		{"cellular is degraded", Degraded, true, cellular(func(l *status.Link) { l.State = status.LinkDegraded })},
		{"cellular is recovering", Degraded, true, cellular(func(l *status.Link) { l.State, l.Reason = status.LinkDegraded, status.Recovering })},
		{"never answered on satellite", Degraded, true, satellite(func(l *status.Link) { l.State = status.LinkDown })},
		{"satellite has used 80%", Degraded, true, satellite(func(l *status.Link) { l.NearlySpent = true })},
		{"not listening", Failing, false, receiving(func(s *status.Receiving) { s.Listening = nil })},
		{"The journal cannot be written", Failing, false, receiving(func(s *status.Receiving) { s.Journal.Problem = "no space left" })},
		{"wrong key", Degraded, true, receiving(func(s *status.Receiving) { s.Refused.WrongKey = 2 })},
		{"Nothing is written", Failing, true, func(r *rig) { r.Shore.Outputs[0].Update(func(e *status.Endpoint) { e.Ready = false }) }},
		{"1 vessel offline", Degraded, true, offline("boat-0000")},
		{"3 vessels offline", Failing, true, offline("boat-0000", "boat-0001", "boat-0002")},
		{"No vessel has been heard", Unknown, true, func(r *rig) { r.Shore = &status.Shore{Name: "new"}; r.Shore.Receiving.Update(listening) }},
	} {
		t.Run(c.summary, func(t *testing.T) {
			r := newRig(t, Config{})
			require.Empty(t, read[Status](r, StatusPath).Problems)
			c.fault(r)
			now := read[Status](r, StatusPath)
			require.Len(t, now.Problems, 1)
			assert.Contains(t, now.Problems[0].Summary, c.summary)
			assert.NotEmpty(t, now.Problems[0].Remedy)
			assert.Equal(t, c.health, now.Health)
			assert.Equal(t, c.health == Degraded, r.do("GET", "/healthz", "").Code == http.StatusOK)
			assert.Equal(t, c.health == Degraded, read[pluginStatus](r, plugin+"/status").HealthyInstances == 2)
			assert.Equal(t, c.ready, r.do("GET", "/readyz", "").Code == http.StatusOK)
		})
	}
}

func listening(r *status.Receiving) { r.Listening = []string{"127.0.0.1:4446"} }

func TestALinkBetweenBurstsIsHealthyOnlyIfTheLastWasAnswered(t *testing.T) {
	r := newRig(t, Config{})
	r.Vessel.Sending.Update(func(s *status.Sending) { s.ActiveLink = "" })
	r.Cellular.Update(func(l *status.Link) {
		l.Policy.BurstEvery, l.Role, l.State, l.Lanes = time.Hour, "silent", status.LinkUnknown, nil
	})
	assert.Equal(t, OK, read[Status](r, StatusPath).Health)
	r.Cellular.Update(func(l *status.Link) { l.State = status.LinkDown })
	assert.Equal(t, Failing, read[Status](r, StatusPath).Health)
}

func TestAFailoverUnderWayRaisesNoAlert(t *testing.T) {
	r := newRig(t, Config{})
	r.Satellite.Update(func(l *status.Link) { l.State = status.LinkUp })
	lanes := r.Cellular.Load().Lanes
	// A monitor and the supervisor post these one after another, and a request may come between any two.
	for i, step := range []func(){
		func() { r.Cellular.Update(func(l *status.Link) { l.Problem = "network is unreachable" }) },
		func() { r.Cellular.Update(func(l *status.Link) { l.State = status.LinkStalled }) },
		func() { r.Cellular.Update(func(l *status.Link) { l.Role, l.Lanes = "wanted", nil }) },
		func() { r.Satellite.Update(func(l *status.Link) { l.Role, l.Lanes = "active", lanes }) },
	} {
		step()
		assert.Equal(t, Degraded, read[Status](r, StatusPath).Health, "after step %d", i)
	}
}

func TestAShoreThatAnswersButStoresNothingIsNotHealthy(t *testing.T) {
	inVirtualTime(t, func(r *rig) {
		r.Vessel.Sending.Update(func(s *status.Sending) { s.Queued = 4 })
		r.sail(6 * time.Minute)
		require.Equal(t, OK, read[Status](r, StatusPath).Health)
		r.pass(5*time.Minute, func() {})
		now := read[Status](r, StatusPath)
		require.Len(t, now.Problems, 2)
		assert.Equal(t, Failing, now.Health)
		assert.Contains(t, now.Problems[0].Summary, "confirmed nothing")
		assert.Contains(t, now.Problems[1].Summary, "Nothing has come from")
	})
}

func TestACrashIsReportedForFiveMinutes(t *testing.T) {
	inVirtualTime(t, func(r *rig) {
		r.sail(10 * time.Minute)
		r.AddActor(runtime.Node{Path: "/shore:office/journal", Restarts: 2})
		r.sail(4 * time.Minute)
		now := read[Status](r, StatusPath)
		assert.Equal(t, []Health{OK, Degraded}, []Health{now.Vessels[0].Health, now.Shores[0].Health})
		assert.Equal(t, "2 restarts lately", now.Problems[0].Detail)
		r.sail(2 * time.Minute)
		assert.Equal(t, OK, read[Status](r, StatusPath).Health)
	})
}
