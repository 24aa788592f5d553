package arq

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// Option is a whole number in a link's URL. Value keeps its default if the option is absent.
type Option struct {
	Value    *int
	Min, Max int
}

// ReadOptions sets the options that a URL's query names.
func ReadOptions(u *url.URL, known map[string]Option) error {
	if u.Host != "" && u.Path != "" || u.User != nil || u.Fragment != "" {
		return fmt.Errorf("%s://HOST:PORT takes options, but no path, user or fragment", u.Scheme)
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return fmt.Errorf("%s options: %w", u.Scheme, err)
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		option, ok := known[name]
		if !ok {
			return fmt.Errorf("unknown %s option %q; the options here are %s", u.Scheme, name, strings.Join(slices.Sorted(maps.Keys(known)), ", "))
		}
		value, err := strconv.Atoi(query.Get(name))
		if err != nil || len(query[name]) > 1 || value < option.Min || value > option.Max {
			return fmt.Errorf("%s option %s takes one whole number from %d to %d, not %q", u.Scheme, name, option.Min, option.Max, strings.Join(query[name], ", "))
		}
		*option.Value = value
	}
	return nil
}
