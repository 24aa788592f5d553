package bonding

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"
)

// Budget limits a link's billed bytes, in both directions together. A limit of 0 is none.
type Budget struct {
	Daily, Monthly int64
	// BillingDay is the day on which the billing month starts, or the month's last if it is shorter. Days are UTC.
	BillingDay int
	// BlockAlarms makes a spent link carry nothing at all.
	BlockAlarms bool
}

const (
	warnShare = 0.8
	// reserve is kept for the datagram that finds the budget spent, and answers still on their way.
	reserve = 2000
)

type budgetLevel int

const (
	withinBudget budgetLevel = iota
	nearlySpent
	spent
)

// meter counts a link's bytes by day and by billing month. It is stored as it is.
type meter struct {
	Day, Month tally
}

// tally counts the current period, and remembers the one before, so that a clock
// which steps away and back neither loses nor forgives anything.
type tally struct {
	Current, Previous period
}

type period struct {
	Key int64
	// Entered is what Bytes was when the clock last moved into this period.
	Bytes, Entered int64
}

func (t *tally) moveTo(key int64) {
	if key == t.Current.Key {
		return
	}
	next := period{Key: key}
	switch {
	case key == t.Previous.Key:
		next.Bytes = t.Previous.Bytes + t.Current.Bytes - t.Current.Entered
		if t.Current.Key > key+1 {
			t.Current = period{} // It was a wild step ahead, which must not make later days look early.
		}
	case max(key, t.Current.Key) < t.Previous.Key && (key < t.Current.Key || key-t.Current.Key > t.Previous.Key-key):
		t.Current.Key = key // From one early time to another, as from 1970 to the system's build date.
		return
	case key < t.Current.Key:
		next.Bytes = t.Current.Bytes // A clock that goes back buys no new budget.
	}
	next.Entered = next.Bytes
	t.Previous, t.Current = t.Current, next
}

const day = 24 * time.Hour

func (m *meter) advance(wall time.Time, billingDay int) {
	wall = wall.UTC()
	month := int64(wall.Year())*12 + int64(wall.Month())
	if lastDay := time.Date(wall.Year(), wall.Month()+1, 0, 0, 0, 0, 0, time.UTC).Day(); wall.Day() < min(billingDay, lastDay) {
		month--
	}
	// Keys count from 1, so that none is taken for the unset Previous.
	m.Day.moveTo(wall.Unix()/int64(day.Seconds()) + 1)
	m.Month.moveTo(month)
}

func (m *meter) add(bytes int) {
	m.Day.Current.Bytes += int64(bytes)
	m.Month.Current.Bytes += int64(bytes)
}

// level is where the budget stands if pending more bytes are billed.
func (m *meter) level(budget Budget, pending int) budgetLevel {
	of := func(t tally, limit int64) budgetLevel {
		switch used := t.Current.Bytes + int64(pending); {
		case limit == 0 || float64(used) < warnShare*float64(limit):
			return withinBudget
		case used+reserve < limit:
			return nearlySpent
		}
		return spent
	}
	return max(of(m.Day, budget.Daily), of(m.Month, budget.Monthly))
}

const meterVersion = 1

func (m *meter) encode() []byte {
	stored, _ := binary.Append([]byte{meterVersion}, binary.BigEndian, m) // A meter has a fixed size.
	return stored
}

func (m *meter) decode(stored []byte) error {
	if !bytes.HasPrefix(stored, []byte{meterVersion}) {
		return fmt.Errorf("its format is not version %d", meterVersion)
	}
	_, err := binary.Decode(stored[1:], binary.BigEndian, m)
	return err
}
