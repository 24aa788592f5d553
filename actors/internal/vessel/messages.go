package vessel

import (
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// sessionID tells a session's messages from those of the one before. It is
// random, so that it differs across restarts of the retransmit queue too.
type sessionID uint64

// entry is a delta on its way to the codec.
type entry struct {
	delta  delta.Delta
	offset uint64
	urgent bool
	// at is shared by the entries that were read together.
	at *stamps
}

// stamps are when a run of entries passed the first actors.
type stamps struct{ read, selected, spooled time.Time }

func stampedAt(now time.Time) *stamps { return &stamps{now, now, now} }

// Selector to spool, and on to the batcher.
type (
	// selected is deltas to spool. If credited, the input is owed an Accepted for it.
	selected struct {
		entries  []entry
		at       *stamps
		credited bool
	}
	// spooled is the same entries, with their offsets. The batcher answers with absorbed.
	spooled  selected
	absorbed struct{}
	// finishing says that the input has ended.
	finishing struct{}
)

// Between the spool and the session's actors.
type (
	// attach asks the spool for an introduction, and whether it is finishing.
	attach       struct{}
	introduction struct {
		pipe.Identity
		protocol spoken
	}
	// spoken is the protocol of the latest session, in this run or an earlier one.
	spoken string
	// resume asks what a new session has to send.
	resume  struct{ session sessionID }
	resumed struct {
		session     sessionID
		unconfirmed spans.Set
		// alarms are the oldest unconfirmed ones.
		alarms []store.Record
	}
	// recall asks for the newest records, to learn each path's latest value after a restart.
	recall   struct{}
	recalled struct {
		records []store.Record
		// alarm is set if one is unconfirmed.
		alarm bool
	}
	// readBacklog asks for one batch of records from the start of some ranges.
	readBacklog struct {
		session sessionID
		ranges  []messages.Range
	}
	// backlogRead holds all that the spool has of covered, which is the start of those ranges.
	backlogRead struct {
		session sessionID
		records []store.Record
		covered []messages.Range
		err     error
	}
	confirmed struct{ offsets []messages.Range }
)

// Within the session's actors.
type (
	// established goes from the retransmit queue to the codec and the batcher.
	established struct {
		id sessionID
		pipe.Session
	}
	encode struct {
		session sessionID
		batch   pipe.Batch
		// oldest is when its first delta was read, or zero for backlog.
		oldest time.Time
		span   trace.SpanContext
	}
	encoded struct {
		session  sessionID
		lane     messages.Lane
		payloads [][]byte
		// offsets are those that its confirmation frees: none for a preview.
		offsets []messages.Range
		span    trace.SpanContext
	}
	drained struct {
		session sessionID
		lane    messages.Lane
	}
	// alarmWaiting tells the queue whether the batcher holds an alarm that it cannot send yet.
	alarmWaiting bool
)

func (m encode) SpanContext() trace.SpanContext  { return m.span }
func (m encoded) SpanContext() trace.SpanContext { return m.span }

// settled tells the vessel that its input has ended, and all of it is synced,
// and whether the shore has confirmed it too.
type settled struct {
	unconfirmed uint64
	err         error
}
