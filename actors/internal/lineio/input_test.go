package lineio

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/textfile"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// vessel is what an input sends to.
type vessel struct {
	input     *runtime.Ref
	figures   status.Cell[status.Endpoint]
	text, log strings.Builder
	sizes     []int
	ended     chan messages.InputEnded
}

func startInput(t *testing.T, source *Source, accepting bool) *vessel {
	v, self := &vessel{input: new(runtime.Ref), ended: make(chan messages.InputEnded, 1)}, new(runtime.Ref)
	system := runtime.NewSystem(runtime.Options{Log: slog.New(slog.NewTextHandler(&v.log, nil))})
	t.Cleanup(func() { assert.NoError(t, errors.Join(system.Stop(context.Background()), source.Close())) })
	system.Spawn(self, runtime.Spec{Name: "selector", New: func() runtime.Actor {
		return runtime.Func(func(_ *runtime.Context, message runtime.Message) {
			switch m := message.(type) {
			case messages.Deltas:
				before := v.text.Len()
				for _, d := range m.Deltas {
					v.text.WriteString(string(d.JSON()) + "\n")
				}
				if v.sizes = append(v.sizes, v.text.Len()-before-len(m.Deltas)); accepting {
					v.input.Tell(messages.Accepted{})
				}
			case messages.InputEnded:
				v.ended <- m
			}
		})
	}})
	system.Spawn(v.input, panicky(source.Spec(self, &v.figures)))
	return v
}

func write(t *testing.T, w io.Writer, text string) {
	_, err := io.WriteString(w, text)
	require.NoError(t, err)
	synctest.Wait()
}

func TestALineIsSentAtOnceAndHalfALineSurvivesAPanic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		v := startInput(t, NewSource("-", r), true)
		write(t, w, line(0)+line(1)[:20])
		assert.Equal(t, line(0), v.text.String())
		assert.True(t, v.figures.Load().Ready)

		v.input.Tell(sabotage{new(sync.Once)})
		write(t, w, line(1)[20:]+strings.TrimSpace(line(2)))
		require.NoError(t, w.Close())
		require.NoError(t, (<-v.ended).Err)
		assert.Equal(t, lines(0, 3), v.text.String())
	})
}

func TestAFloodIsHeldToTheWindowAndNotReadAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := lines(0, 40_000)
		r := strings.NewReader(all)
		v := startInput(t, NewSource("-", r), false)
		synctest.Wait()
		v.input.Tell(sabotage{new(sync.Once)})
		synctest.Wait()
		assert.Len(t, v.sizes, messages.InputWindow)
		assert.Less(t, len(all)-r.Len()-v.text.Len(), messages.MaxBatchText+textfile.ReadSize)

		for len(v.ended) == 0 {
			v.input.Tell(messages.Accepted{})
			synctest.Wait()
		}
		assert.True(t, all == v.text.String())
		for _, size := range v.sizes[messages.InputWindow : len(v.sizes)-1] {
			assert.InDelta(t, messages.MaxBatchText-textfile.ReadSize/2, size, textfile.ReadSize/2+100)
		}
	})
}

func TestStoppingSendsWhatWasReadAndAReloadGoesOnFromThere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		source := NewSource("-", r)
		before := startInput(t, source, false)
		for n := range 10 {
			write(t, w, line(n))
		}
		before.input.Tell(messages.StopInput{})
		require.NoError(t, (<-before.ended).Err)
		assert.Equal(t, lines(0, 10), before.text.String())

		write(t, w, line(10)) // The read that was under way takes this.
		after := startInput(t, source, true)
		write(t, w, line(11))
		require.NoError(t, w.Close())
		require.NoError(t, (<-after.ended).Err)
		assert.Equal(t, lines(10, 12), after.text.String())
	})
}

func TestBadLinesAreCountedAndNamedWithoutFloodingTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := startInput(t, NewSource("-", strings.NewReader(line(0)+strings.Repeat("nonsense\n", 50_000)+"[]\n"+line(1))), true)
		require.NoError(t, (<-v.ended).Err)
		assert.Equal(t, lines(0, 2), v.text.String())
		assert.EqualValues(t, 50_001, v.figures.Load().Refused)
		assert.Regexp(t, "^line 50002: .*expected a JSON object", v.figures.Load().LastRefusal)
		assert.Contains(t, v.log.String(), "line 2: ")
		assert.Equal(t, loggedRefusals+2, strings.Count(v.log.String(), "\n"))
	})
}

func TestAnInputThatCannotBeReadEndsWithTheCause(t *testing.T) {
	v := startInput(t, NewSource(filepath.Join(t.TempDir(), "missing"), nil), true)
	assert.ErrorIs(t, (<-v.ended).Err, fs.ErrNotExist)

	broken := errors.New("unplugged")
	v = startInput(t, NewSource("-", io.MultiReader(strings.NewReader(line(0)), iotest.ErrReader(broken))), true)
	assert.ErrorIs(t, (<-v.ended).Err, broken)
	assert.Equal(t, line(0), v.text.String())
	assert.Equal(t, "cannot read standard input: unplugged", v.figures.Load().Problem)
}
