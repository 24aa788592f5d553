package vessel

import (
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/report"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// reporter publishes the link's figures to the vessel's own Signal K server.
type reporter struct {
	*tree
	last   status.Link // the counters of all links together
	lastAt time.Time
}

func (r *reporter) Receive(ctx *runtime.Context, message runtime.Message) {
	switch message.(type) {
	case runtime.Started, runtime.Tick:
		if values := r.figures(ctx.Now()); message == (runtime.Tick{}) {
			r.input.Offer(messages.Report{Deltas: []delta.Delta{report.Delta("", values...)}}, observerQueue)
		}
		ctx.WakeAt(ctx.Now().Add(report.Every))
	}
}

func (r *reporter) figures(now time.Time) []report.Value {
	sending := r.Status.Sending.Load()
	var values []report.Value
	add := func(path string, value any) {
		values = append(values, report.Value{Path: report.Figures + path, Value: value})
	}

	var active, total status.Link
	for i, cell := range r.Status.Links {
		link := cell.Load()
		if link.Name == sending.ActiveLink {
			active = link
		}
		total.BytesOut, total.BytesIn = total.BytesOut+link.BytesOut, total.BytesIn+link.BytesIn
		total.PacketsOut, total.Retransmissions = total.PacketsOut+link.PacketsOut, total.Retransmissions+link.Retransmissions
		// Edge Link names two links; any further one goes by its own name.
		prefix := "bonding." + []string{"primary", "backup", "links." + report.Segment(link.Name)}[min(i, 2)] + "."
		add(prefix+"name", link.Name)
		add(prefix+"status", link.State)
		add(prefix+"rtt", link.RTTMS)
		add(prefix+"loss", link.Loss)
		add(prefix+"quality", link.Quality)
	}
	var activeName *string
	var rttSeconds, repairShare *float64
	if active.Name != "" {
		activeName = &active.Name
	}
	if active.RTTMS != nil {
		rttSeconds = new(*active.RTTMS / 1000)
	}
	if packets := total.PacketsOut - r.last.PacketsOut; packets > 0 {
		repairShare = new(min(float64(total.Retransmissions-r.last.Retransmissions)/float64(packets), 1))
	}
	seconds := now.Sub(r.lastAt).Seconds()
	add("rtt", active.RTTMS)
	add("jitter", active.JitterMS)
	add("packetLoss", active.Loss)
	add("linkQuality", active.Quality)
	add("retransmitRate", repairShare)
	add("queueDepth", sending.Queued)
	add("backlog", sending.Backlog)
	add("throughput.out", float64(total.BytesOut-r.last.BytesOut)/seconds)
	add("throughput.in", float64(total.BytesIn-r.last.BytesIn)/seconds)
	add("bonding.activeLink", activeName)
	r.last, r.lastAt = total, now
	return append(values, report.Value{Path: report.ModemRTT, Value: rttSeconds})
}
