package arq

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/network"
)

const (
	// maxPeers bounds proven and unproven connections separately, so that packets
	// with forged addresses cannot push out a vessel that is connected.
	maxPeers = 2048
	// maxHeld bounds the incomplete datagrams of all connections together.
	maxHeld = 64 << 20
)

// peer is the shore's end of a connection.
type peer struct {
	vessel, shore uint32
	proven        bool // the vessel has sent the shore's number back
	conn          Conn
	outbox        Outbox
	routes        []route // by path
	patience      patience
	deadline      time.Time
	held          int
}

// route is where a path leads, and how many bytes may go there.
type route struct {
	network.Endpoint
	known  bool
	credit int64
}

// number is the connection's name in the pipeline.
func (p *peer) number() uint64 { return uint64(p.vessel)<<32 | uint64(p.shore) }

// peers is a listener's connections. One that is pushed out costs its vessel a reset.
type peers struct {
	all       []*peer
	byID      map[uint32]*peer
	byAddress map[netip.AddrPort]*peer
	held      int
}

func newPeers() peers {
	return peers{byID: map[uint32]*peer{}, byAddress: map[netip.AddrPort]*peer{}}
}

func (t *peers) add(p *peer) *peer {
	t.makeRoom(false)
	t.all, t.byID[p.vessel] = append(t.all, p), p
	return p
}

// makeRoom removes the longest silent connection of a kind, if there are too many.
func (t *peers) makeRoom(proven bool) {
	var oldest *peer
	count := 0
	for _, p := range t.all {
		if p.proven == proven {
			if count++; oldest == nil || p.patience.heardAt.Before(oldest.patience.heardAt) {
				oldest = p
			}
		}
	}
	if count >= maxPeers {
		t.remove(oldest)
	}
}

func (t *peers) weigh(p *peer) {
	held := p.conn.Held()
	t.held, p.held = t.held+held-p.held, held
}

// trim removes the largest holders while the total is too much.
func (t *peers) trim() {
	for t.held > maxHeld {
		t.remove(slices.MaxFunc(t.all, func(a, b *peer) int { return cmp.Compare(a.held, b.held) }))
	}
}

func (t *peers) remove(p *peer) {
	t.all = slices.DeleteFunc(t.all, func(other *peer) bool { return other == p })
	delete(t.byID, p.vessel)
	for _, r := range p.routes {
		if r.known {
			delete(t.byAddress, r.Addr)
		}
	}
	t.held -= p.held
}

// follow notes where an accepted packet came from. Once a connection is proven,
// only a packet with both of its numbers moves a path.
func (t *peers) follow(p *peer, h Header, packet network.Packet) {
	named := h.Shore == p.shore
	if named && !p.proven {
		t.makeRoom(true)
		p.proven = true
	}
	for len(p.routes) <= h.Path {
		p.routes = append(p.routes, route{})
	}
	r, from := &p.routes[h.Path], packet.From.Addr
	if !r.known || r.Addr != from {
		if r.known && p.proven && !named {
			return
		}
		if r.known {
			delete(t.byAddress, r.Addr)
		}
		t.vacate(from)
		*r, t.byAddress[from] = route{known: true}, p
	}
	r.Endpoint = packet.From
	cost := int64(network.Billed(len(packet.Data), from.Addr()))
	if r.credit += cost; p.proven {
		r.credit += (provenGain - 1) * cost
	}
}

// vacate takes an address from its last user, whose packets would confuse the next.
func (t *peers) vacate(address netip.AddrPort) {
	if p := t.byAddress[address]; p != nil {
		for i, r := range p.routes {
			if r.Addr == address {
				p.routes[i] = route{}
			}
		}
	}
}
