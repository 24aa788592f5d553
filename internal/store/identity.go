package store

import "math"

const (
	identityName = "id"
	// runGap is the least distance from any saved number to the next run's first.
	runGap = 1 << 24
	// maxRunStep bounds the random part, which keeps apart two runs that start
	// from the same state. It leaves room for some sixteen million runs.
	maxRunStep = 1 << 40
	// lastRunAfter is the highest number that leaves room for another run.
	lastRunAfter = math.MaxInt64 - 2*maxRunStep
)

// identity is a log's id and a number that it has reached. Both are also in
// the segments, but those come and go.
type identity struct {
	slot  *Slot
	id    uint64
	saved uint64
}

func (i *identity) load(disk FS, path string) (err error) {
	if i.slot, err = readSlot(disk, path); err != nil {
		return err
	}
	if value, _ := i.slot.Load(); len(value) == 16 { // The segments make up for damage.
		i.id, i.saved = le.Uint64(value), le.Uint64(value[8:])
	}
	return nil
}

// save writes once in each run, and then often enough to stay within runGap of next.
func (i *identity) save(next uint64) error {
	if next-i.saved < runGap/2 {
		return nil
	}
	defer i.slot.release()
	if err := i.slot.Store(le.AppendUint64(le.AppendUint64(nil, i.id), next)); err != nil {
		return err
	}
	if err := i.slot.Sync(); err != nil {
		return err
	}
	i.saved = next
	return nil
}
