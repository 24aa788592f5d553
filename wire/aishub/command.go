package aishub

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// maxCommand is the longest value that ATT can write.
const maxCommand = 512

// The names of commands.
const (
	Hello       = "hello"
	GetSnapshot = "get_snapshot"
	Subscribe   = "subscribe"
	Unsubscribe = "unsubscribe"
	SetFilters  = "set_filters"
	Ping        = "ping"
)

// Section is a part of the picture that a snapshot can include.
type Section string

// The sections.
const (
	OwnShip      Section = "ownship"
	Vessels      Section = "vessels"
	BaseStations Section = "base_stations"
	Atons        Section = "atons"
	Stats        Section = "stats"
)

// Sections lists them in the order of a snapshot.
func Sections() []Section { return []Section{OwnShip, Vessels, BaseStations, Atons, Stats} }

// Event is the name of the live event that reports a change in the section.
func (s Section) Event() string {
	switch s {
	case Vessels:
		return "target.update"
	case BaseStations:
		return "base_station.update"
	case Atons:
		return "aton.update"
	}
	return string(s) + ".update"
}

// Command is one write to the CONTROL characteristic. Unknown members are ignored.
type Command struct {
	Name string `json:"cmd"`
	// Proto is the version that a hello asks for.
	Proto *int `json:"proto,omitempty"`
	// Include and MaxVessels narrow a snapshot. Absent, they mean everything.
	Include    []Section `json:"include,omitempty"`
	MaxVessels *int      `json:"max_vessels,omitempty"`
	// Events may name some that no section has: other hubs have more.
	Events  []string `json:"events,omitzero"`
	Targets *Filters `json:"targets,omitempty"`
	// ID is echoed by a pong.
	ID json.RawMessage `json:"id,omitempty"`
}

// Filters narrow the targets that a phone gets. The zero value passes all.
type Filters struct {
	RadiusNM *float64 `json:"radius_nm,omitempty"`
	Classes  []string `json:"classes,omitempty"`
}

// ParseCommand reads and checks a command. Its errors are short enough to send back.
func ParseCommand(text []byte) (Command, error) {
	if len(text) > maxCommand {
		return Command{}, fmt.Errorf("command has %d bytes; the limit is %d", len(text), maxCommand)
	}
	if !utf8.Valid(text) {
		return Command{}, errors.New("command is not UTF-8")
	}
	var c Command
	if err := json.Unmarshal(text, &c); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
			return Command{}, fmt.Errorf("%s cannot be %.40s", wrong.Field, wrong.Value)
		}
		return Command{}, errors.New("command is not one whole JSON object")
	}
	if err := c.check(); err != nil {
		return Command{}, err
	}
	return c, nil
}

func (c Command) check() error {
	switch c.Name {
	case Hello:
		if c.Proto != nil && *c.Proto != Version {
			return fmt.Errorf("proto %d is not supported; use %d", *c.Proto, Version)
		}
	case GetSnapshot:
		if c.MaxVessels != nil && *c.MaxVessels < 0 {
			return errors.New("max_vessels is negative")
		}
		for _, section := range c.Include {
			if !slices.Contains(Sections(), section) {
				return fmt.Errorf("unknown section %.32q", section)
			}
		}
	case Subscribe, Unsubscribe:
		if c.Events == nil {
			return errors.New(c.Name + " needs a list of events")
		}
	case SetFilters:
		return c.Targets.check()
	case Ping:
	case "":
		return errors.New("command has no cmd")
	default:
		return fmt.Errorf("unknown command %.32q", c.Name)
	}
	return nil
}

func (f *Filters) check() error {
	if f == nil {
		return errors.New("set_filters needs targets; {} clears them")
	}
	if f.RadiusNM != nil && *f.RadiusNM <= 0 {
		return errors.New("radius_nm is not above 0")
	}
	for i, class := range f.Classes {
		if f.Classes[i] = strings.ToUpper(class); f.Classes[i] != "A" && f.Classes[i] != "B" {
			return fmt.Errorf("unknown class %.32q; use A or B", class)
		}
	}
	return nil
}
