package edgelink

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"math"
	"strconv"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// maxDepth allows for the array around the deltas.
	maxDepth = delta.MaxDepth + 1
	// dateLayout is JavaScript's.
	dateLayout = "2006-01-02T15:04:05.000Z"
)

func toMessagePack(n node) []byte {
	var out bytes.Buffer
	encodeNode(msgpack.NewEncoder(&out), n)
	return out.Bytes()
}

// encodeNode ignores errors, since a bytes.Buffer returns none.
func encodeNode(e *msgpack.Encoder, n node) {
	switch n[0] {
	case '{', '[':
		count := 0
		for range n.all() {
			count++
		}
		if n.isObject() {
			_ = e.EncodeMapLen(count)
		} else {
			_ = e.EncodeArrayLen(count)
		}
		for key, value := range n.all() {
			if key != nil {
				encodeNode(e, key)
			}
			encodeNode(e, value)
		}
	case '"':
		_ = e.EncodeString(n.text())
	case 'n':
		_ = e.EncodeNil()
	case 't', 'f':
		_ = e.EncodeBool(n[0] == 't')
	default:
		if signed, err := strconv.ParseInt(string(n), 10, 64); err == nil && string(n) != "-0" {
			_ = e.EncodeInt(signed)
		} else if unsigned, err := strconv.ParseUint(string(n), 10, 64); err == nil {
			_ = e.EncodeUint(unsigned)
		} else {
			number, _ := strconv.ParseFloat(string(n), 64) // Out of range is infinite, as in JavaScript.
			_ = e.EncodeFloat64(number)
		}
	}
}

// transcoder writes MessagePack as JSON. It allocates nothing on the word of a length.
type transcoder struct {
	*msgpack.Decoder
	rest *bytes.Reader
	out  []byte
}

func fromMessagePack(packed []byte) (node, error) {
	t := transcoder{rest: bytes.NewReader(packed), out: make([]byte, 0, 2*len(packed))}
	t.Decoder = msgpack.NewDecoder(t.rest)
	if err := t.value(0); err != nil {
		return nil, malformed("MessagePack: %v", err)
	}
	if t.rest.Len() > 0 {
		return nil, malformed("MessagePack: %d bytes follow the value", t.rest.Len())
	}
	return t.out, nil
}

func (t *transcoder) value(depth int) error {
	code, err := t.PeekCode()
	switch {
	case err != nil:
		return err
	case msgpcode.IsFixedArray(code) || code == msgpcode.Array16 || code == msgpcode.Array32:
		return t.container("[]", t.DecodeArrayLen, t.value, depth+1)
	case msgpcode.IsFixedMap(code) || code == msgpcode.Map16 || code == msgpcode.Map32:
		return t.container("{}", t.DecodeMapLen, t.member, depth+1)
	case msgpcode.IsString(code) || msgpcode.IsBin(code):
		return t.text(msgpcode.IsBin(code))
	case msgpcode.IsExt(code):
		return t.date()
	}
	scalar, err := t.DecodeInterfaceLoose()
	if number, ok := scalar.(float64); ok && (math.IsNaN(number) || math.IsInf(number, 0)) {
		scalar = nil // As JSON.stringify does.
	}
	text, _ := json.Marshal(scalar) // It is nil, a boolean or a finite number.
	t.out = append(t.out, text...)
	return err
}

func (t *transcoder) length(read func() (int, error)) (int, error) {
	length, err := read()
	if err == nil && (length < 0 || length > t.rest.Len()) {
		err = io.ErrUnexpectedEOF
	}
	return length, err
}

func (t *transcoder) container(brackets string, readLength func() (int, error), item func(depth int) error, depth int) error {
	if depth > maxDepth {
		return delta.ErrTooDeep
	}
	count, err := t.length(readLength)
	t.out = append(t.out, brackets[0])
	for ; err == nil && count > 0; count-- {
		t.out = separate(t.out)
		err = item(depth)
	}
	t.out = append(t.out, brackets[1])
	return err
}

// member writes a key that is a number, a boolean or nil as a string, as JavaScript would.
func (t *transcoder) member(depth int) error {
	start := len(t.out)
	if err := t.value(depth); err != nil {
		return err
	}
	if key := node(t.out[start:]); key.isObject() || key.isArray() {
		return errors.New("a key is a map or an array")
	} else if !key.isString() {
		t.out = appendQuoted(t.out[:start], string(key))
	}
	t.out = append(t.out, ':')
	return t.value(depth)
}

func (t *transcoder) text(binary bool) error {
	length, err := t.length(t.DecodeBytesLen)
	if err != nil {
		return err
	}
	text := make([]byte, length)
	err = t.ReadFull(text)
	if binary {
		text = base64.StdEncoding.AppendEncode(nil, text)
	}
	t.out = appendQuoted(t.out, string(text))
	return err
}

// date reads extension -1. Any other has no meaning in JSON, and becomes null.
func (t *transcoder) date() error {
	before := t.rest.Len()
	var extension int8
	length, err := t.length(func() (length int, err error) {
		extension, length, err = t.DecodeExtHeader()
		return length, err
	})
	if err != nil {
		return err
	}
	if extension != -1 || length != 4 && length != 8 && length != 12 {
		t.out = append(t.out, "null"...)
		_, err = t.rest.Seek(int64(length), io.SeekCurrent)
		return err
	}
	_, _ = t.rest.Seek(int64(t.rest.Len()-before), io.SeekCurrent) // DecodeTime reads the header again.
	date, err := t.DecodeTime()
	t.out = appendQuoted(t.out, date.UTC().Format(dateLayout))
	return err
}
