package leanside

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

const (
	// maxAckDelay is how long an acknowledgement waits when nothing is wrong.
	// One costs as much as a second of a quiet boat's data.
	maxAckDelay = 10 * time.Second
	// ackRepeats is how many acknowledgements tell of a gap before it is left out.
	ackRepeats = 6
	slowFlow   = 500 * time.Millisecond
)

// receiver reassembles a session's lanes and acknowledges its packets.
type receiver struct {
	sealer *lean.Sealer
	lanes  [messages.Lanes]inStream

	received spans.Set
	// reported holds the highest packet at each of the latest acknowledgements, oldest first.
	reported [ackRepeats]uint64
	echo     uint64
	echoAt   time.Time
	peer     pipe.Peer
	ackAt    time.Time
	// promisedIn is the packet with the latest Quiet.
	promisedIn uint64

	// unstored lists the lane of each block that is delivered and not yet stored.
	unstored     []messages.Lane
	storedBlocks uint64
	stored       [lean.Lanes]uint64
	wantStored   bool
}

func (r *receiver) Receive(now time.Time, host pipe.ReceiverHost, from pipe.Peer, admitted pipe.Packet) {
	p := admitted.(packet)
	data, err := lean.ParseData(p.frames)
	if err != nil {
		host.End(err)
		return
	}
	if slices.ContainsFunc(data.Chunks, func(chunk lean.Chunk) bool { return !r.lanes[chunk.Lane].fits(chunk) }) {
		return // Unacknowledged, it will come again.
	}
	tally := pipe.Tally{RTT: data.RTT, Stranded: data.Stranded}
	var expected uint64
	if len(r.received) > 0 {
		expected = r.received[len(r.received)-1].End
	}
	if p.number > expected {
		tally.Gaps = int(p.number - expected)
	}
	// While a hole is open every packet is answered, in case the news of it was lost.
	prompt := data.Ask || tally.Gaps > 0
	for _, chunk := range data.Chunks {
		if !r.lanes[chunk.Lane].write(chunk) {
			tally.Duplicates++
		} else if messages.Lane(chunk.Lane) == messages.Live && p.number >= expected {
			tally.Link = data.Link + 1
		}
		prompt = prompt || r.lanes[chunk.Lane].hasHole()
	}
	if data.HasQuiet && p.number >= r.promisedIn {
		r.promisedIn = p.number
		host.Quiet(data.Quiet)
	}
	host.Count(tally)

	r.received.Add(messages.Range{First: p.number, End: p.number + 1})
	if len(r.received) > 2*lean.MaxAckRanges {
		r.received = slices.Delete(r.received, 0, len(r.received)-lean.MaxAckRanges)
	}
	// In a slow flow that does not ask, the next chance to tell of a gap is a whole interval away.
	twice := tally.Gaps > 0 && !data.Ask && now.Sub(r.echoAt) > slowFlow
	r.echo, r.echoAt, r.peer = p.number, now, from
	r.wantStored = r.wantStored || data.AskStored
	if twice {
		r.acknowledge(now, host)
	}
	if prompt {
		r.acknowledge(now, host)
	} else if r.ackAt.IsZero() {
		r.ackAt = now.Add(maxAckDelay)
	}
}

func (r *receiver) acknowledge(now time.Time, host pipe.ReceiverHost) {
	ack := lean.Ack{Echo: r.echo, Delay: now.Sub(r.echoAt), Stored: r.stored}
	for _, packets := range slices.Backward(r.received) {
		if len(ack.Received) == lean.MaxAckRanges || packets.End < min(r.reported[0], r.echo+1) {
			break
		}
		ack.Received = append(ack.Received, lean.Range(packets))
	}
	copy(r.reported[:], r.reported[1:])
	r.reported[ackRepeats-1], r.ackAt = ack.Received[0].End, time.Time{}
	host.Reply(r.peer, r.sealer.Seal(ack.Append(nil)))
	host.Count(pipe.Tally{Acks: 1})
}

func (r *receiver) Progress(now time.Time, _, stored uint64) {
	if stored <= r.storedBlocks {
		return
	}
	for _, lane := range r.unstored[:stored-r.storedBlocks] {
		r.stored[lane]++
	}
	r.unstored, r.storedBlocks = r.unstored[stored-r.storedBlocks:], stored
	if r.wantStored {
		r.ackAt = now
	}
}

func (r *receiver) Poll(now time.Time, host pipe.ReceiverHost) time.Time {
	r.deliver(host)
	if runtime.Due(r.ackAt, now) {
		r.acknowledge(now, host)
	}
	r.wantStored = r.wantStored && len(r.unstored) > 0
	return r.ackAt
}

// Flush does nothing: the vessel sends again whatever was not stored.
func (r *receiver) Flush(pipe.ReceiverHost) {}

func (r *receiver) deliver(host pipe.ReceiverHost) {
	for lane := messages.Alarm; lane < messages.Lanes && host.Room(); {
		stream := &r.lanes[lane]
		block, err := stream.read()
		switch {
		case err != nil:
			host.End(err)
			return
		case block == nil:
			lane++
		default:
			r.unstored = append(r.unstored, lane)
			host.Deliver(pipe.Payload{Lane: lane, Number: stream.delivered - 1, Data: block})
		}
	}
}
