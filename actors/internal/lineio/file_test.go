package lineio

import (
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func (s *shore) failUnder(dir string, failure error) {
	s.disk.Fail(func(op simdisk.Op, path string) error {
		if op.Changes() && strings.HasPrefix(path, dir) {
			return failure
		}
		return nil
	})
}

func TestAFileIsWrittenAtOnceSyncedRarelyAndQuietWhenIdle(t *testing.T) {
	s := newShore(t, 1)
	s.start()
	syncs := 0
	s.disk.Fail(func(op simdisk.Op, p string) error {
		if op == simdisk.Sync && p == path {
			syncs++
		}
		return nil
	})
	for range 60 {
		s.send(10, 0)
		require.Equal(t, lines(0, s.sent), s.file())
		s.sim.Run(time.Second)
	}
	s.sim.Run(time.Minute)
	assert.InDelta(t, 11, syncs, 2)
	assert.EqualValues(t, 600, s.output.Status.Load().Deltas)

	s.sim.Observe = func(_ *runtime.System, actor string, m runtime.Message) { t.Errorf("%s got %T while idle", actor, m) }
	s.sim.Run(time.Hour)
}

func TestAfterSIGKILLNoLineIsTakenBackFromAReader(t *testing.T) {
	s := newShore(t, 1)
	s.start()
	s.send(100, time.Second)
	s.sim.Kill(s.system)
	s.disk.Fail(func(op simdisk.Op, p string) error {
		assert.False(t, op == simdisk.Truncate && p == path)
		return nil
	})
	s.start()
	s.send(5, time.Minute)
	assert.Equal(t, lines(0, 105), s.file())
	assert.EqualValues(t, 105, s.output.Status.Load().Deltas)
}

func TestATornTailIsCutEvenIfTheVesselNeverComesBack(t *testing.T) {
	s := newShore(t, 1)
	s.start()
	s.send(10, time.Minute)
	s.sim.Kill(s.system)
	s.disk.Put(path, []byte(lines(0, 12)+`{"upda`))
	s.start()
	s.sim.Run(replayPatience)
	assert.Equal(t, lines(0, 10), s.file())
}

func TestAFileChangedWhileStoppedIsOnlyAddedTo(t *testing.T) {
	for name, c := range map[string]struct{ found, kept string }{
		"appended to":       {lines(0, 10) + foreign, lines(0, 10) + foreign},
		"left with no end":  {lines(0, 10) + "half", lines(0, 10) + "half\n"},
		"replaced":          {lines(50, 90), lines(50, 90)},
		"truncated":         {lines(0, 3), lines(0, 3)},
		"emptied":           {"", ""},
		"left as it stands": {lines(0, 10), lines(0, 10)},
	} {
		t.Run(name, func(t *testing.T) {
			s := newShore(t, 1)
			s.start()
			s.send(10, 0)
			s.stop()
			s.disk.Put(path, []byte(c.found))
			s.start()
			s.send(5, time.Minute)
			assert.Equal(t, c.kept+lines(10, 15), s.file())
		})
	}
}

func TestAFileReplacedAfterACrashIsNotCut(t *testing.T) {
	for _, running := range []time.Duration{time.Second, time.Minute} { // Before and after a checkpoint.
		s := newShore(t, 1)
		s.start()
		s.send(10, running)
		s.sim.Kill(s.system)
		s.disk.Put(path, []byte(lines(50, 90)))
		s.start()
		s.send(5, time.Minute)
		assert.True(t, strings.HasPrefix(s.file(), lines(50, 90)))
		assert.True(t, strings.HasSuffix(s.file(), lines(10, 15)))
	}
}

func TestALostStateFolderHarmsNoFile(t *testing.T) {
	s := newShore(t, 1)
	s.start()
	s.send(10, time.Second)
	s.sim.Kill(s.system)
	s.state = "new-state"
	s.start()
	s.journal.have = s.sent // The vessel has no more need to send those.
	s.send(5, time.Minute)
	assert.Equal(t, lines(0, 15), s.file())
}

func TestLogrotateMayMoveOrEmptyTheFileWhileItIsWritten(t *testing.T) {
	s := newShore(t, 1)
	s.start()
	s.send(10, 0)
	require.NoError(t, s.disk.Rename(path, path+".1"))
	s.send(5, 2*time.Second)
	assert.Equal(t, lines(0, 10), string(s.disk.Contents(path+".1")))
	assert.Equal(t, lines(10, 15), s.file())

	file, err := s.disk.OpenFile(path, os.O_WRONLY|os.O_TRUNC, 0)
	require.NoError(t, err)
	require.NoError(t, file.Close())
	s.send(5, 2*time.Second)
	assert.Equal(t, lines(15, 20), s.file())
}

func TestAMissingFolderIsReportedAndRetried(t *testing.T) {
	s := newShore(t, 1)
	s.output.Path = "usb/deltas.jsonl"
	s.start()
	s.send(10, time.Hour)
	assert.False(t, s.output.Status.Load().Ready)
	assert.Contains(t, s.output.Status.Load().Problem, "usb/deltas.jsonl: file does not exist")

	require.NoError(t, s.disk.MkdirAll("usb"))
	s.sim.Run(lastRetry)
	assert.Equal(t, lines(0, 10), string(s.disk.Contents(s.output.Path)))
	assert.True(t, s.output.Status.Load().Ready)
}

func TestAFullDiskIsReportedTearsNoLineAndLosesNothing(t *testing.T) {
	s := newShore(t, 1)
	outputDisk := simdisk.New()
	require.NoError(t, outputDisk.MkdirAll("data"))
	outputDisk.SetCapacity(3000)
	s.output.Disk = outputDisk
	s.start()
	s.send(100, time.Hour)
	written := string(outputDisk.Contents(path))
	assert.Equal(t, lines(0, strings.Count(written, "\n")), written)
	assert.Contains(t, s.output.Status.Load().Problem, syscall.ENOSPC.Error())

	outputDisk.SetCapacity(-1)
	s.sim.Run(lastRetry)
	assert.Equal(t, lines(0, 100), string(outputDisk.Contents(path)))
	assert.EqualValues(t, 100, s.output.Status.Load().Deltas)
}

func TestDataFlowsWhileTheStateFolderFailsAndRotationWaits(t *testing.T) {
	s := newShore(t, 1)
	s.output.RotateBytes = 1000
	s.start()
	s.failUnder("state", syscall.EROFS)
	s.send(100, 30*time.Second)
	assert.Equal(t, lines(0, 100), s.file())

	s.disk.Fail(nil)
	s.sim.Run(2 * rotationRetry)
	s.send(1, time.Minute)
	assert.Len(t, s.rotated(), 1)
	assert.Equal(t, lines(0, 101), s.all())
}

func TestFilesRotateBySize(t *testing.T) {
	s := newShore(t, 1)
	s.output.RotateBytes = 2000
	s.disk.Put("data/deltas-2026-01-01-0007.jsonl.gz", nil)
	s.start()
	s.send(200, time.Minute)
	assert.Equal(t, lines(0, 200), s.all())
	assert.Equal(t, "data/deltas-2026-01-01-0008.jsonl", s.rotated()[1])
	for _, p := range s.rotated()[1:] {
		assert.InDelta(t, 1600, len(s.disk.Contents(p)), 400)
	}
}

func TestFilesRotateByDayAcrossRestartsAndClockSteps(t *testing.T) {
	s := newShore(t, 1)
	s.output.RotateDaily = true
	s.start()
	s.send(10, 23*time.Hour)
	s.send(10, time.Minute)
	s.stop()
	s.sim.Run(48 * time.Hour)
	s.start()
	s.send(10, time.Minute)
	s.sim.SetWall(s.system, time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC))
	s.send(10, time.Minute)
	s.sim.SetWall(s.system, time.Date(2026, 1, 5, 12, 0, 0, 0, time.UTC))
	s.send(10, time.Minute)

	assert.Equal(t, lines(0, 20), string(s.disk.Contents("data/deltas-2026-01-01-0001.jsonl")))
	assert.Equal(t, lines(20, 30), string(s.disk.Contents("data/deltas-2026-01-03-0001.jsonl")))
	assert.Equal(t, lines(30, 40), string(s.disk.Contents("data/deltas-2026-01-01-0002.jsonl")))
	assert.Equal(t, lines(40, 50), s.file())
}

func TestAPlaceFromAnotherVersionIsRefusedAndTheFileLeftAlone(t *testing.T) {
	s := newShore(t, 1)
	s.disk.Put(path, []byte("half"))
	j, err := openJournal(s.disk, s.state, rand.NewChaCha8([32]byte{}))
	require.NoError(t, err)
	require.NoError(t, j.slot.Store(append(make([]byte, 8), checkpointVersion+1)))
	s.start()
	s.send(10, time.Minute)
	assert.Equal(t, "half", s.file())
	assert.Contains(t, s.output.Status.Load().Problem, store.ErrVersion.Error())
}

func FuzzCheckpoint(f *testing.F) {
	f.Add(checkpoint{claimed: true, size: 70, sum: 9, day: 20454, head: []byte("{")}.encode())
	f.Fuzz(func(t *testing.T, state []byte) {
		if c, err := parseCheckpoint(state); err == nil && len(state) > 0 {
			require.Equal(t, state, c.encode())
			require.GreaterOrEqual(t, c.size, int64(0))
		}
	})
}
