package config

import (
	_ "embed"
	"strconv"
	"strings"
)

var (
	//go:embed vessel.yaml
	vesselTemplate string
	//go:embed shore.yaml
	shoreTemplate string
)

// Pair is what differs between one new vessel and shore and the next.
type Pair struct{ To, Listen, Input, Output, KeyFile string }

// Files returns a commented configuration for each end.
func (p Pair) Files() (vessel, shore []byte) {
	// YAML's double-quoted strings take all of Go's escapes.
	fill := strings.NewReplacer("$TO", strconv.Quote(p.To), "$LISTEN", strconv.Quote(p.Listen),
		"$INPUT", strconv.Quote(p.Input), "$OUTPUT", strconv.Quote(p.Output), "$KEY", strconv.Quote(p.KeyFile))
	return []byte(fill.Replace(vesselTemplate)), []byte(fill.Replace(shoreTemplate))
}
