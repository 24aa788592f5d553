package thin

import (
	"fmt"
	"strings"
	"time"
)

// PresetNames lists the presets, from the one that sends most to the one that sends least.
func PresetNames() []string { return []string{"cellular", "satellite", "tracker"} }

// BatchInterval is the time between batches that suits a preset, or none. Each
// batch costs some 55 B of headers, which is more than a preset leaves in a second.
func BatchInterval(preset string) time.Duration {
	switch preset {
	case "cellular":
		return 5 * time.Second
	case "satellite":
		return time.Minute
	case "tracker":
		return 5 * time.Minute
	}
	return time.Second
}

// Preset returns built-in rules. They round only paths whose unit is known: in
// SI units a fuel rate is a few millionths, and blanket rounding would erase it.
func Preset(name string) (Rules, error) {
	const second, minute = time.Second, time.Minute
	changes := Precision{Deadband: new(0.0)}
	switch name {
	case "cellular": // Everything, fast enough to watch.
		limits := []Limit{
			{Path: "navigation.gnss.satellitesInView", Interval: 5 * minute},
			{Path: "navigation.position", Context: self, Interval: 2 * second, Precision: Precision{Decimals: new(6)}},
		}
		limits = append(limits, instruments(5*second, 1)...)
		return Rules{Limits: append(limits,
			Limit{Path: "*", Context: self, Interval: 5 * second, Precision: changes},
			Limit{Path: "navigation.position", Interval: 30 * second, Precision: Precision{Decimals: new(5)}},
			Limit{Path: "*", Interval: 30 * second, Precision: changes},
		)}, nil
	case "satellite": // The vessel's own instruments, once a minute.
		limits := []Limit{
			{Path: "navigation.position", Interval: minute, Precision: coarse(0.00005, 5)},
			{Path: "navigation.gnss.*", Interval: 10 * minute, Precision: changes},
			{Path: "navigation.datetime", Interval: 10 * minute},
		}
		limits = append(limits, instruments(minute, 0)...)
		return Rules{
			Contexts: List{Allow: []string{self}},
			Paths:    List{Deny: []string{"navigation.gnss.satellitesInView"}},
			Limits:   append(limits, Limit{Path: "*", Interval: minute, Precision: changes}),
		}, nil
	case "tracker": // Where the vessel is: every ten minutes under way, hourly at rest.
		track := func(path string, precision Precision) Limit {
			return Limit{Path: path, Interval: 10 * minute, Precision: precision, Refresh: time.Hour}
		}
		return Rules{
			Contexts: List{Allow: []string{self}},
			Paths: List{Allow: []string{
				"", "navigation.position", "navigation.speedOverGround", "navigation.courseOverGroundTrue", "navigation.state",
			}},
			Limits: []Limit{
				track("navigation.position", coarse(0.0002, 4)),
				track("navigation.speedOverGround", coarse(0.2, 1)),
				track("navigation.courseOverGroundTrue", coarse(0.05, 2)),
				track("*", changes),
			},
		}, nil
	}
	return Rules{}, fmt.Errorf("unknown preset %q: choose from %s", name, strings.Join(PresetNames(), ", "))
}

// instruments limits the vessel's noisy sensors. Without extra decimals, angles
// are good to about half a degree and speeds to a fifth of a knot.
func instruments(interval time.Duration, extraDecimals int) []Limit {
	var limits []Limit
	add := func(decimals int, paths ...string) {
		for _, path := range paths {
			precision := coarse(0, decimals+extraDecimals)
			limits = append(limits, Limit{Path: path, Context: self, Interval: interval, Precision: precision})
		}
	}
	add(3, "navigation.rateOfTurn")
	add(2, "navigation.heading*", "navigation.courseOverGround*", "navigation.attitude", "steering.rudderAngle",
		"environment.wind.angle*", "environment.wind.direction*", "electrical.*.voltage")
	add(1, "navigation.speed*", "environment.wind.speed*", "environment.depth.*", "*.temperature", "electrical.*.current")
	return limits
}

func coarse(deadband float64, decimals int) Precision {
	return Precision{Deadband: &deadband, Decimals: &decimals}
}
