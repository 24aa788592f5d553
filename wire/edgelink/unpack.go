package edgelink

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// maxExpansion bounds what dedup markers may add to one payload.
	maxExpansion = 4 * MaxPayload

	telemetryLabel  = "signalk-edge-link-client-telemetry"
	telemetryPrefix = "networking.edgeLink."
)

// telemetryFigures is the numbers that a plugin client reports.
var telemetryFigures = [...]string{"rtt", "jitter", "packetLoss", "retransmitRate", "retransmissions", "queueDepth"}

var (
	errUnknownPath = errors.New("a value's path is neither text nor an id in the path dictionary")
	errLoneMarker  = errors.New("a value repeats an earlier one that never arrived; turn off the plugin's useValueDedup")
	errExpansion   = errors.New("a payload's repeated values add up to more than 2 MiB")
)

// Contents is what a payload held.
type Contents struct {
	// Lines is compact JSON deltas, each ending in a newline.
	Lines []byte
	// Offsets is nil, or has the number that Pack was given for each line.
	Offsets []uint64
	// Refused counts the deltas and values that were unusable. Reason is that of the last.
	Refused int
	Reason  error
	// Telemetry is the client's figures for its link, which are kept out of Lines.
	Telemetry map[string]float64
	// Sources is the client's whole source tree as JSON, if the payload added to it.
	Sources []byte
}

func (c *Contents) refuse(reason error) node {
	c.Refused, c.Reason = c.Refused+1, reason
	return nil
}

// Unpacker turns one client's payloads back into deltas. It must see them in the order in which they were sent.
type Unpacker struct {
	// Verbatim is for a client that uses a Packer, and so has no coding but the path dictionary.
	// Whatever looks like the plugin's markers, telemetry or empty members is then data, and is kept.
	Verbatim bool

	self      node
	parser    delta.Parser
	last      lastValues
	envelopes envelopeOrder
	sources   map[string]any

	// These last for one payload.
	contents Contents
	expanded int
}

// NewUnpacker makes an unpacker that gives the context self to deltas with none, or with "vessels.self".
func NewUnpacker(self string) *Unpacker { return &Unpacker{self: appendQuoted(nil, self)} }

// Missed says that a payload was lost. Any value may have changed in it, so
// dedup markers are refused from now on until their value has been seen again.
func (u *Unpacker) Missed() { u.last = lastValues{} }

// Unpack reads the payload of a DATA packet or a v1 datagram, in any form that the plugin sends or accepts.
func (u *Unpacker) Unpack(payload []byte) (Contents, error) {
	root, err := parsePayload(payload)
	if err == nil && !root.isObject() && !root.isArray() {
		err = malformed("a payload is neither an array nor an object")
	}
	if err != nil {
		u.Missed()
		return Contents{}, err
	}
	if root.isObject() && root.get("updates").isArray() {
		root = arrayOf(root)
	}
	u.contents, u.expanded = Contents{Lines: make([]byte, 0, len(root))}, 0
	var note node
	count := 0
	for _, d := range root.all() {
		if d.isArray() {
			d = expandCompact(d)
		}
		if note = d.get(offsetsKey); !note.isArray() || string(d.get("updates")) != "[]" {
			note = nil
			if u.emit(u.restoreDelta(d)) {
				count++
			}
		}
	}
	u.contents.Offsets = parseOffsets(note, count)
	return u.finish(), nil
}

func (u *Unpacker) finish() (contents Contents) {
	contents, u.contents = u.contents, Contents{}
	return contents
}

// emit adds a line, if d is a valid delta.
func (u *Unpacker) emit(d node) bool {
	if d == nil {
		return false
	}
	if _, err := u.parser.Parse(d); err != nil {
		u.contents.refuse(err)
		return false
	}
	u.contents.Lines = append(append(u.contents.Lines, d...), '\n')
	return true
}

func (u *Unpacker) isSelf(context node) bool {
	return context.isNothing() || context.is("") || context.is("vessels.self")
}

// restoreDelta undoes the sender's coding. It returns nil if that leaves nothing.
func (u *Unpacker) restoreDelta(d node) node {
	context, updates := d.get("context"), d.get("updates")
	if !updates.isArray() {
		return u.contents.refuse(delta.ErrNotDelta)
	}
	restored := updates.editEach(func(update node) node { return u.restoreUpdate(context, update) })
	if emptied(updates, restored) {
		return nil
	}
	if !slices.Equal(updates, restored) {
		d = d.with("updates", restored)
	}
	if u.isSelf(context) {
		d = slices.Concat(node(`{"context":`), u.self, node(","), d.with("context", nil)[1:])
	}
	return d
}

func emptied(before, after node) bool { return len(before) > len("[]") && len(after) == len("[]") }

func (u *Unpacker) restoreUpdate(context, update node) node {
	if u.Verbatim {
		return swapPaths(update, expandPath)
	} else if !update.isObject() {
		return update
	}
	telemetry := update.get("source").get("label").is(telemetryLabel)
	spent := false
	restored := update.edit(func(key, value node) node {
		switch {
		case key.is("values") && value.isArray():
			values := value.editEach(func(entry node) node { return u.restoreValue(context, entry, telemetry) })
			spent = emptied(value, values)
			return values
		case key.is("source") && string(value) == "{}":
			return nil // The path dictionary's way of writing that there is none.
		case value.isNothing() && (key.is("source") || key.is("$source") || key.is("timestamp") || key.is("values") || key.is("meta")):
			return nil // MessagePack's.
		}
		return value
	})
	if spent && len(restored.get("meta").elements()) == 0 {
		return nil
	}
	return restored
}

func (u *Unpacker) restoreValue(context, entry node, telemetry bool) node {
	coded, value := entry.get("path"), entry.get("value")
	path := expandPath(coded)
	if path == nil {
		return u.contents.refuse(errUnknownPath)
	}
	if !coded.isString() {
		entry = entry.with("path", path)
	}
	if string(value) != dedupMarker {
		u.last.remember(context, path, value)
	} else if value = u.last.recall(context, path); value == nil && telemetry {
		return nil
	} else if value == nil {
		return u.contents.refuse(errLoneMarker)
	} else if u.expanded = min(u.expanded+len(value), maxExpansion); u.expanded == maxExpansion {
		return u.contents.refuse(errExpansion)
	} else {
		entry = entry.with("value", value)
	}
	if telemetry && strings.HasPrefix(path.text(), telemetryPrefix) {
		u.noteFigure(path.text(), value)
		return nil
	}
	return entry
}

func (u *Unpacker) noteFigure(path string, value node) {
	name := path[strings.LastIndexByte(path, '.')+1:]
	if figure, err := strconv.ParseFloat(string(value), 64); err == nil && slices.Contains(telemetryFigures[:], name) {
		if u.contents.Telemetry == nil {
			u.contents.Telemetry = map[string]float64{}
		}
		u.contents.Telemetry[name] = figure
	}
}

// expandCompact rewrites a compact delta as an ordinary one, or returns nil.
//
//	[context, [[source, $source, timestamp, [[path, value], …], [[path, meta], …]], …]]
func expandCompact(d node) node {
	parts := d.elements()
	if len(parts) < 2 || !parts[1].isArray() {
		return nil
	}
	entries := func(list node) node {
		if !list.isArray() {
			return nil
		}
		return list.editEach(func(pair node) node {
			if slots := pair.elements(); len(slots) >= 2 {
				return objectOf("path value", slots[0], slots[1])
			}
			return nil
		})
	}
	return objectOf("context updates", parts[0], parts[1].editEach(func(update node) node {
		if slots := update.elements(); len(slots) >= 5 {
			return objectOf("source $source timestamp values meta", slots[0], slots[1], slots[2], entries(slots[3]), entries(slots[4]))
		}
		return nil
	}))
}
