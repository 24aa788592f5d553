package edgelink

const (
	// dedupMarker stands for the last value sent for the same context and path.
	dedupMarker = `{"$$":"dup"}`
	// A generation holds as many values as the plugin remembers, if they are of ordinary size.
	generationValues, generationBytes = 10_000, 2 << 20
)

// lastValues remembers recently used values. When the current generation is
// full, the one before it is forgotten.
type lastValues struct {
	current, previous map[string]*[]byte
	// bytes is what the current generation has allocated.
	bytes int
	key   []byte
}

func (l *lastValues) find(context, path node) *[]byte {
	l.key = append(append(l.key[:0], context...), path...)
	return l.current[string(l.key)]
}

func (l *lastValues) remember(context, path, value node) {
	slot := l.find(context, path)
	if slot != nil && len(value) <= cap(*slot) {
		*slot = append((*slot)[:0], value...)
		return
	}
	if l.current == nil || len(l.current) >= generationValues || l.bytes >= generationBytes {
		l.current, l.previous, l.bytes, slot = map[string]*[]byte{}, l.current, 0, nil
	}
	if slot == nil {
		slot = new([]byte)
		l.current[string(l.key)], l.bytes = slot, l.bytes+len(l.key)
	}
	l.bytes -= cap(*slot)
	*slot = append([]byte(nil), value...)
	l.bytes += cap(*slot)
}

// recall returns a value that lasts until the next call, or nil.
func (l *lastValues) recall(context, path node) node {
	slot := l.find(context, path)
	if slot == nil {
		if slot = l.previous[string(l.key)]; slot != nil {
			l.remember(context, path, *slot)
		}
	}
	if slot == nil || len(*slot) == 0 {
		return nil
	}
	return *slot
}
