package store

import (
	"bytes"
	_ "embed"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// dictionary is standard Signal K keys and paths, which a block of one second
// would otherwise have to spell out. It is part of the format: never edit it.
//
//go:embed dictionary.bin
var dictionary []byte

const (
	dictionaryID = 1
	zstdWindow   = 128 << 10
)

// packer is shared because an encoder holds nearly a megabyte of tables.
var packer struct {
	sync.Mutex
	encoder *zstd.Encoder
	out     bytes.Buffer
}

// pack compresses. It uses the stream interface since EncodeAll waits on a
// channel, which would tie the shared encoder to one synctest bubble.
func pack(raw []byte) []byte {
	packer.Lock()
	defer packer.Unlock()
	if packer.encoder == nil {
		packer.encoder = must(zstd.NewWriter(nil,
			zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1), zstd.WithLowerEncoderMem(true),
			zstd.WithWindowSize(zstdWindow), zstd.WithEncoderCRC(false), zstd.WithEncoderDictRaw(dictionaryID, dictionary)))
	}
	packer.out.Reset()
	packer.encoder.ResetContentSize(&packer.out, int64(len(raw)))
	must(packer.encoder.Write(raw))
	must(0, packer.encoder.Close())
	packed := bytes.Clone(packer.out.Bytes())
	if packer.out.Cap() > 2*maxBlock {
		packer.out = bytes.Buffer{}
	}
	return packed
}

// must is for errors that only wrong constants could cause.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// unpacker decompresses. Its zero value is ready, and it runs no goroutine.
type unpacker struct{ decoder *zstd.Decoder }

// unpack allocates size bytes, which the caller has bounded, and no more.
func (u *unpacker) unpack(packed []byte, size int) ([]byte, error) {
	// With this much spare room the decoder may use its faster, overshooting copies.
	const slack = 16
	if u.decoder == nil {
		u.decoder = must(zstd.NewReader(nil,
			zstd.WithDecoderConcurrency(1), zstd.WithDecoderLowmem(true), zstd.WithDecodeAllCapLimit(true),
			zstd.WithDecoderMaxMemory(maxSnapshot), zstd.WithDecoderDictRaw(dictionaryID, dictionary)))
	}
	raw, err := u.decoder.DecodeAll(packed, make([]byte, 0, size+slack))
	if err != nil || len(raw) != size {
		return nil, ErrDamaged
	}
	return raw, nil
}
