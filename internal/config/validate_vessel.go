package config

import (
	"fmt"
	"reflect"
	"slices"
	"time"
)

const (
	// minDatagram holds a lean handshake; maxDatagram passes any link without being fragmented.
	minDatagram, maxDatagram = 256, 1400
	minInterval, maxInterval = time.Millisecond, day
	// minRate sends the smallest datagram in a few seconds.
	minRate = 50
	// minBudget is above what a link keeps in reserve.
	minBudget = 10_000
	// A shore forgets a session that has been silent for a little over a day.
	maxSilence = day
	maxLinks   = 16
)

// IsRelay reports whether shores of the same daemon feed the vessel.
func (v Vessel) IsRelay() bool { return Scheme(v.Input) == RelayScheme }

func (v Vessel) validate() error {
	var f faults
	f.name("name", v.Name)
	f.require(v.Input != "", "input", `is required: a Signal K server's URL, a file of deltas, or "-" for standard input`)
	f.add("key", v.Key.validate())
	f.add("token", v.Token.validate())
	f.require(!v.Token.IsSet() || IsSignalK(v.Input), "token", "does nothing unless the input is a Signal K server")
	f.oneOf("protocol", v.Protocol, "auto", "lean", "v3", "v2", "v1")
	f.add("plugin", v.Plugin.validate(v.Protocol))
	f.offOrBetween("interval", v.Interval, minInterval, maxInterval)
	f.add("adaptive", v.Adaptive.validate(v.Protocol))
	f.add("select", v.Select.Validate())
	f.atLeast("spool", v.Spool, minStore)
	if v.IsRelay() {
		f.require(v.Input == RelayScheme+"://", "input", "is only relay://; it is the shore's output that names this vessel")
		f.require(v.Select.Preset == "" && len(v.Select.Limits) == 0, "select", "a preset or limits would take relayed backlog for the latest values; put them under a link's `select`")
	}

	f.require(len(v.Links) > 0, "links", "is required: the shore's address, such as shore.example.org:4446")
	f.require(len(v.Links) <= maxLinks, "links", "there are more than %d", maxLinks)
	carrying := map[string]int{}
	for i, link := range v.Links {
		f.add(fmt.Sprintf("links[%d]", i), link.validate())
		for _, lane := range link.Lanes {
			carrying[lane]++
		}
	}
	f.require(len(v.Links) == 0 || carrying["alarm"] > 0, "links", "none may carry alarms; add `alarm` to the lanes of one")
	lanes := NewLink("").Lanes
	f.setOf("redundant", v.Redundant, lanes...)
	for _, lane := range v.Redundant {
		f.require(carrying[lane] > 1 || !slices.Contains(lanes, lane), "redundant", "does nothing for %s, which needs two links that may carry it", lane)
	}
	return f.err()
}

func (p Plugin) validate(protocol string) error {
	var f faults
	const idle = "does nothing in lean; it is for a plugin ashore"
	f.require(protocol != "lean" || !p.MessagePack, "msgpack", idle)
	f.require(protocol != "lean" || !p.PathDictionary, "path_dictionary", idle)
	f.require(protocol != "lean" || p.AuthenticatedHeaders, "authenticated_headers", idle)
	f.require(!p.EpochBound || (protocol == "auto" || protocol == "v3") && p.AuthenticatedHeaders, "epoch_bound", "needs the protocol v3 or auto, with authenticated headers")
	return f.err()
}

func (a Adaptive) validate(protocol string) error {
	var f faults
	f.require(!a.Enabled || protocol != "v1", "enabled", "does nothing in v1, which has no answers to measure the link by")
	f.offOrBetween("min", a.Min, minInterval, maxInterval)
	f.between("max", a.Max, max(a.Min, minInterval), maxInterval)
	f.between("target_delay", a.TargetDelay, time.Millisecond, time.Minute)
	return f.err()
}

func (l Link) validate() error {
	var f faults
	if l.Name != "" {
		f.name("name", l.Name)
	}
	f.require(l.To != "", "to", "is required: the shore's address, such as shore.example.org:4446")
	f.require(len(l.Lanes) > 0, "lanes", "is empty, so the link would carry nothing")
	f.setOf("lanes", l.Lanes, NewLink("").Lanes...)
	f.offOrBetween("interval", l.Interval, minInterval, maxInterval)
	f.add("select", l.Select.Validate())
	const idle = "does nothing on a link without the `live` lane"
	live := slices.Contains(l.Lanes, "live")
	f.require(live || l.Interval == 0, "interval", idle)
	f.require(live || reflect.ValueOf(l.Select).IsZero(), "select", idle)
	f.require(l.RateLimit == 0 || l.RateLimit >= minRate, "rate_limit", "%s a second is less than the slowest, %dB", l.RateLimit, minRate)
	f.require(l.MaxDatagram >= minDatagram && l.MaxDatagram <= maxDatagram, "max_datagram", "%d is not between %d and %d", l.MaxDatagram, minDatagram, maxDatagram)
	f.offOrBetween("keepalive", l.Keepalive, time.Second, maxSilence)
	f.offOrBetween("standby_probe", l.StandbyProbe, time.Second, 30*day)
	f.offOrBetween("burst_every", l.BurstEvery, 10*time.Second, maxSilence)
	f.offOrBetween("failover.rtt", l.Failover.RTT, 10*time.Millisecond, 5*time.Minute)
	f.require(l.Failover.Loss > 0 && l.Failover.Loss <= 1, "failover.loss", "%v is not a ratio above 0 and up to 1; 10%% is 0.1", l.Failover.Loss)
	f.between("failover.down_after", l.Failover.DownAfter, time.Second, time.Hour)
	f.offOrBetween("failover.failback_delay", l.Failover.FailbackDelay, time.Millisecond, day)
	f.add("budget", l.Budget.validate())
	f.require(l.PricePerMB == nil || *l.PricePerMB >= 0, "price_per_mb", "is negative")
	return f.err()
}

func (b Budget) validate() error {
	var f faults
	if b.Daily != 0 {
		f.atLeast("daily", b.Daily, minBudget)
	}
	if b.Monthly != 0 {
		f.atLeast("monthly", b.Monthly, minBudget)
		f.require(b.Daily <= b.Monthly, "daily", "does nothing, since it is more than the monthly budget")
	}
	f.require(b.BillingDay >= 1 && b.BillingDay <= 31, "billing_day", "%d is not a day of the month, from 1 to 31", b.BillingDay)
	f.oneOf("when_spent", b.WhenSpent, "alarms", "nothing")
	f.require(b.WhenSpent != "nothing" || b.Daily+b.Monthly > 0, "when_spent", "does nothing without a `daily` or `monthly` budget")
	return f.err()
}
