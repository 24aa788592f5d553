package lineio

import (
	"errors"
	"flag"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/runtime"
)

var seeds = flag.Uint64("seeds", 30, "how many seeds the property tests try")

const foreign = "somebody else's line\n"

// dieAfter kills the shore just before its so-manieth change to the disk from now.
func (s *shore) dieAfter(changes int, otherwise func(simdisk.Op, string) error) (dead *bool) {
	dead = new(bool)
	s.disk.Fail(func(op simdisk.Op, path string) error {
		if op.Changes() {
			changes--
		}
		if changes < 0 {
			*dead = true
			s.sim.Kill(s.system)
			return errors.New("the process is dead")
		}
		return otherwise(op, path)
	})
	return dead
}

func healthy(simdisk.Op, string) error { return nil }

func (s *shore) restart(powerCut bool) {
	s.sim.Kill(s.system)
	s.disk.Fail(nil)
	if powerCut {
		s.disk.Crash(s.sim.Rand())
	}
	s.start()
}

func TestACrashAtAnyStepLeavesEachDeltaOnce(t *testing.T) {
	for _, powerCut := range []bool{false, true} {
		for step, died := 0, true; died && step < 1000; step++ { // Bounded for -run and -failfast.
			t.Run(fmt.Sprint("power cut ", powerCut, " at step ", step), func(t *testing.T) {
				s := newShore(t, uint64(step))
				s.output.RotateBytes = 2000
				s.disk.Put(path, []byte(foreign))
				s.start()
				dead := s.dieAfter(step, healthy)
				for range 12 {
					s.send(7, 900*time.Millisecond)
				}
				if died = *dead; !died {
					require.Greater(t, step, 50, "the story is too short to prove much")
				}
				s.restart(powerCut)
				s.send(7, time.Minute)
				require.Equal(t, foreign+lines(0, s.sent), s.all())
				require.GreaterOrEqual(t, len(s.rotated()), 2)
			})
		}
	}
}

func TestCrashesPanicsAndDiskErrorsTogetherLeaveEachDeltaOnce(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			s := newShore(t, seed)
			random := s.sim.Rand()
			s.output.RotateBytes = []int64{0, 3000}[seed%2]
			s.start()
			for range 12 {
				panicOdds, faultOdds := []int{1 << 30, 12}[random.IntN(2)], []int{1 << 30, 15}[random.IntN(2)]
				s.sim.Observe = func(_ *runtime.System, actor string, _ runtime.Message) {
					if strings.Contains(actor, "output") && random.IntN(panicOdds) == 0 {
						panic("planted")
					}
				}
				s.dieAfter(random.IntN(120), func(_ simdisk.Op, path string) error {
					if strings.HasPrefix(path, "data") && random.IntN(faultOdds) == 0 {
						return syscall.EIO
					}
					return nil
				})
				for range random.IntN(20) {
					s.send(random.IntN(15), time.Duration(random.IntN(3000))*time.Millisecond)
				}
				s.sim.Observe = nil
				s.restart(random.IntN(3) > 0)
			}
			s.send(1, 2*time.Minute)
			require.Equal(t, lines(0, s.sent), s.all())
			s.stop()
			s.disk.Crash(random)
			require.Equal(t, lines(0, s.sent), s.all(), "a clean stop leaves it all on disk")
		})
	}
}
