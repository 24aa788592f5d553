package actors

import "strings"

// ListenerFor returns the address on which a shore listens for a vessel's link.
func ListenerFor(link string) (string, error) {
	u, _, err := parseLink(link)
	if err != nil || u.Host == "" {
		return link, err
	}
	return strings.TrimPrefix(u.Scheme+"://:"+u.Port(), "udp://"), nil
}
