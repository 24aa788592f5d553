package lean

import (
	"bytes"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"unicode/utf8"

	"github.com/flynn/noise"
)

// MaxSelf is the longest context that a Hello may carry. It keeps an Initiation within 256 bytes.
const MaxSelf = 180

const (
	publicKeySize     = 32
	initiationHeader  = prefixSize + len(KeyID{})
	minInitiationSize = initiationHeader + publicKeySize + 16 + tagSize
	// A response repeats the start of the vessel's public key, so that junk costs no key exchange.
	echoSize     = 4
	responseSize = prefixSize + echoSize + publicKeySize + sessionIDSize + tagSize
)

// ChaCha20 because a Raspberry Pi has no AES instructions.
var suite = noise.NewCipherSuite(noise.DH25519, noise.CipherChaChaPoly, noise.HashSHA256)

// KeyID names a key on the wire, so that a shore finds it without trying each.
type KeyID [8]byte

// Secret is what lean derives from the shared key, which the older versions use directly.
type Secret struct {
	ID KeyID
	// psk is behind a function so that no logger can print it.
	psk func() []byte
}

// NewSecret derives a Secret.
func NewSecret(key [32]byte) Secret {
	derived, err := hkdf.Key(sha256.New, key[:], nil, "edgelinkd lean 4", 32+len(KeyID{}))
	if err != nil {
		panic(err) // Only a length above 8,160 bytes fails.
	}
	return Secret{ID: KeyID(derived[32:]), psk: func() []byte { return derived[:32] }}
}

func (s Secret) handshake(initiator bool, entropy io.Reader) (*noise.HandshakeState, error) {
	return noise.NewHandshakeState(noise.Config{
		CipherSuite: suite, Pattern: noise.HandshakeNN, Initiator: initiator, Random: entropy,
		Prologue: append(prefix(Initiation), s.ID[:]...), PresharedKey: s.psk(),
	})
}

// Hello is what a vessel says of itself in an Initiation.
type Hello struct {
	Spool, Run uint64
	Self       string
}

// Initiator is a vessel's side of one handshake.
type Initiator struct {
	secret    Secret
	payload   []byte
	ephemeral [32]byte
	datagram  []byte
}

// Initiate starts a handshake.
func Initiate(secret Secret, hello Hello, entropy io.Reader) (*Initiator, error) {
	if len(hello.Self) > MaxSelf {
		return nil, fmt.Errorf("the vessel's context is longer than %d bytes", MaxSelf)
	}
	i := &Initiator{secret: secret}
	i.payload = append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, hello.Spool), hello.Run), hello.Self...)
	if _, err := io.ReadFull(entropy, i.ephemeral[:]); err != nil {
		return nil, err
	}
	var err error
	_, i.datagram, err = i.begin()
	return i, err
}

// begin rebuilds the state after the first message, so that a forged response cannot spoil it.
func (i *Initiator) begin() (*noise.HandshakeState, []byte, error) {
	state, err := i.secret.handshake(true, bytes.NewReader(i.ephemeral[:]))
	if err != nil {
		return nil, nil, err
	}
	message, _, _, err := state.WriteMessage(nil, i.payload)
	return state, append(append(prefix(Initiation), i.secret.ID[:]...), message...), err
}

// Datagram is the Initiation. It may be sent again.
func (i *Initiator) Datagram() []byte { return i.datagram }

// Finish reads a Response. After an error another may be tried.
func (i *Initiator) Finish(response []byte) (Session, error) {
	if Classify(response) != Response || !bytes.HasPrefix(i.datagram[initiationHeader:], response[prefixSize:prefixSize+echoSize]) {
		return Session{}, ErrMalformed
	}
	state, _, err := i.begin()
	if err != nil {
		return Session{}, err
	}
	id, up, down, err := state.ReadMessage(nil, response[prefixSize+echoSize:])
	if err != nil {
		return Session{}, ErrUnauthentic
	}
	return newSession(SessionOf(id), state, up, down), nil
}

// KeyOf returns the key that an Initiation names.
func KeyOf(initiation []byte) KeyID { return KeyID(initiation[prefixSize:]) }

// Respond reads an Initiation and answers it, in fewer bytes than it has.
// An Initiation can be replayed: only a Transport packet proves that the vessel is there.
func Respond(secret Secret, initiation []byte, id SessionID, entropy io.Reader) (hello Hello, session Session, response []byte, err error) {
	if Classify(initiation) != Initiation {
		return hello, session, nil, ErrMalformed
	}
	state, err := secret.handshake(false, entropy)
	if err != nil {
		return hello, session, nil, err
	}
	payload, _, _, err := state.ReadMessage(nil, initiation[initiationHeader:])
	if err != nil {
		return hello, session, nil, ErrUnauthentic
	}
	if !utf8.Valid(payload[16:]) {
		return hello, session, nil, ErrMalformed
	}
	message, up, down, err := state.WriteMessage(nil, id.append(nil))
	if err != nil {
		return hello, session, nil, ErrUnauthentic
	}
	hello = Hello{Spool: binary.BigEndian.Uint64(payload), Run: binary.BigEndian.Uint64(payload[8:]), Self: string(payload[16:])}
	response = append(append(prefix(Response), initiation[initiationHeader:][:echoSize]...), message...)
	return hello, newSession(id, state, down, up), response, nil
}
