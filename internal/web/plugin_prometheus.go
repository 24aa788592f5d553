package web

import (
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// pluginSeries collects one connection's metrics under the plugin's names.
type pluginSeries struct {
	view *view
	out  chan<- prometheus.Metric
}

// emit leaves out an unknown value. A name that ends in _total is a counter's. A label is a name and a value.
func emit[N uint64 | float64](s pluginSeries, name, help string, value *N, label ...string) {
	if value == nil {
		return
	}
	kind, labels := prometheus.GaugeValue, prometheus.Labels{"mode": s.view.mode(), "instance": s.view.id}
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	if len(label) > 0 {
		labels[label[0]] = strings.ToValidUTF8(label[1], "?")
	}
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("signalk_edge_link_"+name, help, nil, labels), kind, float64(*value))
}

func servePluginPrometheus(w http.ResponseWriter, r request) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(pluginCollector{r})
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true}).ServeHTTP(w, r.Request)
}

type pluginCollector struct{ request }

// Describe promises nothing, since which figures are known changes.
func (pluginCollector) Describe(chan<- *prometheus.Desc) {}

func (c pluginCollector) Collect(out chan<- prometheus.Metric) {
	for _, v := range c.lookAtAll() {
		s := pluginSeries{view: v, out: out}
		s.figures(v.pluginMetrics(time.Since(c.site.Started)))
		s.alerts(c.site.alerts(v))
		s.bonding(v.pluginBonding())
	}
}

func (s pluginSeries) figures(m pluginMetrics) {
	stats, b, network := m.Stats, m.Bandwidth, m.NetworkQuality
	emit(s, "uptime_seconds", "Time since the start.", new(float64(m.Uptime.Seconds)))
	emit(s, "deltas_sent_total", "Deltas encoded for sending.", stats.DeltasSent)
	emit(s, "deltas_received_total", "Deltas journalled.", stats.DeltasReceived)
	emit(s, "data_packets_received_total", "Authentic packets from vessels.", stats.DataPacketsReceived)
	emit(s, "rate_limited_packets_total", "Packets that came too fast to handle.", stats.RateLimitedPackets)
	emit(s, "malformed_packets_total", "Packets that could not be read.", stats.MalformedPackets)
	emit(s, "dropped_deltas_total", "Deltas that will never be sent.", stats.DroppedDeltaCount)
	emit(s, "encryption_errors_total", "Packets that failed authentication.", &stats.EncryptionErrors)
	for category, count := range stats.ErrorCounts {
		emit(s, "errors_by_category_total", "Errors by category.", &count, "category", category)
	}
	emit(s, "bytes_out_total", "Bytes sent, as billed.", &b.BytesOut)
	emit(s, "bytes_in_total", "Bytes received, as billed.", &b.BytesIn)
	emit(s, "bytes_out_raw_total", "JSON sent, before encoding.", b.BytesOutRaw)
	emit(s, "bytes_in_raw_total", "JSON received, after decoding.", b.BytesInRaw)
	emit(s, "packets_out_total", "Packets sent.", &b.PacketsOut)
	emit(s, "packets_in_total", "Packets received.", &b.PacketsIn)
	emit(s, "bandwidth_rate_out_bytes", "Bytes sent a second.", b.RateOut)
	emit(s, "bandwidth_rate_in_bytes", "Bytes received a second.", b.RateIn)
	emit(s, "compression_ratio_percent", "Share of the JSON's size that was saved.", b.CompressionRatio)
	emit(s, "retransmissions_total", "Packets sent again.", network.Retransmissions)
	emit(s, "acks_sent_total", "Acknowledgements sent.", network.AcksSent)
	emit(s, "naks_sent_total", "Requests to send again.", network.NaksSent)
	emit(s, "rtt_milliseconds", "Round trip.", network.RTT)
	emit(s, "jitter_milliseconds", "Variation of the round trip.", network.Jitter)
	emit(s, "queue_depth", "Batches sent and not yet confirmed.", network.QueueDepth)
	emit(s, "packet_loss_rate", "Share of packets lost.", network.PacketLoss)
	emit(s, "retransmit_rate", "Share of packets that were sent again.", network.RetransmitRate)
	emit(s, "link_quality_score", "Link quality from 0 to 100.", network.LinkQuality)
	emit(s, "deltas_buffered", "Deltas that the shore has not confirmed.", m.Status.DeltasBuffered)
	if m.SmartBatching != nil {
		emit(s, "smart_batch_avg_bytes_per_delta", "Encoded bytes for each delta.", m.SmartBatching.AvgBytesPerDelta)
	}
	ready := 0.0
	if m.Status.ReadyToSend {
		ready = 1
	}
	emit(s, "ready_to_send", "1 if data can pass, else 0.", &ready)
}

func (s pluginSeries) alerts(now alerts) {
	levels := map[string]float64{"warning": 1, "critical": 2}
	for metric, value := range now.Values {
		if value != nil {
			emit(s, "alert_"+metric, "0 ok, 1 warning, 2 critical.", new(levels[now.Active[metric].Level]))
		}
	}
}

func (s pluginSeries) bonding(b pluginBonding) {
	if active := s.view.activeLink(); b.Enabled && active >= 0 {
		emit(s, "bonding_active_link", "The link for live data, counting from 1.", new(float64(active+1)))
	}
	codes := map[string]float64{"active": 1, "standby": 0, "down": -1, "unknown": -1}
	for name, link := range b.Links {
		emit(s, "bonding_link_status", "1 active, 0 standby, -1 otherwise.", new(codes[link.Status]), "link", name)
		emit(s, "bonding_link_rtt_milliseconds", "A link's round trip.", link.RTT, "link", name)
		emit(s, "bonding_link_loss_rate", "A link's share of packets lost.", link.Loss, "link", name)
		emit(s, "bonding_link_quality", "A link's quality from 0 to 100.", link.Quality, "link", name)
	}
}
