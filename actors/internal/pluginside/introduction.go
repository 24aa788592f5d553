package pluginside

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
)

const (
	introductionVersion = 1
	introductionSize    = 1 + 3*8 + 2*4
)

// introduction is what an edgelinkd vessel seals into its HELLO. It makes even
// a v2 HELLO authentic, and keeps the vessel's name from onlookers.
type introduction struct {
	pipe.Identity
	// epoch tells apart the streams of one run. Each numbers its packets afresh.
	epoch uint64
	// first is the oldest packet that the vessel still has.
	first uint32
	// quiet is the longest that it means to stay silent.
	quiet time.Duration
}

func (i introduction) bytes() []byte {
	dst := []byte{introductionVersion}
	for _, number := range [...]uint64{i.Spool, i.Run, i.epoch} {
		dst = binary.BigEndian.AppendUint64(dst, number)
	}
	dst = binary.BigEndian.AppendUint32(dst, i.first)
	return append(binary.BigEndian.AppendUint32(dst, uint32(i.quiet/time.Second)), i.Self...)
}

func parseIntroduction(b []byte) (i introduction, ok bool) {
	if len(b) < introductionSize || b[0] != introductionVersion || !utf8.Valid(b[introductionSize:]) {
		return i, false
	}
	i.Spool, i.Run, i.epoch = binary.BigEndian.Uint64(b[1:]), binary.BigEndian.Uint64(b[9:]), binary.BigEndian.Uint64(b[17:])
	i.first, i.Self = binary.BigEndian.Uint32(b[25:]), string(b[introductionSize:])
	i.quiet = time.Duration(binary.BigEndian.Uint32(b[29:])) * time.Second
	return i, true
}

// compare orders the streams of one spool by age.
func (i introduction) compare(other introduction) int {
	return cmp.Or(cmp.Compare(i.Run, other.Run), cmp.Compare(i.epoch, other.epoch))
}

// contextFor makes up a lasting context for a vessel that does not say its own.
func contextFor(name string) string {
	id := sha256.Sum256([]byte("edgelinkd vessel " + name))
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // Signal K's schema wants a version 4 UUID.
	return fmt.Sprintf("vessels.urn:mrn:signalk:uuid:%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:16])
}
