package web

import (
	"fmt"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

// nearlyFull is the share of a spool or journal in use at which there is still time to act.
const nearlyFull = 0.8

const (
	seeDoctor = "`edgelinkd doctor`, given the daemon's `--config` or flags, looks for the cause."
	fixDisk   = "Free some space, or check the disk that holds the state folder."
)

// worstFirst sorts problems, and returns the health that they add up to.
func worstFirst(problems []Problem) Health {
	order := []Health{Failing, Unknown, Degraded}
	slices.SortStableFunc(problems, func(a, b Problem) int { return slices.Index(order, a.Severity) - slices.Index(order, b.Severity) })
	if len(problems) == 0 {
		return OK
	}
	return problems[0].Severity
}

func (v *view) report(severity Health, summary, detail, remedy string) {
	v.problems = append(v.problems, Problem{Severity: severity, Connection: v.id, Summary: summary, Detail: detail, Remedy: remedy})
}

// lately is the rise of the fault counters in the last five minutes.
func (v *view) lately() faults {
	var before faults
	if v.watchedThroughout() {
		before = v.past[0].faults
	}
	return faults{
		dropped: rise(before.dropped, v.dropped), refused: rise(before.refused, v.refused), unsendable: rise(before.unsendable, v.unsendable),
		wrongKey: rise(before.wrongKey, v.wrongKey), wrongVersion: rise(before.wrongVersion, v.wrongVersion), restarts: rise(before.restarts, v.restarts),
	}
}

func (v *view) watchedThroughout() bool { return len(v.past) > int(tiers[0].span/sampleEvery) }

// throughout reports whether something has held for all of the last five minutes.
func (v *view) throughout(holds func(reading) bool) bool {
	return v.watchedThroughout() && holds(v.reading) && !slices.ContainsFunc(v.past, func(r reading) bool { return !holds(r) })
}

func (v *view) diagnoseVessel() {
	input, sending, lately := v.vessel.Input, v.vessel.Sending, v.lately()
	v.ready = input.Ready && sending.Spool.Problem == ""
	if !input.Ready {
		v.report(Failing, "No data comes from "+spell(input.Name, "input"), input.Problem, seeDoctor)
	} else if v.throughout(func(r reading) bool { return r.deltas == v.deltas }) {
		v.report(Degraded, "Nothing has come from "+spell(input.Name, "input")+" for five minutes", "", "Check that the instruments are on, and that the input may read them.")
	}
	if sending.Problem != "" {
		v.report(Failing, "The shore refuses this vessel", sending.Problem, "Both ends need the same key and a protocol in common. The shore's log names the cause.")
	}
	v.diagnoseLinks()
	v.diagnoseStore("spool", sending.Spool, "When it is full the oldest data goes. Bring a link up, send less, or raise `spool`.")
	if lately.dropped > 0 {
		v.report(Degraded, "Data was dropped", counted(lately.dropped, "delta"), "The spool or the disk was full or damaged, or the input outran them. The log says which.")
	}
	if lately.refused > 0 {
		v.report(Degraded, "Some input was refused", counted(lately.refused, "delta")+"; the last: "+input.LastRefusal, "Correct the source. The rest of its data is unaffected.")
	}
	if lately.unsendable > 0 {
		v.report(Degraded, "Some data does not fit the plugin's protocol", counted(lately.unsendable, "value"), "Run edgelinkd ashore too, or leave those paths out with `select`.")
	}
	if b := v.vessel.Bluetooth; b != nil && !b.Ready {
		v.report(Degraded, "The Bluetooth service is off the air", b.Problem, "Check that BlueZ is running and the adapter is on.")
	}
}

func answers(l status.Link) bool { return l.State == status.LinkUp || l.State == status.LinkDegraded }

// works reports whether a link can carry data. Its lanes are no test of that: in a failover they move after the states do.
func works(l status.Link) bool { return answers(l) && !l.Spent && l.Problem == "" }

// asleep reports whether a link is between bursts, the last of which was answered.
func asleep(l status.Link) bool {
	return l.Policy.BurstEvery > 0 && l.Role == "silent" && l.State == status.LinkUnknown && l.LastHeard != nil && !l.Spent
}

func (v *view) diagnoseLinks() {
	sending, links := v.vessel.Sending, v.vessel.Links
	flowing, resting := slices.ContainsFunc(links, works), slices.ContainsFunc(links, asleep)
	// A link's fault stops the data only if no other can take over.
	severity, meanwhile := Failing, " Data waits in the spool."
	if flowing || resting {
		severity, meanwhile = Degraded, ""
	}
	explained := false
	for _, l := range links {
		before := len(v.problems)
		switch silent := l.State == status.LinkDown || l.State == status.LinkStalled; {
		case l.Spent:
			v.report(severity, l.Name+" has spent its budget", "", "Raise its `budget` and reload, or wait for the next period."+meanwhile)
		case l.Problem != "":
			v.report(severity, l.Name+" cannot send", l.Problem, "Check that its modem or network is connected, and the address "+l.Target+"."+meanwhile)
		case silent && sending.Problem != "" && len(links) == 1:
			explained = true // The refusal came over it, so the way is open.
		case silent && l.Junk > 0 && l.LastHeard == nil:
			v.report(severity, l.Name+" gets only replies that it cannot trust", counted(l.Junk, "packet"), "Check that both ends have the same key and options."+meanwhile)
		case silent && l.LastHeard == nil:
			v.report(severity, "The shore has never answered on "+l.Name, "",
				"Check that it listens at "+l.Target+", that its firewall lets that port in, and that both ends have the same key."+meanwhile)
		case silent:
			v.report(severity, "The shore has stopped answering on "+l.Name, "last heard "+max(v.at.Sub(*l.LastHeard), 0).Round(time.Second).String()+" ago",
				"Check the modem's signal and that the shore is running. The link comes back by itself."+meanwhile)
		}
		if len(v.problems) > before {
			explained = true
			continue
		}
		if l.State == status.LinkDegraded && l.Reason == status.Recovering {
			v.report(Degraded, l.Name+" is recovering", "", "It answers again, and counts as up once it has done so for its `failback_delay`.")
		} else if l.State == status.LinkDegraded {
			v.report(Degraded, l.Name+" is degraded", l.Reason, "Lost packets are sent again. If this is normal for the link, raise its `failover` limits.")
		}
		if l.NearlySpent {
			v.report(Degraded, l.Name+" has used 80% of its budget", "", "Lengthen the interval, or leave out the costliest paths with `select`.")
		}
	}

	switch carriesAll := slices.ContainsFunc(links, func(l status.Link) bool { return works(l) && slices.Contains(l.Lanes, "backlog") }); {
	case resting && !flowing, !flowing && explained:
	case sending.Protocol == "v1":
		v.report(Unknown, "Nothing shows whether data arrives", "protocol v1 has no replies", "Look at the shore, or use a later protocol.")
	case !flowing || sending.Protocol == "":
		v.report(Unknown, "Waiting for the shore to answer", "", "If this lasts, "+seeDoctor)
	case carriesAll && v.throughout(func(r reading) bool { return *r.queued > 0 && r.confirmed == v.confirmed }):
		v.report(Failing, "The shore has confirmed nothing for five minutes", "", "It answers but does not store. Look at its disk and its log.")
	case sending.ActiveLink == "" && !resting:
		v.report(Degraded, "No link that may carry live data is working", "", "Check each link's `lanes`.")
	}
}

func (v *view) diagnoseStore(name string, store status.Store, remedy string) {
	if store.Problem != "" {
		v.report(Failing, "The "+name+" cannot be written", store.Problem, fixDisk)
	} else if store.MaxBytes > 0 && float64(store.Bytes) >= nearlyFull*float64(store.MaxBytes) {
		v.report(Degraded, fmt.Sprintf("The %s is %d%% full", name, min(100*store.Bytes/store.MaxBytes, 100)), "", remedy)
	}
}

func (v *view) diagnoseShore() {
	shore, lately := v.shore, v.lately()
	in := shore.Receiving
	v.ready = len(in.Listening) > 0 && in.Journal.Problem == ""
	if len(in.Listening) == 0 {
		v.report(Failing, "The shore is not listening", in.Problem, "Stop what is using its address, or choose another.")
	} else if in.Problem != "" {
		v.report(Degraded, "One of the shore's addresses is not bound", in.Problem, "Stop what is using it, or choose another.")
	}
	if in.Fleet != nil && in.Fleet.Problem != "" {
		v.report(Degraded, "The list of vessels cannot be read", in.Fleet.Problem, "The last good list stays in force, so a revocation may not have. Repair the file, or the way to NATS.")
	}
	v.diagnoseStore("journal", in.Journal, "When it is full the oldest data goes. Repair the output that is behind, or raise `journal`.")
	severity := Failing
	if slices.ContainsFunc(shore.Outputs, func(e status.Endpoint) bool { return e.Ready }) {
		severity = Degraded
	}
	for _, output := range shore.Outputs {
		if !output.Ready {
			v.report(severity, "Nothing is written to "+spell(output.Name, "output"), output.Problem, "Its data waits in the journal. "+seeDoctor)
		}
	}

	// Strangers send packets to any open port, so refusals explain a silence but do not make one.
	severity = Degraded
	if shore.Online == 0 {
		severity = Failing
	}
	last := ""
	if in.LastRefusal != nil {
		last = "; the last refused came from " + in.LastRefusal.From
	}
	if lately.wrongKey > 0 {
		v.report(severity, "Packets arrive with the wrong key", counted(lately.wrongKey, "packet")+last, "Give both ends the same key, and the same `stretch` setting.")
	}
	if lately.wrongVersion > 0 {
		v.report(severity, "Packets arrive in a protocol that is not accepted", counted(lately.wrongVersion, "packet")+last, "Add it to `accept`, or change the vessel's protocol.")
	}
	if shore.Vessels == 0 {
		v.report(Unknown, "No vessel has been heard yet", "", "Point a vessel at this machine, and let the port through the firewall.")
	} else if offline := shore.Vessels - shore.Online; offline > 0 {
		v.report(severity, plural(uint64(offline), "vessel")+" offline", fmt.Sprintf("%d of %d in touch", shore.Online, shore.Vessels),
			"A vessel running edgelinkd keeps its data, and sends it when it is back.")
	}
	if lately.dropped > 0 {
		v.report(Degraded, "An output has missed data", "", "The journal was full or damaged before the output had read it. The log says which.")
	}
	if lately.refused > 0 {
		v.report(Degraded, "Some of the vessels' data was refused", counted(lately.refused, "delta"), "The log names the vessel and the cause.")
	}
}

func (v *view) diagnoseRestarts() {
	if restarts := v.lately().restarts; restarts > 0 {
		v.report(Degraded, "An actor crashed and was restarted", counted(restarts, "restart"), "This is a fault in edgelinkd. Please report it, with the stack trace from the log.")
	}
}

// spell names the standard streams.
func spell(name, stream string) string {
	if name == "-" {
		return "standard " + stream
	}
	return name
}

func plural(n uint64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func counted(n uint64, noun string) string { return plural(n, noun) + " lately" }
