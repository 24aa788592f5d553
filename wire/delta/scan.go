package delta

import (
	"fmt"
	"slices"
)

// role is what a JSON value means, given where in the delta it stands.
type role uint8

const (
	roleData role = iota
	roleDelta
	roleContext
	roleUpdates
	roleUpdate
	roleValues
	roleMeta
	roleEntry
	roleValue
	roleSource

	// The remaining roles name a stream of values, so they are not Scalars.
	rolePath
	roleSourceRef
	roleLabel
	roleCanName
	roleSrc
	roleTalker
	roleSentence
	roleSourceDetail
	roleCount
)

type entry struct {
	source, path, value span
	start               uint32
	meta                bool
}

// scanner is a recursive-descent JSON validator that notes the parts of a delta
// as it passes them. Its methods take the offset of a token and return the
// offset after it, or failed.
type scanner struct {
	text    []byte
	extra   []byte // strings that are not in text as they stand; spans count on from its end
	compact []byte
	scalars []span
	entries []entry
	err     error

	context, contextJSON, sentence span

	latest     [roleCount]span // the JSON of each role in the current update or entry
	firstEntry int             // of the current update
	updates    int             // elements of "updates" passed
	inMeta     bool
	hasUpdates bool
	spaced     bool // white space was seen between tokens
	escaped    bool // an escape was seen in some string
}

const failed = -1

func (s *scanner) value(i int, r role, depth int) int {
	start := i
	c := s.peek(i)
	if c == '{' || c == '[' {
		if depth == MaxDepth {
			s.err = fmt.Errorf("%w, at column %d", ErrTooDeep, i+1)
			return failed
		}
		if c == '{' {
			i = s.object(i, r, depth+1)
		} else {
			i = s.array(i, r, depth+1)
		}
	} else {
		if c == '"' {
			i = s.quoted(i)
		} else {
			i = s.unquoted(i)
		}
		if r < rolePath {
			s.scalars = append(s.scalars, spanOf(start, i))
		}
	}
	s.latest[r] = spanOf(start, i)
	return i
}

func (s *scanner) object(i int, r role, depth int) int {
	start := i
	switch r {
	case roleUpdate:
		clear(s.latest[roleValues:])
		s.firstEntry = len(s.entries)
	case roleEntry:
		s.latest[rolePath], s.latest[roleValue] = 0, 0
	}
	i = s.skipSpace(i + 1)
	for more := s.peek(i) != '}'; more; {
		if s.peek(i) != '"' {
			return s.fail(i, "a key")
		}
		keyEnd := s.quoted(i)
		if keyEnd == failed {
			return failed
		}
		member := roleData
		if r != roleData && r != roleValue {
			member = s.beginMember(r, spanOf(i, keyEnd))
		}
		if i = s.skipSpace(keyEnd); s.peek(i) != ':' {
			return s.fail(i, "':'")
		}
		if i = s.value(s.skipSpace(i+1), member, depth); i == failed {
			return failed
		}
		i = s.skipSpace(i)
		if more = s.peek(i) == ','; more {
			i = s.skipSpace(i + 1)
		} else if s.peek(i) != '}' {
			return s.fail(i, "',' or '}'")
		}
	}
	switch r {
	case roleDelta:
		s.contextJSON = s.latest[roleContext]
		s.context = s.unescaped(s.contextJSON)
	case roleUpdate:
		s.endUpdate()
	case roleEntry:
		if path := s.unescaped(s.latest[rolePath]); path != 0 {
			s.entries = append(s.entries, entry{path: path, value: s.latest[roleValue], start: uint32(start), meta: s.inMeta})
		}
	}
	return i + 1
}

func (s *scanner) array(i int, r role, depth int) int {
	element := roleData
	switch r {
	case roleUpdates:
		element, s.hasUpdates = roleUpdate, true
	case roleValues, roleMeta:
		element, s.inMeta = roleEntry, r == roleMeta
	}
	i = s.skipSpace(i + 1)
	for more := s.peek(i) != ']'; more; {
		if i = s.value(i, element, depth); i == failed {
			return failed
		}
		if r == roleUpdates {
			s.updates++
		}
		i = s.skipSpace(i)
		if more = s.peek(i) == ','; more {
			i = s.skipSpace(i + 1)
		} else if s.peek(i) != ']' {
			return s.fail(i, "',' or ']'")
		}
	}
	return i + 1
}

// beginMember returns a member's role, and forgets an earlier member with the same key.
func (s *scanner) beginMember(parent role, key span) role {
	name := s.text[key.start()+1 : key.end()-1]
	if s.escaped {
		kept := len(s.extra)
		name = s.bytes(s.unescaped(key))
		s.extra = s.extra[:kept]
	}
	r := memberRole(parent, name)
	switch r {
	case roleUpdates:
		s.entries, s.sentence, s.updates, s.hasUpdates = s.entries[:0], 0, 0, false
	case roleSource:
		clear(s.latest[roleLabel:])
	case roleValues, roleMeta:
		// Only a list with entries needs the search, which keeps repeated keys from costing quadratic time.
		if last := s.latest[r]; last.end()-last.start() >= len(`[{"path":""}]`) {
			s.dropList(last)
		}
	}
	return r
}

// dropList removes the entries of a list that a repeated key has replaced.
func (s *scanner) dropList(list span) {
	find := func(offset int) int {
		i, _ := slices.BinarySearchFunc(s.entries, offset, func(e entry, offset int) int { return int(e.start) - offset })
		return i
	}
	s.entries = slices.Delete(s.entries, find(list.start()), find(list.end()))
}

func memberRole(parent role, name []byte) role {
	switch parent {
	case roleDelta:
		switch string(name) {
		case "context":
			return roleContext
		case "updates":
			return roleUpdates
		}
	case roleUpdate:
		switch string(name) {
		case "values":
			return roleValues
		case "meta":
			return roleMeta
		case "source":
			return roleSource
		case "$source":
			return roleSourceRef
		}
	case roleEntry:
		switch string(name) {
		case "path":
			return rolePath
		case "value":
			return roleValue
		}
	case roleSource:
		switch string(name) {
		case "label":
			return roleLabel
		case "canName":
			return roleCanName
		case "src":
			return roleSrc
		case "talker":
			return roleTalker
		case "sentence":
			return roleSentence
		case "type", "pgn", "instance", "deviceInstance", "aisType":
			return roleSourceDetail
		}
	}
	return roleData
}

// endUpdate names the source of the update's entries, which may have come before it.
func (s *scanner) endUpdate() {
	if s.updates == 0 {
		s.sentence = s.unescaped(s.latest[roleSentence])
	}
	if s.firstEntry == len(s.entries) {
		return
	}
	source := s.unescaped(s.latest[roleSourceRef])
	if source == 0 {
		source = s.derivedSource()
	}
	for i := s.firstEntry; i < len(s.entries); i++ {
		s.entries[i].source = source
	}
}

// derivedSource follows Signal K's rule: the label, a dot, and the first of
// canName, src and talker, or else "XX".
func (s *scanner) derivedSource() span {
	label := s.unescaped(s.latest[roleLabel])
	if label == 0 {
		return s.unescaped(s.latest[roleSource])
	}
	device := []byte("XX")
	for _, r := range [...]role{roleCanName, roleSrc, roleTalker} {
		name := s.latest[r]
		if !isDigit(s.text[name.start()]) {
			name = s.unescaped(name)
		}
		if name.end() > name.start() {
			device = s.bytes(name)
			break
		}
	}
	start := len(s.text) + len(s.extra)
	s.extra = append(append(append(s.extra, s.bytes(label)...), '.'), device...)
	return spanOf(start, len(s.text)+len(s.extra))
}

// unescaped returns the contents of a JSON string, or 0 for any other value.
func (s *scanner) unescaped(json span) span {
	if json == 0 || s.text[json.start()] != '"' {
		return 0
	}
	contents := spanOf(json.start()+1, json.end()-1)
	if !s.escaped || !slices.Contains(s.bytes(contents), '\\') {
		return contents
	}
	start := len(s.text) + len(s.extra)
	s.extra = appendUnescaped(s.extra, s.bytes(contents))
	return spanOf(start, len(s.text)+len(s.extra))
}

func (s *scanner) bytes(of span) []byte {
	if of.start() >= len(s.text) {
		return s.extra[of.start()-len(s.text) : of.end()-len(s.text)]
	}
	return s.text[of.start():of.end()]
}
