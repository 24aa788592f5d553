package arq_test

import (
	"context"
	"math/rand/v2"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// plugIn makes two serial ports at the given paths, joined by a cable that damages
// one byte in so many. It returns a function that unplugs both.
func plugIn(t *testing.T, paths [2]string, damageOneIn int) (unplug func()) {
	var masters, slaves [2]*os.File
	for i, path := range paths {
		master, slave, err := pty.Open()
		require.NoError(t, err)
		// Only a descriptor that does not block is closed while it is being read.
		descriptor, err := syscall.Dup(int(master.Fd()))
		require.NoError(t, err)
		require.NoError(t, master.Close())
		require.NoError(t, syscall.SetNonblock(descriptor, true))
		masters[i], slaves[i] = os.NewFile(uintptr(descriptor), path), slave
		require.NoError(t, os.Symlink(slave.Name(), path))
	}
	for i := range masters {
		go func() {
			random, buffer := rand.New(rand.NewPCG(1, uint64(i))), make([]byte, 4096)
			for {
				n, err := masters[i].Read(buffer)
				if err != nil {
					return
				}
				for at := range n {
					if random.IntN(damageOneIn) == 0 {
						buffer[at] = byte(random.Uint32())
					}
				}
				_, _ = masters[1-i].Write(buffer[:n])
			}
		}()
	}
	unplug = func() {
		for i, path := range paths {
			_, _, _ = os.Remove(path), masters[i].Close(), slaves[i].Close()
		}
	}
	t.Cleanup(unplug)
	return unplug
}

func TestAirhookCrossesANoisySerialCableThatIsUnpluggedForAWhile(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	paths := [2]string{filepath.Join(dir, "vessel"), filepath.Join(dir, "shore")}
	unplug := plugIn(t, paths, 3000)

	e, system := newEnds(t), runtime.NewSystem(runtime.Options{})
	defer func() { assert.NoError(t, system.Stop(context.Background())) }()
	await := func(what string, condition func() bool) {
		require.Eventually(t, func() bool { e.Lock(); defer e.Unlock(); return condition() }, time.Minute, 5*ms, what)
	}
	e.echo, e.listening = true, os.ErrNotExist
	e.startListener(system, nil, parse(t, "airhook://"+paths[1]+"?baud=921600&frame=64"))
	await("the listener opens its port", func() bool { return e.listening == nil })
	e.startLink(system, nil, pipe.Target{URL: parse(t, "airhook://"+paths[0]+"?baud=921600&frame=64")})
	e.send(messages.Live, 30, 500)
	await("all arrives", func() bool { return e.allArrived() && e.replies > 0 })

	unplug()
	await("both ends notice", func() bool { return e.problem != nil && e.listening != nil })
	e.send(messages.Live, 30, 500)
	plugIn(t, paths, 3000)
	await("all arrives again", func() bool { return e.allArrived() && e.problem == nil && e.listening == nil })

	e.Lock()
	defer e.Unlock()
	assert.Zero(t, e.resets)
	assert.Greater(t, e.billed.Out, 60*500)
	for _, node := range system.Tree() {
		assert.Empty(t, node.LastPanic, node.Path)
	}
}
