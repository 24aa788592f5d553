package shore

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"slices"
	"strings"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// selfOf is a session's own context. One that a peer chose is made to look like
// a context, so that it cannot pass for a name in the fleet.
func selfOf(opening *pipe.Opening) string {
	self := cmp.Or(opening.Credential.Self, opening.Identity.Self)
	if !strings.Contains(self, ".") {
		return "vessels." + self
	}
	return self
}

// ownFingerprint keeps a key from making another's payload look like a repeat by copying its nonce.
func ownFingerprint(credential pipe.Credential, fingerprint uint64) uint64 {
	if fingerprint == 0 || credential.Vessel == "" {
		return fingerprint
	}
	sum := sha256.Sum256(append(binary.BigEndian.AppendUint64(nil, fingerprint), credential.Vessel...))
	return binary.BigEndian.Uint64(sum[:]) | 1
}

// binding holds a session to what its key may write: anything but the own data of another enrolled vessel.
type binding struct {
	self     string
	enrolled pipe.Enrolled
	// mine is the key's own context, or "" for the shared key.
	mine string
	// first and last are how a delta starts or ends whose context is mine.
	first, last []byte
}

func newBinding(who sender, enrolled pipe.Enrolled) binding {
	b := binding{self: who.self, enrolled: enrolled, mine: who.opening.Credential.Self}
	if b.mine != "" {
		b.first, b.last = []byte(`{"context":"`+b.mine+`",`), []byte(`,"context":"`+b.mine+`"}`)
	}
	return b
}

// apply copies the batch only if something in it must change.
func (b binding) apply(batch messages.Batch) messages.Batch {
	for _, line := range batch.Deltas() {
		if !bytes.Equal(b.permitted(line), line) {
			return filter(batch, func(_ uint64, line []byte) []byte { return b.permitted(line) })
		}
	}
	return batch
}

// permitted returns the line, with its context if it had none, or else nil.
func (b binding) permitted(line []byte) []byte {
	if mayRepeatContext(line) && !hasPlainContextKey(line) {
		return nil
	}
	if b.mine != "" && (bytes.HasSuffix(line, b.last) || bytes.HasPrefix(line, b.first)) {
		return line
	}
	d, err := delta.Parse(line)
	if err != nil {
		return nil
	}
	context := string(d.Context())
	if context == "" || context == "vessels.self" {
		context, line = b.self, d.WithContext(b.self).JSON()
	}
	// A server reads a context as a path. "vessels" alone, or brackets, would reach into any
	// vessel, and one that goes on past a vessel's id is still that vessel's.
	parts := strings.Split(context, ".")
	if len(parts) < 2 || slices.Contains(parts, "") || strings.ContainsFunc(context, isOdd) {
		return nil
	}
	owner := parts[0] + "." + parts[1]
	if strings.EqualFold(owner, "vessels.self") || b.enrolled.Has(owner) && !strings.EqualFold(owner, b.mine) {
		return nil
	}
	return line
}

func isOdd(r rune) bool { return r <= ' ' || strings.ContainsRune(`[]"'\/*`, r) }

// mayRepeatContext is a quick test that is true of every delta that hasPlainContextKey refuses.
func mayRepeatContext(line []byte) bool {
	if bytes.Contains(line, []byte(`\u`)) {
		return true
	}
	const key, xAt = `"context"`, 6
	plain := 0
	for _, x := range []byte("xX") {
		for at := 0; ; at++ {
			next := bytes.IndexByte(line[at:], x)
			if next < 0 {
				break
			}
			at += next
			word := line[max(at-xAt, 0):min(at-xAt+len(key), len(line))]
			if string(word) == key {
				plain++
			} else if bytes.EqualFold(word, []byte(key)) {
				return true
			}
		}
	}
	return plain > 1
}

// hasPlainContextKey reports whether every reader would find the same context.
// Parsers differ over which of two keys counts, and over capitals.
func hasPlainContextKey(line []byte) bool {
	object, found := json.NewDecoder(bytes.NewReader(line)), 0
	_, err := object.Token()
	for err == nil && object.More() {
		token, _ := object.Token() // An error comes back from Decode.
		if key, _ := token.(string); key == "context" {
			found++
		} else if strings.EqualFold(key, "context") {
			return false
		}
		err = object.Decode(new(json.RawMessage))
	}
	return err == nil && found <= 1
}
