package pipe

import (
	"strconv"
	"time"

	"github.com/edgelinkd/edgelinkd/messages"
)

// SyncEvery spaces the syncs of the spool and the journal. It leaves room for the
// rarer ones within an average of one a second, and a delta is safe within two.
const SyncEvery = 1200 * time.Millisecond

// NoLink stands for a lane that must wait.
const NoLink = -1

// LinkName names a link by its place in a vessel's list, which is all that a shore knows of it.
func LinkName(index int) string {
	if index >= 2 {
		return "link" + strconv.Itoa(index+1)
	}
	return [...]string{"primary", "backup"}[index]
}

// LaneSet says something of each lane.
type LaneSet [messages.Lanes]bool

// Routes is the bonding supervisor's plan. It sends one whenever the plan changes.
type Routes struct {
	ByLane [messages.Lanes]int
	// Copies says for each link which lanes are duplicated on it.
	Copies []LaneSet
	// Watched is set if there is a link to fail over to.
	Watched bool
	// Closing is set for the lanes of a link that is about to fall silent, and waits for its confirmations.
	Closing LaneSet
	// Quiet is the longest that the vessel will be silent under this plan, or 0 for no promise.
	Quiet time.Duration
}

// Rejoin asks the bonding supervisor to say everything again, after a restart.
type Rejoin struct{}

// Probe asks the retransmit queue to draw an answer on a link.
type Probe struct{ Link int }

// LinkChanged tells the congestion controller that a link went down,
// and may be a different network when it returns.
type LinkChanged struct{ Link int }

// Interval is the congestion controller's time between live batches.
type Interval struct{ Every time.Duration }

// Load tells the bonding supervisor what waits for a link, whenever that changes.
type Load struct {
	// Alarm is set while an alarm is unconfirmed.
	Alarm bool
	// Unconfirmed is set for each lane that has a batch on its way.
	Unconfirmed LaneSet
}
