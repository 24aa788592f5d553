package bonding

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/report"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// A count is written, though not synced, after this many bytes: the most that SIGKILL can forget.
	saveAfterBytes = 4096
	// Counts are synced, and new periods noticed, this often: the most that a power cut can forget.
	accountingEvery = time.Minute
)

// account keeps a link's meter on disk.
type account struct {
	meter meter
	slot  *store.Slot // nil if the disk refused it
	// unbilled is bytes handed to the link that it has not yet billed.
	unbilled int
	unsaved  int
	// judgedIn is the periods in which the budget last changed level. Within them it never falls.
	judgedIn [2]int64
}

func openAccount(ctx *runtime.Context, disk store.FS, dir, link string) account {
	var a account
	slot, err := store.OpenSlot(disk, filepath.Join(dir, "meter-"+report.Segment(link)))
	if err == nil {
		a.slot = slot
		var stored []byte
		if stored, err = slot.Load(); stored != nil {
			err = a.meter.decode(stored)
		}
	}
	if err != nil {
		ctx.Log().Error("cannot read a link's byte count, so it starts from zero", "link", link, "error", err)
	}
	return a
}

func (a *account) save(ctx *runtime.Context, sync bool) {
	if a.slot == nil {
		return
	}
	var err error
	if a.unsaved > 0 {
		err, a.unsaved = a.slot.Store(a.meter.encode()), 0
	}
	if sync {
		err = a.slot.Sync()
	}
	if err != nil {
		ctx.Complain("cannot save a link's byte count", "error", err)
	}
}

func (a *account) close(ctx *runtime.Context) {
	if a.save(ctx, true); a.slot != nil {
		_ = a.slot.Close() // It is synced.
	}
}

// bill counts bytes, and reports whether the link's budget has changed level.
func (s *supervisor) bill(ctx *runtime.Context, b pipe.Billed) bool {
	a := &s.accounts[b.Link]
	a.meter.advance(ctx.Wall(), s.Links[b.Link].Policy.Budget.BillingDay)
	a.meter.add(b.Out + b.In)
	a.unbilled = max(a.unbilled-b.Out, 0)
	if a.unsaved += b.Out + b.In; a.unsaved >= saveAfterBytes {
		a.save(ctx, false)
	}
	s.Status.Links[b.Link].Update(func(l *status.Link) {
		l.BytesOut, l.PacketsOut = l.BytesOut+uint64(b.Out), l.PacketsOut+uint64(b.PacketsOut)
		l.BytesIn, l.PacketsIn = l.BytesIn+uint64(b.In), l.PacketsIn+uint64(b.PacketsIn)
	})
	return s.review(ctx, b.Link)
}

func (s *supervisor) keepAccounts(ctx *runtime.Context) {
	for i := range s.accounts {
		a := &s.accounts[i]
		a.meter.advance(ctx.Wall(), s.Links[i].Policy.Budget.BillingDay)
		a.unbilled = 0 // What a link has not sent in a minute, it has dropped.
		a.save(ctx, true)
		s.review(ctx, i)
	}
	s.accountingAt = ctx.Now().Add(accountingEvery)
}

// review compares a link's meter with its budget, and reports whether the level has changed.
func (s *supervisor) review(ctx *runtime.Context, link int) bool {
	m, a, name := &s.planner.links[link], &s.accounts[link], s.Links[link].Name
	s.Status.Links[link].Update(func(l *status.Link) {
		l.Day = status.Spending{Bytes: a.meter.Day.Current.Bytes, Budget: m.Budget.Daily}
		l.Month = status.Spending{Bytes: a.meter.Month.Current.Bytes, Budget: m.Budget.Monthly}
	})
	level, periods := a.meter.level(m.Budget, a.unbilled), [2]int64{a.meter.Day.Current.Key, a.meter.Month.Current.Key}
	if level == m.budget || level < m.budget && periods == a.judgedIn {
		return false
	}
	m.budget, a.judgedIn = level, periods
	a.save(ctx, true)
	s.Status.Links[link].Update(func(l *status.Link) { l.NearlySpent, l.Spent = level >= nearlySpent, level == spent })
	state, text := "normal", "is within its budget again"
	switch {
	case level == nearlySpent:
		state, text = "warn", "has used 80% of its budget"
	case level == spent && m.Budget.BlockAlarms:
		state, text = "alert", "has spent its budget and carries nothing"
	case level == spent:
		state, text = "alert", "has spent its budget and carries only alarms"
	}
	ctx.Log().Warn("link "+text, "link", name, "today", a.meter.Day.Current.Bytes, "month", a.meter.Month.Current.Bytes)
	s.Input.Tell(report.Notify("budget."+report.Segment(name), state, fmt.Sprintf("Link %s %s", name, text)))
	return true
}
