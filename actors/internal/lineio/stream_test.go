package lineio

import (
	"bufio"
	"context"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// sabotage makes an actor from panicky panic, once.
type sabotage struct{ once *sync.Once }

func panicky(spec runtime.Spec) runtime.Spec {
	inner := spec.New
	spec.New = func() runtime.Actor {
		actor := inner()
		return runtime.Func(func(ctx *runtime.Context, message runtime.Message) {
			if s, ok := message.(sabotage); ok {
				s.once.Do(func() { panic("planted") })
			}
			actor.Receive(ctx, message)
		})
	}
	return spec
}

func newSystem(t *testing.T) *runtime.System {
	system := runtime.NewSystem(runtime.Options{})
	t.Cleanup(func() { assert.NoError(t, system.Stop(context.Background())) })
	return system
}

// startOutput runs an output in real time, on a journal that has some lines.
func startOutput(t *testing.T, state *simdisk.Disk, output Output, count int) (*journal, *runtime.Ref) {
	j, err := openJournal(state, "state", rand.NewChaCha8([32]byte{}))
	require.NoError(t, err)
	system := newSystem(t)
	ref := j.spawn(system, func(journal *runtime.Ref) runtime.Spec { return panicky(output.Spec(journal)) })
	system.Spawn(new(runtime.Ref), runtime.Spec{Name: "vessel", New: func() runtime.Actor {
		return runtime.Func(func(*runtime.Context, runtime.Message) { ref.Tell(arrival{count}) })
	}})
	return j, ref
}

func stdout(w io.Writer) Output {
	return Output{Name: "-", Path: "-", Stdout: w, Status: new(status.Cell[status.Endpoint])}
}

func readLines(t *testing.T, r *bufio.Reader, count int) (text string) {
	for range count {
		next, err := r.ReadString('\n')
		require.NoError(t, err)
		text += next
	}
	return text
}

func TestStandardOutputGoesOnFromItsPlaceAfterAKill(t *testing.T) {
	state := simdisk.New()
	for run := range 2 {
		synctest.Test(t, func(t *testing.T) {
			var got strings.Builder
			output := stdout(&got)
			startOutput(t, state, output, 100*(run+1))
			synctest.Wait()
			assert.Equal(t, lines(100*run, 100*(run+1)), got.String())
			assert.Equal(t, status.Endpoint{Ready: true, Deltas: 100}, output.Status.Load())
		})
	}
}

func TestAStalledStreamIsShownAndSurvivesAPanicInMidWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		text, output := bufio.NewReaderSize(r, 16), stdout(w)
		j, _ := startOutput(t, simdisk.New(), output, 100)
		got := readLines(t, text, 3)
		time.Sleep(time.Minute)
		assert.Equal(t, "waiting for a program to read it", output.Status.Load().Problem)

		j.output.Tell(sabotage{new(sync.Once)})
		synctest.Wait()
		assert.Equal(t, lines(0, 100), got+readLines(t, text, 97))
		j.output.Tell(messages.StopOutput{})
		synctest.Wait()
		assert.True(t, j.stopped)
		assert.Equal(t, status.Endpoint{Ready: true, Deltas: 100}, output.Status.Load())
	})
}

// cramped takes so many bytes, and then is full.
type cramped struct {
	sync.Mutex
	strings.Builder
	room int
}

func (c *cramped) Write(p []byte) (n int, err error) {
	c.Lock()
	defer c.Unlock()
	if n, _ = c.Builder.Write(p[:min(len(p), c.room-c.Len())]); n < len(p) {
		err = syscall.ENOSPC
	}
	return n, err
}

func TestAFailedWriteToAStreamGoesOnAtTheSameByte(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		got := &cramped{room: 1000}
		output := stdout(got)
		startOutput(t, simdisk.New(), output, 100)
		time.Sleep(time.Hour)
		assert.Equal(t, syscall.ENOSPC.Error(), output.Status.Load().Problem)

		got.Lock()
		got.room = 1 << 20
		got.Unlock()
		time.Sleep(lastRetry)
		synctest.Wait()
		assert.Equal(t, lines(0, 100), got.String())
	})
}

func TestNamesOfTheStandardStreamsAreNeverTakenForFiles(t *testing.T) {
	disk := simdisk.New()
	for _, name := range []string{"-", "/dev/stdout", "/dev/stderr", "/dev/fd/3", "/proc/self/fd/1"} {
		disk.Put(name, nil) // As when the shell has redirected it.
		assert.True(t, Output{Path: name, Disk: disk}.IsStream(), name)
	}
	assert.False(t, Output{Path: "/dev/shm/deltas.jsonl", Disk: disk}.IsStream())
}
