package signalkio

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/edgelinkd/edgelinkd/messages"
)

func TestATargetThatComesRoundAgainStopsButTheVesselMayRepeatItself(t *testing.T) {
	stamped := func(context string, second, log int) string {
		return fmt.Sprintf(`{"context":%q,"updates":[{"$source":"ais","timestamp":"2026-01-01T00:00:0%dZ","values":[{"path":"log","value":%d}]}]}`, context, second, log)
	}
	b := newBench(false)
	reports := []string{stamped(target, 1, 1), stamped(target, 2, 2), stamped(target, 3, 2), stamped(boat, 1, 1)}
	assert.Equal(t, reports, b.deliver(batch(messages.Live, 1, reports...)))
	assert.Equal(t, reports[3:], b.deliver(batch(messages.Live, 5, reports...)))
}
