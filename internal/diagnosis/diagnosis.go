// Package diagnosis holds what `edgelinkd doctor` finds, and its checks that need no actors.
package diagnosis

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/store"
)

// Verdict grades a finding.
type Verdict string

// The verdicts. A Note is for what could not be tested, or is not yet a fault.
const (
	OK   Verdict = "ok"
	Note Verdict = "note"
	Fail Verdict = "FAIL"
)

// Finding is the outcome of one check.
type Finding struct {
	// Subject is what was checked, such as "vessel: link primary".
	Subject string
	Verdict Verdict
	// Text begins with the cause in a few words, and goes on to the remedy. It may hold a peer's text.
	Text string
}

// Say makes a finding, for the caller to give a subject.
func (v Verdict) Say(format string, args ...any) Finding {
	return Finding{Verdict: v, Text: fmt.Sprintf(format, args...)}
}

// trialSize is about a minute of a busy boat's spool.
const trialSize = 256 << 10

// Folder writes and removes a trial file in a folder, or in the nearest above it that exists.
func Folder(disk store.FS, dir string) Finding {
	tried := dir
	for _, err := disk.Stat(tried); errors.Is(err, fs.ErrNotExist) && filepath.Dir(tried) != tried; _, err = disk.Stat(tried) {
		tried = filepath.Dir(tried)
	}
	const windowsDiskFull = syscall.Errno(112)
	switch err := tryWriting(disk, filepath.Join(tried, ".edgelinkd-doctor-"+rand.Text())); {
	case err == nil:
		return OK.Say("%s can be written", dir)
	case errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, windowsDiskFull):
		return Fail.Say("disk full: %s has no room; free some, or use a folder on another disk", tried)
	case errors.Is(err, fs.ErrPermission):
		return Fail.Say("no permission: this user cannot write in %s; run doctor as the daemon's user, or change the folder's owner", tried)
	case errors.Is(err, syscall.EROFS):
		return Fail.Say("read-only disk: %s cannot be written; a failing SD card does this", tried)
	default:
		return Fail.Say("disk error: %v", err)
	}
}

func tryWriting(disk store.FS, path string) error {
	file, err := disk.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	data := make([]byte, trialSize)
	_, _ = rand.Read(data) // A file system that compresses would keep zeros in no room at all.
	_, err = file.WriteAt(data, 0)
	return cmp.Or(err, file.Sync(), file.Close(), disk.Remove(path))
}

// SignalK connects to a server as the daemon would, but asks for no access.
func SignalK(ctx context.Context, server signalk.Config) Finding {
	switch hello, err := signalk.Diagnose(ctx, server); {
	case err == nil && server.Write:
		return OK.Say("%s %s takes writes", hello.Software, hello.Version)
	case err == nil:
		return OK.Say("%s %s streams %s", hello.Software, hello.Version, hello.Self)
	case errors.Is(err, signalk.ErrUnreachable):
		return Fail.Say("unreachable: %v", err)
	case errors.Is(err, signalk.ErrBadToken):
		return Fail.Say("bad token: %v", err)
	case errors.Is(err, signalk.ErrNotSignalK):
		return Fail.Say("wrong address: %v", err)
	default:
		return Fail.Say("no access: %v", err)
	}
}
