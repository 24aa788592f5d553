package relink

import (
	"errors"
	"fmt"
	"math"
	"unicode/utf8"
)

// Version is the protocol version that this package speaks.
const Version = 0

const (
	flagConnectorTransactions = 1 << iota
	flagListenerTransactions
	flagRequireOld
)

const identitySize = 16

// AppendVersion appends the record with which either peer opens.
func AppendVersion(dst []byte, version uint8) []byte {
	return order.AppendUint64(dst, uint64(version))
}

// DecodeVersion reads the record with which either peer opens.
func DecodeVersion(b []byte) (version uint8, n int, err error) {
	if len(b) < word {
		return 0, 0, ErrIncomplete
	}
	return b[0], word, nil
}

// Direction describes the channels on which one peer sends.
type Direction struct {
	IDSize       uint8 // 0 means one permanent channel
	Transactions bool
}

// Endpoint is a service's name and the settings on which both peers must agree.
type Endpoint struct {
	Name                string
	Connector, Listener Direction
}

// Validate reports whether the name can be sent.
func (e Endpoint) Validate() error {
	if len(e.Name) > math.MaxUint8 {
		return fmt.Errorf("relink: endpoint name has %d bytes, more than %d", len(e.Name), math.MaxUint8)
	}
	if !utf8.ValidString(e.Name) {
		return errors.New("relink: endpoint name is not UTF-8")
	}
	return nil
}

// Identity names a link. As the listener's reply, a zero Link refuses a required old link.
type Identity struct {
	Epoch int64 // when the listener started, in microseconds since 1970
	Link  int64
}

// Append appends the identity as the listener's reply.
func (id Identity) Append(dst []byte) []byte {
	return order.AppendUint64(order.AppendUint64(dst, uint64(id.Epoch)), uint64(id.Link))
}

// DecodeReply reads the listener's answer to a Request.
func DecodeReply(b []byte) (id Identity, n int, err error) {
	if id, err = decodeIdentity(b); err != nil {
		return Identity{}, 0, err
	}
	if id.Epoch == 0 {
		return Identity{}, 0, errors.New("relink: the listener's epoch is zero")
	}
	return id, identitySize, nil
}

func decodeIdentity(b []byte) (Identity, error) {
	if len(b) < identitySize {
		return Identity{}, ErrIncomplete
	}
	id := Identity{Epoch: int64(order.Uint64(b)), Link: int64(order.Uint64(b[word:]))}
	switch {
	case id.Epoch < 0:
		return id, errors.New("relink: negative epoch")
	case id.Link < 0:
		return id, errors.New("relink: link id above 2^63-1")
	case id.Link != 0 && id.Epoch == 0:
		return id, errors.New("relink: link id without an epoch")
	}
	return id, nil
}

// Request is the connector's second record.
type Request struct {
	Endpoint   Endpoint
	Old        Identity // the link to resume, or zero
	RequireOld bool     // be refused rather than given a new link
}

// Append appends the request, or fails if its endpoint is not valid.
func (r Request) Append(dst []byte) ([]byte, error) {
	e := r.Endpoint
	if err := e.Validate(); err != nil {
		return dst, err
	}
	flags := bit(e.Connector.Transactions, flagConnectorTransactions) |
		bit(e.Listener.Transactions, flagListenerTransactions) |
		bit(r.RequireOld, flagRequireOld)
	start := len(dst)
	dst = append(append(dst, uint8(len(e.Name))), e.Name...)
	dst = append(dst, e.Connector.IDSize, e.Listener.IDSize, flags)
	return r.Old.Append(pad(dst, start, word)), nil
}

// DecodeRequest reads the connector's second record.
func DecodeRequest(b []byte) (r Request, n int, err error) {
	if len(b) == 0 {
		return Request{}, 0, ErrIncomplete
	}
	nameEnd := 1 + int(b[0])
	oldStart := int(roundUp(uint64(nameEnd)+3, word))
	if len(b) < oldStart {
		return Request{}, 0, ErrIncomplete
	}
	if r.Old, err = decodeIdentity(b[oldStart:]); err != nil {
		return Request{}, 0, err
	}
	flags := b[nameEnd+2]
	r.RequireOld = flags&flagRequireOld != 0
	r.Endpoint = Endpoint{
		Name:      string(b[1:nameEnd]),
		Connector: Direction{IDSize: b[nameEnd], Transactions: flags&flagConnectorTransactions != 0},
		Listener:  Direction{IDSize: b[nameEnd+1], Transactions: flags&flagListenerTransactions != 0},
	}
	if err := r.Endpoint.Validate(); err != nil {
		return Request{}, 0, err
	}
	return r, oldStart + identitySize, nil
}

func bit(set bool, value uint8) uint8 {
	if set {
		return value
	}
	return 0
}
