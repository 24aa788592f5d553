package dense

import (
	"bytes"
	"encoding/binary"
)

// New text (a template, or a string) is coded a byte at a time. A few pointers
// into earlier text each propose the next byte; the proposals are put to the
// coder in turn, and only a byte that none of them offers is spelt out.

const (
	endOfText = 0 // JSON text holds no control bytes

	// Positions below vocabularySpace are in the vocabulary, the rest in the history.
	vocabularySpace = 1 << 16

	// A pointer that has lost its place looks this far ahead to find it again.
	searchWindow = 96
	// A pointer that has been wrong more often than this is dropped.
	maxMisses = 6
	// A pointer that has been right this long is trusted to finish a word.
	trustedRun = 8
	// Deeper than this into a match, the text is in the index already.
	indexedRun = 48
	// How far back "$source" looks for "source", and a sequel for the next template.
	maxReach = 2048
)

// orders are the lengths of the suffixes by which earlier text is indexed, as masks.
var orders = [...]uint64{^uint64(0), 1<<40 - 1, 1<<24 - 1, 1<<16 - 1}

// corpus is all the text that both ends know.
type corpus struct {
	vocabulary *corpus
	history    []byte
	index      []uint32 // hash of a suffix to 8 bits of check and the position after it
	inWord     counter  // how often restOfWord is right
	sequel     int      // the text after the one that the last template resembled
}

// pointer follows an earlier text that the new one resembles.
type pointer struct {
	at     int // 0 for none
	run    int // bytes it has had right
	lost   bool
	misses uint32
}

// from returns the known text from a position on.
func (c *corpus) from(at int) []byte {
	text := c.history
	if at >= vocabularySpace {
		at -= vocabularySpace
	} else if c.vocabulary != nil {
		text = c.vocabulary.history
	}
	return text[min(at, len(text)):]
}

// end returns the position of the next byte to be added.
func (c *corpus) end() int {
	if c.vocabulary == nil {
		return len(c.history)
	}
	return vocabularySpace + len(c.history)
}

func suffixHash(suffix uint64, order int) uint32 {
	return uint32((suffix&orders[order] + uint64(order)) * 0x9e3779b97f4a7c15 >> 32)
}

// lookup returns the position after the latest indexed occurrence of a suffix, or 0.
func (c *corpus) lookup(h uint32) int {
	for ; c != nil; c = c.vocabulary {
		if entry := c.index[h>>8&uint32(len(c.index)-1)]; entry>>24 == h&0xff && entry != 0 {
			return int(entry & (1<<24 - 1))
		}
	}
	return 0
}

func (c *corpus) remember(h uint32) {
	c.index[h>>8&uint32(len(c.index)-1)] = h<<24 | uint32(c.end())
}

// advance moves a pointer past the byte just coded, or tries to find its place again.
func (c *corpus) advance(p *pointer, suffix uint64) {
	ahead := c.from(p.at)
	if !p.lost {
		if len(ahead) > 0 && ahead[0] == byte(suffix) {
			p.at++
			p.run++
			return
		}
		p.lost, p.run = true, 0
		if p.misses++; p.misses > maxMisses {
			p.at = 0
			return
		}
	}
	ahead = ahead[:min(len(ahead), searchWindow)]
	if end := bytes.IndexByte(ahead, endOfText); end >= 0 {
		ahead = ahead[:end]
	}
	var last [4]byte
	binary.BigEndian.PutUint32(last[:], uint32(suffix))
	// Punctuation ends the name or number that differed, and so is a place to resume.
	if b := last[3]; b == '"' || b == ',' || b == '.' || b == ' ' || b == '}' {
		if i := bytes.IndexAny(ahead, `",. }`); i >= 0 && ahead[i] == b {
			p.at, p.lost = p.at+i+1, false
			return
		}
	}
	if i := bytes.Index(ahead, last[:]); i >= 0 {
		p.at, p.lost = p.at+i+len(last), false
	}
}

// writing is the state of one text as it is coded.
type writing struct {
	kind     uint32
	suffix   uint64 // the last eight bytes
	word     uint32 // hash of the letters since the last punctuation
	outcomes uint32 // two bits for each recent byte: which proposal it was
	// The text it was said to resemble, the best match found since, the sequel,
	// and the part of this text that "$source" repeats.
	pointers [4]pointer
}

const (
	likePointer = iota
	matchPointer
	sequelPointer
	echoPointer
	proposers = len(writing{}.pointers) + len(orders)
)

// text codes src, adds it and endOfText to the history, and returns where it
// lies there. like is the position of a text that it may resemble.
func (m *model) text(src []byte, kind textKind, like int) extent {
	start := len(m.history)
	w := writing{kind: uint32(kind), suffix: uint64(kind)}
	w.pointers[likePointer].at = like
	if kind != stringText {
		w.pointers[sequelPointer].at = m.sequel
	}
	for i := 0; ; i++ {
		if i > maxModelled || m.overrun() {
			m.fail("a text does not end")
			return extent{}
		}
		next := byte(endOfText)
		if i < len(src) {
			next = src[i]
		}
		if b, sure := m.restOfWord(&w); sure && m.direct(next == b, &m.inWord) {
			m.push(&w, b)
			continue
		}
		var found [len(orders)]int
		match := &w.pointers[matchPointer]
		for order := range orders {
			h := suffixHash(w.suffix, order)
			found[order] = m.lookup(h)
			if match.run < indexedRun {
				m.remember(h)
			}
		}
		if match.run < 8 && found[0] != 0 && found[0] != match.at {
			*match = pointer{at: found[0], run: 8}
		} else if match.at == 0 || match.lost {
			*match = pointer{at: found[1]}
		}
		if kind != stringText {
			m.followSource(&w, m.history[start:], found[0])
		}

		next = m.textByte(next, &w, &found)
		m.push(&w, next)
		if next == endOfText {
			if kind != stringText {
				m.sequel = m.templateAfter(&w)
			}
			return extent{uint32(start), uint32(i)}
		}
	}
}

// restOfWord returns the next byte if a long match is in the middle of a word, where it seldom fails.
func (c *corpus) restOfWord(w *writing) (byte, bool) {
	p := &w.pointers[likePointer]
	if p.run < trustedRun {
		p = &w.pointers[matchPointer]
	}
	ahead := c.from(p.at)
	if p.run < trustedRun || len(ahead) == 0 || w.word == 0 || ahead[0]-'a' >= 26 && ahead[0] != '"' {
		return 0, false
	}
	return ahead[0], true
}

// push adds a coded byte to the text.
func (c *corpus) push(w *writing, b byte) {
	c.history = append(c.history, b)
	w.suffix = w.suffix<<8 | uint64(b)
	if w.word = (w.word + uint32(b|0x20)) * 0x2f0b4c47; (b|0x20)-'a' >= 26 {
		w.word = 0
	}
	for i := range w.pointers {
		if p := &w.pointers[i]; p.at != 0 {
			c.advance(p, w.suffix)
		}
	}
}

// templateAfter returns the position of the template after the one that the
// finished text followed best: devices of a kind announce themselves in the same order.
func (c *corpus) templateAfter(w *writing) int {
	best := w.pointers[sequelPointer]
	for _, p := range w.pointers[:sequelPointer] {
		if p.run > best.run {
			best = p
		}
	}
	ahead := c.from(best.at)
	if i := bytes.IndexByte(ahead[:min(len(ahead), maxReach)], '{'); i >= 0 && best.run > 0 {
		return best.at + i
	}
	return 0
}

// followSource applies two facts about Signal K: a PGN or sentence decides the
// paths that follow it, and "$source" repeats parts of "source".
func (c *corpus) followSource(w *writing, text []byte, found int) {
	echo := func(keys ...string) {
		w.pointers[echoPointer] = pointer{}
		for _, key := range keys {
			if i := bytes.LastIndex(text[max(len(text)-maxReach, 0):], []byte(key)); i >= 0 {
				w.pointers[echoPointer] = pointer{at: c.end() - min(len(text), maxReach) + i + len(key)}
				return
			}
		}
	}
	endsWith := func(key string, skip int) bool {
		return len(text) >= skip && bytes.HasSuffix(text[:len(text)-skip], []byte(key))
	}
	switch last := byte(w.suffix); {
	case last == '"' && endsWith(`"$source":"`, 0):
		echo(`"label":"`)
	case last == '.' && w.pointers[echoPointer].at != 0:
		echo(`"canName":"`, `"src":"`, `"talker":"`)
	case last == '"':
		w.pointers[echoPointer] = pointer{}
	case last == ',' && (endsWith(`"pgn":`, len("129025,")) || endsWith(`"sentence":`, len(`"RMC",`))):
		c.remember(suffixHash(w.suffix, 0))
		if found != 0 && w.kind == uint32(firstTemplateText) {
			w.pointers[likePointer] = pointer{at: found}
		}
	}
}

func (m *model) textByte(next byte, w *writing, found *[len(orders)]int) byte {
	var proposals [proposers]byte
	var open uint32 // a bit for each proposal not yet refused
	propose := func(i, at int) {
		if ahead := m.from(at); at != 0 && len(ahead) > 0 {
			proposals[i] = ahead[0]
			open |= 1 << i
		}
	}
	for i, p := range w.pointers {
		if !p.lost {
			propose(i, p.at)
		}
	}
	for i, at := range found {
		propose(len(w.pointers)+i, at)
	}

	like, match, sequel := &w.pointers[likePointer], &w.pointers[matchPointer], &w.pointers[sequelPointer]
	suffix := uint32(w.suffix)
	for tries := uint32(0); open != 0 && tries < 3; tries++ {
		first := 0
		for _, i := range [proposers]int{echoPointer, likePointer, matchPointer, sequelPointer, 4, 5, 6, 7} {
			if first = i; open>>i&1 != 0 {
				break
			}
		}
		b, votes := proposals[first], uint32(0)
		for i, proposal := range proposals {
			votes |= one(proposal == b) << i
		}
		votes &= open
		vote := votes<<8 | open
		ctx := contexts{
			join3(vote, tries, w.kind<<1|one(sequel.misses > 2)),
			join3(votes&15, magnitude(int64(like.run))<<8|magnitude(int64(match.run)), w.outcomes&3<<4|min(like.misses, 3)<<2|tries),
			join3(suffix&0xffff, uint32(b), one(votes == open)<<1|one(tries > 0)),
			join3(suffix, uint32(w.suffix>>32), uint32(b)<<8|w.kind<<1|one(votes == open)),
		}
		if m.decide(next == b, askFirstByte+question(min(tries, 1)), &ctx, 0) {
			w.outcomes = w.outcomes<<2 | tries
			return b
		}
		open &^= votes
	}
	w.outcomes = w.outcomes<<2 | 3
	return byte(m.symbol(uint32(next), 8, askLiteral, contexts{
		w.kind<<8 | shape(suffix)&15, suffix & 0xff, suffix & 0xffffff, join(w.word, shape(suffix)),
	}))
}

// shape reduces four bytes to their classes: digit, small letter, capital or other.
func shape(suffix uint32) (classes uint32) {
	for range 4 {
		c := byte(suffix)
		classes = classes<<2 | one(c-'0' < 10) | one(c-'a' < 26)*2 | one(c-'A' < 26)*3
		suffix >>= 8
	}
	return classes
}

// textKind tells the text model what to expect.
type textKind uint32

const (
	stringText textKind = iota + 1
	firstTemplateText
	laterTemplateText
)

// extent is a range of the history.
type extent struct{ start, size uint32 }

func (c *corpus) bytes(e extent) []byte { return c.history[e.start : e.start+e.size] }

func (e extent) position() int { return vocabularySpace + int(e.start) }
