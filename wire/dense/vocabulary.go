package dense

import (
	_ "embed"
	"strconv"
	"strings"
	"sync"
)

// vocabularyText lists what Signal K's standard converters send. Its first lines explain it.
//
//go:embed vocabulary.txt
var vocabularyText string

// commonScalars start every string table.
var commonScalars = [...]string{"null", "false", "true"}

// nullID is also the context of a delta that has none.
const nullID = 0

// primedModel has read the vocabulary. Every model refers to its text, index
// and counters without changing them, and starts from its weights.
var primedModel = sync.OnceValue(func() *model {
	m := &model{
		mixer:  mixer{coder: startEncoding(nil), curves: newCurves(), counters: make([]counter, 1<<17)},
		corpus: corpus{history: []byte{endOfText}, index: make([]uint32, 1<<16)},
	}
	m.initWeights()
	var previous [laterTemplateText + 1]int
	learn := func(text string, kind textKind) {
		like := previous[kind]
		if kind == laterTemplateText {
			like = previous[firstTemplateText]
		}
		previous[kind] = int(m.text([]byte(text), kind, like).start)
	}
	for i, line := range strings.Split(vocabularyText, "\n") {
		name, rest, _ := strings.Cut(strings.TrimSuffix(line, "\r"), " ")
		switch name {
		case "", "//":
		case "strings":
			for text := range strings.SplitSeq(rest, "|") {
				learn(`"`+text+`"`, stringText)
			}
		case "text":
			learn(marks.Replace(rest), firstTemplateText)
		default:
			learn(exampleTemplate(name, rest, i, ""), firstTemplateText)
			if name[0] == '1' && i%8 == 0 {
				// A server adds this once the device has announced itself.
				learn(exampleTemplate(name, rest, i, `,"deviceInstance":0`), laterTemplateText)
			}
		}
	}
	m.coder = coder{}
	return m
})

var marks = strings.NewReplacer("#", string(rune(valueMark)), "@", string(rune(contextMark)))

// exampleTemplate writes a message as a server would, from a device that varies with line.
func exampleTemplate(message, entries string, line int, detail string) string {
	var values []string
	prefix := ""
	for entry := range strings.FieldsSeq(entries) {
		path, shape, ok := strings.Cut(entry, "=")
		if !ok {
			shape = "#"
		}
		if strings.HasSuffix(path, ".") {
			prefix = path
			continue
		}
		if strings.HasPrefix(path, ".") {
			path = prefix + path[1:]
		}
		values = append(values, `{"path":"`+path+`","value":`+shape+`}`)
	}
	label, device := "can0", strconv.Itoa(line/3*37%200)
	source := `"label":"` + label + `","type":"NMEA2000","pgn":` + message + `,"src":"` + device + `"` + detail
	if sentence, talker, ok := strings.Cut(message, "/"); ok {
		label, device = "nmea0183", talker
		source = `"sentence":"` + sentence + `","talker":"` + talker + `","type":"NMEA0183","label":"` + label + `"`
	}
	list := `"timestamp":#,"values":[` + strings.Join(values, ",") + `]`
	ref := `"$source":"` + label + "." + device + `"`
	if line%5 == 0 {
		// The order in which a server replays its cache to a new client.
		return marks.Replace(`{"context":@,"updates":[{"source":{` + source + `},` + ref + `,` + list + `}]}`)
	}
	return marks.Replace(`{"updates":[{"source":{` + source + `},` + list + `,` + ref + `}],"context":@}`)
}
