package machine

import (
	"errors"
	"fmt"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

// message is shared by the queues of all the channels that it goes to.
type message struct {
	parts   [][]byte
	size    int
	targets []*outgoing
}

// decision commits or rolls back the messages between the previous decision and end.
type decision struct {
	end    int64
	commit bool
}

// outgoing is a channel on which we send. Always consumed <= released <= sent <= queued().
type outgoing struct {
	id    relink.ChannelID
	queue []*message // from number released on

	sent         int64
	released     int64 // the peer has these, so they are never sent again
	consumed     int64
	receivedMark int64 // the target of the last "received", from which an unnumbered one counts

	decisions     []decision // not yet covered by an answer to a commit
	decisionsSent int
	decided       int64
	commitsSent   int64 // the furthest that an answer may reach
	settled       int64

	closing   bool
	closeSent bool // on any connection
	closeDue  bool // not yet sent on this one
	mentioned bool // by the peer, on this connection
}

func (o *outgoing) queued() int64 { return o.released + int64(len(o.queue)) }

// head returns the next message to send, if any.
func (o *outgoing) head() *message {
	if o.sent == o.queued() {
		return nil
	}
	return o.queue[o.sent-o.released]
}

func (o *outgoing) release(count int64) {
	if n := count - o.released; n > 0 {
		clear(o.queue[:n])
		o.queue, o.released = o.queue[n:], count
	}
}

func (o *outgoing) decide(commit bool) {
	if o.decided == o.queued() {
		return
	}
	o.decided = o.queued()
	last := len(o.decisions) - 1
	if !commit && last >= 0 && !o.decisions[last].commit {
		// Rollbacks are never answered, so a run of them must not take up room.
		o.decisions[last].end = o.decided
		o.decisionsSent = min(o.decisionsSent, last)
		return
	}
	o.decisions = append(o.decisions, decision{end: o.decided, commit: commit})
}

// drained reports whether the peer has dealt with everything. Only then is the close
// sent: a channel that is missing from a resume must mean "closed", never "all lost".
func (o *outgoing) drained() bool {
	onlyRollback := len(o.decisions) == 0 || len(o.decisions) == 1 && !o.decisions[0].commit
	return o.consumed == o.queued() && onlyRollback && o.decisionsSent == len(o.decisions)
}

// appendOperations appends the commits, rollbacks and close whose turn has come.
func (o *outgoing) appendOperations(dst []byte) []byte {
	for ; o.decisionsSent < len(o.decisions); o.decisionsSent++ {
		d, kind := o.decisions[o.decisionsSent], relink.SequenceRollback
		if d.end > o.sent {
			break
		}
		if d.commit {
			kind, o.commitsSent = relink.SequenceCommit, max(o.commitsSent, d.end)
		}
		dst = appendSequence(dst, kind, o.id, d.end)
	}
	if o.closeDue && o.drained() {
		o.closeDue, o.closeSent = false, true
		dst = appendChannel(dst, relink.Close, o.id)
	}
	return dst
}

// acknowledge takes a "received" or a "consumed".
func (o *outgoing) acknowledge(p relink.Packet) error {
	mark, floor := &o.receivedMark, o.released
	if p.Kind == relink.Consumed || p.Kind == relink.SequenceConsumed {
		mark, floor = &o.consumed, o.consumed
	}
	count := *mark + 1
	if p.Kind.HasSequence() {
		if count = countThrough(p.Sequence, o.sent); count < floor {
			return fmt.Errorf("goes back to message %d", p.Sequence)
		}
	}
	if count > o.sent {
		return fmt.Errorf("message %d was not sent", lastOf(count))
	}
	*mark = count
	o.release(count)
	return nil
}

// settle takes a "committed" or an "uncommitted", and reports whether it was news.
// A resuming peer cannot know which of its answers we got, so it may repeat old ones.
func (o *outgoing) settle(p relink.Packet, resuming bool) (bool, error) {
	count := o.settled + 1
	if p.Kind.HasSequence() {
		count = countThrough(p.Sequence, o.sent)
	} else if len(o.decisions) > 0 && !o.decisions[0].commit {
		return false, errors.New("needs a sequence number after a rollback")
	}
	switch {
	case count > o.commitsSent:
		return false, fmt.Errorf("message %d was not committed", lastOf(count))
	case count < o.settled && !resuming:
		return false, fmt.Errorf("goes back to message %d", lastOf(count))
	case count <= o.settled:
		return false, nil
	}
	o.settled = count
	for len(o.decisions) > 0 && o.decisions[0].end <= count {
		o.decisions, o.decisionsSent = o.decisions[1:], max(o.decisionsSent-1, 0)
	}
	return true, nil
}

// rewind makes the channel send again whatever the peer has not confirmed.
func (o *outgoing) rewind() {
	o.sent, o.decisionsSent = o.released, 0
	o.closeDue = o.closing && o.id != ""
}

func (o *outgoing) unanswered() (commits int) {
	for _, d := range o.decisions {
		if d.commit {
			commits++
		}
	}
	return commits
}
