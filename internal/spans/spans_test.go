package spans

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/messages"
)

func TestASetAgreesWithABitmap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var set Set
	var model [120]bool
	for step := range 2000 {
		first := random.Uint64N(100)
		r := messages.Range{First: first, End: first + random.Uint64N(12)}
		add, overlap := random.IntN(2) == 0, uint64(0)
		for offset := r.First; offset < r.End; offset++ {
			if model[offset] {
				overlap++
			}
			model[offset] = add
		}
		require.Equal(t, overlap, Count(set.Within(r)), "step %d", step)
		if add {
			set.Add(r)
		} else {
			set.Remove(r)
		}
		var want []messages.Range
		for offset, has := range model {
			if has != set.Has(uint64(offset)) {
				t.Fatalf("step %d: offset %d", step, offset)
			}
			if has {
				want = Extend(want, uint64(offset))
			}
		}
		require.Equal(t, Append(nil, 0, want), Append(nil, 0, set), "step %d", step)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Append(nil, 7, []messages.Range{{First: 3, End: 5}, {First: 1 << 50, End: 1<<50 + 1}}), uint64(7))
	f.Fuzz(func(t *testing.T, src []byte, base uint64) {
		if ranges, _, err := Parse(src, base); err == nil {
			again, rest, err := Parse(Append(nil, base, ranges), base)
			require.NoError(t, err)
			require.Empty(t, rest)
			require.Equal(t, ranges, again)
		}
	})
}
