package ncplink

import (
	"encoding/binary"
	"errors"

	"github.com/edgelinkd/edgelinkd/actors/internal/arq"
	"github.com/edgelinkd/edgelinkd/wire/ncp"
)

// An NCP packet names neither its session nor its path, so each datagram begins:
//
//	version (4 bits) | path (4 bits) | vessel's number (32 bits) | shore's number (32 bits)
const (
	envelopeSize = 9
	version      = 1
	maxPaths     = 16
)

func wrap(h arq.Header, p ncp.Packet) []byte {
	packet := append(make([]byte, 0, envelopeSize+dataOverhead+len(p.Data)), version<<4|byte(h.Path))
	packet = binary.BigEndian.AppendUint32(packet, h.Vessel)
	return p.Append(binary.BigEndian.AppendUint32(packet, h.Shore))
}

func unwrap(packet []byte) (arq.Header, ncp.Packet, error) {
	// No NCP packet is shorter than a close, which is how a listener refuses one.
	if len(packet) < envelopeSize+2 || packet[0]>>4 != version {
		return arq.Header{}, ncp.Packet{}, errors.New("not an NCP envelope of version 1")
	}
	h := arq.Header{Path: int(packet[0] % maxPaths), Vessel: binary.BigEndian.Uint32(packet[1:]), Shore: binary.BigEndian.Uint32(packet[5:])}
	p, err := ncp.Parse(packet[envelopeSize:])
	if err == nil && (h.Vessel == 0 || h.Shore == 0 && (!p.Handshake || p.Close)) {
		err = errors.New("NCP envelope names no session")
	}
	return h, p, err
}
