package runtime

import (
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

func TestAStuckActorMissesTheRollCallAndHoldsUpItsTreesRemoval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		system, parent, child := NewSystem(Options{}), new(Ref), new(Ref)
		var stopped, removed atomic.Bool
		system.Spawn(parent, Spec{Name: "parent", New: func() Actor {
			return Func(func(ctx *Context, message Message) {
				switch message.(type) {
				case Started:
					ctx.Spawn(child, Spec{Name: "child", New: func() Actor {
						return Func(func(_ *Context, message Message) {
							if gate, ok := message.(chan struct{}); ok {
								<-gate
							}
						})
					}})
				case Stopped:
					stopped.Store(true)
				}
			})
		}})
		for range 2 {
			synctest.Wait()
			require.Empty(t, system.RollCall())
		}
		gate := make(chan struct{})
		child.Tell(gate)
		synctest.Wait()
		system.RollCall()
		synctest.Wait()
		require.Equal(t, []string{"/parent/child"}, system.RollCall())

		go func() { removed.Store(system.Remove(t.Context(), parent) == nil && stopped.Load()) }()
		synctest.Wait()
		require.False(t, removed.Load())
		close(gate)
		synctest.Wait()
		require.True(t, removed.Load())
		require.Empty(t, system.Tree())
		require.NoError(t, system.Remove(t.Context(), parent))
		require.NoError(t, system.Stop(t.Context()))
	})
}
