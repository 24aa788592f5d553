// Package aishub is the AIS Hub Bluetooth LE protocol: JSON commands from a
// phone, and JSON messages to it, cut into frames that fit one notification.
//
// A frame is a ten-byte header, little-endian, and a piece of the message:
//
//	version u8 | type u8 | message id u16 | index u16 | count u16 | length u16
package aishub

import (
	"encoding/binary"
	"fmt"
	"math"
)

const (
	// Version is the first byte of a frame, and "proto" in JSON.
	Version = 1

	headerSize = 10
	// maxPayload is the protocol's default. Larger payloads are read, but not sent.
	maxPayload = 120
	// minMTU is the ATT MTU of a connection that has negotiated nothing.
	minMTU = 23
	// attOverhead is 3 for a plain notification, and 5 in the multiple-value
	// form that BlueZ uses if the phone has it. BlueZ cuts off what does not fit.
	attOverhead = 5
)

// Type is the kind of a message to the phone.
type Type uint8

// The types of message.
const (
	HelloAck Type = iota + 1
	SnapshotBegin
	SnapshotChunk
	SnapshotEnd
	Event
	Status
	Error
	Pong
)

// Message is one JSON text for the phone.
type Message struct {
	Type Type
	// ID tells it from its neighbours. One counter serves all types, and wraps.
	ID      uint16
	Payload []byte
}

// Frames cuts the message into notifications for an ATT MTU, which is 0 if unknown.
func (m Message) Frames(mtu int) ([][]byte, error) {
	size := min(maxPayload, max(mtu, minMTU)-attOverhead-headerSize)
	count := max(1, (len(m.Payload)+size-1)/size)
	if count > math.MaxUint16 {
		return nil, fmt.Errorf("a message of %d bytes needs more than %d frames of %d", len(m.Payload), math.MaxUint16, size)
	}
	frames := make([][]byte, count)
	buf := make([]byte, 0, count*headerSize+len(m.Payload))
	for index := range frames {
		piece := m.Payload[index*size : min((index+1)*size, len(m.Payload))]
		buf = append(buf, Version, byte(m.Type))
		for _, field := range [...]uint16{m.ID, uint16(index), uint16(count), uint16(len(piece))} {
			buf = binary.LittleEndian.AppendUint16(buf, field)
		}
		buf = append(buf, piece...)
		frames[index], buf = buf[:len(buf):len(buf)], buf[len(buf):]
	}
	return frames, nil
}

// frame is a piece of a message. Its Payload points into the notification.
type frame struct {
	Message
	index, count uint16
}

func parseFrame(b []byte) (frame, error) {
	if len(b) < headerSize {
		return frame{}, fmt.Errorf("a frame of %d bytes is shorter than its header", len(b))
	}
	field := func(at int) uint16 { return binary.LittleEndian.Uint16(b[at:]) }
	f := frame{Message{Type(b[1]), field(2), b[headerSize:]}, field(4), field(6)}
	switch {
	case b[0] != Version:
		return frame{}, fmt.Errorf("frame version is %d, not %d", b[0], Version)
	case f.index >= f.count:
		return frame{}, fmt.Errorf("chunk index %d is not below the count of %d", f.index, f.count)
	case int(field(8)) != len(f.Payload):
		return frame{}, fmt.Errorf("frame announces %d payload bytes and has %d", field(8), len(f.Payload))
	}
	return f, nil
}
