package bonding

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAMeterFollowsTheCalendarAndSurvivesAWrongClock(t *testing.T) {
	var m meter
	for _, step := range []struct {
		wall       string
		day, month int64
	}{
		{"2026-01-30 23:59", 1, 1},
		{"2026-01-31 00:01", 1, 1}, // the billing day
		{"2026-01-31 12:00", 2, 2},
		{"1970-01-01 00:00", 3, 3}, // a boot without a clock buys nothing
		{"2026-01-31 13:00", 4, 4},
		{"2037-06-01 00:00", 1, 1}, // a wild step forward cannot be told from a long lay-up,
		{"2026-01-31 14:00", 6, 6}, // but the way back forgives nothing
		{"2026-02-27 00:00", 1, 7},
		{"2026-02-28 00:00", 1, 1}, // February has no 31st
		{"2026-03-30 00:00", 1, 2},
		{"1970-01-01 00:00", 2, 3}, // nor do two wrong times in a row
		{"2024-05-05 00:00", 3, 4},
		{"2026-03-30 01:00", 4, 5},
		{"2037-06-01 00:00", 1, 1},
		{"2026-04-04 00:00", 2, 2},
		{"2026-06-06 00:00", 1, 1}, // and the days after a wild step are not taken for early ones
	} {
		wall, err := time.Parse("2006-01-02 15:04", step.wall)
		require.NoError(t, err)
		m.advance(wall, 31)
		m.add(1)
		require.Equal(t, [2]int64{step.day, step.month}, [2]int64{m.Day.Current.Bytes, m.Month.Current.Bytes}, step.wall)
	}
}

func FuzzMeter(f *testing.F) {
	f.Add((&meter{Day: tally{Current: period{Key: 3, Bytes: 5}}}).encode())
	f.Fuzz(func(t *testing.T, stored []byte) {
		var m meter
		if m.decode(stored) == nil {
			require.Equal(t, stored[:len(m.encode())], m.encode())
		}
	})
}
