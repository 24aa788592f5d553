package store_test

import (
	"bytes"
	"io/fs"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

func openSlot(t *testing.T, disk *simdisk.Disk) (*store.Slot, []byte) {
	slot, err := store.OpenSlot(disk, "state/place")
	require.NoError(t, err)
	value, err := slot.Load()
	require.NoError(t, err)
	return slot, value
}

func flaky(random *rand.Rand) func(simdisk.Op, string) error {
	return func(op simdisk.Op, _ string) error {
		if op.Changes() && random.IntN(8) == 0 {
			return syscall.EIO
		}
		return nil
	}
}

func numbered(n byte) []byte { return bytes.Repeat([]byte{n}, 1000+int(n)) }

func TestASlotNeverFallsBehindItsLastSync(t *testing.T) {
	for seed := range *seeds {
		disk, random := simdisk.New(), rand.New(rand.NewPCG(seed, 0))
		slot, value := openSlot(t, disk)
		require.Nil(t, value)
		require.NoError(t, slot.Store(numbered(0)))
		require.NoError(t, slot.Sync())
		disk.Fail(flaky(random))
		var synced, current byte
		for n := byte(1); n < 200; n++ {
			switch random.IntN(6) {
			case 0:
				if slot.Sync() == nil && current > 0 {
					synced = current
				}
			case 1:
				disk.Crash(random)
				fallthrough
			case 2:
				slot, value = openSlot(t, disk)
				require.Equal(t, numbered(value[0]), value, "seed %d", seed)
				require.GreaterOrEqual(t, value[0], synced, "seed %d", seed)
				current = 0
			default:
				_, current = slot.Store(numbered(n)), n
			}
		}
	}
}

func TestASlotWorksOnAFullDiskAndSyncsOnlyChanges(t *testing.T) {
	disk := simdisk.New()
	slot, _ := openSlot(t, disk)
	disk.SetCapacity(0)
	before := disk.Syncs()
	for n := range byte(3) {
		require.NoError(t, slot.Store(bytes.Repeat([]byte{n}, store.MaxSlotValue)))
		require.NoError(t, slot.Sync())
		require.NoError(t, slot.Sync())
	}
	assert.Equal(t, before+3, disk.Syncs())
	assert.ErrorContains(t, slot.Store(make([]byte, store.MaxSlotValue+1)), "too many")

	disk.Corrupt("state/place", 100)
	_, value := openSlot(t, disk)
	assert.EqualValues(t, 1, value[0], "the other copy")
	disk.Corrupt("state/place", 8192+100)
	slot, err := store.OpenSlot(disk, "state/place")
	require.NoError(t, err)
	_, err = slot.Load()
	assert.ErrorIs(t, err, store.ErrDamaged)
}

func TestASnapshotIsTheOldOneOrTheNew(t *testing.T) {
	for seed := range *seeds {
		disk, random := simdisk.New(), rand.New(rand.NewPCG(seed, 0))
		require.NoError(t, store.WriteFile(disk, "state/seen", numbered(1)))
		disk.Fail(flaky(random))
		failure := store.WriteFile(disk, "state/seen", numbered(2))
		disk.Crash(random)
		data, err := store.ReadFile(disk, "state/seen")
		require.NoError(t, err, "seed %d", seed)
		require.True(t, bytes.Equal(data, numbered(2)) || failure != nil && bytes.Equal(data, numbered(1)), "seed %d", seed)
	}
}

func TestASnapshotSaysWhyItCannotBeRead(t *testing.T) {
	disk := simdisk.New()
	_, err := store.ReadFile(disk, "seen")
	assert.ErrorIs(t, err, fs.ErrNotExist)

	require.NoError(t, store.WriteFile(disk, "seen", nil))
	data, err := store.ReadFile(disk, "seen")
	require.NoError(t, err)
	assert.Empty(t, data)

	fromTheFuture(disk, "seen")
	_, err = store.ReadFile(disk, "seen")
	assert.ErrorIs(t, err, store.ErrVersion)

	disk.Corrupt("seen", 13)
	_, err = store.ReadFile(disk, "seen")
	assert.ErrorIs(t, err, store.ErrDamaged)
}
