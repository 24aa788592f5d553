//go:build !unix

package fleet

import "io/fs"

// keepOwner has nothing to do where a new file takes its folder's permissions.
func keepOwner(fs.FileInfo, ...string) {}
