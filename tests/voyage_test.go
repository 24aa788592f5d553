package tests

import (
	"flag"
	"fmt"
	"hash/fnv"
	"io/fs"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
)

var (
	voyages     = flag.Uint64("voyages", 200, "how many seeded voyages to sail")
	firstVoyage = flag.Uint64("first-voyage", 1, "the seed of the first voyage")
)

const (
	voyageFile = "/data/deltas.jsonl"
	// maxMailbox is far below what an unbounded queue would reach in a voyage.
	maxMailbox = 300
	// maxIdleBytes is two links' probes for ten minutes, with room to spare.
	maxIdleBytes = 3000
)

// voyage is a few minutes of every misfortune at once, drawn from a seed.
type voyage struct {
	*world.World
	boat  *world.Boat
	shore *world.Shore
	links []*simnet.Link

	calm       bool
	panicNext  string // the next actor whose path has this crashes
	lastPanic  time.Time
	diskFaults map[*simdisk.Disk]time.Time // when each last failed
	// excused marks deltas that the vessel had read less than 2 s before it died.
	excused map[int]bool
	// unplaced counts the deltas said before the shore died with its file's place unsaved, having warned of it.
	unplaced int
	// intercept sees each message before its actor does.
	intercept func(path string, message runtime.Message)
	faults    []string
}

var actorNames = []string{
	"input", "selector", "spool", "batcher", "codec", "retransmit-queue", "congestion-controller", "bonding-supervisor",
	"link-writer", "socket-reader", "health-monitor", "reporter", "listener", "router", "sequence-tracker", "journal", "output", "lookout",
}

func newVoyage(t testing.TB, seed uint64) *voyage {
	v := &voyage{World: world.New(t, seed), excused: map[int]bool{}, diskFaults: map[*simdisk.Disk]time.Time{}}
	for i := range 1 + v.Rand().IntN(2) {
		v.links = append(v.links, &simnet.Link{Name: fmt.Sprint("wan", i)})
		v.weather(v.links[i])
	}
	v.boat, v.shore = v.NewBoat(v.links...), v.NewShore()
	if v.Rand().IntN(4) == 0 {
		v.boat.Config.Redundant = []string{"alarm", "live"}
	}
	v.shore.Config.Outputs = append(v.shore.Config.Outputs, config.Output{To: voyageFile})
	v.shore.Disk.Put(voyageFile, nil)
	v.Observe = v.observe
	return v
}

func (v *voyage) upTo(limit time.Duration) time.Duration {
	return time.Duration(v.Rand().Int64N(int64(limit)))
}

func pick[T any](v *voyage, choices ...T) T { return choices[v.Rand().IntN(len(choices))] }

func (v *voyage) weather(l *simnet.Link) {
	l.Loss, l.Burst, l.Duplication = pick(v, 0, 0.01, 0.05, 0.2), pick(v, 1.0, 3), pick(v, 0, 0.1)
	l.Delay, l.Jitter = pick(v, ms, 40*ms, 300*ms, 700*ms), pick(v, 0, 20*ms, 400*ms)
	l.BitsPerSecond, l.MaxDatagram = pick(v, 0, 9600, 256_000), pick(v, 0, 0, 0, 600)
}

func (v *voyage) observe(_ *runtime.System, path string, message runtime.Message) {
	if v.intercept != nil {
		v.intercept(path, message)
	}
	if name := path[strings.LastIndexByte(path, '/')+1:]; v.panicNext != "" && strings.Contains(name, v.panicNext) {
		v.panicNext, v.lastPanic = "", v.Now()
		panic(world.Injected)
	}
}

// excuse notes what a dying vessel may lose: the last 2 s, and all since its disk began to fail.
func (v *voyage) excuse() {
	since := v.Now().Add(-2 * time.Second)
	if failing := v.diskFaults[v.boat.Disk]; !failing.IsZero() {
		since = failing.Add(-2 * time.Second)
	}
	for i, said := range v.boat.Said {
		if said.ReadAt.After(since) {
			v.excused[i] = true
		}
	}
}

func (v *voyage) misfortune() {
	link, process := pick(v, v.links...), pick(v, &v.boat.Process, &v.shore.Process)
	switch v.Rand().IntN(9) {
	case 0:
		v.weather(link)
	case 1:
		link.Outage = true
		v.After(v.upTo(pick(v, 5*time.Second, time.Minute)), func() { link.Outage = false })
	case 2:
		link.Rebind(v.Rand().IntN(2) == 0)
	case 3:
		if process.System != nil {
			v.SetWall(process.System, pick(v, time.Unix(0, 0), v.Now(), v.Now().AddDate(11, 0, 0), v.Now().Add(-time.Hour)))
		}
	case 4, 5:
		if v.Now().Sub(v.lastPanic) > time.Second {
			v.panicNext = pick(v, actorNames...)
		}
	case 6, 7:
		if process == &v.boat.Process {
			v.excuse()
		} else if !v.diskFaults[v.shore.Disk].IsZero() && strings.Contains(fmt.Sprint(v.Warnings), "a crash now could repeat deltas") {
			v.unplaced = len(v.boat.Said)
		}
		pick(v, process.Kill, process.CutPower)()
	case 8:
		v.failDisk(process.Disk)
	}
}

func (v *voyage) failDisk(disk *simdisk.Disk) {
	if !v.diskFaults[disk].IsZero() {
		return
	}
	failure, share := pick(v, syscall.EIO, syscall.ENOSPC), pick(v, 0.3, 1)
	disk.Fail(func(op simdisk.Op, _ string) error {
		if (op.Changes() || failure == syscall.EIO) && v.Rand().Float64() < share {
			return failure
		}
		return nil
	})
	v.diskFaults[disk] = v.Now()
	v.Note("a disk fails with", failure, "at a rate of", share, "aboard:", disk == v.boat.Disk)
	v.After(v.upTo(15*time.Second), func() {
		v.Note("the disk recovers")
		disk.Fail(nil)
		v.After(2*time.Second, func() { delete(v.diskFaults, disk) })
	})
}

// restart does what a service manager would, for a daemon that died or could not start.
func (v *voyage) restart() {
	if v.boat.System != nil && v.boat.Finished() {
		v.boat.Kill()
	}
	if v.shore.System != nil && v.shore.Finished() {
		v.shore.Kill()
	}
	if v.boat.System == nil && (v.calm || v.Rand().IntN(3) == 0) {
		v.boat.Start()
	}
	if v.shore.System == nil && (v.calm || v.Rand().IntN(3) == 0) {
		v.shore.Start()
	}
}

func (v *voyage) speak() {
	switch chance := v.Rand().IntN(200); {
	case chance < 4:
		v.boat.Alarm()
	case chance < 5:
		v.boat.Say(v.boat.Numbered("environment.noise", noise(v.World, v.Rand().IntN(3000))))
	case chance < 40:
		v.boat.Say(v.boat.Numbered(fmt.Sprint("electrical.batteries.", chance%7, ".voltage"), fmt.Sprint(12+float64(chance)/100)))
	default:
		v.boat.Log()
	}
}

// sail runs the voyage, and returns the promises that it broke.
func (v *voyage) sail() []string {
	v.shore.Start()
	v.boat.Start()
	v.Every(time.Second, func() bool {
		v.restart()
		for _, p := range []*world.Process{&v.boat.Process, &v.shore.Process} {
			if p.System == nil || v.calm {
				continue
			}
			for _, node := range p.System.Tree() {
				v.expect(node.Mailbox <= maxMailbox, "bounded: %s has %d messages waiting", node.Path, node.Mailbox)
			}
		}
		return true
	})
	for end := v.Now().Add(2 * time.Minute); v.Now().Before(end); v.Run(v.upTo(400 * ms)) {
		if v.speak(); v.Rand().IntN(25) == 0 {
			v.misfortune()
		}
	}

	v.calm, v.panicNext = true, ""
	v.Run(time.Minute)
	for _, l := range v.links {
		l.Loss, l.Burst, l.Duplication, l.Jitter = 0, 0, 0, 0
	}
	settled := v.RunUntil(20*time.Minute, func() bool {
		return v.boat.Said[len(v.boat.Said)-1].ReadAt != time.Time{} && v.boat.Sending().Unconfirmed == 0
	})
	v.expect(settled, "complete: %d deltas are still unconfirmed", v.boat.Sending().Unconfirmed)
	v.Run(10 * time.Minute)
	v.checkQuiet()
	v.checkFile()
	return v.faults
}

func (v *voyage) expect(holds bool, format string, args ...any) {
	if !holds {
		v.faults = append(v.faults, fmt.Sprintf(format, args...))
	}
}

func (v *voyage) billed() (bytes int64) {
	for _, l := range v.links {
		bytes += l.Billed()
	}
	return bytes
}

func (v *voyage) checkQuiet() {
	billed, syncs := v.billed(), v.shore.Disk.Syncs()
	v.Run(10 * time.Minute)
	v.expect(v.billed()-billed <= maxIdleBytes, "quiet: %d bytes in ten idle minutes", v.billed()-billed)
	v.expect(v.shore.Disk.Syncs() == syncs, "quiet: the shore still syncs")
	v.expect(v.shore.Status.Receiving.Load().Sessions <= 1, "bounded: old sessions remain")
	v.expect(v.boat.Sending().Queued == 0, "bounded: batches remain queued")
}

func (v *voyage) checkFile() {
	seen := make([]bool, len(v.boat.Said))
	for line := range strings.Lines(string(v.shore.Disk.Contents(voyageFile))) {
		line = strings.TrimSuffix(line, "\n")
		n := world.NumberOf(line)
		if n < 0 || n >= len(seen) || v.boat.Said[n].JSON != line {
			torn := slices.ContainsFunc(v.boat.Said[:v.unplaced], func(said world.Said) bool { return strings.HasPrefix(said.JSON, line) })
			v.expect(torn, "unchanged: %.200q was never said", line)
			continue
		}
		v.expect(!seen[n] || n < v.unplaced, "once: delta %d came again", n)
		seen[n] = true
	}
	for n := range seen {
		v.expect(seen[n] || v.excused[n], "complete: delta %d, read at %s, is missing", n, v.boat.Said[n].ReadAt.Format("04:05.0"))
	}
}

// watchOrder checks each lane's order as the journal hands batches to the output.
// A new session starts each lane afresh, from the oldest that is unconfirmed.
func (v *voyage) watchOrder() {
	var newest [messages.Lanes]uint64
	var position uint64
	sessions := map[uint64]bool{} // by the position after which they began
	v.intercept = func(path string, message runtime.Message) {
		if _, started := message.(runtime.Started); started && strings.Contains(path, "sequence-tracker") {
			sessions[position] = true
		}
		delivery, ok := message.(messages.Delivery)
		if !ok || !strings.HasSuffix(path, "/output") {
			return
		}
		for _, batch := range delivery.Batches {
			if batch.Position <= position {
				continue
			}
			if sessions[position] {
				newest = [messages.Lanes]uint64{}
			}
			position = batch.Position
			for offset := range batch.Deltas() {
				v.expect(offset > newest[batch.Lane], "in order: %s offset %d came after %d", batch.Lane, offset, newest[batch.Lane])
				newest[batch.Lane] = offset
			}
		}
	}
}

func TestVoyages(t *testing.T) {
	count := *voyages
	if testing.Short() {
		count = min(count, 10)
	}
	for seed := *firstVoyage; seed < *firstVoyage+count; seed++ {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			t.Parallel()
			v := newVoyage(t, seed)
			v.watchOrder()
			faults := v.sail()
			require.Empty(t, faults[:min(len(faults), 5)], "the first of %d", len(faults))
		})
	}
}

// syncless is a planted bug: the log's segments are never really synced.
type syncless struct{ store.FS }

type synclessFile struct{ store.File }

func (synclessFile) Sync() error { return nil }

func (d syncless) OpenFile(path string, flag int, perm fs.FileMode) (store.File, error) {
	file, err := d.FS.OpenFile(path, flag, perm)
	if err == nil && strings.HasSuffix(path, ".log") {
		file = synclessFile{file}
	}
	return file, err
}

func TestVoyagesCatchAPlantedBugAtEitherEnd(t *testing.T) {
	for _, end := range []string{"vessel", "shore"} {
		var faults []string
		for seed := uint64(1); seed <= 100 && len(faults) == 0; seed++ {
			v := newVoyage(t, seed)
			map[string]*world.Process{"vessel": &v.boat.Process, "shore": &v.shore.Process}[end].WrapDisk = func(disk store.FS) store.FS { return syncless{disk} }
			faults = v.sail()
		}
		require.NotEmpty(t, faults, end)
		t.Logf("%s: %s", end, faults[0])
	}
}

func TestAVoyageIsTheSameEveryTime(t *testing.T) {
	trace := func(seed uint64) uint64 {
		v, sum := newVoyage(t, seed), fnv.New64()
		v.intercept = func(path string, message runtime.Message) { fmt.Fprintf(sum, "%d %s %T\n", v.Elapsed(), path, message) }
		v.sail()
		_, _ = sum.Write(v.shore.Disk.Contents(voyageFile))
		return sum.Sum64()
	}
	require.Equal(t, trace(7), trace(7))
	require.NotEqual(t, trace(7), trace(8))
}
