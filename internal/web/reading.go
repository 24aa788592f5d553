package web

import (
	"math"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

const (
	// Ratios are taken over ratioWindow, since a second may hold only one packet.
	ratioWindow = time.Minute
	// Current rates, and the backlog's pace, are taken over rateWindow.
	rateWindow = 10 * time.Second
)

// reading is what history keeps of a connection: counters, and gauges that are nil while unknown.
type reading struct {
	at     time.Time
	number int
	traffic
	faults
	links []linkReading
	// deltas counts those taken in; rawBytes, their JSON as it crossed the link.
	deltas, rawBytes, confirmed uint64

	rtt, jitter, loss, quality, retransmitRate *float64
	backlog, queued, online                    *float64
	// relayed is set if the gauges are what plugins have told a shore.
	relayed bool
}

type traffic struct {
	bytesOut, bytesIn, packetsOut, packetsIn uint64
	delivered, lost, retransmissions         uint64
}

// faults are counters whose rise is a problem.
type faults struct {
	dropped, refused, unsendable, wrongKey, wrongVersion, restarts uint64
}

type linkReading struct {
	name      string
	bytes     uint64
	rtt, loss *float64
}

// rise is a counter's increase. A reload starts counters again from 0.
func rise(before, after uint64) uint64 {
	if after < before {
		return after
	}
	return after - before
}

func ratio[N uint64 | float64](part, whole N) *float64 {
	if whole == 0 {
		return nil
	}
	return new(float64(part) / float64(whole))
}

func (t traffic) since(before traffic) traffic {
	return traffic{
		bytesOut: rise(before.bytesOut, t.bytesOut), bytesIn: rise(before.bytesIn, t.bytesIn),
		packetsOut: rise(before.packetsOut, t.packetsOut), packetsIn: rise(before.packetsIn, t.packetsIn),
		delivered: rise(before.delivered, t.delivered), lost: rise(before.lost, t.lost),
		retransmissions: rise(before.retransmissions, t.retransmissions),
	}
}

func (t traffic) lossRatio() *float64 { return ratio(t.lost, t.lost+t.delivered) }

// retransmitRatio is at most 1, though a packet is counted as repeated before it is counted as sent.
func (t traffic) retransmitRatio() *float64 {
	return ratio(min(t.retransmissions, t.packetsOut), t.packetsOut)
}

// read copies a connection's board.
func (c connection) read() *view {
	v := &view{connection: c}
	v.past, v.restarts = c.history.recent()
	if v.at = time.Now(); v.sends() {
		v.readVessel(c.vessel)
	} else {
		v.readShore(c.shore)
	}
	return v
}

func (v *view) readVessel(board *status.Vessel) {
	v.vessel = VesselStatus{ID: v.id, Name: v.name, Input: board.Input.Load(), Sending: board.Sending.Load(), Links: loadAll(board.Links)}
	if board.Bluetooth != nil {
		v.vessel.Bluetooth = new(board.Bluetooth.Load())
	}
	input, sending := v.vessel.Input, v.vessel.Sending
	v.deltas, v.rawBytes, v.confirmed = input.Deltas, sending.RawBytes, sending.Confirmed
	v.backlog, v.queued = new(float64(sending.Backlog)), new(float64(sending.Queued))
	v.dropped, v.refused, v.unsendable = sending.Dropped+input.Dropped, input.Refused, sending.Unsendable
	for i, l := range v.vessel.Links {
		v.vessel.Links[i].Lanes = nonNil(l.Lanes)
		v.bytesOut, v.packetsOut = v.bytesOut+l.BytesOut, v.packetsOut+l.PacketsOut
		v.bytesIn, v.packetsIn = v.bytesIn+l.BytesIn, v.packetsIn+l.PacketsIn
		v.delivered, v.lost, v.retransmissions = v.delivered+l.Delivered, v.lost+l.Lost, v.retransmissions+l.Retransmissions
		v.links = append(v.links, linkReading{name: l.Name, bytes: l.BytesOut + l.BytesIn, rtt: l.RTTMS, loss: l.Loss})
		if l.Name == sending.ActiveLink {
			v.rtt, v.jitter, v.loss, v.quality = l.RTTMS, l.JitterMS, l.Loss, l.Quality
		}
	}
	v.retransmitRate = v.since(v.ago(ratioWindow).traffic).retransmitRatio()
}

// readShore sums up the fleet: its loss as a whole, and the median of its round trips.
func (v *view) readShore(board *status.Shore) {
	v.shore = ShoreStatus{ID: v.id, Name: v.name, Receiving: board.Receiving.Load(), Outputs: loadAll(board.Outputs)}
	in := &v.shore.Receiving
	in.Listening = nonNil(in.Listening)
	v.traffic = traffic{bytesOut: in.BytesOut, bytesIn: in.BytesIn, packetsOut: in.PacketsOut, packetsIn: in.PacketsIn}
	v.deltas, v.wrongKey, v.wrongVersion = in.Deltas, in.Refused.WrongKey, in.Refused.WrongVersion
	for _, output := range v.shore.Outputs {
		v.dropped += output.Missed + output.Dropped
	}
	var rtts, jitters []float64
	for remote := range board.All() {
		v.shore.Vessels++
		v.rawBytes, v.refused = v.rawBytes+remote.RawBytes, v.refused+remote.Refused
		f := &v.fleet
		f.PacketsIn, f.Duplicates, f.GivenUp = f.PacketsIn+remote.PacketsIn, f.Duplicates+remote.Duplicates, f.GivenUp+remote.GivenUp
		f.Acks, f.Naks = f.Acks+remote.Acks, f.Naks+remote.Naks
		if remote.Protocol != "v1" { // It has no sequence numbers, so its gaps do not show.
			v.delivered, v.lost = v.delivered+remote.PacketsIn, v.lost+remote.Gaps
		}
		if !remote.Online {
			continue
		}
		v.shore.Online++
		if remote.RTTMS != nil {
			rtts = append(rtts, *remote.RTTMS)
		} else if rtt, ok := remote.Telemetry["rtt"]; ok {
			rtts, v.relayed = append(rtts, rtt), true
		}
		if jitter, ok := remote.Telemetry["jitter"]; ok {
			jitters, v.relayed = append(jitters, jitter), true
		}
	}
	v.online, v.rtt, v.jitter = new(float64(v.shore.Online)), median(rtts), median(jitters)
	if v.loss = v.since(v.ago(ratioWindow).traffic).lossRatio(); v.loss != nil && v.rtt != nil {
		v.quality = new(status.Quality(time.Duration(*v.rtt*float64(time.Millisecond)), 0, *v.loss))
	}
}

// median ignores what cannot be a time, since peers supply some of the values.
func median(ms []float64) *float64 {
	ms = slices.DeleteFunc(ms, func(x float64) bool { return math.IsNaN(x) || x < 0 || x > float64(time.Hour.Milliseconds()) })
	if slices.Sort(ms); len(ms) == 0 {
		return nil
	}
	return new(ms[len(ms)/2])
}

// ago is the oldest reading within a window, or the present one if there is none.
func (v *view) ago(window time.Duration) reading {
	if at := slices.IndexFunc(v.past, func(r reading) bool { return v.at.Sub(r.at) <= window }); at >= 0 {
		return v.past[at]
	}
	return v.reading
}

// rate is the rise of a counter in a second, lately.
func (v *view) rate(counter func(reading) uint64) *float64 {
	before := v.ago(rateWindow)
	if v.at.Sub(before.at) < sampleEvery {
		return nil
	}
	return ratio(float64(rise(counter(before), counter(v.reading))), v.at.Sub(before.at).Seconds())
}

func (v *view) drainSeconds() *float64 {
	before := v.ago(rateWindow)
	if shrunk := *before.backlog - *v.backlog; shrunk > 0 && *v.backlog > 0 {
		return new(*v.backlog / shrunk * v.at.Sub(before.at).Seconds())
	}
	return nil
}
