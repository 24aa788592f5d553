package signalkio

import (
	"hash/maphash"
	"strings"
)

// roundsRemembered is a quarter of an hour of a busy harbour's AIS.
const roundsRemembered = 100_000

var roundsSeed = maphash.MakeSeed()

// rounds stops values going round servers that separate daemons link both ways,
// where Echoes cannot see them. A vessel's own data stops at its own server;
// this stops the rest, such as AIS targets.
type rounds struct{ seen ageing[struct{}] }

// cameBefore notes a value, and reports whether it has come with this timestamp
// before. The source is left out, since a server may rename it.
func (r *rounds) cameBefore(context string, h header, e entry) bool {
	if !strings.Contains(h.Members, `"timestamp":`) {
		return false // The server will stamp it, and it is known the next time round.
	}
	key := maphash.Comparable(roundsSeed, [4]string{context, h.Members, e.path, string(e.value)})
	_, seen := r.seen.get(key)
	r.seen.set(key, struct{}{}, roundsRemembered)
	return seen
}
