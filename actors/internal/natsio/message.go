package natsio

import (
	"crypto/sha256"
	"fmt"
	"iter"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/edgelinkd/edgelinkd/messages"
)

const (
	// laneHeader lets a consumer tell live data from history.
	laneHeader = "Edgelink-Lane"
	// maxToken keeps a subject short whatever a peer calls itself.
	maxToken = 200
)

// token makes one subject token of a vessel's name, and a different one of each
// name. A fleet's name stays as it is. A context loses "vessels." if the rest has
// a colon, which no fleet's name has. Other bytes are written as %XX.
func token(vessel string) string {
	var safe []byte
	id, isContext := strings.CutPrefix(vessel, "vessels.")
	if !isContext || !strings.Contains(id, ":") {
		id, isContext = vessel, false
	}
	for _, c := range []byte(id) {
		if c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == '-' || c == '_' || c == ':' && isContext {
			safe = append(safe, c)
		} else {
			safe = fmt.Appendf(safe, "%%%02X", c)
		}
	}
	if len(safe) == 0 || len(safe) > maxToken {
		return fmt.Sprintf("~%x", sha256.Sum256([]byte(vessel)))
	}
	return string(safe)
}

// messagesOf yields a message for each delta that is history. Its id is the same
// on every shore, and starts with the vessel, so that none can use up another's.
func messagesOf(prefix string, batches []messages.Batch) iter.Seq[*nats.Msg] {
	return func(yield func(*nats.Msg) bool) {
		for _, batch := range batches {
			if batch.Preview {
				continue
			}
			vessel := token(batch.Vessel)
			subject, lane, stem := prefix+"."+vessel, []string{batch.Lane.String()}, fmt.Sprintf("%s.%x.", vessel, batch.Spool)
			if batch.Offsets == nil {
				stem = fmt.Sprintf("%s.p%x.", vessel, batch.Fingerprint)
			}
			var index uint64
			for number, line := range batch.Deltas() {
				if batch.Offsets == nil {
					number = index
				}
				index++
				header := nats.Header{jetstream.MsgIDHeader: {stem + strconv.FormatUint(number, 10)}, laneHeader: lane}
				if !yield(&nats.Msg{Subject: subject, Header: header, Data: line}) {
					return
				}
			}
		}
	}
}
