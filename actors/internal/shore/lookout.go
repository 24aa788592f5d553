package shore

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/report"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// offlineGrace is added to a vessel's promised silence. It covers a 70 s
	// satellite stall, and the backoff of the probes after it.
	offlineGrace = 2 * time.Minute
	// maxWatched bounds the vessels shown. Those silent longest are forgotten first.
	maxWatched = 2 * maxSessions
	// reportQueue is how far behind an output may be and still be sent figures.
	reportQueue = 16
)

// heard tells the lookout that a vessel has been in touch.
type heard struct {
	sender
	quiet time.Duration
	link  int
}

// lookout notices vessels going silent, coming back and changing links, and
// publishes their figures. All of it is seen from the shore, at no cost to the link.
type lookout struct {
	*tree
	*watchlist
}

type watched struct {
	heard
	heardAt time.Time
	offline bool
	// recalled is set while it is known only from before the shore started.
	recalled bool
	reported status.Remote
}

func (l *lookout) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case heard:
		l.heard(ctx, m)
	case runtime.Stopped:
		l.save(ctx)
	case runtime.Started, runtime.Tick:
		l.load(ctx)
		l.patrol(ctx)
		if l.changed {
			l.save(ctx)
		}
		ctx.WakeAt(ctx.Now().Add(report.Every))
	}
}

func (l *lookout) heard(ctx *runtime.Context, m heard) {
	// On its first start a vessel calls before its input has named it. That name must not linger, or go offline.
	if old := l.byName[pipe.MadeUpSelf(m.opening.Identity.Spool)]; old != nil && old.name != m.name {
		delete(l.byName, old.name)
		l.Status.Forget(old.name)
		l.vessels = slices.DeleteFunc(l.vessels, func(v *watched) bool { return v == old })
	}
	v := l.byName[m.name]
	if v == nil {
		v = new(watched)
		l.byName[m.name], l.vessels = v, append(l.vessels, v)
	}
	if v.offline {
		ctx.Log().Info("vessel is back", "vessel", m.name)
		l.notify("offline."+segment(m.name), "normal", m.name+" is back")
	}
	if m.link == 0 {
		m.link = v.link
	} else if v.link != 0 && m.link != v.link {
		state := "alert"
		if m.link == 1 {
			state = "normal"
		}
		l.notify("linkFailover", state, fmt.Sprintf("%s switched from %s to %s", m.name, pipe.LinkName(v.link-1), pipe.LinkName(m.link-1)))
	}
	l.changed = l.changed || v.offline || v.quiet != m.quiet || v.self != m.self
	m.opening = nil // It holds the session's state, which must not outlive the session.
	v.heard, v.heardAt, v.offline, v.recalled = m, ctx.Now(), false, false
}

func (l *lookout) patrol(ctx *runtime.Context) {
	var figures []delta.Delta
	for _, v := range l.vessels {
		if silence := ctx.Now().Sub(v.heardAt); !v.offline && v.quiet > 0 && silence > v.quiet+offlineGrace {
			v.offline, l.changed = true, true
			v.figures.Update(func(r *status.Remote) { r.Online = false })
			ctx.Log().Warn("vessel is offline", "vessel", v.name, "silence", silence.Round(time.Second))
			l.notify("offline."+segment(v.name), "alert", fmt.Sprintf("Nothing heard from %s for %s", v.name, silence.Round(time.Second)))
		}
		if ctx.Now().Sub(v.heardAt) <= 2*report.Every && l.Reports && !v.recalled {
			figures = append(figures, v.report())
		}
	}
	for i := 0; i < len(l.Outputs) && len(figures) > 0; i++ {
		l.outputs[i].Offer(messages.Report{Deltas: figures}, reportQueue)
	}
	if excess := len(l.vessels) - maxWatched; excess > 0 {
		slices.SortStableFunc(l.vessels, func(a, b *watched) int { return a.heardAt.Compare(b.heardAt) })
		for _, v := range l.vessels[:excess] {
			delete(l.byName, v.name)
			l.Status.Forget(v.name)
		}
		l.vessels = slices.Delete(l.vessels, 0, excess)
	}
}

func (l *lookout) notify(path, state, message string) {
	notification := report.Notify(path, state, message)
	for i := range l.Outputs {
		l.outputs[i].Offer(notification, maxWatched)
	}
}

// report words a vessel's figures under its own context. What only the vessel
// knows is null, unless a plugin has sent it.
func (v *watched) report() delta.Delta {
	now, before := v.figures.Load(), v.reported
	v.reported = now
	known := map[string]*float64{"rtt": now.RTTMS}
	if packets, gaps := float64(now.PacketsIn-before.PacketsIn), float64(now.Gaps-before.Gaps); packets > 0 {
		known["packetLoss"] = new(gaps / (packets + gaps))
		if now.RTTMS != nil {
			known["linkQuality"] = new(status.Quality(time.Duration(*now.RTTMS*float64(time.Millisecond)), 0, *known["packetLoss"]))
		}
	}
	for name, value := range now.Telemetry {
		known[name] = &value
	}
	values := []report.Value{
		{Path: report.Figures + "throughput.in", Value: float64(now.BytesIn-before.BytesIn) / report.Every.Seconds()},
		{Path: report.Figures + "throughput.out", Value: float64(now.BytesOut-before.BytesOut) / report.Every.Seconds()},
	}
	for _, name := range [...]string{"rtt", "jitter", "packetLoss", "retransmitRate", "linkQuality", "queueDepth"} {
		values = append(values, report.Value{Path: report.Figures + name, Value: known[name]})
	}
	if v.link != 0 {
		values = append(values, report.Value{Path: report.Figures + "bonding.activeLink", Value: pipe.LinkName(v.link - 1)})
	}
	return report.Delta(v.self, values...)
}

func segment(name string) string { return report.Segment(strings.TrimPrefix(name, "vessels.")) }
