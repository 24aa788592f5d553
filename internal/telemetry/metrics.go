package telemetry

import (
	"context"
	"errors"
	"slices"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// observe makes the instruments, and reads the boards into them at each collection.
func observe(meter metric.Meter, source Source) error {
	made := map[string]metric.Float64Observable{}
	var all []metric.Observable
	var failed error
	for _, each := range instruments {
		var err error
		name, unit, help := service+"."+each.name, metric.WithUnit(each.unit), metric.WithDescription(each.help)
		if each.kind == counter {
			made[each.name], err = meter.Float64ObservableCounter(name, unit, help)
		} else {
			made[each.name], err = meter.Float64ObservableGauge(name, unit, help)
		}
		all, failed = append(all, made[each.name]), errors.Join(failed, err)
	}
	_, err := meter.RegisterCallback(func(_ context.Context, observer metric.Observer) error {
		top, tree := series{observer: observer, instruments: made}, source.Tree()
		for _, v := range source.Vessels() {
			s := top.with("role", "vessel").with("connection", v.Name)
			s.vessel(v)
			s.actors(tree, "/vessel:"+v.Name)
		}
		for _, shore := range source.Shores() {
			s := top.with("role", "shore").with("connection", shore.Name)
			s.shore(shore)
			s.actors(tree, "/shore:"+shore.Name)
		}
		return nil
	}, all...)
	return errors.Join(failed, err)
}

// series is a set of labels. Their values come only from the configuration and from
// fixed lists, never from a peer or a delta, so a fleet adds no series.
type series struct {
	observer    metric.Observer
	instruments map[string]metric.Float64Observable
	labels      []attribute.KeyValue
}

func (s series) with(label, value string) series {
	s.labels = append(slices.Clip(s.labels), attribute.String(label, strings.ToValidUTF8(value, "?")))
	return s
}

func (s series) set(name string, value float64) {
	s.observer.ObserveFloat64(s.instruments[name], value, metric.WithAttributes(s.labels...))
}

func (s series) count(name string, value uint64) { s.set(name, float64(value)) }

// known records a figure, in the instrument's unit, only if there is one.
func (s series) known(name string, value *float64, perUnit float64) {
	if value != nil {
		s.set(name, *value/perUnit)
	}
}

func (s series) flag(name string, on bool) {
	if on {
		s.set(name, 1)
	} else {
		s.set(name, 0)
	}
}

func (s series) each(name, label string, counts map[string]uint64) {
	for value, count := range counts {
		s.with(label, value).count(name, count)
	}
}

func (s series) store(name string, store status.Store) {
	s.set(name+".size", float64(store.Bytes))
	s.flag(name+".failing", store.Problem != "")
	if store.MaxBytes > 0 {
		s.set(name+".limit", float64(store.MaxBytes))
	}
}

func (s series) vessel(board *status.Vessel) {
	input, sending := board.Input.Load(), board.Sending.Load()
	s.flag("input.ready", input.Ready)
	s.each("input.deltas", "outcome", map[string]uint64{"read": input.Deltas, "refused": input.Refused, "skipped": input.Skipped, "dropped": input.Dropped})
	s.each("vessel.deltas", "outcome", map[string]uint64{"spooled": sending.Spooled, "confirmed": sending.Confirmed, "dropped": sending.Dropped, "unsendable": sending.Unsendable})
	s.each("vessel.thinned", "rule", sending.Thinned)
	for lane, sent := range sending.Sent {
		s.with("lane", messages.Lane(lane).String()).count("vessel.sent", sent)
	}
	s.count("vessel.unconfirmed", sending.Unconfirmed)
	s.count("vessel.backlog", sending.Backlog)
	s.set("vessel.queued", float64(sending.Queued))
	s.count("vessel.batches", sending.Batches)
	s.each("vessel.payload", "form", map[string]uint64{"json": sending.RawBytes, "encoded": sending.EncodedBytes})
	s.count("vessel.sessions", sending.Sessions)
	s.count("vessel.failovers", sending.Failovers)
	if sending.IntervalMS > 0 {
		s.set("vessel.interval", sending.IntervalMS/1000)
	}
	s.store("spool", sending.Spool)
	for _, cell := range board.Links {
		link := cell.Load()
		s.with("link", link.Name).link(link, link.Name == sending.ActiveLink)
	}
}

func (s series) link(l status.Link, active bool) {
	for _, state := range []status.LinkState{status.LinkUnknown, status.LinkUp, status.LinkDegraded, status.LinkStalled, status.LinkDown} {
		s.with("state", string(state)).flag("link.state", l.State == state)
	}
	s.flag("link.active", active)
	s.known("link.rtt", l.RTTMS, 1000)
	s.known("link.jitter", l.JitterMS, 1000)
	s.known("link.loss", l.Loss, 1)
	s.known("link.quality", l.Quality, 1)
	s.known("link.bandwidth", l.Bandwidth, 1)
	s.each("link.traffic", "direction", map[string]uint64{"out": l.BytesOut, "in": l.BytesIn})
	s.each("link.packets", "direction", map[string]uint64{"out": l.PacketsOut, "in": l.PacketsIn})
	s.each("link.data_packets", "outcome", map[string]uint64{"delivered": l.Delivered, "lost": l.Lost})
	s.count("link.retransmissions", l.Retransmissions)
	s.count("link.junk", l.Junk)
	for period, spending := range map[string]status.Spending{"day": l.Day, "month": l.Month} {
		s.with("period", period).set("link.spent", float64(spending.Bytes))
		if spending.Budget > 0 {
			s.with("period", period).set("link.budget", float64(spending.Budget))
		}
	}
}

func (s series) shore(board *status.Shore) {
	in := board.Receiving.Load()
	s.set("shore.listeners", float64(len(in.Listening)))
	s.set("shore.sessions", float64(in.Sessions))
	s.each("shore.traffic", "direction", map[string]uint64{"out": in.BytesOut, "in": in.BytesIn})
	s.each("shore.packets", "direction", map[string]uint64{"out": in.PacketsOut, "in": in.PacketsIn})
	s.each("shore.deltas", "outcome", map[string]uint64{"journalled": in.Deltas, "repeat": in.Repeats})
	s.each("shore.refused", "cause", map[string]uint64{
		"malformed": in.Refused.Malformed, "wrong_key": in.Refused.WrongKey, "wrong_version": in.Refused.WrongVersion,
		"unknown_session": in.Refused.UnknownSession, "replayed": in.Refused.Replayed, "busy": in.Refused.Busy, "shed": in.Shed,
	})
	s.store("journal", in.Journal)
	var online, offline uint64
	for remote := range board.All() {
		if remote.Online {
			online++
		} else {
			offline++
		}
	}
	s.each("shore.vessels", "presence", map[string]uint64{"online": online, "offline": offline})
	for _, cell := range board.Outputs {
		output := cell.Load()
		s := s.with("output", output.Name)
		s.flag("output.ready", output.Ready)
		s.each("output.deltas", "outcome", map[string]uint64{"written": output.Deltas, "refused": output.Refused, "skipped": output.Skipped, "dropped": output.Dropped})
		s.count("output.behind", output.Behind)
		s.count("output.missed", output.Missed)
	}
}

// actors sums up the subtree at top, since the paths within it hold vessels' names.
func (s series) actors(tree []runtime.Node, top string) {
	var live, restarts, longest float64
	for _, node := range tree {
		if node.Path == top || strings.HasPrefix(node.Path, top+"/") {
			live, restarts, longest = live+1, restarts+float64(node.Restarts), max(longest, float64(node.Mailbox))
		}
	}
	s.set("actors.live", live)
	s.set("actors.restarts", restarts)
	s.set("actors.longest_mailbox", longest)
}
