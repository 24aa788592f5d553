package tests

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

// udpFirewall is the real network, but drops every datagram while blocked.
// TCP does not pass through a network.Network, and so is unaffected.
type udpFirewall struct {
	network.Network
	blocked atomic.Bool
}

type firewalledSocket struct {
	network.Socket
	firewall *udpFirewall
}

func (f *udpFirewall) Listen(address string) (network.Socket, error) {
	socket, err := f.Network.Listen(address)
	return firewalledSocket{socket, f}, err
}

func (s firewalledSocket) Read(ctx *runtime.Context, deliver func([]network.Packet), failed func(error)) {
	s.Socket.Read(ctx, func(packets []network.Packet) {
		if !s.firewall.blocked.Load() {
			deliver(packets)
		}
	}, failed)
}

// Relink needs real sockets, so this runs in real time.
func TestRelinkTakesOverWhileUDPIsBlockedAndHandsBack(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	key, output := config.Key{Secret: config.Secret{File: filepath.Join(dir, "key")}}, filepath.Join(dir, "deltas.jsonl")
	require.NoError(t, os.WriteFile(key.File, []byte(edgelink.GenerateKey()), 0o600))
	links := []string{live.FreeAddress(t), "relink://" + live.FreeAddress(t)}

	firewall := &udpFirewall{Network: network.OS()}
	stdin, input := io.Pipe()
	run := func(settings config.Config) (*daemon.Daemon, <-chan struct{}) {
		settings.StateDir, settings.HTTP.Listen = t.TempDir(), "off"
		d, err := daemon.New(settings, daemon.Environment{Network: firewall, Disk: store.OS(), Stdin: stdin})
		require.NoError(t, err)
		exited := make(chan struct{})
		go func() {
			defer close(exited)
			if err := d.Run(t.Context(), slog.New(slog.NewTextHandler(t.Output(), nil))); err != nil && !errors.Is(err, context.Canceled) {
				t.Error(err)
			}
		}()
		t.Cleanup(func() { <-exited })
		return d, exited
	}
	shore, vessel := config.NewShore(), config.NewVessel()
	shore.Key, shore.Listen, shore.Outputs = key, links, []config.Output{{To: output}}
	vessel.Key, vessel.Input, vessel.Interval = key, "-", 50*time.Millisecond
	for _, to := range links {
		link := config.NewLink(to)
		link.Failover.DownAfter, link.Failover.FailbackDelay = time.Second, 100*time.Millisecond
		vessel.Links = append(vessel.Links, link)
	}
	run(config.Config{Shores: []config.Shore{shore}})
	boat, exited := run(config.Config{Vessels: []config.Vessel{vessel}})

	var said []string
	written := func() []byte {
		text, _ := os.ReadFile(output)
		return text
	}
	// streamUntil keeps deltas coming until the link has the live lane and they arrive.
	streamUntil := func(link int) {
		t.Helper()
		goal := 0
		require.Eventually(t, func() bool {
			said = append(said, fmt.Sprintf(`{"context":"vessels.test","updates":[{"values":[{"path":"navigation.log","value":%d}]}]}`, len(said)))
			_, _ = fmt.Fprintln(input, said[len(said)-1])
			if !slices.Contains(boat.Vessels()[0].Status.Links[link].Load().Lanes, "live") {
				goal = 0
			} else if goal == 0 {
				goal = len(said) + 20
			}
			return goal > 0 && bytes.Count(written(), []byte("\n")) >= goal
		}, time.Minute, 10*time.Millisecond, "deltas should arrive over %s", links[link])
	}
	streamUntil(0)
	firewall.blocked.Store(true)
	streamUntil(1)
	require.Eventually(t, func() bool { return boat.Vessels()[0].Status.Links[0].Load().State == status.LinkDown }, time.Minute, 10*time.Millisecond)
	firewall.blocked.Store(false)
	streamUntil(0)

	require.NoError(t, input.Close())
	select {
	case <-exited:
	case <-time.After(time.Minute):
		t.Fatal("the shore never confirmed everything")
	}
	require.Eventually(t, func() bool { return bytes.Count(written(), []byte("\n")) >= len(said) }, time.Minute, 10*time.Millisecond)
	require.ElementsMatch(t, said, strings.Fields(string(written())))
}
