// Package demo sails a simulated boat through a real vessel and a real shore, on loopback.
package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	_ "github.com/edgelinkd/edgelinkd/actors" // It assembles the daemon's connections.
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/simboat"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

// patience is how long the last deltas may take, once the boat has arrived.
const patience = 30 * time.Second

// leg is a part of the passage. It ends at a share of the whole, with these links in range.
type leg struct {
	story   string
	until   float64
	inRange []string
	alarm   bool
}

var passage = []leg{
	{"In the marina, on its Wi-Fi.", 0.15, []string{"wifi", "lte", "starlink", "iridium"}, false},
	{"Along the coast: LTE fades, and loses one packet in seven.", 0.35, []string{"lte", "starlink", "iridium"}, false},
	{"Offshore, on Starlink.", 0.5, []string{"starlink", "iridium"}, false},
	{"Starlink fails. Iridium may carry only alarms and a thinned live view; the rest is spooled.", 0.75, []string{"iridium"}, true},
	{"Landfall: LTE returns, and brings the backlog.", 1, []string{"lte", "iridium"}, false},
}

// Run sails for about the given time, telling the story to out. dashboard is as for --http.
func Run(ctx context.Context, duration time.Duration, dashboard string, out io.Writer, log *slog.Logger) error {
	dir, err := os.MkdirTemp("", "edgelinkd-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	fleet := []*radio{
		{name: "wifi", delay: 5 * time.Millisecond, loss: 0.01},
		{name: "lte", delay: 35 * time.Millisecond, loss: 0.15, pricePerMB: 0.01},
		{name: "starlink", delay: 25 * time.Millisecond, loss: 0.03, pricePerMB: 0.02},
		{name: "iridium", delay: 300 * time.Millisecond, loss: 0.01, pricePerMB: 5},
	}
	settings, err := configure(dir, fleet, min(duration/40, time.Second))
	if err != nil {
		return err
	}
	settings.HTTP.Listen = dashboard

	d := &demo{out: out, radios: &radios{Network: network.OS(), byName: map[string]*radio{}}, owed: map[string]int{}}
	for _, r := range fleet {
		d.radios.byName[r.name] = r
	}
	input, instruments := io.Pipe()
	both, err := daemon.New(settings, daemon.Environment{Network: d.radios, Disk: store.OS(), Stdin: input, Stdout: d})
	if err != nil {
		return err
	}
	running, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	ended := make(chan error, 1)
	go func() {
		ended <- both.Run(running, log)
		input.Close()
	}()
	select {
	case err := <-ended:
		return err
	case <-both.Ready():
	}
	d.vessel = both.Vessels()[0]
	d.introduce(both.Dashboard())
	d.sail(ctx, duration, instruments)

	for _, r := range fleet { // Even an interrupted passage ends within reach of LTE.
		r.outOfRange.Store(r.name != "lte")
	}
	instruments.Close()
	select {
	case <-d.vessel.Done():
	case <-time.After(patience):
	}
	stop()
	return errors.Join(<-ended, d.summarise())
}

func configure(dir string, fleet []*radio, interval time.Duration) (config.Config, error) {
	key := config.Key{Secret: config.Secret{File: filepath.Join(dir, "key")}}
	if err := os.WriteFile(key.File, []byte(edgelink.GenerateKey()), 0o600); err != nil {
		return config.Config{}, err
	}
	port, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		return config.Config{}, err
	}
	address := port.LocalAddr().String()

	vessel, shore := config.NewVessel(), config.NewShore()
	vessel.Name, vessel.Input, vessel.Self, vessel.Key, vessel.Protocol, vessel.Interval = "boat", "-", simboat.Self, key, "lean", interval
	for _, r := range fleet {
		link := config.NewLink(address)
		link.Name, link.Interface, link.PricePerMB = r.name, r.name, &r.pricePerMB
		// The passage takes seconds instead of weeks, and its LTE is meant to be poor.
		link.Failover.FailbackDelay, link.Failover.Loss = interval, 0.5
		if r.name == "iridium" {
			link.Lanes, link.Select.Preset, link.Budget.Monthly = []string{"alarm", "live"}, "satellite", 100_000
			link.Interval = interval
		}
		vessel.Links = append(vessel.Links, link)
	}
	shore.Listen, shore.Key, shore.Outputs = []string{address}, key, []config.Output{{To: "-"}}
	return config.Config{StateDir: filepath.Join(dir, "state"), Vessels: []config.Vessel{vessel}, Shores: []config.Shore{shore}}, port.Close()
}

// demo is the boat's instruments at one end, and the shore's output at the other.
type demo struct {
	out    io.Writer
	radios *radios
	vessel *daemon.Vessel

	mu sync.Mutex
	// owed counts each line that was said and has not arrived.
	owed                     map[string]int
	said, raw                int
	delivered, unexpected    int
	partial                  []byte
	alarmRaised, alarmAshore time.Time
}

// sail counts time in the boat's steps, so that a machine that pauses or lags skips no leg.
func (d *demo) sail(ctx context.Context, duration time.Duration, instruments io.Writer) {
	var sailed time.Duration
	boat, steps := simboat.New(1, time.Now()), time.NewTicker(simboat.Step)
	defer steps.Stop()
	rowEvery := max(duration/20, time.Second)
	nextRow := rowEvery
	for _, leg := range passage {
		fmt.Fprintln(d.out, leg.story)
		for name, r := range d.radios.byName {
			r.outOfRange.Store(!slices.Contains(leg.inRange, name))
		}
		end := time.Duration(leg.until * float64(duration))
		for alarmAt := (sailed + end) / 2; sailed < end; {
			select {
			case <-ctx.Done():
				return
			case <-steps.C:
			}
			sailed += simboat.Step
			deltas := boat.Next()
			if leg.alarm && sailed >= alarmAt {
				leg.alarm, deltas = false, append(deltas, boat.Alarm(true))
			}
			if _, err := io.WriteString(instruments, d.note(deltas)); err != nil {
				return
			}
			if sailed >= nextRow {
				d.row(nextRow)
				nextRow += rowEvery
			}
		}
	}
}

func (d *demo) note(deltas []string) string {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, text := range deltas {
		d.owed[text]++
		if d.said, d.raw = d.said+1, d.raw+len(text); strings.Contains(text, "notifications.") {
			d.alarmRaised = time.Now()
		}
	}
	return strings.Join(deltas, "\n") + "\n"
}

// Write takes the shore's output, and checks each line against what was said.
func (d *demo) Write(lines []byte) (int, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.partial = append(d.partial, lines...)
	for {
		line, rest, whole := bytes.Cut(d.partial, []byte("\n"))
		if !whole {
			return len(lines), nil
		}
		d.partial = rest
		if d.owed[string(line)] == 0 {
			d.unexpected++
			continue
		}
		if d.owed[string(line)]--; d.owed[string(line)] == 0 {
			delete(d.owed, string(line))
		}
		if d.delivered++; bytes.Contains(line, []byte("notifications.")) {
			d.alarmAshore = time.Now()
		}
	}
}
