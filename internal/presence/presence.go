// Package presence lets commands find the daemon that runs on a state folder.
package presence

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

const (
	version  = 1
	noteFile = "daemon.json"
	// runningFile is locked while the note is true. The folder's own lock will
	// not do: a look at that could turn away a daemon that is starting.
	runningFile = "running"
)

// ErrNotRunning says that no daemon has the folder.
var ErrNotRunning = errors.New("no daemon is running")

// Note is what a daemon says of itself.
type Note struct {
	Version int `json:"version"`
	// URL is its dashboard, or empty if it has none.
	URL string `json:"url"`
	// TokenFile and TokenEnv say where it found the API's token, if it has one.
	TokenFile string `json:"tokenFile,omitempty"`
	TokenEnv  string `json:"tokenEnv,omitempty"`
}

// Announce leaves a note in a folder that the caller has locked, until withdraw
// is called or the process ends. Call withdraw even after an error.
func Announce(dir string, note Note) (withdraw func(), err error) {
	note.Version = version
	text, _ := json.Marshal(note) // It is only strings and a number.
	path, lock := filepath.Join(dir, noteFile), flock.New(filepath.Join(dir, runningFile))
	withdraw = func() {
		_ = lock.Close()
		_ = os.Remove(path) // A note without the lock is ignored.
	}
	return withdraw, errors.Join(os.WriteFile(path, text, 0o600), lock.Lock())
}

// Find reads a running daemon's note. It changes nothing.
func Find(dir string) (note Note, err error) {
	lock := flock.New(filepath.Join(dir, runningFile), flock.SetFlag(os.O_RDONLY))
	free, err := lock.TryRLock()
	_ = lock.Close()
	if free || errors.Is(err, fs.ErrNotExist) {
		return note, fmt.Errorf("%w on the state folder %s", ErrNotRunning, dir)
	} else if err != nil {
		return note, err
	}
	text, err := os.ReadFile(filepath.Join(dir, noteFile))
	if err == nil && (json.Unmarshal(text, &note) != nil || note.Version != version) {
		err = fmt.Errorf("the daemon on %s left no address that this release can read; its disk may be full", dir)
	}
	return note, err
}
