package config

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const day = 24 * time.Hour

// sizeUnits is largest first. Carriers bill in powers of 1,000, and disks are reckoned in powers of 1,024.
var sizeUnits = []struct {
	name  string
	bytes Size
}{{"TiB", 1 << 40}, {"TB", 1e12}, {"GiB", 1 << 30}, {"GB", 1e9}, {"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}, {"kB", 1e3}, {"B", 1}}

func isOff(text string) bool {
	return text == "0" || strings.EqualFold(text, "off") || strings.EqualFold(text, "never") || strings.EqualFold(text, "none")
}

// cutNumber splits "1.5GB" into its number and the rest.
func cutNumber(text string) (number float64, rest string, ok bool) {
	rest = strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(text[:len(text)-len(rest)], 64)
	return number, rest, err == nil
}

// Set reads a size such as 10MB or 1GiB. A bare number is bytes, and "off" is 0.
func (s *Size) Set(text string) error {
	if text = strings.TrimSpace(text); isOff(text) {
		*s = 0
		return nil
	}
	number, unit, ok := cutNumber(text)
	if unit = strings.TrimSpace(unit); unit == "" {
		unit, ok = "B", ok && !strings.Contains(text, ".")
	}
	for _, each := range sizeUnits {
		// Mb could be megabits, so only a unit that is all in lower case may end in b.
		matches := strings.EqualFold(unit, each.name) && (strings.HasSuffix(unit, "B") || unit == strings.ToLower(unit))
		if bytes := math.Round(number * float64(each.bytes)); ok && matches && bytes < 1<<62 && (bytes > 0 || number == 0) {
			*s = Size(bytes)
			return nil
		}
	}
	return fmt.Errorf("%q is not a size; write one such as 500kB, 1.5MB or 1GiB", text)
}

// String is exact, in the largest unit that allows it.
func (s Size) String() string {
	for _, unit := range sizeUnits {
		if s != 0 && s%unit.bytes == 0 {
			return strconv.FormatInt(int64(s/unit.bytes), 10) + unit.name
		}
	}
	return "0"
}

// Type names a size in a flag's help.
func (Size) Type() string { return "SIZE" }

// ParseDuration reads a time such as 250ms, 90s, 1h30m or 2d. "off" is 0.
func ParseDuration(text string) (time.Duration, error) {
	if text = strings.TrimSpace(text); isOff(text) {
		return 0, nil
	}
	fault := fmt.Errorf("%q is not a length of time; write it with its unit, such as 250ms, 90s, 15m, 12h or 2d", text)
	rest := regexp.MustCompile(`(\d) +([a-z])`).ReplaceAllString(text, "$1$2")
	rest = regexp.MustCompile(`min\b`).ReplaceAllString(rest, "m")
	var whole time.Duration
	if days, after, ok := cutNumber(rest); ok && strings.HasPrefix(after, "d") && days <= 36500 {
		whole, rest = time.Duration(days*float64(day)), "0s"+after[1:]
	}
	part, err := time.ParseDuration(rest)
	if err != nil || part < 0 || whole+part < 0 {
		return 0, fault
	}
	return whole + part, nil
}

func formatDuration(d time.Duration) string {
	switch {
	case d == 0:
		return "off"
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d%time.Minute == 0:
		return fmt.Sprintf("%dm", d/time.Minute)
	}
	return d.String()
}
