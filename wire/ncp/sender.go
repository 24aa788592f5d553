package ncp

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// fewLost packets take a quick path no time to repair.
const fewLost = 4

// segment is the data of one packet.
type segment struct {
	data  []byte
	end   uint64 // in the stream
	sends int
	acked bool
}

// sender holds what was written until it is acknowledged.
type sender struct {
	window, mtu int

	unsent      [][]byte // each becomes one packet
	unsentBytes int
	first       index // of segments[0]; all before it are acknowledged
	segments    []segment
	lost        []index // ascending; never acknowledged ones
	lastAcked   []byte  // one byte of the packet before first

	written, peerRead uint64
	blocked           bool // the window has turned a write away
}

// Write queues as much of data as the peer's window takes, and returns how much
// that is: nothing before the handshake, and in non-stream mode all or nothing.
func (s *Session) Write(data []byte) (int, error) {
	out := &s.out
	switch {
	case s.state >= closing:
		return 0, ErrClosed
	case s.state < established:
		return 0, nil
	case s.config.NonStream && len(data) > out.mtu:
		return 0, fmt.Errorf("ncp: a write of %d bytes exceeds the MTU of %d", len(data), out.mtu)
	}
	n := min(len(data), out.window-int(out.written-out.peerRead))
	out.blocked = n < len(data)
	if s.config.NonStream && (out.blocked || len(out.unsent) == maxPackets) {
		return 0, nil
	}
	out.written += uint64(n)
	out.unsentBytes += n
	for rest := data[:n]; len(rest) > 0; {
		if s.config.NonStream || len(out.unsent) == 0 || len(out.unsent[len(out.unsent)-1]) == out.mtu {
			out.unsent = append(out.unsent, nil)
		}
		last := &out.unsent[len(out.unsent)-1]
		part := min(len(rest), out.mtu-len(*last))
		*last, rest = append(*last, rest[:part]...), rest[part:]
	}
	return n, nil
}

// Unsent returns the bytes written that no path has taken yet. A caller with
// priorities of its own writes only while this is below the MTU.
func (s *Session) Unsent() int { return s.out.unsentBytes }

func (out *sender) end() index { return out.first + index(len(out.segments)) }

func (out *sender) hasData() bool { return len(out.lost) > 0 || out.hasNew() }

func (out *sender) hasNew() bool { return len(out.unsent) > 0 && len(out.segments) < maxPackets }

// take returns the next packet to send: the oldest lost one, or else a new one.
// All that follows a lost packet waits for it, so a slow path leaves it to a
// quicker one, unless that is falling behind.
func (out *sender) take(slow bool) (index, *segment) {
	i := out.end()
	if len(out.lost) > 0 && (!slow || !out.hasNew() || len(out.lost) > fewLost) {
		i, out.lost = out.lost[0], out.lost[1:]
	} else {
		data := out.unsent[0]
		out.unsent[0], out.unsent = nil, out.unsent[1:]
		out.unsentBytes -= len(data)
		out.segments = append(out.segments, segment{data: data, end: out.written - uint64(out.unsentBytes)})
	}
	seg := &out.segments[i-out.first]
	seg.sends++
	return i, seg
}

func (out *sender) acked(i index) bool { return i < out.first || out.segments[i-out.first].acked }

// lose queues a packet to be sent again, unless another copy has arrived.
func (out *sender) lose(i index) {
	if at, queued := slices.BinarySearch(out.lost, i); !queued && !out.acked(i) {
		out.lost = slices.Insert(out.lost, at, i)
	}
}

// span is a Range without wrapping.
type span struct{ first, end index }

// acknowledged handles the Acks and BytesRead of a packet.
func (s *Session) acknowledged(now time.Time, via *path, p Packet) error {
	out := &s.out
	if p.BytesRead > out.written-uint64(out.unsentBytes) {
		return errors.New("ncp: peer claims to have read more than was sent")
	}
	var spans []span
	for _, r := range p.Acks {
		first := out.first.nearest(r.Start)
		end := first + index(r.Count)
		if r.Start == 0 || r.Count == 0 || end > out.end() {
			continue
		}
		spans = append(spans, span{first, end})
		for i := max(first, out.first); i < end; i++ {
			out.segments[i-out.first].acked = true
		}
	}
	if p.BytesRead > out.peerRead {
		out.peerRead, out.blocked = p.BytesRead, false
		s.onEveryPath(func(via *path) { via.stalls = 0 })
	}
	// What was read has arrived, whatever became of its acknowledgement.
	for len(out.segments) > 0 && (out.segments[0].acked || out.segments[0].end <= out.peerRead) {
		out.lastAcked = out.segments[0].data[:1]
		out.segments[0], out.segments = segment{}, out.segments[1:]
		out.first++
	}
	out.lost = slices.DeleteFunc(out.lost, out.acked)
	if len(spans) > 0 {
		via.acknowledged(now, spans)
	}
	return nil
}

// nextUse returns when a path can next send, and whether that would be a probe:
// one byte under a number that is already acknowledged, which the peer discards
// and acknowledges again. Probes find out, at no risk to the stream, whether a
// failed path is back and whether a closed window has opened.
func (s *Session) nextUse(via *path) (at time.Time, probe, ok bool) {
	out := &s.out
	if via.working() && out.hasData() {
		return via.window.NextSend(), false, via.window.Open()
	}
	if len(via.flights) > 0 {
		return time.Time{}, false, false
	}
	anyWorks := s.anyPath((*path).working)
	switch {
	case !anyWorks && out.hasData():
		return time.Time{}, false, true
	case out.lastAcked == nil:
		return time.Time{}, false, false
	case len(out.segments) == 0 && out.peerRead < out.written && (out.blocked || s.state == closing):
		return via.stallProbeAt(), true, true
	default:
		return time.Time{}, true, !via.working() && len(out.segments) > 0
	}
}

// rank orders paths, quickest first. A listener follows the dialler's choice, so
// that a reply shares a packet with its acknowledgement and idle paths stay idle.
func (s *Session) rank(path int) time.Duration {
	if !s.dialler && path == s.latestPath {
		return 0
	}
	return cmp.Or(s.paths[path].rtt.Smoothed(), firstRTO)
}

// data picks the best path that can send now, and a packet for it.
func (s *Session) data(now time.Time) (best int, p Packet, ok bool) {
	for n := range s.paths {
		via := &s.paths[n]
		at, probe, usable := s.nextUse(via)
		switch {
		case !usable || now.Before(at):
		case probe:
			via.stalls++
			via.sent(now, s.out.first-1, 1, false)
			return n, Packet{Sequence: (s.out.first - 1).sequence(), Data: s.out.lastAcked}, true
		case !ok || s.rank(n) < s.rank(best):
			best, ok = n, true
		}
	}
	if !ok {
		if !s.out.hasData() {
			s.onEveryPath(func(via *path) { via.window.Idle() })
		}
		return 0, Packet{}, false
	}
	via := &s.paths[best]
	i, seg := s.out.take(s.anyPath(via.outrunBy))
	via.sent(now, i, len(seg.data), seg.sends == 1)
	return best, Packet{Sequence: i.sequence(), Data: seg.data}, true
}
