package status

import (
	"encoding/json"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// Shore holds a shore connection's figures.
type Shore struct {
	Name      string
	Receiving Cell[Receiving]
	Outputs   []*Cell[Endpoint]

	mu      sync.Mutex
	vessels map[string]*Cell[Remote]
}

// Receiving is the way from the listeners to the journal.
type Receiving struct {
	Listening []string `json:"listening"`
	// Problem is why a listener is not bound, if one is not.
	Problem  string `json:"problem,omitempty"`
	Sessions int    `json:"sessions"`
	// Bytes are as billed on UDP; on other carriers they leave out the carrier's own.
	BytesIn    uint64 `json:"bytesIn"`
	BytesOut   uint64 `json:"bytesOut"`
	PacketsIn  uint64 `json:"packetsIn"`
	PacketsOut uint64 `json:"packetsOut"`
	// Shed counts datagrams that there was no room for; their senders repeat them.
	Shed        uint64   `json:"shed"`
	Refused     Refusals `json:"refused"`
	LastRefusal *Refusal `json:"lastRefusal"`
	// Deltas counts those journalled; Repeats, those that already were.
	Deltas  uint64 `json:"deltas"`
	Repeats uint64 `json:"repeats"`
	Journal Store  `json:"journal"`
	// Fleet is nil if the shore has only a shared key.
	Fleet *Fleet `json:"fleet,omitempty"`
}

// Fleet is the list of vessels in force.
type Fleet struct {
	// Source is a path or URL, without credentials.
	Source  string `json:"source"`
	Vessels int    `json:"vessels"`
	// Problem is why the list may be out of date, if it may.
	Problem string `json:"problem,omitempty"`
}

// Refusals counts datagrams turned away, by cause.
type Refusals struct {
	Malformed      uint64 `json:"malformed"`
	WrongKey       uint64 `json:"wrongKey"`
	WrongVersion   uint64 `json:"wrongVersion"`
	UnknownSession uint64 `json:"unknownSession"`
	Replayed       uint64 `json:"replayed"`
	Busy           uint64 `json:"busy"`
}

// Refusal is one datagram turned away.
type Refusal struct {
	At     time.Time `json:"at"`
	From   string    `json:"from"`
	Reason string    `json:"reason"`
}

// Remote is a vessel as its shore sees it. Name and Self are a peer's text.
type Remote struct {
	Name     string `json:"name"`
	Self     string `json:"self"`
	Protocol string `json:"protocol"`
	Address  string `json:"address"`
	// Link is which of its links carries live data, counting from 1, or 0 if unknown.
	Link        int       `json:"link"`
	LastContact time.Time `json:"lastContact"`
	// Online is false once it has been silent for longer than it said it would be.
	Online   bool     `json:"online"`
	Sessions uint64   `json:"sessions"`
	RTTMS    *float64 `json:"rttMs"`

	BytesIn   uint64 `json:"bytesIn"`
	BytesOut  uint64 `json:"bytesOut"`
	PacketsIn uint64 `json:"packetsIn"`
	Acks      uint64 `json:"acks"`
	Naks      uint64 `json:"naks"`
	// Gaps counts packets missed at first; GivenUp, a plugin's that never came.
	Gaps       uint64 `json:"gaps"`
	GivenUp    uint64 `json:"givenUp"`
	Duplicates uint64 `json:"duplicates"`
	// Deltas counts those decoded, in RawBytes of JSON; Refused, those that were unusable or forbidden.
	Deltas   uint64 `json:"deltas"`
	RawBytes uint64 `json:"rawBytes"`
	Refused  uint64 `json:"refused"`

	// Track is its latest live positions, oldest first.
	Track []Fix `json:"track,omitempty"`
	// Telemetry and Sources are what a plugin says of its link and its instruments.
	Telemetry map[string]float64 `json:"telemetry,omitempty"`
	Sources   json.RawMessage    `json:"sources,omitempty"`
}

// Fix is a position, and when it reached the shore.
type Fix struct {
	At        time.Time `json:"at"`
	Latitude  float64   `json:"latitude"`
	Longitude float64   `json:"longitude"`
}

// Vessel returns a vessel's figures, new ones if need be.
func (s *Shore) Vessel(name string) *Cell[Remote] {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.vessels[name] == nil {
		if s.vessels == nil {
			s.vessels = map[string]*Cell[Remote]{}
		}
		s.vessels[name] = &Cell[Remote]{value: Remote{Name: name}}
	}
	return s.vessels[name]
}

// Find copies a vessel's figures, if it has any.
func (s *Shore) Find(name string) (Remote, bool) {
	s.mu.Lock()
	cell := s.vessels[name]
	s.mu.Unlock()
	if cell == nil {
		return Remote{}, false
	}
	return cell.Load(), true
}

// Forget removes a vessel's figures.
func (s *Shore) Forget(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.vessels, name)
}

// All copies each vessel's figures, in no order.
func (s *Shore) All() iter.Seq[Remote] {
	return func(yield func(Remote) bool) {
		s.mu.Lock()
		cells := slices.Collect(maps.Values(s.vessels))
		s.mu.Unlock()
		for _, cell := range cells {
			if !yield(cell.Load()) {
				return
			}
		}
	}
}

// Vessels copies every vessel's figures, by name.
func (s *Shore) Vessels() []Remote {
	return slices.SortedFunc(s.All(), func(a, b Remote) int { return strings.Compare(a.Name, b.Name) })
}
