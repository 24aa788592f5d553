//go:build unix

package fleet

import (
	"io/fs"
	"os"
	"syscall"
)

// keepOwner stops a change made with sudo from hiding the list from the shore's own user.
func keepOwner(old fs.FileInfo, paths ...string) {
	if stat, ok := old.Sys().(*syscall.Stat_t); ok {
		for _, path := range paths {
			_ = os.Lchown(path, int(stat.Uid), int(stat.Gid)) // Only root can, and only root needs to.
		}
	}
}
