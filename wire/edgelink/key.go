package edgelink

import (
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math"
	"strings"
)

const (
	keySize = 32

	// The plugin's stretchAsciiKey.
	stretchSalt   = "signalk-edge-link-v1"
	stretchRounds = 600_000

	// The weak-key limits of the plugin's strictest release.
	minDistinct    = 8
	minEntropyBits = 3
	maxWeakPeriod  = 8
	weakRun        = 20

	redacted = "[redacted]"
)

// Every error from ParseKey wraps one of these.
var (
	ErrKeyForm = errors.New("a key is 32 characters of text, 64 hex digits or 43 base64 characters")
	ErrWeakKey = errors.New("the key is too easy to guess")
)

// Key is the secret that both ends share. It prints as "[redacted]", but fmt
// cannot call its methods through an unexported field of another struct.
type Key [keySize]byte

// Format redacts the key under every fmt verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue redacts the key in logs.
func (Key) LogValue() slog.Value { return slog.StringValue(redacted) }

// MarshalText redacts the key in JSON and YAML.
func (Key) MarshalText() ([]byte, error) { return []byte(redacted), nil }

// ParseKey reads a key in any of the plugin's forms, ignoring white space
// around it. With stretch, a key of 32 characters goes through PBKDF2, as it
// does under the plugin's stretchAsciiKey. Errors never quote the key.
func ParseKey(text string, stretch bool) (Key, error) {
	const advice = "make one with `edgelinkd keygen` and use it at both ends"
	text = strings.TrimSpace(text)
	secret, encoded := decodeKey(text)
	if len(secret) != keySize {
		return Key{}, fmt.Errorf("%w, but this is %d bytes and none of them; copy the other end's key again, or %s", ErrKeyForm, len(text), advice)
	}
	if flaw := weakness(secret, !encoded); flaw != "" {
		return Key{}, fmt.Errorf("%w: %s; %s", ErrWeakKey, flaw, advice)
	}
	if stretch && !encoded {
		var err error
		if secret, err = pbkdf2.Key(sha256.New, text, []byte(stretchSalt), stretchRounds, keySize); err != nil {
			return Key{}, fmt.Errorf("stretching the key: %w", err)
		}
	}
	return Key(secret), nil
}

func decodeKey(text string) (secret []byte, encoded bool) {
	if secret, err := hex.DecodeString(text); err == nil && len(secret) == keySize {
		return secret, true
	}
	standard := strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimSuffix(text, "="))
	if secret, err := base64.RawStdEncoding.DecodeString(standard); err == nil && len(secret) == keySize {
		return secret, true
	}
	return []byte(text), false
}

// weakness says what is wrong with a secret, or "".
func weakness(secret []byte, isText bool) string {
	var counts [256]int
	for _, symbol := range secret {
		counts[symbol]++
	}
	distinct, entropy := 0, 0.0
	for _, count := range counts {
		if count > 0 {
			share := float64(count) / keySize
			distinct, entropy = distinct+1, entropy-share*math.Log2(share)
		}
	}
	switch {
	case distinct < minDistinct:
		return fmt.Sprintf("it has fewer than %d different symbols", minDistinct)
	case entropy < minEntropyBits:
		return "a few symbols make up most of it"
	case !isText:
		return ""
	}
	for period := 1; period <= maxWeakPeriod; period++ {
		if string(secret[period:]) == string(secret[:keySize-period]) {
			return "it repeats a short pattern"
		}
	}
	for i, run := 1, 1; i < keySize; i++ {
		if run++; secret[i] != secret[i-1]+1 {
			run = 1
		} else if run >= weakRun {
			return "it is mostly consecutive characters"
		}
	}
	return ""
}

// GenerateKey returns 32 random letters and digits, about 190 bits. That is the
// only form that every release of the plugin accepts.
func GenerateKey() string {
	for {
		var random [2 * keySize]byte
		_, _ = rand.Read(random[:]) // It never fails.
		text := strings.NewReplacer("+", "", "/", "").Replace(base64.RawStdEncoding.EncodeToString(random[:]))
		if len(text) > keySize && weakness([]byte(text[:keySize]), true) == "" {
			return text[:keySize]
		}
	}
}
