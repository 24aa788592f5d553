package lineio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func line(n int) string {
	return fmt.Sprintf(`{"updates":[{"values":[{"path":"navigation.log","value":%d}]}]}`+"\n", n)
}

func lines(first, end int) string {
	var text strings.Builder
	for n := first; n < end; n++ {
		text.WriteString(line(n))
	}
	return text.String()
}

// arrival is the vessel's lines up to end. The journal drops those that it has.
type arrival struct{ end int }

// journal keeps the contract of package messages, on a real log and slot.
// A record is the number of lines so far, and then a batch of them.
type journal struct {
	output  *runtime.Ref
	log     *store.Log
	slot    *store.Slot
	have    int
	end     uint64
	fetch   *messages.Fetch
	waiting *messages.Commit
	syncAt  time.Time
	stopped bool
}

func openJournal(disk store.FS, dir string, entropy *rand.ChaCha8) (j *journal, err error) {
	j = &journal{output: new(runtime.Ref)}
	if j.log, err = store.Open(disk, dir+"/journal", store.Options{Rand: entropy}); err != nil {
		return nil, err
	}
	last, err := j.log.Tail(1)
	for _, record := range last {
		j.have, j.end = int(binary.BigEndian.Uint32(record.Data)), record.Number+1
	}
	var slotErr error
	j.slot, slotErr = store.OpenSlot(disk, dir+"/place")
	return j, errors.Join(err, slotErr)
}

func (j *journal) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case arrival:
		for j.have < m.end {
			end := min(m.end, j.have+1+int(j.log.Next()%12)) // Batches differ from run to run.
			j.end = 1 + j.log.Append(append(binary.BigEndian.AppendUint32(nil, uint32(end)), lines(j.have, end)...), false)
			j.have = end
		}
		_ = j.log.Flush()
	case messages.Open:
		j.fetch, j.waiting = nil, nil
		var opened messages.Opened
		if saved, _ := j.slot.Load(); saved != nil {
			opened = messages.Opened{Position: binary.BigEndian.Uint64(saved), State: saved[8:]}
		}
		j.output.Tell(opened)
	case messages.Fetch:
		j.fetch = &m
	case messages.Commit:
		j.waiting = &m
	case messages.OutputStopped:
		j.stopped = true
	case runtime.Tick:
		j.syncAt = time.Time{}
		_ = j.log.Sync()
	}
	if j.fetch != nil {
		if records, _ := j.log.Read(j.fetch.From, 1500); len(records) > 0 {
			delivery := messages.Delivery{Next: records[len(records)-1].Number + 1}
			for _, record := range records {
				delivery.Batches = append(delivery.Batches,
					messages.Batch{Position: record.Number, Lines: record.Data[4:]},
					messages.Batch{Position: record.Number, Lines: []byte("a preview\n"), Preview: true})
			}
			j.fetch, delivery.CaughtUp = nil, delivery.Next == j.end
			j.output.Tell(delivery)
		}
	}
	if c := j.waiting; c != nil && (!c.Durable || j.log.Durable() >= c.Position) {
		j.waiting = nil
		err := j.slot.Store(append(binary.BigEndian.AppendUint64(nil, c.Position), c.State...))
		if c.Durable {
			j.output.Tell(messages.Committed{Position: c.Position, Err: errors.Join(err, j.slot.Sync())})
		}
	}
	if j.syncAt.IsZero() && (j.log.Durable() < j.end || j.fetch != nil && j.fetch.From < j.end) {
		j.syncAt = ctx.Now().Add(time.Second)
	}
	ctx.WakeAt(j.syncAt)
}

// spawn starts a journal and its output, and returns the journal's address.
func (j *journal) spawn(system *runtime.System, output func(journal *runtime.Ref) runtime.Spec) *runtime.Ref {
	ref := new(runtime.Ref)
	spec := output(ref)
	spec.Isolated = true
	system.Spawn(ref, runtime.Spec{Name: "journal", New: func() runtime.Actor { return j }})
	system.Spawn(j.output, spec)
	return ref
}

const path = "data/deltas.jsonl"

// shore is a journal and a file output in a simulation, fed by a vessel that forgets nothing.
type shore struct {
	t       *testing.T
	sim     *runtime.Simulator
	disk    *simdisk.Disk
	entropy *rand.ChaCha8
	output  Output
	state   string
	sent    int

	system  *runtime.System
	journal *journal
	ref     *runtime.Ref
}

func newShore(t *testing.T, seed uint64) *shore {
	s := &shore{t: t, sim: runtime.NewSimulator(seed), disk: simdisk.New(), state: "state", entropy: rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)})}
	s.output = Output{Name: "file", Path: path, Disk: s.disk, Status: new(status.Cell[status.Endpoint])}
	require.NoError(t, s.disk.MkdirAll("data"))
	return s
}

func (s *shore) start() {
	var err error
	s.journal, err = openJournal(s.disk, s.state, s.entropy)
	require.NoError(s.t, err)
	s.system = s.sim.NewSystem(runtime.Options{})
	s.ref = s.journal.spawn(s.system, s.output.Spec)
	s.sim.Run(0)
}

// send has the vessel send more lines, and any that the shore lost, and lets time pass.
func (s *shore) send(count int, then time.Duration) {
	s.sent += count
	s.ref.Tell(arrival{s.sent})
	s.sim.Run(then)
}

func (s *shore) stop() {
	s.journal.output.Tell(messages.StopOutput{})
	require.True(s.t, s.sim.RunUntil(3*time.Second, func() bool { return s.journal.stopped }))
	s.sim.Stop(s.system)
	require.NoError(s.t, s.journal.log.Close())
}

func (s *shore) file() string { return string(s.disk.Contents(path)) }

func (s *shore) rotated() (paths []string) {
	for _, p := range s.disk.Paths() {
		if strings.HasPrefix(p, "data/deltas-") {
			paths = append(paths, p)
		}
	}
	return paths
}

// all is the rotated files in order of name, and then the current one.
func (s *shore) all() (text string) {
	for _, p := range s.rotated() {
		text += string(s.disk.Contents(p))
	}
	return text + s.file()
}
