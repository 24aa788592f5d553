package actors

import (
	"slices"
	"strings"

	"github.com/edgelinkd/edgelinkd/actors/internal/lineio"
	"github.com/edgelinkd/edgelinkd/actors/internal/relay"
	"github.com/edgelinkd/edgelinkd/actors/internal/signalkio"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
)

func init() {
	daemon.NewAssembler = func(env daemon.Environment) daemon.Assembler { return newAssembler(env) }
}

// assembler implements daemon.Assembler. Its maps are what inputs and outputs share.
type assembler struct {
	daemon.Environment
	// echoes is keyed by Signal K server; sources, by vessel and path.
	echoes  map[string]*signalkio.Echoes
	sources map[[2]string]*lineio.Source
	// junctions is keyed by the relaying vessel.
	junctions map[string]*relay.Junction
}

func newAssembler(env daemon.Environment) *assembler {
	return &assembler{env, map[string]*signalkio.Echoes{}, map[[2]string]*lineio.Source{}, map[string]*relay.Junction{}}
}

func (a *assembler) junction(vessel string) *relay.Junction {
	if a.junctions[vessel] == nil {
		a.junctions[vessel] = new(relay.Junction)
	}
	return a.junctions[vessel]
}

// sourceKey names a line input. Standard input is one stream, whichever vessel reads it.
func sourceKey(settings config.Vessel) [2]string {
	if settings.Input == "-" {
		return [2]string{"", "-"}
	}
	return [2]string{settings.Name, settings.Input}
}

func (a *assembler) KeepInputs(settings config.Config) {
	for key, source := range a.sources {
		if key[1] != "-" && !slices.ContainsFunc(settings.Vessels, func(v config.Vessel) bool { return sourceKey(v) == key }) {
			_ = source.Close() // It was only read.
			delete(a.sources, key)
		}
	}
}

func (*assembler) ListenerFor(link string) (string, error) {
	u, _, err := parseLink(link)
	if err != nil || u.Host == "" {
		return link, err
	}
	return strings.TrimPrefix(u.Scheme+"://:"+u.Port(), "udp://"), nil
}
