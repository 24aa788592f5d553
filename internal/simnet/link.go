package simnet

import (
	"bytes"
	"cmp"
	"net/netip"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// defaultBuffer is how much sending time a modem queues before it drops.
const defaultBuffer = 4 * time.Second

// Link is a way to the network. Its zero value is perfect; a test may change
// any field at any time. The impairments apply to each direction.
type Link struct {
	// Name is the interface's name; Missing takes the interface away.
	Name    string
	Missing bool
	// Public is the NAT's address. Links that share one share a NAT.
	Public netip.Addr
	// Outage drops everything.
	Outage bool
	// Loss is the chance that a datagram starts a burst of losses, whose mean length is Burst, or 1.
	Loss, Burst float64
	Duplication float64
	// Each datagram takes Delay and a random part of Jitter, which reorders.
	Delay, Jitter time.Duration
	// BitsPerSecond, if set, limits the rate, with a queue of Buffer.
	BitsPerSecond int
	Buffer        time.Duration
	// MaxDatagram, if set, makes larger datagrams vanish.
	MaxDatagram int

	Up, Down Direction
	mapping  int
}

// Direction is one way along a link: Up from the client, or Down to it.
type Direction struct {
	// Drop, if set, sees each datagram and may discard it.
	Drop func(datagram []byte) bool
	// Bytes is what was offered, as billed for IPv4.
	Bytes     int64
	Datagrams int64

	busyUntil time.Time
	inBurst   bool
}

// Rebind makes the NAT forget its ports; with newAddress its address changes too.
func (l *Link) Rebind(newAddress bool) {
	l.mapping++
	if newAddress {
		l.Public = netip.Addr{}
	}
}

// Hold queues everything until a time, as a modem does during a handover.
func (l *Link) Hold(until time.Time) { l.Up.busyUntil, l.Down.busyUntil = until, until }

// Billed is the bytes offered in both directions.
func (l *Link) Billed() int64 { return l.Up.Bytes + l.Down.Bytes }

func (l *Link) carry(sim *runtime.Simulator, way *Direction, data []byte, arrive func([]byte)) {
	random, now, billed := sim.Rand(), sim.Now(), network.Billed(len(data), netip.IPv4Unspecified())
	way.Bytes += int64(billed)
	way.Datagrams++
	queued := max(way.busyUntil.Sub(now), 0)
	if way.Drop != nil && way.Drop(data) || l.Outage || l.Missing ||
		l.MaxDatagram > 0 && len(data) > l.MaxDatagram || queued > cmp.Or(l.Buffer, defaultBuffer) {
		return
	}
	if l.BitsPerSecond > 0 {
		queued += time.Duration(billed) * 8 * time.Second / time.Duration(l.BitsPerSecond)
		way.busyUntil = now.Add(queued)
	}
	way.inBurst = way.inBurst && l.Burst > 1 && random.Float64() > 1/l.Burst || random.Float64() < l.Loss
	if way.inBurst {
		return
	}
	for copies := 0; copies == 0 || copies == 1 && random.Float64() < l.Duplication; copies++ {
		datagram := bytes.Clone(data)
		sim.After(queued+l.Delay+time.Duration(random.Float64()*float64(l.Jitter)), func() { arrive(datagram) })
	}
}
