package store_test

import (
	"errors"
	"flag"
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

var seeds = flag.Uint64("seeds", 90, "how many seeds the property tests try")

var errKilled = errors.New("the process is dead")

// life is a log under random use and abuse, with a model of what it owes.
type life struct {
	*rig
	// appended is all records ever; precious, some of them.
	appended, precious spans.Set
	// owed must be held now, and promised also after a crash.
	owed, promised spans.Set
	// highest is the start of the last run that synced anything.
	highest uint64
	// A dying process has so many calls left; odds is one in how many calls fails.
	callsLeft, odds int
	dead            bool
}

func (l *life) hook(op simdisk.Op, _ string) error {
	if l.callsLeft--; l.callsLeft == 0 || l.dead {
		l.dead = true
		return errKilled
	}
	if l.odds > 0 && l.random.IntN(l.odds) == 0 {
		return syscall.EIO
	}
	return nil
}

func (l *life) account() {
	for _, loss := range l.Losses() {
		require.NotErrorIs(l.t, loss.Cause, store.ErrDamaged, "a crash or a passing fault is not damage")
		l.owed.Remove(loss.Span)
		l.promised.Remove(loss.Span)
	}
	if !l.dead {
		l.promised.AddAll(l.owed.Within(store.Span{End: l.Durable()}))
	}
}

func (l *life) step() {
	switch n := l.random.IntN(100); {
	case n < 45:
		precious := l.random.IntN(6) == 0
		span := l.add(1+l.random.IntN(1+l.random.IntN(40)), precious)
		l.appended.Add(span)
		l.owed.Add(span)
		if precious {
			l.precious.Add(span)
		}
	case n < 60:
		_ = l.Flush()
	case n < 80:
		if l.Sync() == nil {
			require.Equal(l.t, l.Next(), l.Durable())
		}
	case n < 82:
		if held := l.Held(); len(held) > 0 {
			span := held[l.random.IntN(1+len(held)/2)%len(held)]
			before := span.First + l.random.Uint64N(span.End-span.First+1)
			l.Release(before)
			l.owed.Remove(store.Span{End: before})
			l.promised.Remove(store.Span{End: before})
		}
	case n < 85:
		l.odds = []int{0, 0, 3, 20}[l.random.IntN(4)]
	case n < 87:
		l.disk.SetCapacity([]int64{-1, -1, l.disk.Used() + l.random.Int64N(2000)}[l.random.IntN(3)])
	case n < 90:
		l.callsLeft = 1 + l.random.IntN(20)
	case n < 92:
		_, _ = l.Tail(5000)
	case n < 94:
		l.verify()
	default:
		l.readSomewhere()
	}
	l.account()
}

// readSomewhere checks that a read, on a disk that may fail, skips nothing.
func (l *life) readSomewhere() {
	if len(l.owed) == 0 {
		return
	}
	span := l.owed[l.random.IntN(len(l.owed))]
	number := span.First + l.random.Uint64N(span.End-span.First)
	records, err := l.Read(number, 3000)
	if l.account(); err == nil && l.owed.Has(number) {
		require.NotEmpty(l.t, records)
		require.Equal(l.t, number, records[0].Number)
	}
}

func (l *life) verify() {
	l.disk.Fail(nil)
	defer l.disk.Fail(l.hook)
	read := l.drain(l.Read)
	l.account()
	require.Equal(l.t, list(l.Held()...), read)
	require.Empty(l.t, without(l.owed, read...), "missing and not reported")
	require.Empty(l.t, without(read, l.appended...), "never appended")
	require.Equal(l.t, without(read, without(read, l.precious...)...), l.drain(l.ReadPrecious))
}

func (l *life) restart() {
	id := l.ID()
	l.dead, l.callsLeft = false, 0
	if l.random.IntN(3) > 0 {
		l.disk.Crash(l.random)
	}
	l.owed = append(spans.Set(nil), l.promised...)
	for {
		log, err := l.open()
		if err == nil {
			l.Log = log
			break
		}
		require.ErrorIs(l.t, err, syscall.EIO)
		l.odds *= 2
	}
	require.Equal(l.t, id, l.ID())
	require.Empty(l.t, l.appended.Within(store.Span{First: l.RunStart(), End: l.RunStart() + 1<<20}), "numbers used again")
	require.Greater(l.t, l.RunStart(), l.highest)
	l.account()
	l.owed.AddAll(l.Held())
	l.verify()
}

func live(t *testing.T, seed uint64) *life {
	l := &life{rig: newRig(t, seed, []int64{0, 16 << 10, 64 << 10}[seed%3])}
	l.disk.Fail(l.hook)
	for range 300 {
		if l.step(); l.dead {
			l.restart()
		}
		if l.Durable() > l.RunStart() {
			l.highest = l.RunStart()
		}
	}
	l.disk.Fail(nil)
	l.disk.SetCapacity(-1)
	require.NoError(t, l.Close())
	l.account()
	l.odds = 0
	l.restart()
	return l
}

func TestNothingPromisedIsLostUnreportedThroughCrashesAndFaults(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { live(t, seed) })
	}
}

func TestOneSeedGivesOneDisk(t *testing.T) {
	first := live(t, 4).disk
	live(t, 5)
	second := live(t, 4).disk
	require.Equal(t, first.Paths(), second.Paths())
	for _, path := range first.Paths() {
		require.Equal(t, first.Contents(path), second.Contents(path), path)
	}
}
