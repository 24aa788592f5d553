// Package ncplink is the NCP carrier, which adds the bandwidth of a vessel's
// ncp:// links together: each is a UDP path of one session.
package ncplink

import (
	"errors"
	"fmt"
	"net/url"

	"github.com/edgelinkd/edgelinkd/actors/internal/arq"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/ncp"
)

const (
	// minFrame holds the longest list of acknowledgements.
	minFrame = 256
	// defaultWindow keeps 8 Mbit/s flowing while a loss takes two seconds to repair.
	defaultWindow = 2 << 20
	// maxWindow is about what the session's limit on packets allows.
	minWindow, maxWindow = 4 << 10, 8 << 20
	// dataOverhead is the longest encoding of a sequence number and of the data's length.
	dataOverhead = 6 + 3
)

// Carrier sends datagrams as one stream over all of a vessel's targets.
var Carrier = pipe.Carrier{Reliable: true, Merged: true, Link: newLink, Listener: newListener}

// limits are the options of a session.
type limits struct{ window, mtu int }

// readLimits takes the smallest value that any of the URLs gives for each option.
func readLimits(urls ...*url.URL) (limits, error) {
	frame, window := pipe.MaxDatagram, 0
	for _, u := range urls {
		if u.Host == "" {
			return limits{}, errors.New("an NCP link is ncp://HOST:PORT")
		}
		ownFrame, ownWindow := frame, window
		err := arq.ReadOptions(u, map[string]arq.Option{
			"frame":  {Value: &ownFrame, Min: minFrame, Max: pipe.MaxDatagram},
			"window": {Value: &ownWindow, Min: minWindow, Max: maxWindow},
		})
		if err != nil {
			return limits{}, err
		}
		if frame = min(frame, ownFrame); window == 0 || ownWindow < window {
			window = ownWindow
		}
	}
	if window == 0 {
		window = defaultWindow
	}
	return limits{window: window, mtu: frame - envelopeSize - dataOverhead}, nil
}

// config names the paths by empty ids: the envelope numbers them.
func (l limits) config(paths int) ncp.Config {
	return ncp.Config{ClientIDs: make([]string, paths), Window: l.window, MTU: l.mtu}
}

func newLink(config pipe.LinkConfig) (runtime.Spec, error) {
	if len(config.Targets) > maxPaths {
		return runtime.Spec{}, fmt.Errorf("an NCP session has at most %d paths, not %d", maxPaths, len(config.Targets))
	}
	urls := make([]*url.URL, len(config.Targets))
	for i, target := range config.Targets {
		urls[i] = target.URL
	}
	l, err := readLimits(urls...)
	if err != nil {
		return runtime.Spec{}, err
	}
	return arq.UDPLink(config, func(id uint32) arq.Conn {
		session, err := ncp.Dial(l.config(len(urls)))
		if err != nil {
			panic(err) // The options' ranges rule it out.
		}
		return &conn{limits: l, ids: arq.Header{Vessel: id}, session: session, vessel: true}
	})
}

func newListener(config pipe.ListenerConfig) (runtime.Spec, error) {
	l, err := readLimits(config.URL)
	return arq.UDPListener(config, service{l}), err
}

type service struct{ limits limits }

func (service) Inspect(packet []byte) (arq.Header, error) {
	h, _, err := unwrap(packet)
	return h, err
}

func (s service) Accept(h arq.Header) arq.Conn { return &conn{limits: s.limits, ids: h} }

// Refuse returns a close packet.
func (service) Refuse(h arq.Header, _ uint32) []byte { return wrap(h, ncp.Packet{Close: true}) }
