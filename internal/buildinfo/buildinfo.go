// Package buildinfo says which edgelinkd this is.
package buildinfo

import "runtime/debug"

const module = "github.com/edgelinkd/edgelinkd"

// version is set for a release, with -ldflags "-X github.com/edgelinkd/edgelinkd/internal/buildinfo.version=v1.2.3".
var version string

// Version is the release, or else what the Go toolchain recorded of the source.
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, each := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if each.Path == module && each.Version != "" && each.Version != "(devel)" {
				return each.Version
			}
		}
	}
	return "devel"
}
