// Package session answers phones' commands and decides which frame goes next.
// It has no clock and no radio.
//
// BlueZ sends each notification to every phone that listens, so there is one
// stream for all: it is cut for the smallest MTU and carries whatever any of them
// asked for. Between messages, replies go first, then a snapshot, then events.
// Events wait as names, not text, and are written when their turn comes: that
// is how a slow phone gets the newest value of each target.
package session

import (
	"encoding/json"
	"math"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/aisble/picture"
	"github.com/edgelinkd/edgelinkd/wire/aishub"
)

const (
	// maxPhones is more connections than most controllers hold.
	maxPhones = 8
	// maxReplies lets every phone send its opening commands at once.
	maxReplies = 8 * maxPhones
	// burst is how much of the frame rate may go at once, and so how seldom we need wake.
	burst = 20 * time.Millisecond
)

// Time is one moment on both clocks: Now is for measuring, Wall for telling the phone.
type Time struct{ Now, Wall time.Time }

func (t Time) unix() float64 { return float64(t.Wall.UnixMilli()) / 1000 }

// Counts are a session's totals.
type Counts struct {
	Events uint64
	// Dropped counts updates replaced by newer ones or outlived by their target
	// while they waited, and replies and commands that found a queue full.
	Dropped     uint64
	Refused     uint64
	LastRefusal string
}

// Session is for one goroutine.
type Session struct {
	picture *picture.Picture
	gap     time.Duration // between frames
	counts  Counts

	listening bool
	phones    []*phone
	replies   []message
	snapshot  *snapshot
	events    events
	frames    [][]byte // the rest of the message being sent

	nextFrame  time.Time
	messageID  uint16
	snapshotID uint32
}

type message struct {
	kind aishub.Type
	body any // for JSON
}

type phone struct {
	device  string
	mtu     int
	wants   map[aishub.Section]bool
	filters aishub.Filters
}

// New makes a session that shows a picture, which the caller keeps up to date.
func New(p *picture.Picture, framesPerSecond int) *Session {
	return &Session{picture: p, gap: time.Second / time.Duration(framesPerSecond)}
}

// Counts returns the totals so far.
func (s *Session) Counts() Counts { return s.counts }

// Missed counts commands that were shed on their way here.
func (s *Session) Missed(commands uint64) { s.counts.Dropped += commands }

// Listen says whether any phone has notifications on. Until one does, replies wait.
// When the last turns them off, all phones are forgotten.
func (s *Session) Listen(on bool) {
	if s.listening = on; !on {
		s.clear()
	}
}

// Leave forgets a phone that has disconnected.
func (s *Session) Leave(device string) {
	s.phones = slices.DeleteFunc(s.phones, func(p *phone) bool { return p.device == device })
	if len(s.phones) == 0 {
		s.clear()
	} else if s.snapshot != nil && s.snapshot.device == device {
		s.snapshot.abandoned = true
	}
}

func (s *Session) clear() {
	s.phones, s.replies, s.snapshot, s.events, s.frames = nil, nil, nil, events{}, nil
}

// Poll returns the frames to notify now, at most room, and when to call again, or the zero time.
func (s *Session) Poll(t Time, room int) (frames [][]byte, again time.Time) {
	if !s.listening {
		return nil, time.Time{}
	}
	if earliest := t.Now.Add(-burst); s.nextFrame.Before(earliest) {
		s.nextFrame = earliest
	}
	for len(frames) < room && !t.Now.Before(s.nextFrame) {
		if len(s.frames) == 0 && !s.load(t) {
			return frames, s.nextEventAt()
		}
		frames, s.frames = append(frames, s.frames[0]), s.frames[1:]
		s.nextFrame = s.nextFrame.Add(s.gap)
	}
	return frames, t.Now.Add(max(s.nextFrame.Sub(t.Now), burst/2))
}

// load cuts the next message into frames, if there is one.
func (s *Session) load(t Time) bool {
	var m message
	switch {
	case len(s.replies) > 0:
		m, s.replies = s.replies[0], s.replies[1:]
	case s.snapshot != nil:
		if m = s.snapshot.next(t.Now, s.picture); m.kind == aishub.SnapshotEnd {
			s.snapshot = nil
		}
	default:
		e, found := s.nextEvent(t)
		if !found {
			return false
		}
		m = message{aishub.Event, e}
		s.counts.Events++
	}
	mtu := math.MaxInt
	for _, p := range s.phones {
		mtu = min(mtu, p.mtu)
	}
	s.messageID++
	frames, err := aishub.Message{Type: m.kind, ID: s.messageID, Payload: marshal(m.body)}.Frames(mtu)
	if err != nil {
		panic(err) // Our largest message is a few kilobytes.
	}
	s.frames = frames
	return true
}

func marshal(body any) []byte {
	text, err := json.Marshal(body)
	if err != nil {
		panic(err) // The picture holds only finite numbers.
	}
	return text
}

// Status is the value of the STATUS characteristic.
func (s *Session) Status(t Time) []byte {
	var active *int
	alive := s.picture.Fed(t.Now)
	if alive {
		active = new(s.picture.Stats(t.Now).Vessels)
	}
	return marshal(struct {
		Proto      int     `json:"proto"`
		ServerTime float64 `json:"server_time"`
		Fix        *bool   `json:"gps_fix"`
		Active     *int    `json:"vessels_active"`
		Alive      bool    `json:"ws_source_alive"`
		Snapshot   bool    `json:"snapshot_in_progress"`
		Queue      int     `json:"tx_queue"`
		Dropped    uint64  `json:"tx_dropped"`
	}{
		aishub.Version, t.unix(), s.picture.Fix(t.Now), active, alive,
		s.snapshot != nil, len(s.replies) + len(s.events.queue), s.counts.Dropped,
	})
}

// shows reports whether a target passes the phone's filters. A filter that cannot
// be judged hides nothing: a lost fix must not empty the chart.
func (p *phone) shows(now time.Time, own, t *picture.Target) bool {
	classes, radius := p.filters.Classes, p.filters.RadiusNM
	if t.Section == aishub.Vessels && t.Class() != "" && len(classes) > 0 && !slices.Contains(classes, t.Class()) {
		return false
	}
	if radius == nil {
		return true
	}
	distance := own.Range(now, t)
	return distance <= *radius || math.IsInf(distance, 1)
}
