package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"mime"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// request is what a route's function is given.
type request struct {
	*http.Request
	site *site
}

// failure is an error with its HTTP status, and the body of every such reply.
type failure struct {
	code int
	Text string `json:"error"`
}

func (f *failure) Error() string { return f.Text }

func refuse(code int, format string, args ...any) error {
	return &failure{code: code, Text: fmt.Sprintf(format, args...)}
}

func writeError(w http.ResponseWriter, err error) {
	f, ok := errors.AsType[*failure](err)
	if !ok {
		f = &failure{code: http.StatusInternalServerError, Text: err.Error()}
	}
	writeJSON(w, f.code, f)
}

func writeJSON(w http.ResponseWriter, code int, reply any) {
	body, err := json.Marshal(reply)
	if err != nil {
		writeError(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_, _ = w.Write(append(body, '\n')) // A client that has gone cannot be told.
}

// readJSON reads a body that is exactly one value with no unknown fields.
func readJSON(w http.ResponseWriter, r *http.Request, into any) error {
	if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != "application/json" {
		return refuse(http.StatusUnsupportedMediaType, "the body must be JSON, sent with Content-Type: application/json")
	}
	decoder := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxBodySize))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = errors.New("more follows its first value")
		}
	}
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return refuse(http.StatusRequestEntityTooLarge, "the body is longer than %d bytes", maxBodySize)
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && wrong.Field != "" {
		return refuse(http.StatusBadRequest, "%s cannot be this %s", wrong.Field, wrong.Value)
	}
	return refuse(http.StatusBadRequest, "the body is not the JSON object expected: %s", strings.TrimPrefix(err.Error(), "json: "))
}

// number reads a query parameter that is a whole number from least to most.
func (r request) number(name string, absent, least, most int) (int, error) {
	text := r.URL.Query().Get(name)
	if text == "" {
		return absent, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < least || n > most {
		return 0, refuse(http.StatusBadRequest, "%s must be a whole number from %d to %d", name, least, most)
	}
	return n, nil
}

// choice reads a query parameter that is one of some words. The first is the default.
func (r request) choice(name string, words ...string) (string, error) {
	word := r.URL.Query().Get(name)
	if word == "" {
		return words[0], nil
	}
	if !slices.Contains(words, word) {
		return "", refuse(http.StatusBadRequest, "%s must be one of %s", name, strings.Join(words, ", "))
	}
	return word, nil
}

// search returns a test of whether any of some texts holds the query parameter q, in either case.
func (r request) search() func(texts ...string) bool {
	wanted := strings.ToLower(strings.TrimSpace(r.URL.Query().Get("q")))
	return func(texts ...string) bool {
		return wanted == "" || slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(strings.ToLower(text), wanted) })
	}
}

// maxPage bounds the items in one reply.
const defaultPage, maxPage = 50, 1000

// pageOf cuts out the items that the query parameters offset and limit ask for.
func pageOf[T any](r request, items []T) ([]T, error) {
	offset, badOffset := r.number("offset", 0, 0, math.MaxInt32)
	limit, badLimit := r.number("limit", defaultPage, 1, maxPage)
	items = items[min(offset, len(items)):]
	return append([]T{}, items[:min(limit, len(items))]...), errors.Join(badOffset, badLimit)
}
