package runtime

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	goruntime "runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"
)

func spec(name string, onPanic Recovery, receive Func) Spec {
	return Spec{Name: name, OnPanic: onPanic, New: func() Actor { return receive }}
}

// family starts a parent with one child, and returns how often the parent has started.
func family(sim *Simulator, child *Ref, childSpec Spec) (*System, *int) {
	system, starts := sim.NewSystem(Options{}), new(int)
	system.Spawn(new(Ref), spec("parent", Restart, func(ctx *Context, message Message) {
		if _, ok := message.(Started); ok {
			*starts++
			ctx.Spawn(child, childSpec)
		}
	}))
	sim.Run(0)
	return system, starts
}

func TestASeedFixesTheTrace(t *testing.T) {
	run := func(seed uint64) string {
		sim := NewSimulator(seed)
		var log strings.Builder
		sim.Observe = func(_ *System, path string, message Message) {
			fmt.Fprintln(&log, sim.Now(), path, message)
			if sim.Rand().IntN(40) == 0 {
				panic("injected")
			}
		}
		system, refs := sim.NewSystem(Options{}), make([]Ref, 4)
		for i := range refs {
			system.Spawn(&refs[i], spec(fmt.Sprint(i), Retry, func(ctx *Context, message Message) {
				if _, ok := message.(int); !ok {
					refs[(i+1)%4].Tell(i)
					refs[(i+2)%4].Tell(i)
					ctx.WakeAt(ctx.Now().Add(time.Second))
				}
			}))
		}
		sim.Run(time.Minute)
		return log.String()
	}
	require.Equal(t, run(1), run(1))
	require.NotEqual(t, run(1), run(2))
}

func TestRecovery(t *testing.T) {
	for name, c := range map[string]struct {
		onPanic      Recovery
		panics       int
		handled      []string
		parentStarts int
	}{
		"restart drops the message in hand": {Restart, 1, []string{"next"}, 1},
		"retry hands it over again":         {Retry, 1, []string{"bad", "next"}, 1},
		"a second panic on it escalates":    {Retry, 2, nil, 2},
		"escalate restarts the parent":      {Escalate, 1, nil, 2},
	} {
		t.Run(name, func(t *testing.T) {
			sim, child := NewSimulator(1), new(Ref)
			var handled []string
			_, starts := family(sim, child, spec("child", c.onPanic, func(_ *Context, message Message) {
				if text, ok := message.(string); ok {
					if c.panics--; c.panics >= 0 {
						panic(text)
					}
					handled = append(handled, text)
				}
			}))
			child.Tell("bad")
			child.Tell("next")
			sim.Run(time.Minute)
			require.Equal(t, c.handled, handled)
			require.Equal(t, c.parentStarts, *starts)
		})
	}
}

func TestBackoffIsCappedAndOnlyIsolatedActorsNeverEscalate(t *testing.T) {
	for _, isolated := range []bool{true, false} {
		sim := NewSimulator(1)
		var began []time.Time
		hopeless := spec("child", Restart, func(ctx *Context, message Message) {
			if _, ok := message.(Started); ok {
				began = append(began, ctx.Now())
				panic("again")
			}
		})
		hopeless.Isolated = isolated
		system, starts := family(sim, new(Ref), hopeless)
		sim.Run(10 * time.Minute)
		require.Equal(t, isolated, *starts == 1)
		require.Equal(t, 2*firstBackoff, began[3].Sub(began[2]))
		if isolated {
			require.Equal(t, maxBackoff, began[len(began)-1].Sub(began[len(began)-2]))
			require.Equal(t, Node{Path: "/parent/child", Restarts: int64(len(began)), LastPanic: "again"}, system.Tree()[1])
		}
	}
}

func TestADeadlineDiesWithItsIncarnation(t *testing.T) {
	sim, child, ticks := NewSimulator(1), new(Ref), 0
	family(sim, child, spec("child", Restart, func(ctx *Context, message Message) {
		switch message := message.(type) {
		case time.Duration:
			ctx.WakeAt(ctx.Now().Add(message))
		case string:
			panic(message)
		case Tick:
			ticks++
		}
	}))
	child.Tell(time.Second)
	child.Tell("crash")
	sim.Run(time.Minute)
	require.Zero(t, ticks)

	child.Tell(time.Second)
	child.Tell(time.Hour)
	sim.Run(time.Minute)
	require.Zero(t, ticks, "a replaced deadline fired")
	sim.Run(time.Hour)
	require.Equal(t, 1, ticks)
}

// Under qemu-arm this is the test that Proto.Actor's registry would fail.
func TestManyActorsRunOnOneGoroutineEachAndStopChildrenFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const count = 200
		before := goruntime.NumGoroutine()
		system, refs, stopped := NewSystem(Options{}), make([]Ref, count), make(chan string, count+1)
		report := func(name string, message Message) {
			if _, ok := message.(Stopped); ok {
				stopped <- name
			}
		}
		system.Spawn(new(Ref), spec("parent", Restart, func(ctx *Context, message Message) {
			report("parent", message)
			if _, ok := message.(Started); ok {
				for i := range refs {
					ctx.Spawn(&refs[i], spec(fmt.Sprint(i), Restart, func(_ *Context, message Message) { report("child", message) }))
				}
			}
		}))
		synctest.Wait()
		require.Len(t, system.Tree(), count+1)
		require.InDelta(t, before+count+2, goruntime.NumGoroutine(), 2)

		require.NoError(t, system.Stop(context.Background()))
		for range count {
			require.Equal(t, "child", <-stopped)
		}
		require.Equal(t, "parent", <-stopped)
		require.False(t, refs[0].Offer("late", 1))
	})
}

func TestATaskEndsWithItsActorAndItsPanicCrashesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system, ended := NewSystem(Options{}), make(chan struct{})
		system.Spawn(new(Ref), spec("reader", Restart, func(ctx *Context, message Message) {
			if message == (Started{}) {
				ctx.Go(func(task context.Context) { <-task.Done(); close(ended) })
				ctx.Go(func(context.Context) { panic("read failed") })
			}
		}))
		<-ended
		synctest.Wait()
		require.Equal(t, "read failed", system.Tree()[0].LastPanic)
		require.NoError(t, system.Stop(context.Background()))
	})
}

// An actor asks "is it due?" and then "when is it due?". If time passed in between,
// the answers could be "not yet" and "not in the future", and it would sleep for ever.
func TestTimeStandsStillWithinAMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system, began, ticked := NewSystem(Options{}), time.Now(), make(chan struct{})
		var now, clock []time.Duration
		system.Spawn(new(Ref), spec("slow", Restart, func(ctx *Context, message Message) {
			first := ctx.Now()
			time.Sleep(time.Second)
			now, clock = append(now, first.Sub(began), ctx.Now().Sub(began)), append(clock, ctx.Clock().Sub(began))
			switch message.(type) {
			case Started:
				ctx.WakeAt(first.Add(time.Millisecond))
			case Tick:
				close(ticked)
			}
		}))
		<-ticked
		require.NoError(t, system.Stop(context.Background()))
		const s = time.Second
		require.Equal(t, []time.Duration{0, 0, s, s, 2 * s, 2 * s}, now, "for Started, Tick and Stopped")
		require.Equal(t, []time.Duration{s, 2 * s, 3 * s}, clock)
	})
}

func TestOfferShedsAtTheLimit(t *testing.T) {
	sim, child := NewSimulator(1), new(Ref)
	family(sim, child, spec("child", Restart, func(*Context, Message) {}))
	require.True(t, child.Offer(1, 2))
	require.True(t, child.Offer(2, 2))
	require.False(t, child.Offer(3, 2))
	sim.Run(0)
	require.True(t, child.Offer(4, 2))
}

func TestComplaintsDoNotFloodTheLog(t *testing.T) {
	sim, ref := NewSimulator(1), new(Ref)
	var log bytes.Buffer
	system := sim.NewSystem(Options{Log: slog.New(slog.NewTextHandler(&log, nil))})
	system.Spawn(ref, spec("grumpy", Restart, func(ctx *Context, _ Message) {
		ctx.Complain("junk")
		ctx.WakeAt(ctx.Now().Add(time.Second))
	}))
	sim.Run(90 * time.Second)
	require.Equal(t, 2, strings.Count(log.String(), "junk"))
	require.Contains(t, log.String(), "similar=59")
}

type tracedMessage struct{ span trace.SpanContext }

func (m tracedMessage) SpanContext() trace.SpanContext { return m.span }

func TestOnlySampledMessagesGetASpan(t *testing.T) {
	spans := tracetest.NewSpanRecorder()
	tracer := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(spans)).Tracer("test")
	_, parent := tracer.Start(context.Background(), "parent")
	sim, ref := NewSimulator(1), new(Ref)
	sim.NewSystem(Options{Tracer: tracer}).Spawn(ref, spec("codec", Restart, func(*Context, Message) {}))
	sim.Run(0)
	ref.Tell(tracedMessage{})
	ref.Tell(tracedMessage{parent.SpanContext()})
	sim.Run(0)
	require.Len(t, spans.Ended(), 1)
	require.Equal(t, "codec", spans.Ended()[0].Name())
	require.Equal(t, parent.SpanContext().SpanID(), spans.Ended()[0].Parent().SpanID())
}
