package web

import (
	"fmt"
	"math"
	"time"
)

// pluginPathStats is how many paths the plugin lists with its counters.
const pluginPathStats = 50

type pluginMetrics struct {
	Uptime          pluginUptime     `json:"uptime"`
	Mode            string           `json:"mode"`
	ProtocolVersion *int             `json:"protocolVersion"`
	Stats           pluginStats      `json:"stats"`
	Status          pluginReadiness  `json:"status"`
	Bandwidth       pluginBandwidth  `json:"bandwidth"`
	PathStats       []pluginPathStat `json:"pathStats,omitzero"`
	SmartBatching   *pluginBatching  `json:"smartBatching,omitempty"`
	NetworkQuality  pluginNetwork    `json:"networkQuality"`
	RecentErrors    []pluginError    `json:"recentErrors"`
}

type pluginUptime struct {
	Milliseconds int64  `json:"milliseconds"`
	Seconds      int64  `json:"seconds"`
	Formatted    string `json:"formatted"`
}

type pluginStats struct {
	DeltasSent          *uint64           `json:"deltasSent,omitempty"`
	DroppedDeltaCount   *uint64           `json:"droppedDeltaCount,omitempty"`
	DeltasReceived      *uint64           `json:"deltasReceived,omitempty"`
	DataPacketsReceived *uint64           `json:"dataPacketsReceived,omitempty"`
	DuplicatePackets    *uint64           `json:"duplicatePackets,omitempty"`
	MalformedPackets    *uint64           `json:"malformedPackets,omitempty"`
	RateLimitedPackets  *uint64           `json:"rateLimitedPackets,omitempty"`
	ReplayedPackets     *uint64           `json:"replayedPackets,omitempty"`
	AbandonedSequences  *uint64           `json:"abandonedSequences,omitempty"`
	EncryptionErrors    uint64            `json:"encryptionErrors"`
	ErrorCounts         map[string]uint64 `json:"errorCounts"`
}

type pluginReadiness struct {
	ReadyToSend    bool    `json:"readyToSend"`
	DeltasBuffered *uint64 `json:"deltasBuffered,omitempty"`
}

type pluginBandwidth struct {
	BytesOut         uint64   `json:"bytesOut"`
	BytesIn          uint64   `json:"bytesIn"`
	BytesOutRaw      *uint64  `json:"bytesOutRaw,omitempty"`
	BytesInRaw       *uint64  `json:"bytesInRaw,omitempty"`
	PacketsOut       uint64   `json:"packetsOut"`
	PacketsIn        uint64   `json:"packetsIn"`
	RateOut          *float64 `json:"rateOut,omitempty"`
	RateIn           *float64 `json:"rateIn,omitempty"`
	CompressionRatio *float64 `json:"compressionRatio,omitempty"`
	AvgPacketSize    *float64 `json:"avgPacketSize,omitempty"`
}

type pluginPathStat struct {
	Path             string   `json:"path"`
	Count            float64  `json:"count"`
	Bytes            float64  `json:"bytes"`
	UpdatesPerMinute *float64 `json:"updatesPerMinute,omitempty"`
	Percentage       *float64 `json:"percentage,omitempty"`
}

type pluginBatching struct {
	AvgBytesPerDelta *float64 `json:"avgBytesPerDelta,omitempty"`
}

type pluginError struct {
	Category  string `json:"category"`
	Message   string `json:"message"`
	Timestamp int64  `json:"timestamp"`
}

type pluginNetwork struct {
	RTT             *float64 `json:"rtt,omitempty"`
	Jitter          *float64 `json:"jitter,omitempty"`
	PacketLoss      *float64 `json:"packetLoss,omitempty"`
	Retransmissions *uint64  `json:"retransmissions,omitempty"`
	QueueDepth      *float64 `json:"queueDepth,omitempty"`
	RetransmitRate  *float64 `json:"retransmitRate,omitempty"`
	AcksSent        *uint64  `json:"acksSent,omitempty"`
	NaksSent        *uint64  `json:"naksSent,omitempty"`
	ActiveLink      string   `json:"activeLink,omitempty"`
	LinkQuality     *float64 `json:"linkQuality,omitempty"`
	DataSource      string   `json:"dataSource"`
	Timestamp       int64    `json:"timestamp"`
}

func percent(share *float64) *float64 {
	if share == nil {
		return nil
	}
	return new(math.Round(100 * *share))
}

func (v *view) deltasSent() (sent uint64) {
	for _, lane := range v.vessel.Sending.Sent {
		sent += lane
	}
	return sent
}

func (v *view) pluginStats() pluginStats {
	stats := pluginStats{ErrorCounts: v.errorCounts()}
	stats.EncryptionErrors = stats.ErrorCounts["encryption"]
	if v.sends() {
		stats.DeltasSent, stats.DroppedDeltaCount = new(v.deltasSent()), new(v.dropped+v.unsendable)
		return stats
	}
	in := v.shore.Receiving
	stats.DeltasReceived, stats.MalformedPackets, stats.ReplayedPackets = &in.Deltas, &in.Refused.Malformed, &in.Refused.Replayed
	stats.RateLimitedPackets = new(in.Refused.Busy + in.Shed)
	stats.DataPacketsReceived, stats.DuplicatePackets, stats.AbandonedSequences = &v.fleet.PacketsIn, &v.fleet.Duplicates, &v.fleet.GivenUp
	return stats
}

func (v *view) pluginNetwork() pluginNetwork {
	network := pluginNetwork{
		RTT: v.rtt, Jitter: v.jitter, PacketLoss: v.loss, QueueDepth: v.queued, RetransmitRate: v.retransmitRate,
		ActiveLink: v.pluginActiveLink(), LinkQuality: v.quality, DataSource: "local", Timestamp: v.at.UnixMilli(),
	}
	if v.relayed {
		network.DataSource = "remote-client"
	}
	if v.sends() {
		network.Retransmissions = &v.retransmissions
	} else {
		network.AcksSent, network.NaksSent = &v.fleet.Acks, &v.fleet.Naks
	}
	return network
}

func (v *view) pluginMetrics(uptime time.Duration) pluginMetrics {
	seconds := int64(uptime.Seconds())
	m := pluginMetrics{
		Uptime: pluginUptime{uptime.Milliseconds(), seconds, fmt.Sprintf("%dh %dm %ds", seconds/3600, seconds/60%60, seconds%60)},
		Mode:   v.mode(), ProtocolVersion: v.protocolVersion(), Stats: v.pluginStats(), Status: pluginReadiness{ReadyToSend: v.readyToSend()},
		NetworkQuality: v.pluginNetwork(), RecentErrors: []pluginError{},
		Bandwidth: pluginBandwidth{
			BytesOut: v.bytesOut, BytesIn: v.bytesIn, PacketsOut: v.packetsOut, PacketsIn: v.packetsIn,
			RateOut: v.rate(func(r reading) uint64 { return r.bytesOut }), RateIn: v.rate(func(r reading) uint64 { return r.bytesIn }),
		},
	}
	for _, p := range v.problems {
		m.RecentErrors = append(m.RecentErrors, pluginError{Category: "general", Message: p.Summary, Timestamp: v.at.UnixMilli()})
	}
	bytes, packets := v.bytesIn, v.packetsIn
	if v.sends() {
		bytes, packets = v.bytesOut, v.packetsOut
		m.Bandwidth.BytesOutRaw, m.Status.DeltasBuffered = &v.rawBytes, &v.vessel.Sending.Unconfirmed
		m.SmartBatching = &pluginBatching{AvgBytesPerDelta: ratio(v.vessel.Sending.EncodedBytes, v.deltasSent())}
	} else {
		m.Bandwidth.BytesInRaw = &v.rawBytes
	}
	m.Bandwidth.AvgPacketSize = ratio(bytes, packets)
	m.Bandwidth.CompressionRatio = percent(ratio(float64(v.rawBytes)-float64(bytes), float64(v.rawBytes)))
	return m
}

func getPluginMetrics(r request) (pluginMetrics, error) {
	return ofConnection(r, func(v *view) pluginMetrics {
		uptime := time.Since(r.site.Started)
		m := v.pluginMetrics(uptime)
		if v.sends() {
			costs := pathCosts(v.connection.vessel)
			m.PathStats = []pluginPathStat{}
			for _, p := range costs[:min(len(costs), pluginPathStats)] {
				m.PathStats = append(m.PathStats, pluginPathStat{p.Path, p.Values, p.Bytes, ratio(p.Values, uptime.Minutes()), percent(p.Share)})
			}
		}
		return m
	})
}

func getPluginNetwork(r request) (pluginNetwork, error) {
	return ofConnection(r, (*view).pluginNetwork)
}
