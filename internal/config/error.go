package config

import (
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// maxFaults is as many as are worth reading at once.
const maxFaults = 20

// FieldError is a fault in one part of a configuration.
type FieldError struct {
	// Path is like "vessels[0].links[1].to".
	Path string
	Err  error
	// line is set if the fault is not at its Path's own.
	line int
}

func (e *FieldError) Error() string { return e.Path + ": " + e.Err.Error() }
func (e *FieldError) Unwrap() error { return e.Err }

// At places an error, or each of several joined ones, under a field. It returns nil for nil.
func At(field string, err error) error {
	var placed []error
	for _, each := range split(err) {
		if inner, ok := errors.AsType[*FieldError](each); ok {
			placed = append(placed, &FieldError{Path: join(field, inner.Path), Err: inner.Err, line: inner.line})
		} else {
			placed = append(placed, &FieldError{Path: field, Err: each})
		}
	}
	return errors.Join(placed...)
}

// split undoes errors.Join.
func split(err error) (parts []error) {
	joined, ok := err.(interface{ Unwrap() []error })
	if err == nil {
		return nil
	} else if !ok || errors.Join(joined.Unwrap()...).Error() != err.Error() {
		return []error{err}
	}
	for _, each := range joined.Unwrap() {
		parts = append(parts, split(each)...)
	}
	return parts
}

// Source is a Config and how its user wrote it: in a file, or as flags.
type Source struct {
	Config
	// Locate says where a fault is, in the user's terms.
	Locate func(*FieldError) string
	// Written is the user's text, in which anything that looks like a secret is kept out of errors.
	Written []string
}

// Explain words the faults in err for the user, one on each line. It returns nil for nil.
func (s Source) Explain(err error) error {
	var lines []string
	for i, each := range split(err) {
		if i == maxFaults {
			lines = append(lines, "and more")
			break
		}
		text := each.Error()
		if fault, ok := errors.AsType[*FieldError](each); ok {
			place, cause := s.Locate(fault), fault.Err.Error()
			text = strings.TrimPrefix(place+": "+cause, ": ")
			if verb, _, _ := strings.Cut(cause, " "); fault.Path != "" && slices.Contains([]string{"is", "does", "has", "holds", "takes", "needs", "says"}, verb) {
				text = place + " " + cause // The field is the sentence's subject.
			}
		}
		lines = append(lines, text)
	}
	if lines == nil {
		return nil
	}
	return errors.New(Conceal(strings.Join(lines, "\n"), s.Written))
}

// Conceal takes out of a message each word of written that looks like a key or token.
func Conceal(message string, written []string) string {
	const hidden = "(not shown: it looks like a secret)"
	encoded := regexp.MustCompile(`^(?:eyJ[\w.=-]{8,}|[\w+=-]{24,}|[\w+/]{43}=?)$`)
	text := strings.Join(written, "\n")
	for _, separators := range []string{"", `"'`, ":", `"'{}[],*&:`, `"'{}[],*&:=?`} {
		for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(separators, r) }) {
			// The plugin's keys may be any 32 characters.
			isTextKey := len(word) == 32 && !strings.ContainsAny(word, `/\.:`) && !strings.HasPrefix(word, "--")
			if isTextKey || len(word) >= 11 && encoded.MatchString(word) && strings.ContainsAny(word, "0123456789") && !strings.HasPrefix(word, "--") {
				for _, form := range []string{word, filepath.Clean(word), strings.Trim(strconv.Quote(word), `"`), strings.ToLower(word)} {
					message = strings.ReplaceAll(message, form, hidden)
				}
			}
		}
	}
	return message
}
