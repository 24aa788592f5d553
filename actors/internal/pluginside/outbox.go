package pluginside

import (
	"io"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	// The plugin silently drops what exceeds 200 packets in a second. This rate
	// and burst leave room for greetings, and for the network to bunch packets.
	packetSpacing = time.Second / 160
	packetBurst   = 20
)

// block counts the parcels of a pipe.Block that are not yet sent, and not yet confirmed.
type block struct {
	lane                messages.Lane
	number              uint64
	unsent, unconfirmed int
}

// parcel is a sealed payload. It keeps its bytes under any sequence number, so that a shore can recognise it.
type parcel struct {
	*block
	kind   edgelink.Type
	sealed []byte
}

// outbox is what the senders of all versions share: parcels waiting their turn, and the accounts of their blocks.
type outbox struct {
	host    pipe.SenderHost
	options Options
	cipher  *edgelink.Cipher
	entropy io.Reader

	established bool
	waiting     []*parcel
	// blocks holds each lane's unconfirmed blocks, of which the first drained have been sent once.
	blocks  [messages.Lanes][]*block
	drained [messages.Lanes]int
	// pacedUntil is when the packets so far would have left, evenly spaced.
	pacedUntil time.Time
}

// establish starts the one session that there will be: the plugin could not recognise what a second sent again.
func (o *outbox) establish(e *encoder) {
	if o.established {
		return
	}
	size := pipe.MaxDatagram
	for _, path := range o.host.Paths() {
		if !path.Reliable {
			size = min(size, path.MaxDatagram())
		}
	}
	o.established, e.packer = true, edgelink.NewPacker(o.options.Format, size)
	o.host.Established(pipe.Session{Protocol: o.options.Version.String(), Encoder: e, InOrder: true})
}

func (o *outbox) Enqueue(_ time.Time, from pipe.Block) {
	b := &block{lane: from.Lane, number: from.Number, unsent: len(from.Payloads), unconfirmed: len(from.Payloads)}
	o.blocks[b.lane] = append(o.blocks[b.lane], b)
	for _, payload := range from.Payloads {
		o.waiting = append(o.waiting, &parcel{block: b, kind: edgelink.Type(payload[0]), sealed: o.cipher.Seal(o.entropy, payload[1:])})
	}
}

// upcoming returns the place of the first waiting parcel whose lane has a route, and that route or nil.
func (o *outbox) upcoming() (int, *flight.Path) {
	for i, p := range o.waiting {
		if path := o.host.Route(p.lane); path != nil {
			return i, path
		}
	}
	return 0, nil
}

func (o *outbox) take(i int) *parcel {
	p := o.waiting[i]
	o.waiting = slices.Delete(o.waiting, i, i+1)
	p.unsent--
	return p
}

// paceAt returns when another packet may leave, or zero if it may now.
func (o *outbox) paceAt(now time.Time) time.Time {
	if at := o.pacedUntil.Add(-packetBurst * packetSpacing); at.After(now) {
		return at
	}
	return time.Time{}
}

// mayStart reports whether new data may leave now, and if not, when to ask again or zero.
func (o *outbox) mayStart(now time.Time, path *flight.Path) (bool, time.Time) {
	if at := o.paceAt(now); !at.IsZero() {
		return false, at
	}
	return path.Ready(now)
}

func (o *outbox) transmit(now time.Time, path *flight.Path, datagram []byte) {
	if o.pacedUntil.Before(now) {
		o.pacedUntil = now
	}
	o.pacedUntil = o.pacedUntil.Add(packetSpacing)
	o.host.Transmit(path, pipe.Datagram{Data: datagram, Lane: messages.Live})
}

// report tells the host which blocks have been sent, and which confirmed.
func (o *outbox) report() {
	for lane, blocks := range o.blocks {
		for ; o.drained[lane] < len(blocks) && blocks[o.drained[lane]].unsent == 0; o.drained[lane]++ {
			o.host.Drained(messages.Lane(lane))
		}
		done := 0
		for done < len(blocks) && blocks[done].unconfirmed == 0 {
			done++
		}
		if done > 0 {
			o.host.Confirmed(messages.Lane(lane), blocks[done-1].number+1)
			o.blocks[lane], o.drained[lane] = blocks[done:], o.drained[lane]-done
		}
	}
}

// blindSender speaks v1, which has no replies: what has been sent counts as delivered.
type blindSender struct{ outbox }

func (*blindSender) Receive(time.Time, *flight.Path, []byte) bool { return false }
func (*blindSender) Probe(_ time.Time, path *flight.Path)         { path.Unanswerable() }
func (*blindSender) Abandon(time.Time, *flight.Path)              {}

func (s *blindSender) Poll(now time.Time) time.Time {
	s.establish(&encoder{})
	defer s.report()
	for i, path := s.upcoming(); path != nil; i, path = s.upcoming() {
		if ready, retry := s.mayStart(now, path); !ready {
			return retry
		}
		p := s.take(i)
		p.unconfirmed--
		path.Forget(path.Sent(now, len(p.sealed)))
		s.transmit(now, path, p.sealed)
	}
	return time.Time{}
}
