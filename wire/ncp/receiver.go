package ncp

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/internal/flow"
)

const (
	// ackDelay gathers acknowledgements, until ackBatch packets have arrived.
	ackDelay = 20 * time.Millisecond
	// ackCopies packets name each arrival, or a lost one would cost a resend of
	// all that it covered.
	ackCopies = 3
	ackBatch  = maxRanges / ackCopies
	// maxAckSize bounds the encoding of Acks and BytesRead.
	maxAckSize = 2*(3+maxRanges*5) + 11

	// remindDelay is the wait for an acknowledgement to carry BytesRead, after
	// which it goes alone. Nothing confirms that, and the Go library stalls for
	// good without it, so it is sent several times.
	remindDelay = 200 * time.Millisecond
	reminders   = 8
)

// receiver orders data packets and holds them until they are read.
type receiver struct {
	next      index // to be read
	held      map[index][]byte
	heldBytes int
	read      uint64

	remindAt time.Time
	reminded int
}

// Read returns the data of the next packet, or nil if that has not arrived. Once
// the session is closed and all that arrived in order is read, it returns io.EOF.
func (s *Session) Read(now time.Time) ([]byte, error) {
	r := &s.in
	for {
		data, ok := r.held[r.next]
		if !ok && s.state == closed {
			return nil, io.EOF
		}
		if !ok {
			return nil, nil
		}
		delete(r.held, r.next)
		r.next++
		if len(data) > 0 {
			r.heldBytes -= len(data)
			r.read += uint64(len(data))
			r.remindAt, r.reminded = flow.Earliest(r.remindAt, now.Add(remindDelay)), 0
			return data, nil
		}
	}
}

// Held returns how many packets have arrived and not been read.
func (s *Session) Held() int { return len(s.in.held) }

// store keeps a data packet. Unless it fails the packet must be acknowledged,
// even a duplicate.
func (r *receiver) store(p Packet, limits Config) (index, error) {
	if len(p.Data) > limits.MTU {
		return 0, fmt.Errorf("ncp: %d bytes of data exceed the MTU of %d", len(p.Data), limits.MTU)
	}
	i := r.next.nearest(p.Sequence)
	if i < 0 {
		return 0, errors.New("ncp: data from before the session began")
	}
	if _, duplicate := r.held[i]; duplicate || i < r.next {
		return i, nil
	}
	if i >= r.next+maxPackets || len(p.Data) > limits.Window-r.heldBytes {
		return 0, errors.New("ncp: data beyond the receive window")
	}
	r.held[i] = p.Data
	r.heldBytes += len(p.Data)
	return i, nil
}

// report returns BytesRead for an acknowledgement. If that is lost, the peer
// sends the data again and draws another.
func (r *receiver) report() uint64 {
	r.remindAt = time.Time{}
	return r.read
}

// remindNow reports whether BytesRead is due to be sent alone.
func (r *receiver) remindNow(now time.Time) bool {
	if !reached(now, r.remindAt) {
		return false
	}
	r.remindAt = time.Time{}
	if r.reminded++; r.reminded < reminders {
		r.remindAt = now.Add(flow.Backoff(remindDelay, r.reminded))
	}
	return true
}

// acks lists what has arrived by one path.
type acks struct {
	fresh []index
	told  [ackCopies - 1][]index // by the latest packets
	due   time.Time
}

func (a *acks) pending() bool { return len(a.fresh) > 0 }

func (a *acks) add(now time.Time, i index) {
	if len(a.fresh) < maxPackets {
		a.fresh = append(a.fresh, i)
	}
	a.due = flow.Earliest(a.due, now.Add(ackDelay))
	if len(a.fresh) >= ackBatch {
		a.due = now
	}
}

// take returns the ranges for one packet.
func (a *acks) take() []Range {
	batch := a.fresh[:min(len(a.fresh), ackBatch)]
	if a.fresh = a.fresh[len(batch):]; len(a.fresh) == 0 {
		a.fresh, a.due = nil, time.Time{}
	}
	all := slices.Concat(batch, slices.Concat(a.told[:]...))
	copy(a.told[1:], a.told[:])
	a.told[0] = batch

	slices.Sort(all)
	all = slices.Compact(all)
	var ranges []Range
	for n, i := range all {
		if n > 0 && i == all[n-1]+1 {
			ranges[len(ranges)-1].Count++
		} else {
			ranges = append(ranges, Range{i.sequence(), 1})
		}
	}
	return ranges
}
