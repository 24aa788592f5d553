package config

import "errors"

// FieldError is a fault in one part of a configuration.
type FieldError struct {
	// Path is like "vessels[0].links[1].to".
	Path string
	Err  error
}

func (e *FieldError) Error() string { return e.Path + ": " + e.Err.Error() }
func (e *FieldError) Unwrap() error { return e.Err }

// At places an error under a field. It returns nil for nil.
func At(field string, err error) error {
	var inner *FieldError
	switch {
	case err == nil:
		return nil
	case errors.As(err, &inner):
		return &FieldError{Path: field + "." + inner.Path, Err: inner.Err}
	}
	return &FieldError{Path: field, Err: err}
}
