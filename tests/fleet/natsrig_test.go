package fleet

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// broker is a real NATS server on loopback.
type broker struct {
	*server.Server
	t       *testing.T
	options *server.Options
}

func startBroker(t *testing.T, adjust ...func(*server.Options)) *broker {
	b := &broker{t: t, options: &server.Options{Host: "127.0.0.1", Port: freePort(t), JetStream: true, StoreDir: t.TempDir(), NoSigs: true, NoLog: true}}
	for _, each := range adjust {
		each(b.options)
	}
	b.start()
	t.Cleanup(b.stop)
	return b
}

func (b *broker) start() {
	var err error
	b.Server, err = server.NewServer(b.options.Clone())
	require.NoError(b.t, err)
	b.Start()
	require.True(b.t, b.ReadyForConnections(time.Minute))
}

func (b *broker) stop() {
	b.Shutdown()
	b.WaitForShutdown()
}

func (b *broker) address() string { return fmt.Sprint("127.0.0.1:", b.options.Port) }
func (b *broker) url() string     { return "nats://" + b.address() }

func (b *broker) client(options ...nats.Option) jetstream.JetStream {
	conn, err := nats.Connect(b.url(), options...)
	require.NoError(b.t, err)
	b.t.Cleanup(conn.Close)
	js, err := jetstream.New(conn)
	require.NoError(b.t, err)
	return js
}

func freePort(t *testing.T) int { return int(netip.MustParseAddrPort(live.FreeAddress(t)).Port()) }

// stored waits for the stream to hold at least count messages, and returns all that it holds.
func stored(t *testing.T, js jetstream.JetStream, count int) (all []jetstream.Msg) {
	t.Helper()
	eventually(t, func() bool {
		stream, err := js.Stream(t.Context(), "SIGNALK")
		if err != nil || stream.CachedInfo().State.Msgs < uint64(count) {
			return false
		}
		consumer, err := stream.CreateConsumer(t.Context(), jetstream.ConsumerConfig{AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1})
		if err != nil {
			return false
		}
		total := int(stream.CachedInfo().State.Msgs)
		batch, err := consumer.Fetch(total)
		if all = nil; err == nil {
			for message := range batch.Messages() {
				all = append(all, message)
			}
		}
		return len(all) == total
	}, "the stream has everything")
	return all
}

// process is a daemon's actors in real time, on loopback, with a disk in memory.
type process struct {
	t      *testing.T
	disk   *simdisk.Disk
	system *runtime.System
	log    live.Transcript
}

func (p *process) boot(t *testing.T) daemon.Environment {
	if p.t == nil {
		p.t, p.disk = t, simdisk.New()
		t.Cleanup(func() {
			if p.stop(); t.Failed() {
				t.Log(p.log.String())
			}
			require.NotContains(t, p.log.String(), "actor crashed")
		})
	}
	p.system = runtime.NewSystem(runtime.Options{Log: slog.New(slog.NewTextHandler(&p.log, nil))})
	return daemon.Environment{Network: network.OS(), Disk: p.disk, StateDir: "/state"}
}

// stop gives no notice: nothing more is published, committed or confirmed.
func (p *process) stop() { require.NoError(p.t, p.system.Stop(context.Background())) }

type liveShore struct {
	process
	*daemon.Shore
	settings config.Shore
}

func newLiveShore(t *testing.T, list, output string) *liveShore {
	s := &liveShore{settings: config.NewShore()}
	s.settings.Listen, s.settings.Fleet, s.settings.Outputs = []string{live.FreeAddress(t)}, list, []config.Output{{To: output}}
	return s
}

func (s *liveShore) start(t *testing.T) *liveShore {
	var err error
	s.Shore, err = daemon.NewShore(s.settings, s.boot(t))
	require.NoError(t, err)
	s.Start(s.system)
	eventually(t, func() bool { return len(s.receiving().Listening) > 0 }, "the shore listens")
	return s
}

func (s *liveShore) address() string             { return s.settings.Listen[0] }
func (s *liveShore) receiving() status.Receiving { return s.Status.Receiving.Load() }
func (s *liveShore) output() status.Endpoint     { return s.Status.Outputs[0].Load() }

// shown is everything that the shore lets people see.
func (s *liveShore) shown() string {
	figures, err := json.Marshal([]any{s.receiving(), s.output(), s.system.Tree()})
	require.NoError(s.t, err)
	return string(figures) + s.log.String()
}

type liveBoat struct {
	process
	*daemon.Vessel
	index int
	input io.WriteCloser
	said  []string
}

func startLiveBoat(t *testing.T, i int, key config.Key, shores ...string) *liveBoat {
	b, settings := &liveBoat{index: i}, config.NewVessel()
	settings.Input, settings.Self, settings.Key, settings.Interval, settings.Protocol = "-", contextOf(i), key, 100*time.Millisecond, "lean"
	for _, address := range shores {
		link := config.NewLink(address)
		link.Failover.DownAfter = time.Second
		settings.Links = append(settings.Links, link)
	}
	env := b.boot(t)
	var err error
	env.Stdin, b.input, err = os.Pipe()
	require.NoError(t, err)
	t.Cleanup(func() { _ = b.input.Close() })
	b.Vessel, err = daemon.NewVessel(settings, env)
	require.NoError(t, err)
	b.Start(b.system)
	return b
}

func (b *liveBoat) say(value string) {
	line := fmt.Sprintf(`{"context":%q,"updates":[{"values":[{"path":"navigation.log","value":%s}]}]}`, contextOf(b.index), value)
	b.said = append(b.said, line)
	_, err := io.WriteString(b.input, line+"\n")
	require.NoError(b.t, err)
}

func (b *liveBoat) count(deltas int) {
	for range deltas {
		b.say(fmt.Sprint(len(b.said)))
	}
}

func (b *liveBoat) sending() status.Sending { return b.Status.Sending.Load() }

// finish ends the input, and waits until a shore has confirmed everything.
func (b *liveBoat) finish() {
	b.t.Helper()
	require.NoError(b.t, b.input.Close())
	select {
	case <-b.Done():
		require.NoError(b.t, b.Err())
	case <-time.After(live.Patience):
		b.t.Fatal("the vessel's data was never confirmed")
	}
}

// requireStream checks that the stream has each boat's deltas once, under its
// name, and in the order of the vessel's lanes.
func requireStream(t *testing.T, js jetstream.JetStream, boats ...*liveBoat) {
	t.Helper()
	requireStreamOvertaken(t, js, 0, boats...)
}

// requireStreamOvertaken is requireStream, but lets so many later deltas come before a live one.
func requireStreamOvertaken(t *testing.T, js jetstream.JetStream, atMost int, boats ...*liveBoat) {
	t.Helper()
	places, total := map[string]int{}, 0
	for _, b := range boats {
		for i, line := range b.said {
			places["signalk."+nameOf(b.index)+" "+line] = i + 1
		}
		total += len(b.said)
	}
	all, sorted := stored(t, js, total), map[string][]int{}
	for _, message := range all {
		key := message.Subject() + " " + string(message.Data())
		require.NotZero(t, places[key], "repeated or changed: %.200s", key)
		if lane := message.Headers().Get("Edgelink-Lane"); lane == "live" {
			before := sorted[message.Subject()]
			at, _ := slices.BinarySearch(before, places[key])
			require.LessOrEqual(t, len(before)-at, atMost, "out of order: %.200s", key)
			sorted[message.Subject()] = slices.Insert(before, at, places[key])
		}
		delete(places, key)
	}
	require.Len(t, all, total)
}
