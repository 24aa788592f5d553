package leanside

import (
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// offerEvery is how often a vessel that talks to a plugin tries lean again, in case the shore has been replaced.
const offerEvery = 15 * time.Minute

// headStart lets lean be answered before the plugin's greeting, which is four times the size, is sent at all.
const headStart = time.Second

// auto greets in lean and in the plugin's dialect, and goes on with whichever
// the shore answers. After lean it never falls back, or blocking a few packets
// would be enough to downgrade a link.
type auto struct {
	host   pipe.SenderHost
	lean   *Sender
	plugin pipe.Sender
	// withPlugin is set while the plugin's dialect has the session.
	withPlugin bool
	offerAt    time.Time
	// pluginFrom is when the plugin's dialect may first speak.
	pluginFrom time.Time
}

// Auto returns a sender that prefers lean to the one that fallback makes.
func Auto(lean *Sender, fallback func(pipe.SenderHost) pipe.Sender) pipe.Sender {
	a := &auto{host: lean.host, lean: lean}
	a.plugin = fallback(fallbackHost{lean.host, a})
	return a
}

// fallbackHost hides the carriers that only lean may use.
type fallbackHost struct {
	pipe.SenderHost
	auto *auto
}

func (h fallbackHost) Route(lane messages.Lane) *flight.Path {
	if path := h.SenderHost.Route(lane); path != nil && !path.Reliable {
		return path
	}
	return nil
}

func (h fallbackHost) Established(session pipe.Session) {
	h.auto.withPlugin = true
	h.SenderHost.Established(session)
}

func (a *auto) Enqueue(now time.Time, block pipe.Block) {
	if a.withPlugin {
		a.plugin.Enqueue(now, block)
	} else {
		a.lean.Enqueue(now, block)
	}
}

func (a *auto) Receive(now time.Time, path *flight.Path, datagram []byte) bool {
	if !a.lean.Receive(now, path, datagram) {
		return a.plugin != nil && !path.Reliable && a.plugin.Receive(now, path, datagram)
	}
	if a.lean.session != nil && a.plugin != nil {
		for _, each := range a.host.Paths() {
			a.plugin.Abandon(now, each)
		}
		a.plugin, a.withPlugin = nil, false
	}
	return true
}

func (a *auto) Probe(now time.Time, path *flight.Path) {
	// A link that lacks a route may have lost its plugin to an edgelinkd.
	if !a.withPlugin || path.Reliable || a.host.Route(messages.Live) == nil {
		a.lean.Probe(now, path)
	}
	if a.pluginMaySpeak(now) && !path.Reliable {
		a.plugin.Probe(now, path)
	}
}

func (a *auto) Abandon(now time.Time, path *flight.Path) {
	a.lean.Abandon(now, path)
	if a.plugin != nil {
		a.plugin.Abandon(now, path)
	}
}

func (a *auto) Poll(now time.Time) time.Time {
	var wake time.Time
	if !a.withPlugin {
		wake, a.offerAt = a.lean.Poll(now), now.Add(offerEvery)
	} else if lead := a.lean.lead(); lead != nil && runtime.Due(a.offerAt, now) {
		a.lean.greet(now, lead)
		a.offerAt = now.Add(offerEvery)
	}
	if a.pluginMaySpeak(now) {
		wake = runtime.Earliest(wake, a.plugin.Poll(now))
	} else if a.plugin != nil {
		wake = runtime.Earliest(wake, a.pluginFrom)
	}
	return wake
}

func (a *auto) pluginMaySpeak(now time.Time) bool {
	if a.pluginFrom.IsZero() {
		a.pluginFrom = now.Add(headStart)
	}
	return a.plugin != nil && !now.Before(a.pluginFrom)
}
