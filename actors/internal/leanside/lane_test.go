package leanside

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/delta"
	"github.com/edgelinkd/edgelinkd/wire/dense"
)

func TestASeldomUsedLaneHoldsNoStateUntilItIsBusy(t *testing.T) {
	var lane laneDecoder
	encoder := dense.NewEncoder()
	for i := range 2 * maxWakings {
		d, err := delta.Parse(fmt.Appendf(nil, `{"updates":[{"values":[{"path":"p%d","value":%d}]}]}`, i%7, i*i))
		require.NoError(t, err)
		lines, err := lane.decode(encoder.Encode(nil, []delta.Delta{d}), false)
		require.NoError(t, err)
		require.Equal(t, string(d.JSON())+"\n", string(lines))
		require.Equal(t, i >= maxWakings, lane.awake != nil, "after block %d", i)
	}
}
