package airhooklink

import (
	"context"
	"errors"
	"fmt"
	goruntime "runtime"
	"strings"
	"sync"

	"go.bug.st/serial"

	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// bitsPerSerialByte counts the start and stop bits of 8N1.
	bitsPerSerialByte = 10
	// writeQueue frames may wait for the port. Pacing keeps it empty unless the port is stuck.
	writeQueue = 64
)

// deviceName turns the path of airhook:///COM3 into COM3 on Windows.
func deviceName(path string) string {
	if goruntime.GOOS == "windows" {
		return strings.TrimPrefix(path, "/")
	}
	return path
}

// serialSocket is a serial port as a network.Socket with one peer and no addresses.
type serialSocket struct {
	name    string
	port    serial.Port
	frames  chan []byte
	closing chan struct{}
	once    sync.Once
}

func openSerial(name string, baud int) (network.Socket, error) {
	port, err := serial.Open(name, &serial.Mode{BaudRate: baud})
	if err != nil {
		return nil, fmt.Errorf("serial port %s: %w", name, err)
	}
	s := &serialSocket{name: name, port: port, frames: make(chan []byte, writeQueue), closing: make(chan struct{})}
	go s.write()
	return s, nil
}

// write keeps blocking writes out of the actor. It also closes the port, because
// the library would let a later write go to a descriptor that has been reused.
func (s *serialSocket) write() {
	for {
		select {
		case framed := <-s.frames:
			// A port that is gone fails its reader too. Until then this is a lost frame.
			_, _ = s.port.Write(framed)
		case <-s.closing:
			_ = s.port.Close()
			return
		}
	}
}

func (s *serialSocket) Send(packet []byte, _ network.Endpoint) error {
	select {
	case s.frames <- frame(packet):
		return nil
	default:
		return errors.New("serial port " + s.name + " takes no data")
	}
}

func (s *serialSocket) Read(ctx *runtime.Context, deliver func([]network.Packet), failed func(error)) {
	ctx.Go(func(context.Context) {
		var frames deframer
		for buffer := make([]byte, 4096); ; {
			n, err := s.port.Read(buffer)
			if err != nil {
				failed(fmt.Errorf("serial port %s is gone: %w", s.name, err))
				return
			}
			for _, packet := range frames.add(buffer[:n]) {
				deliver([]network.Packet{{Data: packet}})
			}
		}
	})
}

func (s *serialSocket) Close() (err error) {
	s.once.Do(func() {
		err = s.port.ResetOutputBuffer() // frees a write that is stuck
		close(s.closing)
	})
	return err
}
