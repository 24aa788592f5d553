// Package relinklink is the carrier for networks that pass only TCP: lean's
// datagrams as Relink messages, with a channel for each lane, optionally inside TLS.
//
// The protocol is in package machine. Each end is one actor, with a reading and a
// writing task for each connection. Both tasks wait for the actor between steps, so
// nothing piles up in a mailbox or in the kernel, where an alarm could not overtake it.
package relinklink

import (
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/relinklink/machine"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/relink"
)

// Carrier serves both relink:// and relinks://.
var Carrier = pipe.Carrier{Reliable: true, Link: newLink, Listener: newListener}

const (
	defaultEndpoint = "edgelinkd"
	// Two bytes of channel id fit in the header's padding, and some peers mishandle odd sizes.
	channelIDSize = 2

	// A lone acknowledgement costs two TCP segments, so the shore's normally rides on one of lean's.
	shoreAckDelay = 20 * time.Second
	// The shore waits for nothing but room in its window, which ackEvery keeps open.
	vesselAckDelay = time.Hour
	ackEvery       = 64
	// A full window is 1.4 MB for each lane: 18 Mbit/s over a geostationary satellite.
	vesselWindow = 1024
	shoreWindow  = 2 * ackEvery

	// TLS and Relink need four round trips, which a congested satellite link stretches.
	handshakeLimit = 30 * time.Second
	pongWait       = 30 * time.Second
	drainLimit     = 10 * time.Second
	// Just under the five minutes after which many NATs forget a TCP connection.
	defaultPing = 4 * time.Minute
	maxPing     = 10 * time.Minute
	// Only the vessel pings, because only it knows what a byte costs.
	shoreIdleLimit = maxPing + 2*time.Minute
	// After longer than this, what a link holds is stale and the spool is the better source.
	linkExpiry = 10 * time.Minute
)

// limits leave room for a peer that packs several datagrams into a message, a part each.
var limits = relink.Limits{PacketSize: 8 << 10, Parts: 16, Targets: 1}

func vesselConfig(ping time.Duration) machine.Config {
	return machine.Config{
		Limits: limits, Channels: messages.Lanes, Window: vesselWindow, AckDelay: vesselAckDelay, AckEvery: ackEvery,
		Handshake: handshakeLimit, IdlePing: ping, BusyPing: shoreAckDelay * 3 / 2, PongWait: pongWait, Drain: drainLimit,
	}
}

func shoreConfig() machine.Config {
	return machine.Config{
		Limits: limits, Channels: messages.Lanes, Window: shoreWindow, AckDelay: shoreAckDelay, AckEvery: ackEvery,
		Handshake: handshakeLimit, IdleLimit: shoreIdleLimit, Drain: drainLimit,
	}
}

func endpointNamed(name string) relink.Endpoint {
	direction := relink.Direction{IDSize: channelIDSize}
	return relink.Endpoint{Name: name, Connector: direction, Listener: direction}
}

// channelOf sorts the channels as the lanes do, which gives them the same priority.
func channelOf(lane messages.Lane) relink.ChannelID {
	return relink.ChannelID([]byte{byte(lane), 0})
}
