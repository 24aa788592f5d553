package edgelink

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"io"
)

const (
	ivSize        = 12
	blockOverhead = ivSize + 16

	probeMagic   = "HBPROBE"
	probeSize    = len(probeMagic) + 4 + 1
	probeTagSize = 8
)

// Cipher does everything that needs the key. It is not safe for concurrent use.
type Cipher struct {
	gcm cipher.AEAD
	mac hash.Hash
	sum [sha256.Size]byte
}

// NewCipher prepares a key for use.
func NewCipher(key Key) *Cipher {
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // The size is fixed.
	}
	gcm, err := cipher.NewGCM(block)
	if err != nil {
		panic(err)
	}
	return &Cipher{gcm: gcm, mac: hmac.New(sha256.New, key[:])}
}

// Seal encrypts a payload into a block. It panics if entropy fails, since a repeated IV gives the key away.
func (c *Cipher) Seal(entropy io.Reader, payload []byte) []byte {
	iv := make([]byte, ivSize, blockOverhead+len(payload))
	if _, err := io.ReadFull(entropy, iv); err != nil {
		panic(err)
	}
	return c.gcm.Seal(iv, iv, payload, nil)
}

// Open decrypts a block, and reports whether it is authentic.
func (c *Cipher) Open(block []byte) (payload []byte, ok bool) {
	if len(block) < blockOverhead {
		return nil, false
	}
	payload, err := c.gcm.Open(nil, block[:ivSize], block[ivSize:], nil)
	return payload, err == nil
}

// Fingerprint identifies an authentic block, by part of its GCM tag. It is never 0.
func Fingerprint(block []byte) uint64 {
	return max(binary.BigEndian.Uint64(block[len(block)-8:]), 1)
}

// Frame builds a packet with the trailer that its header calls for: a tag, the
// CRC of a v2 control packet, or none. The epoch matters only if the header is Bound.
func (c *Cipher) Frame(h Header, body []byte, epoch uint64) []byte {
	switch {
	case h.Tagged():
		dst := frame(h, body, tagSize)
		return append(dst, c.tag(h, dst[:coveredSize], body, epoch)...)
	case !h.Type.Sealed() && len(body) > 0:
		return binary.BigEndian.AppendUint16(frame(h, body, crcSize), crc16(body))
	}
	return FrameBare(h, body)
}

// Verify reports whether a packet has a tag, and the right one.
func (c *Cipher) Verify(p Packet, epoch uint64) bool {
	return p.Tagged() && hmac.Equal(p.tag, c.tag(p.Header, p.covered, p.Body, epoch))
}

func (c *Cipher) tag(h Header, covered, body []byte, epoch uint64) []byte {
	var binding []byte
	if h.Bound() {
		binding = binary.BigEndian.AppendUint64(c.sum[:0], epoch)
	}
	return c.hmac(covered, body, binding)[:tagSize]
}

// hmac's result lasts until the next call.
func (c *Cipher) hmac(parts ...[]byte) []byte {
	c.mac.Reset()
	for _, part := range parts {
		c.mac.Write(part)
	}
	return c.mac.Sum(c.sum[:0])
}

// Probe builds a bonding probe, which a server returns unchanged.
func (c *Cipher) Probe(counter uint32) []byte {
	probe := append(binary.BigEndian.AppendUint32([]byte(probeMagic), counter), 0)
	return append(probe, c.hmac(probe)[:probeTagSize]...)
}

// IsProbe reports whether a datagram has the form of a bonding probe, with or without a tag.
func IsProbe(datagram []byte) bool {
	return bytes.HasPrefix(datagram, []byte(probeMagic)) && (len(datagram) == probeSize || len(datagram) == probeSize+probeTagSize)
}

// OpenProbe returns a probe's counter, and whether it has the right tag.
func (c *Cipher) OpenProbe(datagram []byte) (counter uint32, ok bool) {
	if !IsProbe(datagram) || !hmac.Equal(datagram[probeSize:], c.hmac(datagram[:probeSize])[:probeTagSize]) {
		return 0, false
	}
	return binary.BigEndian.Uint32(datagram[len(probeMagic):]), true
}
