package demo

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// radio is one of the boat's links, and how it treats datagrams in each direction.
type radio struct {
	name       string
	delay      time.Duration
	loss       float64
	pricePerMB float64
	outOfRange atomic.Bool
}

var errOutOfRange = errors.New("out of range")

// radios is the real loopback network, with each interface's delay and loss added.
type radios struct {
	network.Network
	byName map[string]*radio
	lost   atomic.Int64
}

func (r *radios) Open(binding network.Binding, remote netip.Addr) (network.Socket, error) {
	socket, err := r.Network.Open(network.Binding{Source: remote}, remote)
	return radioSocket{Socket: socket, radio: r.byName[binding.Interface], lost: &r.lost}, err
}

type radioSocket struct {
	network.Socket
	*radio
	lost *atomic.Int64
}

func (s radioSocket) carry(arrive func()) {
	if s.outOfRange.Load() || rand.Float64() < s.loss {
		s.lost.Add(1)
		return
	}
	time.AfterFunc(s.delay, arrive)
}

func (s radioSocket) Send(data []byte, to network.Endpoint) error {
	if s.outOfRange.Load() {
		return errOutOfRange
	}
	data = bytes.Clone(data)
	s.carry(func() { _ = s.Socket.Send(data, to) }) // A socket closed meanwhile is one more loss.
	return nil
}

func (s radioSocket) Read(ctx *runtime.Context, deliver func([]network.Packet), failed func(error)) {
	s.Socket.Read(ctx, func(packets []network.Packet) { s.carry(func() { deliver(packets) }) }, failed)
}
