package shore

import (
	"cmp"
	"encoding/binary"
	"maps"
	"slices"

	"github.com/edgelinkd/edgelinkd/internal/spans"
)

// Forgetting here can only let a repeat through. It never loses anything.
const (
	// maxRanges is twice what a vessel lets its own backlog split into.
	maxRanges = 32768
	// The spools remembered for a fleet's key, which is one boat's, and for the shared key.
	maxEnrolledSpools, maxSharedSpools = 8, 16384
	// maxFingerprints is about a day and a half of one plugin's payloads.
	maxFingerprints = 1 << 17
	seenVersion     = 1
)

// seen is what the journal has taken in, by which it knows a repeat. It can be
// rebuilt from its checkpoint and the records after that.
type seen struct {
	// owners is keyed by name in the fleet, or "" for the shared key, so that
	// one boat cannot make another's data look like repeats.
	owners map[string]map[uint64]*spool
	// fingerprints is oldest first.
	fingerprints []uint64
	known        map[uint64]struct{}
}

type spool struct {
	offsets spans.Set
	// position is that of its latest record.
	position uint64
}

func newSeen() *seen {
	return &seen{owners: map[string]map[uint64]*spool{}, known: map[uint64]struct{}{}}
}

func (r record) owner() string {
	if r.enrolled {
		return r.Vessel
	}
	return ""
}

// novel returns the record without the deltas that were seen before.
func (s *seen) novel(r record) record {
	if _, repeated := s.known[r.Fingerprint]; repeated {
		r.Lines = nil
	}
	known := s.owners[r.owner()][r.Spool]
	for _, offsets := range r.Offsets {
		if known != nil && len(known.offsets.Within(offsets)) > 0 {
			r.Batch = filter(r.Batch, func(offset uint64, line []byte) []byte {
				if known.offsets.Has(offset) {
					return nil
				}
				return line
			})
			break
		}
	}
	return r
}

func (s *seen) add(r record) {
	if r.Fingerprint != 0 {
		s.addFingerprint(r.Fingerprint)
	}
	if r.Spool == 0 || r.Preview {
		return
	}
	known := s.spool(r.owner(), r.Spool)
	known.position = r.Position
	known.offsets.AddAll(r.Offsets)
	known.offsets = known.offsets[max(len(known.offsets)-maxRanges, 0):]
}

func (s *seen) addFingerprint(fingerprint uint64) {
	if len(s.fingerprints) >= maxFingerprints {
		delete(s.known, s.fingerprints[0])
		s.fingerprints = s.fingerprints[1:]
	}
	s.fingerprints, s.known[fingerprint] = append(s.fingerprints, fingerprint), struct{}{}
}

func (s *seen) spool(owner string, id uint64) *spool {
	spools := s.owners[owner]
	if spools == nil {
		spools = map[uint64]*spool{}
		s.owners[owner] = spools
	}
	if spools[id] == nil {
		if len(spools) >= maxSharedSpools || owner != "" && len(spools) >= maxEnrolledSpools {
			delete(spools, slices.MinFunc(slices.Collect(maps.Keys(spools)), func(a, b uint64) int { return cmp.Compare(spools[a].position, spools[b].position) }))
		}
		spools[id] = new(spool)
	}
	return spools[id]
}

// checkpoint encodes the state as it is after every record below position of a journal.
func (s *seen) checkpoint(journal, position uint64) []byte {
	dst := binary.AppendUvarint(binary.AppendUvarint([]byte{seenVersion}, journal), position)
	dst = binary.AppendUvarint(dst, uint64(len(s.fingerprints)))
	for _, fingerprint := range s.fingerprints {
		dst = binary.AppendUvarint(dst, fingerprint)
	}
	for _, owner := range slices.Sorted(maps.Keys(s.owners)) {
		for _, id := range slices.Sorted(maps.Keys(s.owners[owner])) {
			known := s.owners[owner][id]
			dst = binary.AppendUvarint(binary.AppendUvarint(appendText(dst, owner), id), known.position)
			dst = spans.Append(dst, 0, known.offsets)
		}
	}
	return dst
}

func parseCheckpoint(stored []byte) (s *seen, journal, position uint64, err error) {
	f, err := versioned(stored, seenVersion)
	if err != nil {
		return nil, 0, 0, err
	}
	s, journal, position = newSeen(), f.number(), f.number()
	for range f.count() {
		s.addFingerprint(f.number())
	}
	for len(f.rest) > 0 && !f.failed {
		known := s.spool(f.text(), f.number())
		known.position = f.number()
		known.offsets.AddAll(f.ranges(0))
	}
	if f.failed {
		return nil, 0, 0, errDamaged
	}
	return s, journal, position, nil
}
