package web

import (
	"cmp"
	"net/http"
	"slices"
)

// lossBucket is the readings in one cell of the plugin's heat map.
const lossBucket = 5

type pluginLoss struct {
	Heatmap []pluginLossBucket `json:"heatmap"`
	Summary pluginLossSummary  `json:"summary"`
}

type pluginLossBucket struct {
	Timestamp int64    `json:"timestamp"`
	Total     uint64   `json:"total"`
	Lost      uint64   `json:"lost"`
	LossRate  *float64 `json:"lossRate"`
}

type pluginLossSummary struct {
	OverallLossRate *float64 `json:"overallLossRate"`
	MaxLossRate     *float64 `json:"maxLossRate"`
	Trend           string   `json:"trend,omitempty"`
	BucketCount     int      `json:"bucketCount"`
	TotalLost       uint64   `json:"totalLost"`
	TotalExpected   uint64   `json:"totalExpected"`
}

// greater returns the greater of two figures, either of which may be unknown.
func greater(a, b *float64) *float64 {
	if a == nil || b != nil && *b > *a {
		return b
	}
	return a
}

func getPluginLoss(r request) (pluginLoss, error) {
	return ofConnection(r, func(v *view) pluginLoss {
		reply := pluginLoss{Heatmap: []pluginLossBucket{}}
		sum := &reply.Summary
		readings := append(v.past, v.reading)
		for first := 0; first < len(v.past); first += lossBucket {
			moved := readings[min(first+lossBucket, len(v.past))].since(readings[first].traffic)
			bucket := pluginLossBucket{calendar(readings[first].at).UnixMilli(), moved.lost + moved.delivered, moved.lost, moved.lossRatio()}
			reply.Heatmap = append(reply.Heatmap, bucket)
			sum.TotalLost, sum.TotalExpected, sum.MaxLossRate = sum.TotalLost+bucket.Lost, sum.TotalExpected+bucket.Total, greater(sum.MaxLossRate, bucket.LossRate)
		}
		sum.OverallLossRate, sum.BucketCount, sum.Trend = ratio(sum.TotalLost, sum.TotalExpected), len(reply.Heatmap), lossTrend(readings)
		return reply
	})
}

// lossTrend compares the last quarter of the readings with the first, by the plugin's margins. It is "" if either had no packets.
func lossTrend(readings []reading) string {
	quarter, end := len(readings)/4, len(readings)-1
	first, last := readings[quarter].since(readings[0].traffic).lossRatio(), readings[end].since(readings[end-quarter].traffic).lossRatio()
	switch {
	case first == nil || last == nil:
		return ""
	case *last > 1.5**first:
		return "worsening"
	case *last < 0.5**first:
		return "improving"
	}
	return "stable"
}

type pluginRetransmissions struct {
	ChartData []pluginRepeats      `json:"chartData"`
	Summary   pluginRepeatsSummary `json:"summary"`
}

type pluginRepeats struct {
	Timestamp             int64    `json:"timestamp"`
	Rate                  *float64 `json:"rate"`
	RetransmitsPerSec     *float64 `json:"retransmitsPerSec"`
	PeriodPackets         uint64   `json:"periodPackets"`
	PeriodRetransmissions uint64   `json:"periodRetransmissions"`
}

type pluginRepeatsSummary struct {
	AvgRate              *float64 `json:"avgRate"`
	MaxRate              *float64 `json:"maxRate"`
	CurrentRate          *float64 `json:"currentRate"`
	Entries              int      `json:"entries"`
	TotalRetransmissions uint64   `json:"totalRetransmissions"`
}

func getPluginRetransmissions(r request) (pluginRetransmissions, error) {
	limit, err := r.number("limit", maxPage, 1, maxPage)
	if err != nil {
		return pluginRetransmissions{}, err
	}
	return ofVessel(r, func(v *view) pluginRetransmissions {
		sum := pluginRepeatsSummary{AvgRate: v.since(v.ago(tiers[0].span).traffic).retransmitRatio(), CurrentRate: v.retransmitRate, TotalRetransmissions: v.retransmissions}
		chart := []pluginRepeats{}
		for i := 1; i < len(v.past); i++ {
			before, after := v.past[i-1], v.past[i]
			moved := after.since(before.traffic)
			chart = append(chart, pluginRepeats{
				Timestamp: calendar(after.at).UnixMilli(), Rate: moved.retransmitRatio(), RetransmitsPerSec: step(before, after, true).Retransmissions,
				PeriodPackets: moved.packetsOut, PeriodRetransmissions: moved.retransmissions,
			})
			sum.MaxRate, sum.Entries = greater(sum.MaxRate, moved.retransmitRatio()), i
		}
		return pluginRetransmissions{ChartData: chart[max(len(chart)-limit, 0):], Summary: sum}
	})
}

type pluginLatencies struct {
	Paths []pluginLatency `json:"paths"`
}

type pluginLatency struct {
	Path string `json:"path"`
	latency
}

func getPluginLatency(r request) (pluginLatencies, error) {
	c, err := r.vessel()
	if err != nil {
		return pluginLatencies{}, err
	}
	paths := []pluginLatency{}
	for _, p := range pathCosts(c.vessel) {
		if p.LatencyMS != nil {
			paths = append(paths, pluginLatency{p.Path, *p.LatencyMS})
		}
	}
	slices.SortStableFunc(paths, func(a, b pluginLatency) int { return cmp.Compare(b.Avg, a.Avg) })
	limit, err := r.number("limit", defaultPage, 1, maxPage)
	return pluginLatencies{Paths: paths[:min(limit, len(paths))]}, err
}

type pluginAlerts struct {
	Thresholds   map[string]threshold   `json:"thresholds"`
	ActiveAlerts map[string]pluginAlert `json:"activeAlerts"`
}

type pluginAlert struct {
	Metric    string  `json:"metric"`
	Level     string  `json:"level"`
	Value     float64 `json:"value"`
	Threshold float64 `json:"threshold"`
	Timestamp int64   `json:"timestamp"`
}

func getPluginAlerts(r request) (pluginAlerts, error) {
	now, err := getAlerts(r)
	reply := pluginAlerts{Thresholds: now.Thresholds, ActiveAlerts: map[string]pluginAlert{}}
	for metric, a := range now.Active {
		reply.ActiveAlerts[metric] = pluginAlert{a.Metric, a.Level, a.Value, a.Threshold, a.Since.UnixMilli()}
	}
	return reply, err
}

type pluginThresholdOrder struct {
	Metric string `json:"metric"`
	threshold
}

type pluginThresholds struct {
	Success    bool                 `json:"success"`
	Thresholds map[string]threshold `json:"thresholds"`
}

// postPluginThreshold keeps a level that is left out.
func postPluginThreshold(r request, order pluginThresholdOrder) (pluginThresholds, error) {
	if order.threshold == (threshold{}) {
		return pluginThresholds{}, refuse(http.StatusBadRequest, "give warning, critical or both")
	}
	now, err := getAlerts(r)
	if err == nil {
		old := now.Thresholds[order.Metric]
		now, err = r.changeThreshold(order.Metric, &threshold{cmp.Or(order.Warning, old.Warning), cmp.Or(order.Critical, old.Critical)})
	}
	return pluginThresholds{Success: true, Thresholds: now.Thresholds}, err
}
