package telemetry

type kind int

const (
	gauge kind = iota
	counter
)

// instruments are the metrics. Prometheus's names have underscores, the unit, and _total for a counter.
var instruments = [...]struct {
	kind             kind
	name, unit, help string
}{
	{gauge, "input.ready", "", "1 while the input can be read."},
	{counter, "input.deltas", "", "Deltas at the input, by outcome."},
	{counter, "vessel.deltas", "", "Deltas after selection, by outcome."},
	{counter, "vessel.thinned", "", "Values removed, by kind of rule."},
	{counter, "vessel.sent", "", "Deltas encoded, by lane."},
	{gauge, "vessel.unconfirmed", "", "Deltas that the spool holds for the shore."},
	{gauge, "vessel.backlog", "", "Deltas that have waited too long to be live."},
	{gauge, "vessel.queued", "", "Batches encoded and not yet confirmed."},
	{counter, "vessel.batches", "", "Batches encoded."},
	{counter, "vessel.payload", "By", "Size of what was sent, as JSON and encoded."},
	{counter, "vessel.sessions", "", "Sessions started."},
	{counter, "vessel.failovers", "", "Moves of live data to another link."},
	{gauge, "vessel.interval", "s", "Time between live batches."},
	{gauge, "spool.size", "By", "Disk that the spool takes."},
	{gauge, "spool.limit", "By", "Disk that the spool may take."},
	{gauge, "spool.failing", "", "1 while the spool cannot be written."},

	{gauge, "link.state", "", "1 for the link's state, 0 for the others."},
	{gauge, "link.active", "", "1 for the link that carries live data."},
	{gauge, "link.rtt", "s", "Smoothed round trip."},
	{gauge, "link.jitter", "s", "Variation of the round trip."},
	{gauge, "link.loss", "1", "Share of packets lost lately."},
	{gauge, "link.quality", "", "Score from 0 to 100."},
	{gauge, "link.bandwidth", "By/s", "Capacity, once the link has been filled."},
	{counter, "link.traffic", "By", "Bytes as billed."},
	{counter, "link.packets", "", "Packets of every kind."},
	{counter, "link.data_packets", "", "Packets with data, by their fate."},
	{counter, "link.retransmissions", "", "Packets sent again."},
	{counter, "link.junk", "", "Packets received that were not authentic."},
	{gauge, "link.spent", "By", "Bytes billed in the current period."},
	{gauge, "link.budget", "By", "Bytes allowed in a period."},

	{gauge, "shore.listeners", "", "Addresses bound."},
	{gauge, "shore.sessions", "", "Sessions open."},
	{gauge, "shore.vessels", "", "Vessels heard since the start, by presence."},
	{counter, "shore.traffic", "By", "Bytes as billed."},
	{counter, "shore.packets", "", "Packets of every kind."},
	{counter, "shore.deltas", "", "Deltas received, by outcome."},
	{counter, "shore.refused", "", "Packets turned away, by cause."},
	{gauge, "journal.size", "By", "Disk that the journal takes."},
	{gauge, "journal.limit", "By", "Disk that the journal may take."},
	{gauge, "journal.failing", "", "1 while the journal cannot be written."},
	{gauge, "output.ready", "", "1 while the output can be written."},
	{counter, "output.deltas", "", "Deltas at the output, by outcome."},
	{gauge, "output.behind", "", "Batches that the journal holds for the output."},
	{counter, "output.missed", "", "Batches that the journal lost before the output had them."},

	{gauge, "actors.live", "", "Actors running."},
	{gauge, "actors.restarts", "", "Restarts of the actors now running."},
	{gauge, "actors.longest_mailbox", "", "Most messages waiting for one actor."},
}
