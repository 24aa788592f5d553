package relink

import "fmt"

// Limits bound what a peer can make a Decoder wait for or allocate.
type Limits struct {
	PacketSize int // bytes, padding included
	Parts      int // in one message
	Targets    int // channel ids in one multicast packet
}

// Decoder reads the packets that one peer sends.
type Decoder struct {
	SenderIDSize   uint8 // of that peer's channels
	ReceiverIDSize uint8 // of the channels that it acknowledges
	Limits         Limits
}

// Decode reads one packet, whose parts point into b. A packet beyond the limits is
// refused as soon as its lengths are known, and nothing is allocated until it is whole.
func (d Decoder) Decode(b []byte) (p Packet, n int, err error) {
	if len(b) < word {
		return Packet{}, 0, ErrIncomplete
	}
	if p, err = decodeHeader(b[0]); err != nil {
		return Packet{}, 0, err
	}
	if !p.Kind.hasChannels() {
		return p, word, nil
	}

	r := reader{b: b, at: 2, limit: uint64(d.Limits.PacketSize)}
	idSize, targets := uint64(d.SenderIDSize), uint64(1)
	if p.Kind.IsAck() {
		idSize = uint64(d.ReceiverIDSize)
	}
	if p.Multicast {
		r.align(4)
		targets = r.count("multicast targets", r.uint32(), d.Limits.Targets)
	}
	ids := r.take(targets * idSize)
	switch {
	case p.Kind.HasSequence():
		r.align(4)
		p.Sequence = r.uint32()
	case p.Kind == Message:
		p.Parts = r.parts(p, d.Limits.Parts)
	}
	r.align(word)
	if r.err != nil {
		return Packet{}, 0, r.err
	}

	p.Channels = make([]ChannelID, targets)
	for i := range p.Channels {
		p.Channels[i], ids = ChannelID(ids[:idSize]), ids[idSize:]
	}
	return p, int(r.at), nil
}

// decodeHeader ignores the bits that a kind does not use, as the protocol asks.
func decodeHeader(first uint8) (p Packet, err error) {
	switch {
	case first&channelBit == 0:
		p.Kind = Kind(first & typeMask)
	case Kind(first&(formatMask|channelBit)) == Message:
		p = Packet{Kind: Message, Multicast: first&multicastBit != 0, Long: first&longBit != 0, Large: first&largeBit != 0}
	default:
		p = Packet{Kind: Kind(first &^ multicastBit), Multicast: first&multicastBit != 0}
	}
	if kindNames[p.Kind] == "" {
		return Packet{}, fmt.Errorf("relink: unknown %v", p.Kind)
	}
	return p, nil
}

// reader walks one packet. After its first failure it yields only nil and zero.
type reader struct {
	b         []byte
	at, limit uint64
	err       error
}

// fits checks that n more bytes would keep the packet within its limit.
func (r *reader) fits(n uint64) bool {
	if r.err == nil && (r.at > r.limit || n > r.limit-r.at) {
		r.err = fmt.Errorf("relink: packet larger than the limit of %d bytes", r.limit)
	}
	return r.err == nil
}

func (r *reader) take(n uint64) []byte {
	if !r.fits(n) {
		return nil
	}
	start, end := r.at, r.at+n
	if end > uint64(len(r.b)) {
		r.err = ErrIncomplete
		return nil
	}
	r.at = end
	return r.b[start:end]
}

func (r *reader) align(boundary uint64) {
	r.take(roundUp(r.at, boundary) - r.at)
}

func (r *reader) uint32() uint32 {
	if b := r.take(4); r.err == nil {
		return order.Uint32(b)
	}
	return 0
}

func (r *reader) count(what string, n uint32, limit int) uint64 {
	if r.err == nil && uint64(n) > uint64(limit) {
		r.err = fmt.Errorf("relink: %d %s, more than the limit of %d", n, what, limit)
	}
	return uint64(n)
}

func (r *reader) parts(header Packet, limit int) [][]byte {
	r.align(2)
	length := uint32(r.b[1])
	if header.Long {
		length = r.uint32()
	}
	count := r.count("message parts", length, limit)
	width := uint64(2)
	if header.Large {
		width = word
	}
	r.align(width)
	sizes := r.take(count * width)
	r.align(word)
	size := func(i uint64) uint64 {
		if header.Large {
			return order.Uint64(sizes[i*word:])
		}
		return uint64(order.Uint16(sizes[i*2:]))
	}

	var total uint64
	for i := uint64(0); i < count && r.fits(total) && r.fits(size(i)); i++ {
		total += roundUp(size(i), word)
	}
	data := r.take(total)
	if r.err != nil {
		return nil
	}
	parts := make([][]byte, count)
	for i := range count {
		n := size(i)
		parts[i], data = data[:n:n], data[roundUp(n, word):]
	}
	return parts
}
