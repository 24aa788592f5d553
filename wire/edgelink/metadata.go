package edgelink

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// lateEnvelopes is how far behind the newest envelope a chunk is still applied.
	lateEnvelopes = 4

	// The plugin's limits on a source tree, and ours on the whole.
	maxSourceKeys, maxSourceDepth    = 256, 8
	maxSourceKeySize, maxSourceValue = 128, 1024
	maxSourceTree                    = 256 << 10
)

var errSourceTree = errors.New("the source tree is larger than 256 KiB")

// PackMetadata returns METADATA payloads with the meta entries of some deltas,
// for a release of the plugin that drops them from DATA. It leaves out those
// that do not fit, which Pack counts.
func (p *Packer) PackMetadata(deltas []delta.Delta) [][]byte {
	var entries []node
	for _, d := range deltas {
		for v := range d.Values() {
			if v.Meta && v.JSON != nil {
				entries = append(entries, objectOf("context path meta", appendQuoted(nil, string(d.Context())), appendQuoted(nil, string(v.Path)), v.JSON))
			}
		}
	}
	return p.packEntries(nil, entries)
}

// packEntries makes each payload an envelope of its own, so that none depends on another's arrival.
func (p *Packer) packEntries(payloads [][]byte, entries []node) [][]byte {
	if len(entries) == 0 {
		return payloads
	}
	envelope := objectOf("v kind seq idx total entries", number(1), node(`"diff"`), number(p.envelopes), number(0), number(1), arrayOf(entries...))
	if payload, _ := p.fit(envelope); payload != nil {
		p.envelopes++
		return append(payloads, payload)
	}
	if half := len(entries) / 2; half > 0 {
		payloads = p.packEntries(p.packEntries(payloads, entries[:half]), entries[half:])
	}
	return payloads
}

// envelopeOrder is the newest envelope of each form. The two are counted separately.
type envelopeOrder struct{ entries, sources uint64 }

// admitEnvelope reports whether an envelope is recent enough to apply. Number 0 is a client starting again.
func admitEnvelope(newest *uint64, sequence uint64) bool {
	if sequence == 0 || sequence > *newest {
		*newest = sequence
	}
	return sequence+lateEnvelopes > *newest
}

// UnpackMetadata reads the payload of a METADATA packet. Metadata becomes a
// delta for each context; a source snapshot is merged into Contents.Sources.
func (u *Unpacker) UnpackMetadata(payload []byte) (Contents, error) {
	envelope, err := parsePayload(payload)
	if err != nil {
		return Contents{}, err
	}
	sequence, err := strconv.ParseUint(string(envelope.get("seq")), 10, 63)
	switch kind := envelope.get("kind"); {
	case err != nil || string(envelope.get("v")) != "1":
		return Contents{}, malformed("not a METADATA envelope of version 1")
	case kind.is("sources"):
		if admitEnvelope(&u.envelopes.sources, sequence) {
			u.mergeSources(envelope.get("sources"))
		}
	case kind.is("snapshot") || kind.is("diff"):
		if admitEnvelope(&u.envelopes.entries, sequence) {
			u.emitEntries(envelope.get("entries").elements())
		}
	default:
		return Contents{}, malformed("a METADATA envelope of an unknown kind")
	}
	return u.finish(), nil
}

func (u *Unpacker) emitEntries(entries []node) {
	byContext := map[string][]node{}
	for _, entry := range entries {
		context, path := entry.get("context"), expandPath(entry.get("path"))
		if u.isSelf(context) {
			context = u.self
		}
		if path == nil {
			u.contents.refuse(errUnknownPath)
			continue
		}
		byContext[string(context)] = append(byContext[string(context)], objectOf("path value", path, entry.get("meta")))
	}
	for _, context := range slices.Sorted(maps.Keys(byContext)) {
		u.emit(objectOf("context updates", node(context), arrayOf(objectOf("meta", arrayOf(byContext[context]...)))))
	}
}

func (u *Unpacker) mergeSources(part node) {
	if !part.isObject() {
		u.contents.refuse(malformed("a source snapshot is not an object"))
		return
	}
	u.sources = mergeSource(u.sources, part, 0).(map[string]any)
	if tree, _ := json.Marshal(u.sources); len(tree) <= maxSourceTree { // Its leaves are valid JSON.
		u.contents.Sources = tree
	} else {
		u.sources = nil
		u.contents.refuse(errSourceTree)
	}
}

// mergeSource returns old with part merged into it, leaving out what is past the limits.
func mergeSource(old any, part node, depth int) any {
	if !part.isObject() {
		if len(part) > maxSourceValue+len(`""`) {
			return old
		}
		return json.RawMessage(strings.ToValidUTF8(string(part), "\uFFFD"))
	}
	tree, _ := old.(map[string]any)
	if tree == nil {
		tree = map[string]any{}
	}
	for quoted, value := range part.all() {
		key := quoted.text()
		printable := len(key) <= maxSourceKeySize && !strings.ContainsFunc(key, func(r rune) bool { return r < ' ' || r > '~' })
		if depth < maxSourceDepth && printable && (tree[key] != nil || len(tree) < maxSourceKeys) {
			if merged := mergeSource(tree[key], value, depth+1); merged != nil {
				tree[key] = merged
			}
		}
	}
	return tree
}
