package web

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

func TestThePluginsRoutesKeepItsFieldNames(t *testing.T) {
	inVirtualTime(t, func(r *rig) {
		r.sail(time.Minute)
		for path, want := range map[string]string{
			"/network-metrics": `{"rtt":80,"jitter":5,"packetLoss":0.01,"retransmissions":60,"queueDepth":0,"retransmitRate":0.1,
				"activeLink":"primary","linkQuality":96,"dataSource":"local","timestamp":946684860000}`,
			"/connections/office/network-metrics": `{"acksSent":0,"naksSent":0,"dataSource":"local","timestamp":946684860000}`,
			"/congestion": `{"enabled":true,"manualMode":false,"currentDeltaTimer":1000,"nominalDeltaTimer":1000,"avgRTT":80,"avgLoss":0.01,
				"targetRTT":200,"minDeltaTimer":1000,"maxDeltaTimer":5000}`,
			"/connections/sea-breeze/bonding": `{"enabled":true,"mode":"main-backup","activeLink":"primary",
				"failoverThresholds":{"lossThreshold":0.1,"failbackDelay":30000,"heartbeatTimeout":5000},
				"links":{"primary":{"address":"shore.example","port":4446,"status":"active","rtt":80,"loss":0.01,"quality":96},
					"backup":{"address":"shore.example","port":4447,"status":"unknown"}}}`,
			"/connections": `[{"id":"sea-breeze","name":"Sea Breeze","type":"client","port":4446,"protocolVersion":null,"status":"ok","healthy":true,"readyToSend":true},
				{"id":"office","name":"office","type":"server","port":4446,"protocolVersion":null,"status":"ok","healthy":true,"readyToSend":true}]`,
			"/instances?limit=1&page=3":        `{"items":[],"pagination":{"page":3,"limit":1,"total":2,"totalPages":2}}`,
			"/instances?state=failing":         `[]`,
			"/monitoring/path-latency?limit=1": `{"paths":[{"path":"environment.wind.speedApparent","sampleCount":1,"avg":900,"min":900,"max":900,"p50":900,"p95":900,"p99":900}]}`,
			"/monitoring/retransmissions?limit=1": `{"chartData":[{"timestamp":946684860000,"rate":0.1,"retransmitsPerSec":1,"periodPackets":10,"periodRetransmissions":1}],
				"summary":{"avgRate":0.1,"maxRate":0.1,"currentRate":0.1,"entries":60,"totalRetransmissions":60}}`,
		} {
			assert.JSONEq(t, want, r.text(plugin+path), path)
		}
		bandwidth := read[pluginMetrics](r, plugin+"/metrics").Bandwidth
		assert.Equal(t, []float64{1000, 90}, []float64{*bandwidth.RateOut, *bandwidth.CompressionRatio})

		loss := read[pluginLoss](r, plugin+"/monitoring/packet-loss")
		assert.Equal(t, pluginLossBucket{Timestamp: 946684800000, Total: 50, Lost: 5, LossRate: new(0.1)}, loss.Heatmap[0])
		assert.Equal(t, "stable", loss.Summary.Trend)
		r.pass(20*time.Second, func() { r.Cellular.Update(func(l *status.Link) { l.Lost++ }) })
		assert.Equal(t, "worsening", read[pluginLoss](r, plugin+"/monitoring/packet-loss").Summary.Trend)
	})
}

func TestThePluginsControlsWork(t *testing.T) {
	r := newRig(t, Config{})
	assert.JSONEq(t, `{"deltaTimer":500,"mode":"manual"}`, r.do("POST", plugin+"/delta-timer", `{"value":500}`).Body.String())
	assert.JSONEq(t, `{"deltaTimer":1000,"mode":"auto"}`, r.do("POST", plugin+"/delta-timer", `{"mode":"auto"}`).Body.String())

	set := ask[pluginThresholds](r, "POST", plugin+"/monitoring/alerts", `{"metric":"rtt","warning":50}`)
	assert.Equal(t, threshold{new(50.0), new(800.0)}, set.Thresholds["rtt"])
	assert.Equal(t, "warning", read[pluginAlerts](r, plugin+"/monitoring/alerts").ActiveAlerts["rtt"].Level)

	assert.Equal(t, "backup", ask[pluginSwitch](r, "POST", plugin+"/bonding/failover", "").ActiveLink)
	assert.Equal(t, "primary", ask[pluginSwitch](r, "POST", plugin+"/bonding/failover", "").ActiveLink)
	assert.Empty(t, r.Vessel.Sending.Load().ForcedLink, "going back releases the choice")
	r.Satellite.Update(func(l *status.Link) { l.State = status.LinkDown })
	assert.Equal(t, http.StatusConflict, r.do("POST", plugin+"/bonding/failover", "").Code)
}

func TestThePluginsMetricNamesAreKeptAndUnknownOnesLeftOut(t *testing.T) {
	inVirtualTime(t, func(r *rig) {
		r.sail(time.Minute)
		text := r.text(plugin + "/prometheus")
		for _, line := range []string{
			`# TYPE signalk_edge_link_bytes_out_total counter`,
			`signalk_edge_link_bytes_out_total{instance="sea-breeze",mode="client"} 60000`,
			`signalk_edge_link_deltas_received_total{instance="office",mode="server"} 0`,
			`signalk_edge_link_rtt_milliseconds{instance="sea-breeze",mode="client"} 80`,
			`signalk_edge_link_alert_retransmitRate{instance="sea-breeze",mode="client"} 1`,
			`signalk_edge_link_bonding_active_link{instance="sea-breeze",mode="client"} 1`,
			`signalk_edge_link_bonding_link_status{instance="sea-breeze",link="backup",mode="client"} -1`,
		} {
			assert.Contains(t, text, line+"\n")
		}
		assert.NotContains(t, text, `rtt_milliseconds{instance="office"`)
		assert.NotContains(t, text, `rtt_milliseconds{instance="sea-breeze",link="backup"`)
	})
}
