package pluginside

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const seeds = 8

var v2, v3 = Options{Version: edgelink.V2}, Options{Version: edgelink.V3}

// eachPlugin runs a story against every kind of plugin server, which the sender has to tell apart by itself.
func eachPlugin(t *testing.T, seeds uint64, story func(*testing.T, *voyage, *pluginServer)) {
	for _, kind := range []struct {
		release     int
		options     Options
		tags, bound bool
	}{{40, v3, true, false}, {40, v3, true, true}, {40, v3, false, false}, {29, v3, false, false}, {29, v2, false, false}, {20, v2, false, false}} {
		for seed := range seeds {
			t.Run(fmt.Sprintf("%d %s tags=%t bound=%t/%d", kind.release, kind.options.Version, kind.tags, kind.bound, seed), func(t *testing.T) {
				plugin := newPlugin(t, kind.release, kind.options.Version, kind.tags, kind.bound)
				story(t, newVoyage(t, seed, kind.options, plugin), plugin)
			})
		}
	}
}

func TestAPluginGetsEverythingOverALossySatelliteLink(t *testing.T) {
	eachPlugin(t, seeds, func(t *testing.T, v *voyage, plugin *pluginServer) {
		v.air = nil // Even the first greeting is lost.
		v.satellite(0.2)
		v.sail(40*time.Second, 500*ms)
		v.finish()
		require.Equal(t, upTo(v.said), slices.Sorted(slices.Values(plugin.got)))
		assert.LessOrEqual(t, plugin.repeats, 3)
	})
}

func TestACleanLinkCostsNoRepairsAndStaysUnderThePluginsRateLimit(t *testing.T) {
	eachPlugin(t, 1, func(t *testing.T, v *voyage, plugin *pluginServer) {
		v.said = 600
		v.finish()
		assert.Equal(t, upTo(600), plugin.got)
		assert.Zero(t, v.fixes)
		for i, at := range v.sentAt[190:] {
			require.Greater(t, at.Sub(v.sentAt[i]), time.Second)
		}
		sent := len(v.sentAt)
		v.sail(time.Minute, 0)
		assert.Equal(t, sent+2, len(v.sentAt), "an idle link carries only heartbeats")
	})
}

func TestAPluginMissesNothingThroughPortChangesRestartsAndOutages(t *testing.T) {
	eachPlugin(t, 1, func(t *testing.T, v *voyage, plugin *pluginServer) {
		for _, outage := range []time.Duration{0, 1500 * ms, 10 * time.Second, 50 * time.Second} {
			for _, change := range []func(){func() { v.port++ }, func() { clear(plugin.sessions) }} {
				v.sail(10*time.Second, time.Second)
				v.loss = 1
				v.sail(outage, time.Second)
				if v.loss = 0; plugin.release != 20 { // That has one session for all, and cannot resume after a restart.
					change()
				}
			}
		}
		v.finish()
		assert.Equal(t, upTo(v.said), slices.Sorted(slices.Values(plugin.got)))
		assert.Zero(t, plugin.repeats)
	})
}

func TestAVesselThatRestartsOnTheSamePortIsHeard(t *testing.T) {
	eachPlugin(t, 1, func(t *testing.T, v *voyage, plugin *pluginServer) {
		if plugin.release == 20 {
			return // That has no sessions, and takes any restarted client for repeats.
		}
		v.said = 50
		v.finish()
		plugin.got = nil
		again := newVoyage(t, 2, v.sender.(*sender).options, plugin)
		again.sender.(*sender).epoch += uint64(time.Hour.Milliseconds())
		again.now, again.air, again.said = v.now, nil, 50
		again.finish()
		assert.Equal(t, upTo(50), plugin.got)
	})
}

func TestTwoEdgelinkdDeliverInOrderAcrossTheSequenceWrap(t *testing.T) {
	for _, options := range []Options{v2, v3} {
		for seed := range uint64(seeds) {
			shore := newShore(t, GateOptions{RequestFullStatus: true})
			v := newVoyage(t, seed, options, shore)
			s := v.sender.(*sender)
			v.air, s.queue, s.base = nil, nil, 1<<32-100
			v.satellite(0.2)
			for _, event := range []func(){func() { v.port++ }, shore.restart, func() { v.port++ }} {
				v.sail(10*time.Second, 100*ms)
				event()
			}
			v.finish()
			require.Equal(t, upTo(v.said), numbersIn(t, shore.lines))
			assert.Less(t, s.base, uint32(1000))
			assert.Empty(t, v.refreshes, "current values would be repeats")
		}
	}
}

func TestOnlyWhatTheShoreHasStoredIsConfirmed(t *testing.T) {
	shore := newShore(t, GateOptions{})
	shore.stalled = true
	v := newVoyage(t, 1, v3, shore)
	v.sail(30*time.Second, 50*ms)
	assert.Zero(t, v.confirmed)
	assert.Equal(t, time.Minute, shore.quiet)
	assert.Zero(t, v.fixes, "what has arrived is not sent again")
	shore.restart()
	shore.stalled = false
	v.finish()
	assert.Equal(t, upTo(v.said), numbersIn(t, shore.lines))
}

func TestTheShoreMayBeReplacedByAnotherKind(t *testing.T) {
	for _, options := range []Options{v2, v3} {
		shore, plugin := newShore(t, GateOptions{}), newPlugin(t, 29, options.Version, false, false)
		v := newVoyage(t, 1, options, shore)
		for _, v.server = range []server{shore, plugin, shore} {
			shore.restart()
			v.sail(10*time.Second, time.Second)
			v.finish()
		}
		assert.Equal(t, upTo(30), slices.Sorted(slices.Values(append(numbersIn(t, shore.lines), plugin.got...))))
	}
}

func TestRequestsReachTheInputButNotTooOften(t *testing.T) {
	plugin := newPlugin(t, 29, edgelink.V2, false, false)
	v := newVoyage(t, 1, v2, plugin)
	v.sail(time.Second, 0)
	for range 3 {
		assert.True(t, v.sender.Receive(v.now, v.path, plugin.reply(&pluginSession{}, edgelink.FullStatusRequest, nil)))
	}
	assert.Equal(t, []messages.Refresh{{Metadata: true}, {Values: true}}, v.refreshes)
}

func TestUnboundRepliesAreRefusedIfBindingIsRequired(t *testing.T) {
	v := newVoyage(t, 1, Options{Version: edgelink.V3, EpochBound: true}, newPlugin(t, 40, edgelink.V3, true, false))
	v.sail(5*time.Second, time.Second)
	assert.Zero(t, v.sessions)
	assert.ErrorIs(t, v.refusal, errUnbound)
}

func TestAShoreThatAcceptsLeanIgnoresAVesselThatPrefersIt(t *testing.T) {
	shore := newShore(t, GateOptions{Accept: []string{"lean", "v3"}})
	v := newVoyage(t, 1, Options{Version: edgelink.V3, PrefersLean: true}, shore)
	v.sail(5*time.Second, time.Second)
	assert.Zero(t, v.sessions)
	assert.Empty(t, shore.sessions)
	assert.Empty(t, shore.refusals)
}

// FuzzSender feeds v2 replies, which anyone can forge, to a sender with packets in flight.
func FuzzSender(f *testing.F) {
	f.Add(byte(edgelink.Ack), uint32(dawn.UnixMilli()), edgelink.Acknowledgement{Through: 2, Window: 9, Beyond: []byte{5, 0, 0, 0}}.Body())
	f.Add(byte(edgelink.Nak), uint32(0), edgelink.NakBody([]uint32{3, 3, 1 << 31}))
	f.Fuzz(func(t *testing.T, kind byte, sequence uint32, body []byte) {
		v := newVoyage(t, 1, v2, newPlugin(t, 29, edgelink.V2, false, false))
		v.sail(300*ms, 20*ms)
		v.sender.Receive(v.now, v.path, edgelink.FrameBare(edgelink.Header{Version: edgelink.V2, Type: edgelink.Type(kind), Sequence: sequence}, body))
		v.wake = v.now
		v.finish()
	})
}
