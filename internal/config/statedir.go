package config

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
)

// The packaged service's file, and the folder that systemd gives it.
const (
	packagedFile     = "/etc/edgelinkd/edgelinkd.yaml"
	PackagedStateDir = "/var/lib/edgelinkd"
)

// PackagedFile is the packaged service's configuration, or "" if it is known not to be there.
func PackagedFile() string {
	if _, err := os.Stat(packagedFile); err != nil && !errors.Is(err, fs.ErrPermission) {
		return ""
	}
	return packagedFile
}

// serviceStateDir is the folder that systemd made for the unit, if any.
func serviceStateDir() string {
	first, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	return first
}

// StateHome is the folder that holds the default state folders.
func StateHome() (string, error) {
	if dir := serviceStateDir(); dir != "" {
		return dir, nil
	}
	base, err := os.Getenv("XDG_STATE_HOME"), error(nil)
	switch {
	case filepath.IsAbs(base):
	case runtime.GOOS == "windows":
		base, err = os.UserCacheDir() // %LocalAppData%, which does not roam.
	case runtime.GOOS == "darwin":
		base, err = os.UserConfigDir()
	default:
		base, err = os.UserHomeDir()
		base = filepath.Join(base, ".local", "state")
	}
	if err != nil {
		return "", At("state_dir", errors.New("is needed, since this user has no home folder"))
	}
	return filepath.Join(base, "edgelinkd"), nil
}

// DefaultStateDir is the state folder of a vessel or shore given by flags. It is
// named after the first link, so that a spool is only ever sent where it was meant to go.
func DefaultStateDir(role, link string) (string, error) {
	link, _, _ = strings.Cut(strings.ToLower(strings.TrimSpace(link)), "?")
	link = strings.TrimPrefix(link[strings.LastIndexByte(link, '@')+1:], "udp://")
	if role == "vessel" {
		link = strings.TrimSuffix(link, ":4446")
	}
	return inStateHome(role + "-" + strings.TrimPrefix(link, ":"))
}

// fileStateDir is the state folder of a file that names none.
func fileStateDir(absolute string) (string, error) {
	if dir := serviceStateDir(); dir != "" {
		return dir, nil
	} else if absolute == packagedFile {
		return PackagedStateDir, nil // For status and doctor, which run outside the unit.
	}
	sum := sha256.Sum256([]byte(absolute))
	return inStateHome(fmt.Sprintf("%s-%x", strings.TrimSuffix(filepath.Base(absolute), filepath.Ext(absolute)), sum[:4]))
}

func inStateHome(name string) (string, error) {
	const longest = 200
	home, err := StateHome()
	if name = regexp.MustCompile(`[^A-Za-z0-9.-]`).ReplaceAllString(name, "_"); len(name) > longest {
		name = fmt.Sprintf("%s-%.4x", name[:longest], sha256.Sum256([]byte(name)))
	}
	return filepath.Join(home, name), err
}
