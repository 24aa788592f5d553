// Package webtest is a daemon of status boards alone, which tests write to in place of actors.
package webtest

import (
	"cmp"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Daemon has a vessel connection, "Sea Breeze", on two links, and a shore connection, "office". Both start healthy.
type Daemon struct {
	Vessel              *status.Vessel
	Cellular, Satellite *status.Cell[status.Link]
	Shore               *status.Shore

	mu   sync.Mutex
	tree []runtime.Node
}

// New makes a daemon whose shore has heard from a number of vessels.
func New(vessels int) *Daemon {
	d := &Daemon{Cellular: new(status.Cell[status.Link]), Satellite: new(status.Cell[status.Link])}
	d.Vessel = &status.Vessel{
		Name: "Sea Breeze", Links: []*status.Cell[status.Link]{d.Cellular, d.Satellite},
		Adaptive: &status.Adaptive{Max: 5 * time.Second, TargetDelay: 200 * time.Millisecond},
	}
	d.Vessel.Input.Update(func(e *status.Endpoint) { *e = status.Endpoint{Name: "http://localhost:3000", Ready: true} })
	d.Vessel.Sending.Update(func(s *status.Sending) {
		*s = status.Sending{
			Self: "vessels.urn:mrn:imo:mmsi:230000001", Protocol: "lean", ActiveLink: "cellular", IntervalMS: 1000, IntervalMode: "adaptive",
			Spool: status.Store{Bytes: 2e6, MaxBytes: 1e9},
		}
	})
	policy := status.Policy{Interval: time.Second, Loss: 0.1, DownAfter: 5 * time.Second, FailbackDelay: 30 * time.Second}
	d.Cellular.Update(func(l *status.Link) {
		*l = status.Link{
			Name: "cellular", Target: "shore.example:4446", State: status.LinkUp, Role: "active", Lanes: []string{"alarm", "live", "backlog"}, Policy: policy,
			LastHeard: new(time.Now()), RTTMS: new(80.0), JitterMS: new(5.0), Loss: new(0.01), Quality: new(96.0),
		}
	})
	d.Satellite.Update(func(l *status.Link) {
		*l = status.Link{
			Name: "satellite", Target: "shore.example:4447", State: status.LinkUnknown, Role: "standby", Policy: policy,
			PricePerMB: new(5.0), Day: status.Spending{Bytes: 1e5}, Month: status.Spending{Bytes: 4e6, Budget: 10e6},
		}
	})
	d.Cost("navigation.position", 30, 400*time.Millisecond)
	d.Cost("environment.wind.speedApparent", 10, 900*time.Millisecond)

	d.Shore = &status.Shore{Name: "office", Outputs: []*status.Cell[status.Endpoint]{{}}}
	d.Shore.Receiving.Update(func(r *status.Receiving) { r.Listening, r.Journal.MaxBytes = []string{"0.0.0.0:4446"}, 1e9 })
	d.Shore.Outputs[0].Update(func(e *status.Endpoint) { *e = status.Endpoint{Name: "/var/log/fleet.jsonl", Ready: true} })
	for _, path := range []string{"/shore:office", "/shore:office/output:/var/log/fleet.jsonl", "/shore:office/router", "/vessel:Sea Breeze", "/vessel:Sea Breeze/spool"} {
		d.AddActor(runtime.Node{Path: path})
	}
	for i := range vessels {
		d.Hear(fmt.Sprintf("boat-%04d", i))
	}
	return d
}

// Cost records that a value of a path was sent.
func (d *Daemon) Cost(path string, bytes float64, wait time.Duration) {
	sent, err := delta.Parse(fmt.Appendf(nil, `{"updates":[{"values":[{"path":%q,"value":1}]}]}`, path))
	if err != nil {
		panic(err)
	}
	d.Vessel.Paths.AddDelta(sent, 1, bytes, wait)
}

// Hear gives the shore a vessel that is online, with a track of 100 fixes.
func (d *Daemon) Hear(name string) *status.Cell[status.Remote] {
	cell, turn := d.Shore.Vessel(name), float64(len(d.Tree()))
	cell.Update(func(r *status.Remote) {
		r.Online, r.LastContact, r.Protocol, r.Address, r.Track = true, time.Now(), "lean", "192.0.2.1:50000", nil
		for i := range 100 {
			r.Track = append(r.Track, status.Fix{At: time.Now(), Latitude: 60 + 0.02*math.Sin(turn+float64(i)/20), Longitude: 24 + float64(i)/500})
		}
	})
	d.AddActor(runtime.Node{Path: "/shore:office/router/sequence-tracker:" + name})
	return cell
}

// AddActor adds to the tree.
func (d *Daemon) AddActor(node runtime.Node) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tree = append(d.tree, node)
}

// Tree lists the actors.
func (d *Daemon) Tree() []runtime.Node {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.tree
}

// Vessels lists the one vessel connection.
func (d *Daemon) Vessels() []*status.Vessel { return []*status.Vessel{d.Vessel} }

// Shores lists the one shore connection.
func (d *Daemon) Shores() []*status.Shore { return []*status.Shore{d.Shore} }

// SetInterval posts what the congestion controller would.
func (d *Daemon) SetInterval(_ string, interval time.Duration) error {
	d.Vessel.Sending.Update(func(s *status.Sending) {
		if s.IntervalMS, s.IntervalMode = *status.Milliseconds(interval), "manual"; interval == 0 {
			s.IntervalMS, s.IntervalMode = 1000, "adaptive"
		}
	})
	return nil
}

// ForceLink posts what the bonding supervisor would.
func (d *Daemon) ForceLink(_, link string) error {
	d.Vessel.Sending.Update(func(s *status.Sending) { s.ForcedLink, s.ActiveLink = link, cmp.Or(link, "cellular") })
	return nil
}
