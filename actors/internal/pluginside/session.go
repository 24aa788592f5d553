package pluginside

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	// maxPeers is how many addresses a session answers to: a bonded client's sockets, and those before a NAT moved them.
	maxPeers = 4
	// maxNotes bounds a generation of HELLOs that no data has yet followed; maxName, the name in each.
	maxNotes, maxName = 4096, 128
	// lookBack is how many packets before its first a session asks for, if no HELLO has said where the numbers began.
	lookBack = 128
	// firstHelloLag is how soon after its start 4.0 sends its first HELLO. It repeats that a second later.
	firstHelloLag = 900 * time.Millisecond
	// maxUnheard is how many packets a session's client may have sent unheard and still be known by its numbers.
	maxUnheard = 1 << 16
	// moveGrace is how long packets from a session's last address may still be on their way.
	moveGrace = time.Second
)

// client is who a HELLO says that a plugin is.
type client struct {
	name  string
	epoch uint64
}

// session is what the gate needs to tell whose a packet is.
type session struct {
	id      pipe.SessionID
	key     *key
	version edgelink.Version
	client
	// peers ends with the one that joined last.
	peers   []pipe.Peer
	heardAt time.Time

	native       bool
	introduction introduction

	// The rest is for a plugin. current has sent the highest number since movedAt.
	tagged  bool
	history *history
	current pipe.Peer
	movedAt time.Time
}

// history is the fingerprints of the packets up to a window before end, or 0 for those not seen.
type history struct {
	first, end uint32
	prints     [window]uint32
}

func shortPrint(a arrival) uint32 { return max(uint32(a.fingerprint), 1) }

func (h *history) ahead(sequence uint32) bool { return sequence-h.end < window/2 }

func (h *history) near(sequence uint32) bool {
	return h.ahead(sequence) || h.end-sequence <= h.end-h.first
}

// fits reports whether a packet could belong: one number never carries two different blocks.
func (h *history) fits(a arrival) bool {
	known := h.prints[a.Sequence%window]
	return h.ahead(a.Sequence) || h.near(a.Sequence) && (known == 0 || known == shortPrint(a))
}

func (h *history) add(a arrival) {
	for ; h.ahead(a.Sequence); h.end++ {
		h.prints[h.end%window] = 0
	}
	if h.prints[a.Sequence%window] = shortPrint(a); h.end-h.first > window {
		h.first = h.end - window
	}
}

// note is a plugin's HELLO, waiting for its data. Its key is nil on v2, where it has no tag.
type note struct {
	client
	key         *key
	version     edgelink.Version
	first       uint32
	checksummed bool
	// opening is set if no data can have gone before it.
	opening bool
}

// opens reports whether a HELLO is a run's first. The epoch of 4.0 is its time of starting; older releases count from 0.
func opens(greeting edgelink.Greeting, sequence uint32) bool {
	return sequence == 0 || uint64(greeting.Timestamp)-greeting.Epoch < uint64(firstHelloLag.Milliseconds())
}

// notes forgets the older of its two generations when the newer is full.
type notes struct{ newer, older map[pipe.Peer]note }

func (n *notes) add(from pipe.Peer, entry note) {
	if n.newer == nil || len(n.newer) >= maxNotes {
		n.newer, n.older = map[pipe.Peer]note{}, n.newer
	}
	entry.name = string([]byte(entry.name[:min(len(entry.name), maxName)]))
	n.newer[from] = entry
}

func (n *notes) find(from pipe.Peer, k *key, version edgelink.Version) *note {
	entry, ok := n.newer[from]
	if !ok {
		entry, ok = n.older[from]
	}
	if !ok || entry.version != version || entry.key != nil && entry.key != k {
		return nil
	}
	return &entry
}

func (n *notes) drop(from pipe.Peer) {
	delete(n.newer, from)
	delete(n.older, from)
}

// greetedBy reports whether a HELLO is from the run of the plugin that has this session.
func (s *session) greetedBy(n note) bool {
	switch {
	case s.history == nil || s.version != n.version || s.name != "" && s.name != n.name:
		return false
	case s.epoch != 0:
		return s.epoch == n.epoch
	}
	return n.first != 0 && s.history.near(n.first) // Before 4.0 every run begins at 0.
}

// owns reports whether a packet from a peer continues a plugin's session.
func (s *session) owns(now time.Time, from pipe.Peer, p edgelink.Packet, a arrival) bool {
	switch {
	case s.history == nil || s.version != p.Version || s.tagged != p.Tagged():
		return false
	case p.Bound() && s.epoch != 0 && !s.key.Verify(p, s.epoch):
		return false
	case p.Type == edgelink.Metadata:
		return true
	}
	// Numbers from 0 can be alike in two vessels. If one was taken for the other
	// at a new port, they show themselves by both sending packets not yet seen.
	rival := !s.tagged && s.epoch == 0 && from != s.current && now.Sub(s.movedAt) > moveGrace &&
		slices.Contains(s.peers, from) && !s.history.ahead(a.Sequence) && s.history.prints[a.Sequence%window] == 0
	return s.history.fits(a) && !rival
}

// admitPlugin finds or opens the session of authentic data from a plugin. s is the peer's last session, or nil.
func (g *Gate) admitPlugin(now time.Time, from pipe.Peer, k *key, s *session, p edgelink.Packet, a arrival) pipe.Admission {
	n := g.notes.find(from, k, p.Version)
	restarted := s != nil && n != nil && n.epoch > s.epoch
	owner := s
	if s == nil || restarted || !s.owns(now, from, p, a) {
		owner = k.moved(now, from, n, p, a)
	}
	switch {
	case owner != nil:
		if owner != s {
			g.notes.drop(from)
			g.bind(now, owner, from)
		}
		owner.record(now, from, &a)
		return pipe.Admission{Session: owner.id, Packet: a}
	case n == nil && p.Type == edgelink.Metadata:
		return refuse(pipe.ErrUnknownSession, "METADATA before any HELLO or DATA")
	case n == nil && s != nil && s.tagged && !p.Tagged():
		return refuse(pipe.ErrMalformed, "the header's tag is missing")
	}

	fresh := &session{key: k, version: p.Version, tagged: p.Tagged(), current: from}
	r := &receiver{naks: nakForm{bare: p.Version == edgelink.V2, trailed: true}, fullStatus: g.options.RequestFullStatus}
	if n != nil {
		if fresh.client, r.next = n.client, n.first; p.Version == edgelink.V2 {
			r.naks = nakForm{bare: !n.checksummed, trailed: n.checksummed}
		}
	} else if s != nil {
		fresh.client = s.client
	} else {
		fresh.client = k.returning(p)
	}
	if p.Bound() && fresh.epoch != 0 && !k.Verify(p, fresh.epoch) {
		return refuse(pipe.ErrUnknownSession, "data bound to an epoch that no HELLO has given")
	}
	startKnown := n != nil && n.opening
	if p.Type == edgelink.Data && (n == nil || p.Sequence-n.first >= window/2) {
		r.next, startKnown = p.Sequence, false
	}
	if !startKnown {
		r.guesses = int(min(r.next, lookBack))
		r.next -= uint32(r.guesses)
	}
	g.notes.drop(from)
	fresh.history = &history{first: r.next, end: r.next}
	fresh.record(now, from, &a)
	return g.start(now, from, fresh, r, a)
}

// moved finds the session that a packet continues from a new address, with or without a HELLO: the nearest in number.
func (k *key) moved(now time.Time, from pipe.Peer, n *note, p edgelink.Packet, a arrival) (nearest *session) {
	position := a.Sequence
	if p.Type == edgelink.Metadata && n == nil {
		return nil
	} else if p.Type == edgelink.Metadata {
		position = n.first
	}
	distance := func(s *session) uint32 { return min(position-s.history.end, s.history.end-position) }
	for _, s := range k.sessions {
		if s.history != nil && s.history.near(position) && (n == nil || s.greetedBy(*n)) && s.owns(now, from, p, a) &&
			(nearest == nil || distance(s) <= distance(nearest)) {
			nearest = s
		}
	}
	if nearest != nil && n != nil && n.key != nil {
		nearest.client = n.client
	}
	return nearest
}

// returning recognises a 4.0 client that comes back from a long outage at a new address, since it
// will not say again who it is. Its numbers began at random, so those of two clients are far apart.
func (k *key) returning(p edgelink.Packet) client {
	for _, s := range slices.Backward(k.sessions) {
		if s.history != nil && s.epoch != 0 && s.version == p.Version && s.tagged == p.Tagged() &&
			p.Sequence-s.history.end < maxUnheard && (!p.Bound() || k.Verify(p, s.epoch)) {
			return s.client
		}
	}
	return client{}
}

func (s *session) record(now time.Time, from pipe.Peer, a *arrival) {
	if a.epoch = s.epoch; a.Type != edgelink.Data {
		return
	}
	if s.history.ahead(a.Sequence) && from != s.current {
		s.current, s.movedAt = from, now
	}
	s.history.add(*a)
}

// bind makes a peer's packets go to a session.
func (g *Gate) bind(now time.Time, s *session, peer pipe.Peer) {
	s.peers = append(slices.DeleteFunc(s.peers, func(p pipe.Peer) bool { return p == peer }), peer)
	if len(s.peers) > maxPeers {
		g.unbind(s, s.peers[0])
		s.peers = slices.Delete(s.peers, 0, 1)
	}
	g.byPeer[peer], s.heardAt = s, now
}

func (g *Gate) unbind(s *session, peer pipe.Peer) {
	if g.byPeer[peer] == s {
		delete(g.byPeer, peer)
	}
}
