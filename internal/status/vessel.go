package status

import "time"

// Vessel holds a vessel connection's figures.
type Vessel struct {
	Name    string
	Input   Cell[Endpoint]
	Sending Cell[Sending]
	Links   []*Cell[Link]
	Paths   Paths
	// Bluetooth is nil unless that service is on.
	Bluetooth *Cell[Endpoint]
	// Adaptive is nil unless the interval may follow the link.
	Adaptive *Adaptive
}

// Adaptive is the configured range of the interval. A Min of 0 is the link's own interval.
type Adaptive struct{ Min, Max, TargetDelay time.Duration }

// Sending is the way from the input to the links.
type Sending struct {
	Self string `json:"self"`
	// Protocol is empty until a shore has answered.
	Protocol string `json:"protocol"`
	Sessions uint64 `json:"sessions"`
	// Problem is why the shore seems to refuse us, if it does.
	Problem string `json:"problem,omitempty"`

	// Spooled counts the deltas taken in; Confirmed, those that the shore has for good.
	Spooled   uint64 `json:"spooled"`
	Confirmed uint64 `json:"confirmed"`
	// Unconfirmed is how many the spool still holds for the shore. Backlog is
	// those among them that have waited too long to be live.
	Unconfirmed uint64 `json:"unconfirmed"`
	Backlog     uint64 `json:"backlog"`
	// Dropped counts deltas lost to a full spool, a full disk or damage.
	Dropped uint64 `json:"dropped"`
	// Unsendable counts what the plugin's protocol cannot carry.
	Unsendable uint64 `json:"unsendable"`
	// Thinned counts the values that selection rules removed, by kind of rule.
	Thinned map[string]uint64 `json:"thinned,omitempty"`
	Spool   Store             `json:"spool"`

	// Sent counts the deltas encoded for each lane: alarm, live and backlog.
	Sent     [3]uint64 `json:"sent"`
	Previews uint64    `json:"previews"`
	Batches  uint64    `json:"batches"`
	// RawBytes of JSON were encoded as EncodedBytes.
	RawBytes     uint64 `json:"rawBytes"`
	EncodedBytes uint64 `json:"encodedBytes"`
	// Queued is the batches that were encoded and are not yet confirmed.
	Queued int `json:"queued"`

	IntervalMS float64 `json:"intervalMs"`
	// IntervalMode is "fixed", "adaptive" or "manual".
	IntervalMode string `json:"intervalMode"`
	// ActiveLink carries live data. It is empty while none can.
	ActiveLink string `json:"activeLink"`
	Failovers  uint64 `json:"failovers"`
	// ForcedLink is the one that a user has made the first choice, if any.
	ForcedLink string `json:"forcedLink,omitempty"`
}

// LinkState is a link's health.
type LinkState string

// The states. A link is unknown until it answers or fails to, and for good on v1, which has no answers.
const (
	LinkUnknown LinkState = "unknown"
	LinkUp      LinkState = "up"
	// A degraded link answers, but is past a threshold or has not yet been healthy for long enough.
	LinkDegraded LinkState = "degraded"
	// A stalled link has just stopped answering. It is used only if there is no other.
	LinkStalled LinkState = "stalled"
	LinkDown    LinkState = "down"
)

// Recovering is the Reason of a degraded link whose only fault is a recent one.
const Recovering = "recovering"

// Link is one of a vessel's links.
type Link struct {
	Name   string    `json:"name"`
	Target string    `json:"target"`
	State  LinkState `json:"state"`
	// Reason explains a state other than up.
	Reason string `json:"reason,omitempty"`
	// Problem is the local error that keeps it from sending, if any.
	Problem string `json:"problem,omitempty"`
	// Role is "active", "standby", "wanted" (probed, to be used when it works) or "silent".
	Role string `json:"role"`
	// Lanes are those that it carries now.
	Lanes     []string   `json:"lanes"`
	LastHeard *time.Time `json:"lastHeard"`
	RTTMS     *float64   `json:"rttMs"`
	JitterMS  *float64   `json:"jitterMs"`
	// Loss is a ratio; Quality, from 0 to 100.
	Loss    *float64 `json:"loss"`
	Quality *float64 `json:"quality"`
	// Bandwidth is in bytes a second. It is known once the link has been filled.
	Bandwidth   *float64 `json:"bandwidth"`
	MaxDatagram int      `json:"maxDatagram"`

	// Bytes are as billed, with IP headers.
	BytesOut        uint64 `json:"bytesOut"`
	BytesIn         uint64 `json:"bytesIn"`
	PacketsOut      uint64 `json:"packetsOut"`
	PacketsIn       uint64 `json:"packetsIn"`
	Retransmissions uint64 `json:"retransmissions"`
	// Delivered and Lost count the datagrams with data whose fate is known.
	Delivered uint64 `json:"delivered"`
	Lost      uint64 `json:"lost"`
	// Junk counts datagrams received that were not authentic.
	Junk uint64 `json:"junk"`

	Day   Spending `json:"day"`
	Month Spending `json:"month"`
	// PricePerMB is as configured, in any currency.
	PricePerMB *float64 `json:"pricePerMB"`
	// NearlySpent is set from 80% of either budget; Spent, once it holds data back.
	NearlySpent bool `json:"nearlySpent"`
	Spent       bool `json:"spent"`

	Policy Policy `json:"-"`
}

// Policy is how a link is configured. An RTT of 0 follows the link's shortest.
type Policy struct {
	Interval, BurstEvery          time.Duration
	RTT, DownAfter, FailbackDelay time.Duration
	Loss                          float64
}

// Spending is the billed bytes of a period, and its budget or 0.
type Spending struct {
	Bytes  int64 `json:"bytes"`
	Budget int64 `json:"budget"`
}
