package pluginside

import (
	"io"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	// window is how far a packet may be from the rest before the plugin takes it for a new start.
	window = 1024
	// maxUnconfirmed leaves room within the window for the fillers and renumbering that repair needs.
	maxUnconfirmed = window / 2
	// heartbeatEvery is the plugin's own. It keeps a NAT's port, and the plugin takes only five from an address.
	heartbeatEvery = 25 * time.Second
	// The plugin's limits on answering requests, which on v2 anyone can forge.
	metadataEvery, fullStatusEvery = 5 * time.Second, 10 * time.Second
)

// Options says how a vessel speaks.
type Options struct {
	Version edgelink.Version
	Format  edgelink.Format
	// Untagged leaves the header tag off v3 DATA. Otherwise the sender finds out what the shore needs.
	Untagged bool
	// EpochBound refuses v3 replies that are not bound to the epoch.
	EpochBound bool
	// PrefersLean marks every packet, so that a shore which accepts lean ignores it.
	PrefersLean bool
}

// NewSender makes the vessel's end.
func NewSender(host pipe.SenderHost, key edgelink.Key, options Options, entropy io.Reader) pipe.Sender {
	o := outbox{host: host, options: options, cipher: edgelink.NewCipher(key), entropy: entropy}
	if options.Version == edgelink.V1 {
		return &blindSender{o}
	}
	return &sender{outbox: o, standby: make([]standbyProbe, len(host.Paths()))}
}

// sender speaks v2 and v3. Its stream of numbered packets is on one path at a
// time. While that stream is opening, the sender only greets (greeting.go); once
// it is open, data flows and is repaired (repair.go) until the answers stop.
type sender struct {
	outbox
	path *flight.Path
	// identity and epoch name the stream.
	identity pipe.Identity
	epoch    uint64
	shore    shoreKind
	greeting greeting
	open     bool

	// queue holds the packets that are not yet confirmed; the first has the number base.
	queue []*packet
	base  uint32
	// again holds parcels that need a new number.
	again   []*parcel
	silence silence

	metadataNumber           uint32
	sentAt                   time.Time
	metadataAt, fullStatusAt time.Time
	standby                  []standbyProbe
}

// shoreKind is what its answers have shown of the shore.
type shoreKind struct {
	native bool
	tags   tagging
	// bare is the first kind of v2, which answers only when its ACK moves.
	bare bool
}

type standbyProbe struct {
	counter uint32
	sentAt  time.Time // zero once answered
}

func (s *sender) next() uint32 { return s.base + uint32(len(s.queue)) }

// renumbers reports whether the shore may be one that acknowledges gaps, so that a number is good for one try only.
func (s *sender) renumbers() bool { return s.options.Version == edgelink.V3 && !s.shore.native }

func (s *sender) header(kind edgelink.Type, sequence uint32) edgelink.Header {
	h := edgelink.Header{Version: s.options.Version, Type: kind, Sequence: sequence}
	if s.options.PrefersLean {
		h.Flags |= edgelink.FlagLean
	}
	if s.shore.native {
		h.Flags |= edgelink.FlagNative
	}
	return h
}

// frame builds DATA or METADATA; a nil parcel makes a filler, which has a number and no deltas.
// A tag is always bound. Every plugin that knows tags accepts that, and after a
// restart it then waits for our HELLO instead of acknowledging what it missed.
func (s *sender) frame(p *parcel, sequence uint32, tags tagging) []byte {
	format := s.options.Format
	if p == nil {
		p, format = &parcel{kind: edgelink.Data, sealed: s.cipher.Seal(s.entropy, []byte(edgelink.EmptyPayload))}, edgelink.Format{}
	}
	h := s.header(p.kind, sequence)
	if h.Flags |= format.Flags(); tags == tagged {
		h.Flags |= edgelink.FlagTagged | edgelink.FlagEpochBound
	}
	return s.cipher.Frame(h, p.sealed, s.epoch)
}

func (s *sender) routed(path *flight.Path) bool {
	for lane := range messages.Lane(messages.Lanes) {
		if path != nil && s.host.Route(lane) == path {
			return true
		}
	}
	return false
}

// steer moves the stream to the path that its data should take. It leaves a
// working path only when no data is unconfirmed, since moving may repeat that.
func (s *sender) steer(now time.Time) {
	_, wanted := s.upcoming()
	if s.routed(s.path) {
		if wanted != nil && wanted != s.path && !s.holdsData() {
			s.reopen(now, wanted)
		}
		return
	}
	for _, lane := range [...]messages.Lane{messages.Live, messages.Alarm, messages.Backlog} {
		if wanted == nil {
			wanted = s.host.Route(lane)
		}
	}
	if wanted != nil {
		s.reopen(now, wanted)
	}
}

func (s *sender) holdsData() bool {
	return len(s.again) > 0 || slices.ContainsFunc(s.queue, func(p *packet) bool { return p.parcel != nil })
}

func (s *sender) Poll(now time.Time) time.Time {
	defer s.report()
	if s.steer(now); !s.routed(s.path) {
		return time.Time{}
	}
	if s.shore.native && s.identity != s.host.Identity() {
		s.renew(now)
	}
	if s.open {
		s.checkTimers(now)
	}
	if !s.open {
		return s.keepGreeting(now)
	}
	if s.wary() {
		return s.timeoutAt()
	}
	retry := s.resend(now)
	if retry.IsZero() {
		retry = s.sendNew(now)
	}
	return runtime.Earliest(retry, s.timeoutAt(), s.heartbeat(now))
}

func (s *sender) sendNew(now time.Time) time.Time {
	for len(s.queue) < maxUnconfirmed {
		i, path := s.upcoming()
		if path != s.path {
			s.path.Idle()
			break
		}
		if ready, retry := s.mayStart(now, path); !ready {
			return retry
		}
		if p := s.take(i); p.kind == edgelink.Data {
			s.send(now, s.number(p))
		} else {
			s.transmit(now, path, s.frame(p, s.metadataNumber, s.shore.tags))
			s.metadataNumber++
			p.unconfirmed-- // METADATA is never acknowledged.
		}
	}
	return time.Time{}
}

func (s *sender) heartbeat(now time.Time) time.Time {
	if s.shore.native || s.host.Pace().Quiet == 0 {
		return time.Time{}
	}
	if now.Sub(s.sentAt) >= heartbeatEvery {
		h := s.header(edgelink.Heartbeat, s.next())
		if s.shore.tags == tagged {
			h.Flags |= edgelink.FlagEpochBound
		}
		s.transmit(now, s.path, s.cipher.Frame(h, nil, s.epoch))
		s.sentAt = now
	}
	return s.sentAt.Add(heartbeatEvery)
}

func (s *sender) Probe(now time.Time, path *flight.Path) {
	if s.steer(now); s.path == nil {
		s.reopen(now, path)
	}
	switch {
	case path != s.path:
		probe := &s.standby[path.Index]
		probe.counter, probe.sentAt = probe.counter+1, now
		path.Asked(now)
		s.host.Transmit(path, pipe.Datagram{Data: s.cipher.Probe(probe.counter), Lane: messages.Alarm, Perishable: true})
	case !s.open:
		if now.Sub(s.greeting.sentAt) >= s.timeout()/2 {
			s.greet(now)
		}
	case !s.routed(path):
		s.reopen(now, path)
		s.greet(now)
	default:
		s.prod(now)
	}
}

func (s *sender) Abandon(now time.Time, path *flight.Path) {
	// A path that has lost only some lanes still works, and keeps the stream.
	if path == s.path && s.open && !s.routed(path) {
		s.reopen(now, path)
	}
}

func (s *sender) Receive(now time.Time, path *flight.Path, datagram []byte) bool {
	if counter, ok := s.cipher.OpenProbe(datagram); ok {
		if probe := &s.standby[path.Index]; counter == probe.counter && !probe.sentAt.IsZero() {
			path.Heard(since(probe.sentAt, now), len(datagram))
			probe.sentAt = time.Time{}
		}
		return true
	}
	p, err := edgelink.Parse(datagram)
	if err != nil || p.Version != s.options.Version || p.Tagged() && !s.cipher.Verify(p, s.epoch) {
		return false
	}
	// A native shore that has lost our session knows no epoch with which to say so.
	lostUs := s.shore.native && p.Type == edgelink.MetaRequest
	switch {
	case s.options.EpochBound && p.Tagged() && !p.Bound() && !lostUs:
		s.host.Refused(path, errUnbound)
		return false
	case path != s.path:
	case lostUs:
		s.regreet(now)
	case p.Type == edgelink.Ack:
		ack, err := edgelink.ParseAck(p.Body)
		if err != nil {
			return false
		}
		s.acknowledged(now, p, ack)
	case p.Type == edgelink.Nak:
		missing, err := edgelink.ParseNak(p.Body)
		if err != nil {
			return false
		}
		s.missed(now, missing)
	case p.Type == edgelink.MetaRequest:
		s.refresh(now, &s.metadataAt, metadataEvery, messages.Refresh{Metadata: true})
	case p.Type == edgelink.FullStatusRequest:
		s.refresh(now, &s.fullStatusAt, fullStatusEvery, messages.Refresh{Values: true})
	default:
		return false
	}
	return true
}

func (s *sender) refresh(now time.Time, last *time.Time, every time.Duration, request messages.Refresh) {
	if last.IsZero() || now.Sub(*last) >= every {
		*last = now
		s.host.Refresh(request)
	}
}

// since is a round-trip time, which is never 0 since that means unknown.
func since(sentAt, now time.Time) time.Duration { return max(now.Sub(sentAt), time.Microsecond) }
