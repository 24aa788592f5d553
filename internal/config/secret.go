package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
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
	if !s.IsSet() {
		return "", nil
	}
	text := os.Getenv(s.Env)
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
	return text, nil
}

// Load reads and checks the key.
func (k Key) Load() (edgelink.Key, error) {
	if !k.IsSet() {
		return edgelink.Key{}, errors.New("no key is given; make one with `edgelinkd keygen > key` and use the same at both ends")
	}
	text, err := k.Read()
	if errors.Is(err, fs.ErrNotExist) {
		return edgelink.Key{}, fmt.Errorf("%w; make a key with `edgelinkd keygen > FILE`, or copy the other end's", err)
	} else if err != nil {
		return edgelink.Key{}, err
	}
	key, err := edgelink.ParseKey(text, k.Stretch)
	if err != nil {
		return edgelink.Key{}, fmt.Errorf("the key in %s: %w", k.place(), err)
	}
	return key, nil
}
