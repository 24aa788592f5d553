package lineio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/edgelinkd/edgelinkd/internal/store"
)

const (
	checkpointVersion = 1
	checkpointFixed   = 22
	// headSize reaches past the timestamp of a usual delta.
	headSize = 512
)

// checkpoint describes a file that holds, synced, all before a place in the journal.
type checkpoint struct {
	// claimed says that anything after size is ours, and may be cut.
	claimed bool
	size    int64
	// sum is a hash of the last bytes before size, by which the file is known again.
	sum uint64
	// day is when the file was begun, in days since 1970.
	day int32
	// head is the first bytes that we write to an empty file, which has nothing to hash.
	head []byte
}

func (c checkpoint) encode() []byte {
	state := []byte{checkpointVersion, 0}
	if c.claimed {
		state[1] = 1
	}
	state = binary.LittleEndian.AppendUint64(state, uint64(c.size))
	state = binary.LittleEndian.AppendUint64(state, c.sum)
	state = binary.LittleEndian.AppendUint32(state, uint32(c.day))
	return append(state, c.head...)
}

// parseCheckpoint takes no state for no claim on any file.
func parseCheckpoint(state []byte) (checkpoint, error) {
	if len(state) == 0 {
		return checkpoint{}, nil
	}
	if state[0] != checkpointVersion {
		return checkpoint{}, fmt.Errorf("the output's place was %w (format %d)", store.ErrVersion, state[0])
	}
	if len(state) < checkpointFixed || state[1] > 1 || binary.LittleEndian.Uint64(state[2:]) > math.MaxInt64 {
		return checkpoint{}, errors.New("the output's place is malformed")
	}
	return checkpoint{
		claimed: state[1] == 1,
		size:    int64(binary.LittleEndian.Uint64(state[2:])),
		sum:     binary.LittleEndian.Uint64(state[10:]),
		day:     int32(binary.LittleEndian.Uint32(state[18:])),
		head:    state[checkpointFixed:],
	}, nil
}
