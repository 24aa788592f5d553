package pipe

import "strings"

// Enrolled is the own contexts of a fleet's vessels. It is replaced, never changed.
type Enrolled map[string]bool

// EnrolledIn collects the contexts that keys are bound to.
func EnrolledIn(credentials []Credential) Enrolled {
	enrolled := Enrolled{}
	for _, credential := range credentials {
		if credential.Self != "" {
			enrolled[strings.ToLower(credential.Self)] = true
		}
	}
	return enrolled
}

// Has ignores case, as some readers of a UUID do.
func (e Enrolled) Has(context string) bool { return e[strings.ToLower(context)] }

// Poses reports whether a sender with the shared key calls itself one of the fleet.
// It gets no session: its own data would be confirmed, and then dropped.
func (e Enrolled) Poses(credential Credential, self string) bool {
	return credential.Vessel == "" && e.Has(self)
}
