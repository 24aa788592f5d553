package leanside

import (
	"io"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

// Sender is the vessel's side of lean. One session spans all its links.
//
//	greeting.go  handshakes, and the hints that call for one
//	packer.go    what goes in each packet, and when an answer is asked for
//	repair.go    acknowledgements, loss detection and timeouts
type Sender struct {
	host    pipe.SenderHost
	secret  lean.Secret
	entropy io.Reader
	links   []*link
	session *session // nil before the first handshake
}

// link is what the sender keeps for each path.
type link struct {
	*flight.Path
	greeting greeting
	// tails identifies the latest packets, to which a refusal must refer.
	tails [32]lean.Tail
	// foreign is set when the shore on this path does not know the session:
	// it has restarted, or is another shore.
	foreign bool
	recovery
}

type session struct {
	lean.Session
	identity pipe.Identity
	began    time.Time
	lanes    [messages.Lanes]outStream
	// arrived is one above the highest packet known to have arrived.
	arrived uint64
	promise promise
	// lastBatch and dense say whether live batches follow each other closely
	// enough for the next to reveal a loss.
	lastBatch time.Time
	dense     bool
	// storedAskedAt is when the stored mark was last asked for; storedAsks, how often without progress.
	storedAskedAt time.Time
	storedAsks    int
}

// promise is the longest silence that the shore has been told of. Its offline alert depends on it, so it is repeated until it arrives.
type promise struct {
	quiet time.Duration
	told  bool
	// on and packet are where it last went, while it is not known to have arrived.
	on     *link
	packet uint64
}

// NewSender makes a sender that has no session yet.
func NewSender(host pipe.SenderHost, key edgelink.Key, entropy io.Reader) *Sender {
	s := &Sender{host: host, secret: lean.NewSecret(key), entropy: entropy}
	for _, path := range host.Paths() {
		s.links = append(s.links, &link{Path: path})
	}
	return s
}

// Enqueue appends a block to its lane.
func (s *Sender) Enqueue(now time.Time, block pipe.Block) {
	s.session.lanes[block.Lane].write(block.Payloads[0])
	if block.Lane == messages.Live {
		s.session.dense = now.Sub(s.session.lastBatch) < tailWait(s.host.Pace())
		s.session.lastBatch = now
	}
}

// Receive handles a datagram from the shore.
func (s *Sender) Receive(now time.Time, path *flight.Path, datagram []byte) bool {
	l := s.links[path.Index]
	switch lean.Classify(datagram) {
	case lean.Response:
		return s.responded(now, l, datagram)
	case lean.Refusal:
		return s.refused(now, l, datagram)
	case lean.Transport:
		return s.session != nil && s.acknowledged(now, l, datagram)
	}
	return false
}

// Probe asks for an answer on a path.
func (s *Sender) Probe(now time.Time, path *flight.Path) {
	if l := s.links[path.Index]; s.speaks(l) {
		s.ask(now, l, nil)
	} else {
		s.greet(now, l)
	}
}

// Abandon queues what is in flight on a path for repair.
func (s *Sender) Abandon(_ time.Time, path *flight.Path) {
	l := s.links[path.Index]
	if s.session != nil && s.session.promise.on == l {
		s.session.promise = promise{}
	}
	for _, p := range l.sent {
		l.Forget(p.stamp)
		s.requeue(p)
	}
	l.recovery = recovery{asks: l.asks}
}

// Poll runs the timers and sends what the paths allow.
func (s *Sender) Poll(now time.Time) time.Time {
	wake := s.keepSession(now)
	if s.session == nil {
		return wake
	}
	for _, l := range s.links {
		s.detectLoss(now, l)
		if s.speaks(l) {
			wake = runtime.Earliest(wake, s.fill(now, l), s.chase(now, l))
		}
	}
	for _, l := range s.links {
		wake = runtime.Earliest(wake, l.lossAt)
	}
	return runtime.Earliest(wake, s.pollShore(now))
}

// speaks reports whether the session can be used on a link. One made under another
// name cannot: the shore would take its data for a second vessel's, and lose their order.
func (s *Sender) speaks(l *link) bool {
	return s.session != nil && !l.foreign && s.session.identity == s.host.Identity() &&
		s.session.Sealer.Next()-s.session.arrived < lean.MaxUnanswered
}

// lead is the link on which sessions are made: that of live data, if it has one.
func (s *Sender) lead() *link {
	for _, lane := range [...]messages.Lane{messages.Live, messages.Alarm, messages.Backlog} {
		if path := s.host.Route(lane); path != nil {
			return s.links[path.Index]
		}
	}
	return nil
}
