// Package airhooklink is the Airhook carrier, for links with tiny frames: over
// UDP as airhook://HOST:PORT, and over a serial port as airhook:///dev/ttyUSB0.
package airhooklink

import (
	"errors"
	"fmt"
	"net/url"

	"github.com/edgelinkd/edgelinkd/actors/internal/arq"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/airhook"
)

const (
	minFrame = 64
	// udpOverhead is the IPv4 and UDP headers, which take the radio's time too.
	udpOverhead = 28
	// serialFrame takes about a quarter of a second at defaultBaud.
	serialFrame      = 255
	defaultBaud      = 9600
	minRate, maxRate = 300, 100_000_000
	// maxFrameSeconds keeps a frame well within the time after which a peer is given up.
	maxFrameSeconds = 10
)

// Carrier cuts datagrams into Airhook messages.
var Carrier = pipe.Carrier{Reliable: true, Link: newLink, Listener: newListener}

// settings are the options of a link or a listener.
type settings struct {
	packet int // the largest, without framing
	// rate limits the bytes a second that cost gives for packets; 0 is no limit.
	rate   float64
	cost   func(size int) int
	device *arq.Device // nil for UDP
}

func readSettings(u *url.URL) (settings, error) {
	s, err := readOptions(u)
	if err == nil && s.rate > 0 && float64(s.cost(s.packet)) > s.rate*maxFrameSeconds {
		err = fmt.Errorf("at this rate a frame takes over %d s; choose a smaller frame", maxFrameSeconds)
	}
	return s, err
}

func readOptions(u *url.URL) (settings, error) {
	frame, rate, baud := pipe.MaxDatagram, 0, defaultBaud
	known := map[string]arq.Option{
		"frame": {Value: &frame, Min: minFrame, Max: pipe.MaxDatagram},
		"rate":  {Value: &rate, Min: minRate, Max: maxRate},
	}
	if u.Host != "" {
		err := arq.ReadOptions(u, known)
		cost := func(size int) int { return size + udpOverhead }
		return settings{packet: frame, rate: float64(rate) / 8, cost: cost}, err
	}

	if len(u.Path) < 2 {
		return settings{}, errors.New("an Airhook link is airhook://HOST:PORT, or airhook:///dev/ttyUSB0 for a serial port")
	}
	frame, known["baud"] = serialFrame, arq.Option{Value: &baud, Min: minRate, Max: maxRate}
	err := arq.ReadOptions(u, known)
	s := settings{packet: largestFramed(frame), rate: float64(baud) / bitsPerSerialByte, cost: framedSize}
	if rate > 0 {
		s.rate = min(s.rate, float64(rate)/8)
	}
	name := deviceName(u.Path)
	s.device = &arq.Device{Name: name, Billed: framedSize, Open: func() (network.Socket, error) { return openSerial(name, baud) }}
	return s, err
}

func newLink(config pipe.LinkConfig) (runtime.Spec, error) {
	target := config.Targets[0]
	s, err := readSettings(target.URL)
	dial := func(id uint32) arq.Conn { return newConn(s, id, true) }
	switch {
	case err != nil:
		return runtime.Spec{}, err
	case s.device == nil:
		return arq.UDPLink(config, dial)
	case target.Binding != network.Binding{}:
		return runtime.Spec{}, errors.New("a serial port has no interface or source address")
	}
	return arq.DeviceLink(config, *s.device, dial), nil
}

func newListener(config pipe.ListenerConfig) (runtime.Spec, error) {
	s, err := readSettings(config.URL)
	if s.device != nil {
		return arq.DeviceListener(config, *s.device, service{s}), err
	}
	return arq.UDPListener(config, service{s}), err
}

// service names connections by Airhook's own session ids.
type service struct{ settings settings }

func (service) Inspect(packet []byte) (arq.Header, error) {
	p, err := airhook.Parse(packet)
	return arq.Header{Vessel: p.Session, Shore: p.ObservedSession}, err
}

func (s service) Accept(h arq.Header) arq.Conn { return newConn(s.settings, h.Shore, false) }

// Refuse returns the first packet of a new instance, which the vessel takes for a restart.
func (service) Refuse(_ arq.Header, id uint32) []byte {
	return airhook.Packet{Sequence: 1, Session: id}.Append(nil)
}
