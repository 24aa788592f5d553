package signalkio

import (
	"bytes"
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/report"
	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/signalk/fakeserver"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const home = fakeserver.Self

// rig runs an input and an output on a fake server, and plays the selector and the journal.
type rig struct {
	t                   *testing.T
	server              *fakeserver.Server
	config              signalk.Config
	system              *runtime.System
	echoes              *Echoes
	input, output, peer runtime.Ref
	in, out             status.Cell[status.Endpoint]

	mu  sync.Mutex
	log bytes.Buffer
	// What the input has sent, and whether to withhold credit.
	self    string
	read    []string
	ended   bool
	stalled bool
	// The journal.
	batches   []messages.Batch
	committed messages.Commit
	fetch     *messages.Fetch
	stopped   bool
}

func story(t *testing.T, settings fakeserver.Settings, tell func(*testing.T, *rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, server: fakeserver.Start(t, settings)}
		r.config = signalk.Config{URL: fakeserver.URL, StateDir: t.TempDir(), Transport: r.server.Transport}
		r.restart()
		defer r.kill()
		tell(t, r)
	})
}

func (r *rig) kill() {
	if r.system != nil {
		require.NoError(r.t, r.system.Stop(context.Background()))
		synctest.Wait()
	}
}

// restart loses all but the state folder and the journal.
func (r *rig) restart() {
	r.kill()
	r.system, r.echoes = runtime.NewSystem(runtime.Options{Log: slog.New(slog.NewTextHandler(r, nil))}), new(Echoes)
	r.system.Spawn(&r.peer, runtime.Spec{Name: "peer", New: func() runtime.Actor { return r }})
	synctest.Wait()
}

func (r *rig) startInput() {
	spec, err := Input(InputConfig{Server: r.config, Echoes: r.echoes, Status: &r.in})
	require.NoError(r.t, err)
	r.system.Spawn(&r.input, spec(&r.peer))
	synctest.Wait()
}

// prepareOutput returns what starts it.
func (r *rig) prepareOutput() func() {
	spec, err := Output(OutputConfig{Name: "out", Server: r.config, Echoes: r.echoes, Status: &r.out})
	require.NoError(r.t, err)
	return func() {
		r.system.Spawn(&r.output, spec(&r.peer))
		synctest.Wait()
	}
}

func (r *rig) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func (r *rig) Receive(_ *runtime.Context, message runtime.Message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch m := message.(type) {
	case messages.Self:
		r.self = m.Context
	case messages.Deltas:
		for _, d := range m.Deltas {
			r.read = append(r.read, string(d.JSON()))
		}
		if !r.stalled {
			r.input.Tell(messages.Accepted{})
		}
	case messages.InputEnded:
		r.ended = true
	case messages.Open:
		r.fetch = nil
		r.output.Tell(messages.Opened{Position: r.committed.Position, State: r.committed.State})
	case messages.Fetch:
		r.fetch = &m
	case messages.Commit:
		r.committed = m
	case messages.OutputStopped:
		r.stopped = true
	case messages.Batch:
		m.Position = uint64(len(r.batches) + 1)
		r.batches = append(r.batches, m)
	}
	if end := uint64(len(r.batches)); r.fetch != nil && max(r.fetch.From, 1) <= end {
		from := max(r.fetch.From, 1)
		assert.GreaterOrEqual(r.t, from, r.committed.Keep, "the journal was told to let this go")
		r.output.Tell(messages.Delivery{Batches: r.batches[from-1 : from], Next: from + 1, CaughtUp: from == end})
		r.fetch = nil
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) journal(b messages.Batch) {
	r.peer.Tell(b)
	synctest.Wait()
}

func (r *rig) takeRead() []string {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	read := r.read
	r.read = nil
	return read
}

func TestInputAsksForAccessAndThenReadsOnlyDeltas(t *testing.T) {
	story(t, fakeserver.Settings{Secure: true}, func(t *testing.T, r *rig) {
		r.server.Publish(value(home, "gps", "cached", 1))
		r.startInput()
		assert.False(t, r.in.Load().Ready)
		assert.Contains(t, r.in.Load().Problem, "Access Requests")
		r.server.Answer("readonly")
		pass(5 * time.Second)

		for _, frame := range []string{`"primus::server::close"`, `{"errorMessage":"x"}`, `{"updates":[]}`, `{"updates":[`, value(target, "ais", "p", 2)} {
			r.server.Publish(frame)
		}
		assert.Equal(t, []string{value(home, "gps", "cached", 1), value(target, "ais", "p", 2)}, r.takeRead())
		assert.Equal(t, home, r.self)
		figures := r.in.Load()
		assert.True(t, figures.Ready)
		assert.EqualValues(t, 1, figures.Refused)

		for range 3 {
			r.input.Tell(report.Notify("down", "alarm", "down"))
			r.server.Disconnect()
			pass(5 * time.Second)
		}
		assert.Equal(t, 1, strings.Count(r.log.String(), "own figures and notifications will not appear"))
	})
}

func TestStalledSpoolCostsTheOldestDataAndNeverStallsTheServer(t *testing.T) {
	story(t, fakeserver.Settings{}, func(t *testing.T, r *rig) {
		r.stalled = true
		r.startInput()
		const sent = 100
		for range sent - 1 {
			r.server.Publish(value(home, "s", "p", quote(strings.Repeat("x", maxInbox/50))))
			synctest.Wait()
		}
		r.server.Publish(value(home, "s", "p", 1))
		require.Len(t, r.takeRead(), messages.InputWindow)

		r.input.Tell(messages.StopInput{})
		rest, dropped := r.takeRead(), int(r.in.Load().Dropped)
		assert.True(t, r.ended)
		assert.Positive(t, dropped)
		assert.Equal(t, sent, messages.InputWindow+dropped+len(rest))
		assert.Equal(t, value(home, "s", "p", 1), rest[len(rest)-1])
	})
}

func TestRefreshLeavesTheStreamWholeAndInOrder(t *testing.T) {
	story(t, fakeserver.Settings{}, func(t *testing.T, r *rig) {
		still := value(home, "s", "still", 0)
		units := `{"context":"` + home + `","updates":[{"$source":"s","meta":[{"path":"still","value":{"units":"m"}}]}]}`
		r.server.Publish(still)
		r.server.Publish(units)
		r.server.Publish(value(home, "s", "moving", 0))
		r.startInput()
		r.takeRead()
		r.input.Tell(messages.Refresh{Metadata: true})
		assert.Equal(t, []string{units}, r.takeRead())

		// The server is slow to answer, and the boat moves on meanwhile.
		r.server.Set(func(s *fakeserver.Settings) { s.Deaf = true })
		r.input.Tell(messages.Refresh{Values: true})
		synctest.Wait()
		moves := []string{value(home, "s", "moving", 1), value(home, "s", "moving", 2)}
		r.server.Publish(moves[0])
		r.server.Publish(moves[1])
		r.server.Set(func(s *fakeserver.Settings) { s.Deaf = false })
		pass(2 * time.Second)
		assert.Equal(t, append(moves, still), r.takeRead())
	})
}

func TestNotificationsAreKeptForAServerThatIsAway(t *testing.T) {
	story(t, fakeserver.Settings{Down: true}, func(t *testing.T, r *rig) {
		r.startInput()
		r.input.Tell(report.Notify("link", "warn", "first"))
		r.input.Tell(report.Notify("link", "alarm", "second"))
		r.server.Set(func(s *fakeserver.Settings) { s.Down = false })
		for range 2 {
			pass(5 * time.Second)
			require.Len(t, r.server.Written(), 1)
			assert.Contains(t, r.server.Value(home, report.Notifications+"link"), "second")
			r.server.Restart()
		}
	})
}

func TestOutputKeepsItsPlaceUntilItsTokenCanWrite(t *testing.T) {
	story(t, fakeserver.Settings{Secure: true, Tokens: map[string]string{"t": "readonly"}}, func(t *testing.T, r *rig) {
		r.config.Token = "t"
		r.prepareOutput()()
		r.journal(batch(messages.Live, 1, value(boat, "gps", "position", 1)))
		pass(time.Hour)
		assert.Contains(t, r.out.Load().Problem, "Read/Write")
		assert.Zero(t, r.committed.Position)

		r.server.Set(func(s *fakeserver.Settings) { s.Tokens = map[string]string{"t": "readwrite"} })
		pass(5 * time.Second)
		assert.Equal(t, "1", r.server.Value(boat, "position"))
		assert.EqualValues(t, 2, r.committed.Position)

		r.server.Set(func(s *fakeserver.Settings) { s.Tokens = map[string]string{"t": "readonly"} })
		pass(time.Minute)
		assert.False(t, r.out.Load().Ready)
	})
}

func TestOutputCommitsOnlyAfterTheBarrier(t *testing.T) {
	story(t, fakeserver.Settings{}, func(t *testing.T, r *rig) {
		r.prepareOutput()()
		r.server.Set(func(s *fakeserver.Settings) { s.Deaf = true })
		r.journal(batch(messages.Live, 1, value(boat, "gps", "position", 1)))
		pass(2 * time.Second)
		assert.Zero(t, r.committed.Position)
		r.server.Set(func(s *fakeserver.Settings) { s.Deaf = false })
		pass(2 * time.Second)
		assert.EqualValues(t, 2, r.committed.Position)
		assert.EqualValues(t, 1, r.out.Load().Deltas)
	})
}

func TestOutputWritesOnlyReportsToTheServersOwnVessel(t *testing.T) {
	story(t, fakeserver.Settings{}, func(t *testing.T, r *rig) {
		r.prepareOutput()()
		r.journal(batch(messages.Live, 1, value(home, "ais", "position", 1)))
		r.output.Tell(report.Notify("offline", "alarm", "gone"))
		synctest.Wait()
		require.Len(t, r.server.Written(), 1)
		assert.Contains(t, r.server.Written()[0], "gone")
		assert.EqualValues(t, 1, r.out.Load().Refused)
		assert.Contains(t, r.out.Load().LastRefusal, "--self")
		assert.EqualValues(t, 2, r.committed.Position)
	})
}

func TestLatestValuesSurviveEveryKindOfShoreRestart(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"a crash":                    func(*rig) {},
		"a crash after a checkpoint": func(r *rig) { pass(checkpointEvery); r.journal(batch(messages.Backlog, 2, "{}")) },
		"a clean stop": func(r *rig) {
			r.output.Tell(messages.StopOutput{})
			synctest.Wait()
			require.True(r.t, r.stopped)
		},
	} {
		t.Run(name, func(t *testing.T) {
			story(t, fakeserver.Settings{}, func(t *testing.T, r *rig) {
				r.prepareOutput()()
				want := []string{value(boat, "gps", "position", 100), meta("position", `{"units":"deg"}`)}
				r.journal(batch(messages.Live, 99, value(boat, "gps", "position", 99)))
				r.journal(batch(messages.Live, 100, want...))
				r.journal(batch(messages.Backlog, 1, value(boat, "gps", "position", 1)))
				end(r)
				assert.Equal(t, name != "a crash", r.committed.Keep > 1, "a checkpoint frees the journal")

				r.restart()
				r.server.Restart()
				r.prepareOutput()()
				r.journal(batch(messages.Backlog, 3, value(boat, "gps", "position", 3)))
				pass(time.Minute)
				assert.Equal(t, want, r.server.Written())
				r.server.Restart()
				pass(time.Minute)
				assert.Equal(t, want, r.server.Written())
			})
		})
	}
}

func TestDamagedCheckpointIsReportedAndDataFlows(t *testing.T) {
	story(t, fakeserver.Settings{}, func(t *testing.T, r *rig) {
		r.prepareOutput()()
		r.journal(batch(messages.Live, 1, value(boat, "gps", "position", 1)))
		r.output.Tell(messages.StopOutput{})
		synctest.Wait()
		r.restart()
		files, _ := filepath.Glob(filepath.Join(r.config.StateDir, "*.latest"))
		require.NoError(t, os.WriteFile(files[0], []byte("junk"), 0o600))
		r.prepareOutput()()
		r.journal(batch(messages.Live, 2, value(boat, "gps", "position", 2)))
		assert.Equal(t, "2", r.server.Value(boat, "position"))
		assert.Contains(t, r.log.String(), "cannot read the saved latest values")
	})
}

func TestTwoWayPairSendsNothingBackEvenFromTheCache(t *testing.T) {
	story(t, fakeserver.Settings{}, func(t *testing.T, r *rig) {
		r.prepareOutput()()
		r.startInput()
		local := []string{value(home, "gps", "position", 7), value(target, "local-ais", "position", 8)}
		r.journal(batch(messages.Live, 1, value(boat, "gps", "position", 1), value(target, "ais", "position", 2)))
		for _, frame := range local {
			r.server.Publish(frame)
		}
		assert.Equal(t, local, r.takeRead())
		assert.EqualValues(t, 2, r.in.Load().Skipped)

		// After a restart the input is connected before the output has recalled anything.
		r.restart()
		startOutput := r.prepareOutput()
		r.startInput()
		pass(time.Second)
		startOutput()
		pass(time.Second)
		assert.Equal(t, local, r.takeRead())
	})
}
