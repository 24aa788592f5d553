package aisble

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/edgelinkd/edgelinkd/internal/config"
)

const (
	// maxName is the room in a 31-byte scan response after the name's own header.
	maxName = 29
	// mostTargets, at under a kilobyte each, keeps the vessel small.
	mostTargets = 10_000
	// mostFrames a second is beyond what Bluetooth LE carries.
	mostFrames = 5000
)

// Config is the Bluetooth service's settings, as the file gives them.
type Config config.Bluetooth

func (c Config) withDefaults() Config {
	c.Name = cmp.Or(c.Name, "edgelinkd")
	for i, uuid := range c.uuids() {
		*uuid = strings.ToLower(cmp.Or(*uuid, fmt.Sprintf("ed6e%04d-7b1c-4f5a-9d38-52c4a1e0b9f7", i+1)))
	}
	c.MaxTargets = cmp.Or(c.MaxTargets, 2000)
	// Ships at anchor and aids to navigation report every three minutes, so this forgives two misses.
	c.MaxAge = cmp.Or(c.MaxAge, 10*time.Minute)
	c.FramesPerSecond = cmp.Or(c.FramesPerSecond, 60)
	return c
}

func (c *Config) uuids() []*string {
	return []*string{&c.UUIDs.Service, &c.UUIDs.Control, &c.UUIDs.Data, &c.UUIDs.Status}
}

// Validate reports every setting that is wrong.
func (c Config) Validate() error {
	c = c.withDefaults()
	var errs []error
	check := func(ok bool, format string, args ...any) {
		if !ok {
			errs = append(errs, fmt.Errorf(format, args...))
		}
	}
	check(regexp.MustCompile(`^(hci\d+)?$`).MatchString(c.Adapter), `adapter %q is not a name such as "hci0"`, c.Adapter)
	check(len(c.Name) <= maxName, "name has %d bytes; an advertisement holds %d", len(c.Name), maxName)
	check(utf8.ValidString(c.Name) && !strings.ContainsFunc(c.Name, unicode.IsControl), "name %q is not plain text", c.Name)
	check(c.Bus == "" || strings.HasPrefix(c.Bus, "unix:"), `bus %q is not an address such as "unix:path=/run/dbus/system_bus_socket"`, c.Bus)
	check(c.MaxTargets > 0 && c.MaxTargets <= mostTargets, "max_targets %d is not between 1 and %d", c.MaxTargets, mostTargets)
	check(c.MaxAge >= time.Second, "max_age %v is under a second", c.MaxAge)
	check(c.FramesPerSecond > 0 && c.FramesPerSecond <= mostFrames, "frames_per_second %d is not between 1 and %d", c.FramesPerSecond, mostFrames)

	form := regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)
	var seen []string
	for i, name := range []string{"service", "control", "data", "status"} {
		uuid := *c.uuids()[i]
		check(form.MatchString(uuid), "uuids.%s %q is not hexadecimal digits in groups of 8-4-4-4-12", name, uuid)
		check(!slices.Contains(seen, uuid), "uuids.%s %s is used twice", name, uuid)
		seen = append(seen, uuid)
	}
	return errors.Join(errs...)
}
