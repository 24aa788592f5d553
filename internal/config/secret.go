package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"reflect"
	"strings"

	"github.com/edgelinkd/edgelinkd/internal/textfile"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

// IsSet reports whether the secret has a place.
func (s Secret) IsSet() bool { return s != Secret{} }

func (s Secret) place() string {
	if s.File != "" {
		return s.File
	}
	return "$" + s.Env
}

// Read returns the secret without the white space around it, or "" if it has no place.
func (s Secret) Read() (string, error) {
	if s.pinned != nil {
		return *s.pinned, nil
	} else if !s.IsSet() {
		return "", nil
	}
	text, exists := os.LookupEnv(s.Env)
	if !exists && s.File == "" {
		return "", fmt.Errorf("the environment variable %s is not set", s.Env)
	}
	if s.File != "" {
		saved, err := textfile.Read(s.File)
		if err != nil {
			return "", err
		}
		text = string(saved)
	}
	if text = strings.TrimSpace(text); text == "" {
		return "", fmt.Errorf("%s is empty", s.place())
	}
	if lines := strings.Count(text, "\n") + 1; lines > 1 {
		return "", fmt.Errorf("%s has %d lines; it must hold the secret alone, on one line", s.place(), lines)
	}
	return text, nil
}

// PinSecrets reads every secret now, for Read to return from then on. Two pinned
// connections are deeply equal only if their secrets are too, and a pinned one can
// be started again after its files have changed. A secret that cannot be read is
// left for its user to report.
func (c *Config) PinSecrets() {
	read := map[Secret]*string{} // A pipe can be read only once.
	walk(reflect.ValueOf(c), func(value reflect.Value) {
		secret, ok := value.Addr().Interface().(*Secret)
		if !ok || !secret.IsSet() {
			return
		}
		if read[*secret] == nil {
			if text, err := secret.Read(); err == nil {
				read[*secret] = &text
			}
		}
		secret.pinned = read[*secret]
	})
}

// Load reads and checks the key.
func (k Key) Load() (edgelink.Key, error) {
	if !k.IsSet() {
		return edgelink.Key{}, errors.New("no key is given; make one with `edgelinkd keygen --out FILE` and use the same at both ends")
	}
	text, err := k.Read()
	if errors.Is(err, fs.ErrNotExist) {
		return edgelink.Key{}, fmt.Errorf("%w; make a key with `edgelinkd keygen --out FILE`, or copy the other end's", err)
	} else if err != nil {
		return edgelink.Key{}, err
	}
	key, err := edgelink.ParseKey(text, k.Stretch)
	if err != nil {
		return edgelink.Key{}, fmt.Errorf("the key in %s: %w", k.place(), err)
	}
	return key, nil
}
