package arq

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/edgelinkd/edgelinkd/internal/network"
)

type holder struct {
	Conn
	bytes int
}

func (h holder) Held() int { return h.bytes }

// connect adds a peer that was last heard at a time that rises with its number.
func connect(table *peers, vessel uint32, proven bool, held int) {
	p := table.add(&peer{vessel: vessel, shore: 7, conn: holder{bytes: held}})
	p.patience.heard(time.Unix(int64(vessel), 0))
	h := Header{Vessel: vessel}
	if proven {
		h.Shore = p.shore
	}
	table.follow(p, h, network.Packet{From: network.Endpoint{Addr: netip.AddrPortFrom(netip.IPv6Loopback(), uint16(vessel))}})
	table.weigh(p)
	table.trim()
}

func TestStrangersNeverPushOutAConnectedVessel(t *testing.T) {
	table := newPeers()
	connect(&table, 1, true, 0)
	for vessel := range uint32(2 * maxPeers) {
		connect(&table, 2+vessel, false, 0)
	}
	assert.NotNil(t, table.byID[1])
	assert.Equal(t, []int{1 + maxPeers, 1 + maxPeers}, []int{len(table.byID), len(table.byAddress)})

	for vessel := range uint32(maxPeers) {
		connect(&table, 10_000+vessel, true, 0)
	}
	assert.Nil(t, table.byID[1], "the longest silent makes room for another vessel")
	assert.LessOrEqual(t, len(table.all), 2*maxPeers)
}

func TestTheLargestHolderGoesWhenMemoryIsShort(t *testing.T) {
	table := newPeers()
	connect(&table, 1, true, maxHeld/4)
	connect(&table, 2, true, maxHeld/2)
	connect(&table, 3, true, maxHeld/3)
	assert.Nil(t, table.byID[2])
	assert.Equal(t, maxHeld/4+maxHeld/3, table.held)
}
