package leanside

import (
	"bytes"
	"sync"

	"github.com/edgelinkd/edgelinkd/wire/dense"
)

const (
	// A lane stays awake once it has carried maxDormantText, about a minute of a boat's
	// data, or has been woken maxWakings times or for maxReplayedText in all.
	maxDormantText, maxWakings, maxReplayedText = 768 << 10, 64, 4 << 20
	// maxDormantBytes is half of what the smallest dense state takes.
	maxDormantBytes = 32 << 10
)

// laneDecoder is a lane's dense decoder. Its state takes hundreds of kilobytes,
// and the blocks that made it only a few, so a lane that is seldom used keeps
// those instead and decodes them again. That spares a fleet's shore a second
// state for each vessel after a short outage or an alarm.
type laneDecoder struct {
	awake                *dense.Decoder
	blocks               [][]byte
	size, text, replayed int
}

// scratch spares each block the garbage of a growing buffer.
var scratch = sync.Pool{New: func() any { return new([]byte) }}

func (l *laneDecoder) decode(block []byte, busy bool) ([]byte, error) {
	buffer := scratch.Get().(*[]byte)
	defer scratch.Put(buffer)
	codec := l.awake
	if codec == nil {
		codec, l.replayed = dense.NewDecoder(), l.replayed+l.text
		for _, earlier := range l.blocks {
			*buffer, _ = codec.Decode((*buffer)[:0], earlier) // An error would stand for the next block too.
		}
	}
	var err error
	*buffer, err = codec.Decode((*buffer)[:0], block)
	if l.awake == nil {
		l.blocks, l.size, l.text = append(l.blocks, bytes.Clone(block)), l.size+len(block), l.text+len(*buffer)
		if busy || err != nil || l.size > maxDormantBytes || l.text > maxDormantText || l.replayed > maxReplayedText || len(l.blocks) > maxWakings {
			*l = laneDecoder{awake: codec}
		}
	}
	return bytes.Clone(*buffer), err
}
