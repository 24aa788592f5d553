package web

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
)

const sampleEvery = time.Second

// tier keeps a reading every so often, for so long.
type tier struct {
	name        string
	every, span time.Duration
}

// The tiers bound a connection's history to 831 readings.
var tiers = [...]tier{
	{"5m", sampleEvery, 5 * time.Minute},
	{"1h", 15 * time.Second, time.Hour},
	{"24h", 5 * time.Minute, 24 * time.Hour},
}

// history is a connection's past readings. Its zero value is ready.
type history struct {
	mu sync.Mutex
	// windows slide: a reading in one is never overwritten, so requests share it without a copy.
	windows [len(tiers)][]reading
	samples int
	// restarts is of the connection's actors, at the last sample.
	restarts uint64
	// alerts are those raised at the last sample, by metric.
	alerts map[string]alert
}

func (h *history) add(now reading, alerts map[string]alert) {
	h.mu.Lock()
	defer h.mu.Unlock()
	now.number = h.samples
	for i, t := range tiers {
		if window := h.windows[i]; h.samples%int(t.every/sampleEvery) == 0 {
			h.windows[i] = append(window[max(len(window)-int(t.span/t.every), 0):], now)
		}
	}
	h.samples, h.restarts, h.alerts = h.samples+1, now.restarts, alerts
}

func (h *history) tier(i int) []reading {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clip(h.windows[i])
}

func (h *history) recent() (readings []reading, restarts uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clip(h.windows[0]), h.restarts
}

func (h *history) raised() map[string]alert {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.alerts
}

func (s *site) keepHistory(ctx context.Context) {
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for {
		s.sample()
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (s *site) sample() {
	all, tree := s.connections(), s.Source.Tree()
	for _, c := range all {
		now, top := c.read(), "/"+c.key
		now.restarts = 0
		for _, node := range tree {
			if node.Restarts > 0 && (node.Path == top || strings.HasPrefix(node.Path, top+"/")) {
				now.restarts += uint64(node.Restarts)
			}
		}
		c.history.add(now.reading, now.alerts(s.thresholds.of(c.key)))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.histories, func(key string, _ *history) bool {
		return !slices.ContainsFunc(all, func(c connection) bool { return c.key == key })
	})
}

type timeline struct {
	StepSeconds float64 `json:"stepSeconds"`
	SpanSeconds float64 `json:"spanSeconds"`
	Points      []point `json:"points"`
}

// point is one step: rates a second over it, and gauges at its end.
type point struct {
	// Number rises with each second of a connection's history.
	Number          int         `json:"number"`
	At              time.Time   `json:"at"`
	BytesOut        *float64    `json:"bytesOut"`
	BytesIn         *float64    `json:"bytesIn"`
	Deltas          *float64    `json:"deltas"`
	Retransmissions *float64    `json:"retransmissions"`
	RetransmitRate  *float64    `json:"retransmitRate"`
	RTTMS           *float64    `json:"rttMs"`
	Loss            *float64    `json:"loss"`
	Backlog         *float64    `json:"backlog"`
	Online          *float64    `json:"online"`
	Links           []linkPoint `json:"links,omitempty"`
}

type linkPoint struct {
	Name  string   `json:"name"`
	Bytes *float64 `json:"bytes"`
	RTTMS *float64 `json:"rttMs"`
	Loss  *float64 `json:"loss"`
}

func getHistory(r request) (timeline, error) {
	c, err := r.connection()
	if err != nil {
		return timeline{}, err
	}
	span, badSpan := r.choice("span", tiers[0].name, tiers[1].name, tiers[2].name)
	after, badAfter := r.number("after", 0, 0, math.MaxInt32)
	if err := errors.Join(badSpan, badAfter); err != nil {
		return timeline{}, err
	}
	at := slices.IndexFunc(tiers[:], func(t tier) bool { return t.name == span })
	reply := timeline{StepSeconds: tiers[at].every.Seconds(), SpanSeconds: tiers[at].span.Seconds(), Points: []point{}}
	readings := c.history.tier(at)
	for i := 1; i < len(readings); i++ {
		// A number from the future is from an earlier run, whose client needs everything.
		if readings[i].number > after || after > readings[len(readings)-1].number {
			reply.Points = append(reply.Points, step(readings[i-1], readings[i], c.vessel != nil))
		}
	}
	return reply, nil
}

func step(before, after reading, sends bool) point {
	perSecond := func(count uint64) *float64 { return ratio(float64(count), after.at.Sub(before.at).Seconds()) }
	moved := after.since(before.traffic)
	p := point{
		Number: after.number, At: calendar(after.at), BytesOut: perSecond(moved.bytesOut), BytesIn: perSecond(moved.bytesIn), Deltas: perSecond(rise(before.deltas, after.deltas)),
		RetransmitRate: after.retransmitRate, RTTMS: after.rtt, Loss: after.loss, Backlog: after.backlog, Online: after.online,
	}
	if sends {
		p.Retransmissions = perSecond(moved.retransmissions)
	}
	for i, link := range after.links {
		each := linkPoint{Name: link.name, RTTMS: link.rtt, Loss: link.loss}
		if i < len(before.links) && before.links[i].name == link.name {
			each.Bytes = perSecond(rise(before.links[i].bytes, link.bytes))
		}
		p.Links = append(p.Links, each)
	}
	return p
}

// calendar dates a reading by its age, since a boat's clock may have been set since.
func calendar(at time.Time) time.Time {
	now := time.Now()
	return now.Add(at.Sub(now)).Round(time.Millisecond)
}
