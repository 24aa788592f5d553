package web

import (
	"math"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

// bytesPerMB is the megabyte that carriers bill.
const bytesPerMB = 1e6

// ofVessel answers from the vessel connection that the request names.
func ofVessel[Reply any](r request, answer func(*view) Reply) (reply Reply, err error) {
	c, err := r.vessel()
	if err != nil {
		return reply, err
	}
	return answer(c.look()), nil
}

func getLinks(r request) ([]status.Link, error) {
	return ofVessel(r, func(v *view) []status.Link { return v.vessel.Links })
}

type spool struct {
	status.Store
	Spooled      uint64   `json:"spooled"`
	Confirmed    uint64   `json:"confirmed"`
	Unconfirmed  uint64   `json:"unconfirmed"`
	Backlog      uint64   `json:"backlog"`
	Dropped      uint64   `json:"dropped"`
	DrainSeconds *float64 `json:"drainSeconds"`
}

func getSpool(r request) (spool, error) {
	return ofVessel(r, func(v *view) spool {
		s := v.vessel.Sending
		return spool{s.Spool, s.Spooled, s.Confirmed, s.Unconfirmed, s.Backlog, s.Dropped, v.vessel.DrainSeconds}
	})
}

type budget struct {
	Link        string `json:"link"`
	NearlySpent bool   `json:"nearlySpent"`
	Spent       bool   `json:"spent"`
	Day         period `json:"day"`
	Month       period `json:"month"`
}

// period has no Budget if it is unlimited, and no Cost if the link has no price.
type period struct {
	Bytes  int64    `json:"bytes"`
	Budget *int64   `json:"budget"`
	Cost   *float64 `json:"cost"`
}

func getBudgets(r request) ([]budget, error) {
	return ofVessel(r, func(v *view) []budget {
		budgets := []budget{}
		for _, l := range v.vessel.Links {
			budgets = append(budgets, budget{l.Name, l.NearlySpent, l.Spent, periodOf(l.Day, l.PricePerMB), periodOf(l.Month, l.PricePerMB)})
		}
		return budgets
	})
}

func periodOf(s status.Spending, pricePerMB *float64) period {
	p := period{Bytes: s.Bytes}
	if s.Budget > 0 {
		p.Budget = &s.Budget
	}
	if pricePerMB != nil {
		p.Cost = new(float64(s.Bytes) / bytesPerMB * *pricePerMB)
	}
	return p
}

type pathPage struct {
	Total int        `json:"total"`
	Items []pathCost `json:"items"`
}

// pathCost is a path's part of the encoded bytes. Latency is from input to encoding.
type pathCost struct {
	Path      string   `json:"path"`
	Values    float64  `json:"values"`
	Bytes     float64  `json:"bytes"`
	Share     *float64 `json:"share"`
	LatencyMS *latency `json:"latencyMs,omitempty"`
}

type latency struct {
	SampleCount int     `json:"sampleCount"`
	Avg         float64 `json:"avg"`
	Min         float64 `json:"min"`
	Max         float64 `json:"max"`
	P50         float64 `json:"p50"`
	P95         float64 `json:"p95"`
	P99         float64 `json:"p99"`
}

func pathCosts(board *status.Vessel) []pathCost {
	paths, total := board.Paths.Costliest(), 0.0
	for _, p := range paths {
		total += p.Bytes
	}
	costs := make([]pathCost, len(paths))
	for i, p := range paths {
		costs[i] = pathCost{Path: p.Path, Values: math.Round(p.Values), Bytes: math.Round(p.Bytes), Share: ratio(p.Bytes, total), LatencyMS: latencyOf(p.WaitsMS)}
	}
	return costs
}

func latencyOf(sorted []float64) *latency {
	if len(sorted) == 0 {
		return nil
	}
	sum := 0.0
	for _, ms := range sorted {
		sum += ms
	}
	rank := func(percent int) float64 { return sorted[(percent*len(sorted)+99)/100-1] }
	return &latency{SampleCount: len(sorted), Avg: sum / float64(len(sorted)), Min: sorted[0], Max: rank(100), P50: rank(50), P95: rank(95), P99: rank(99)}
}

func getPaths(r request) (pathPage, error) {
	c, err := r.vessel()
	if err != nil {
		return pathPage{}, err
	}
	var found []pathCost
	matches := r.search()
	for _, p := range pathCosts(c.vessel) {
		if matches(p.Path) {
			found = append(found, p)
		}
	}
	items, err := pageOf(r, found)
	return pathPage{Total: len(found), Items: items}, err
}
