package actors

import (
	"io"
	"slices"

	"github.com/edgelinkd/edgelinkd/actors/internal/leanside"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

func newSender(settings config.Vessel, key edgelink.Key, host pipe.SenderHost, entropy io.Reader, spoken string) pipe.Sender {
	return leanside.NewSender(host, key, entropy)
}

func newGates(accept []string, entropy io.Reader) []pipe.Gate {
	return []pipe.Gate{leanside.NewGate(slices.Contains(accept, leanside.Protocol), entropy)}
}
