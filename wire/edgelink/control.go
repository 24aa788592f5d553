package edgelink

import (
	"encoding/binary"
	"encoding/json"
	"slices"
)

const (
	// MaxNak is the most numbers that the plugin puts in one NAK.
	MaxNak = 256
	// maxGreeting is the plugin's limit on a HELLO's body.
	maxGreeting = 4096
)

// Acknowledgement is an ACK's body.
type Acknowledgement struct {
	// Through is the last of an unbroken run of packets.
	Through uint32
	// Window, if not 0, is how many packets past Through the server will hold.
	// The plugin never sends one, so it marks the server as edgelinkd.
	Window uint32
	// Beyond is edgelinkd's extension, which follows a window: a bit for each
	// packet after Through, lowest first, set if it has arrived.
	Beyond []byte
}

// Mark notes that a packet after Through has arrived.
func (a *Acknowledgement) Mark(sequence uint32) {
	bit := sequence - a.Through - 1
	for int(bit/8) >= len(a.Beyond) {
		a.Beyond = append(a.Beyond, 0, 0, 0, 0)
	}
	a.Beyond[bit/8] |= 1 << (bit % 8)
}

// Marked reports whether a packet after Through has arrived.
func (a Acknowledgement) Marked(sequence uint32) bool {
	bit := sequence - a.Through - 1
	return int(bit/8) < len(a.Beyond) && a.Beyond[bit/8]&(1<<(bit%8)) != 0
}

// Body encodes the acknowledgement.
func (a Acknowledgement) Body() []byte {
	body := binary.BigEndian.AppendUint32(nil, a.Through)
	if a.Window == 0 {
		return body
	}
	return append(binary.BigEndian.AppendUint32(body, a.Window), a.Beyond...)
}

// ParseAck reads an ACK's body.
func ParseAck(body []byte) (Acknowledgement, error) {
	if len(body) == 0 || len(body)%4 != 0 {
		return Acknowledgement{}, malformed("an ACK of %d bytes", len(body))
	}
	a := Acknowledgement{Through: binary.BigEndian.Uint32(body)}
	if len(body) > 4 {
		a.Window, a.Beyond = binary.BigEndian.Uint32(body[4:]), body[8:]
	}
	return a, nil
}

// NakBody encodes a NAK's list of missing packets.
func NakBody(missing []uint32) []byte {
	body := make([]byte, 0, 4*len(missing))
	for _, sequence := range missing {
		body = binary.BigEndian.AppendUint32(body, sequence)
	}
	return body
}

// ParseNak reads a NAK's body.
func ParseNak(body []byte) ([]uint32, error) {
	if len(body)%4 != 0 {
		return nil, malformed("a NAK of %d bytes", len(body))
	}
	missing := make([]uint32, 0, len(body)/4)
	for word := range slices.Chunk(body, 4) {
		missing = append(missing, binary.BigEndian.Uint32(word))
	}
	return missing, nil
}

// Greeting is a HELLO's body. It is not encrypted, and the plugin ignores the fields that it does not know.
type Greeting struct {
	Version    Version `json:"protocolVersion"`
	ClientID   string  `json:"clientId"`
	InstanceID string  `json:"instanceId,omitempty"`
	// Timestamp is in Unix milliseconds.
	Timestamp int64 `json:"timestamp"`
	// Epoch rises each time that a client starts. It is 0 before release 4.0.
	Epoch uint64 `json:"epoch,omitempty"`
	// Lean is 1 if the client would rather speak lean.
	Lean int `json:"lean,omitempty"`
	// Sealed is a GCM block from one edgelinkd to another.
	Sealed []byte `json:"edgelinkd,omitempty"`
}

// Body encodes the greeting.
func (g Greeting) Body() []byte {
	body, _ := json.Marshal(g) // None of its fields can fail.
	return body
}

// ParseGreeting reads a HELLO's body.
func ParseGreeting(body []byte) (Greeting, error) {
	if len(body) > maxGreeting {
		return Greeting{}, malformed("a HELLO of %d bytes", len(body))
	}
	var g Greeting
	if err := json.Unmarshal(body, &g); err != nil {
		return Greeting{}, malformed("HELLO: %v", err)
	}
	return g, nil
}
