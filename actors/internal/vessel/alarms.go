package vessel

import (
	"encoding/json"
	"hash/maphash"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// maxNotifications bounds the alarm watch. Forgetting them only makes a standing alarm urgent once more.
const maxNotifications = 16384

var hashSeed = maphash.MakeSeed()

// alarmWatch tells news from repetition. An NMEA 2000 engine says twice a second
// that each of two dozen alarms is normal, and sending each of those at once
// would cost more than all the boat's other data.
type alarmWatch struct {
	last map[uint64]notification
}

type notification struct {
	text   uint64
	raised bool
}

// urgent reports whether a delta raises, changes or clears a notification.
func (w *alarmWatch) urgent(d delta.Delta) (urgent bool) {
	for v := range d.Values() {
		if v.Meta || !isNotification(v.Path) {
			continue
		}
		key, text := streamKey(hash(0, d.Context()), v), hash(0, v.JSON)
		last, known := w.last[key]
		if known && last.text == text {
			continue
		}
		if w.last == nil || len(w.last) >= maxNotifications {
			w.last = map[uint64]notification{}
		}
		current := notification{text: text, raised: raised(v.JSON)}
		w.last[key] = current
		urgent = urgent || current.raised || last.raised
	}
	return urgent
}

// raised takes anything that it does not understand for an alarm.
func raised(value []byte) bool {
	var n *struct{ State string }
	return json.Unmarshal(value, &n) != nil || n != nil && n.State != "normal" && n.State != "nominal"
}

func hash(prefix uint64, text []byte) uint64 {
	const oddMultiplier = 0x9E3779B97F4A7C15
	return prefix*oddMultiplier + maphash.Bytes(hashSeed, text)
}

// streamKey adds a value's source and path to a hash.
func streamKey(prefix uint64, v delta.Value) uint64 { return hash(hash(prefix, v.Source), v.Path) }
