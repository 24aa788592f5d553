package machine

import (
	"fmt"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

// verdictReach is how many messages back an answer is still worth repeating. Much
// further, and its 32-bit number could be taken for one in the future.
const verdictReach = 1 << 30

// verdict answers every commit between the previous verdict and end.
type verdict struct {
	end int64
	ok  bool
}

// incoming is a channel on which the peer sends.
type incoming struct {
	id relink.ChannelID

	received, receivedTold int64
	consumed, consumedTold int64

	decided      int64     // one cursor for commits and rollbacks: a message gets one or the other
	commits      []int64   // the ends of those that await Settle
	verdicts     []verdict // the latest, kept because nothing confirms that they arrived
	verdictsTold int64

	closing bool
}

// decide takes a commit or a rollback, and reports whether it was news: after a
// resume the peer repeats those that it cannot know we got.
func (in *incoming) decide(p relink.Packet, commit bool, window int) (bool, error) {
	count := in.decided + 1
	if p.Kind.HasSequence() {
		count = countThrough(p.Sequence, in.received)
	}
	switch {
	case count > in.received:
		return false, fmt.Errorf("message %d has not arrived", lastOf(count))
	case count <= in.decided:
		return false, nil
	case commit && len(in.commits) >= window:
		return false, fmt.Errorf("more than %d commits are waiting", window)
	}
	in.decided = count
	if commit {
		in.commits = append(in.commits, count)
	}
	return true, nil
}

func (in *incoming) settle(ok bool, window int) {
	end := in.commits[0]
	in.commits = in.commits[1:]
	if last := len(in.verdicts) - 1; last >= 0 && in.verdicts[last].ok == ok {
		in.verdicts = in.verdicts[:last]
	}
	in.verdicts = append(in.verdicts, verdict{end: end, ok: ok})
	if len(in.verdicts) > window {
		in.verdicts = in.verdicts[1:]
	}
}

func (in *incoming) finished() bool {
	return in.closing && in.consumed == in.received && len(in.commits) == 0
}

// urgent reports whether the peer is, or soon will be, waiting for an acknowledgement.
func (in *incoming) urgent(every int) bool {
	untoldVerdict := len(in.verdicts) > 0 && in.verdicts[len(in.verdicts)-1].end > in.verdictsTold
	return untoldVerdict || in.finished() || in.consumed-in.consumedTold >= int64(every)
}

// appendAcks appends what the peer has not been told. "Received" is implied by
// "consumed", so it goes only when it says more.
func (in *incoming) appendAcks(dst []byte) []byte {
	if in.received > max(in.receivedTold, in.consumed) {
		dst = appendSequence(dst, relink.SequenceReceived, in.id, in.received)
	}
	if in.consumed > in.consumedTold {
		dst = appendSequence(dst, relink.SequenceConsumed, in.id, in.consumed)
	}
	in.receivedTold, in.consumedTold = in.received, in.consumed
	return in.appendVerdicts(dst)
}

// appendReport appends the channel's whole state, for a resume. "Received" must come
// first: a peer may start sending from the first number that it reads.
func (in *incoming) appendReport(dst []byte) []byte {
	dst = appendSequence(dst, relink.SequenceReceived, in.id, in.received)
	dst = appendSequence(dst, relink.SequenceConsumed, in.id, in.consumed)
	in.receivedTold, in.consumedTold, in.verdictsTold = in.received, in.consumed, in.received-verdictReach
	return in.appendVerdicts(dst)
}

// appendVerdicts always gives numbers, as the protocol demands after a rollback.
func (in *incoming) appendVerdicts(dst []byte) []byte {
	for _, v := range in.verdicts {
		if v.end <= in.verdictsTold {
			continue
		}
		kind := relink.SequenceUncommitted
		if v.ok {
			kind = relink.SequenceCommitted
		}
		dst, in.verdictsTold = appendSequence(dst, kind, in.id, v.end), v.end
	}
	return dst
}
