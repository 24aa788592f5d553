package textfile

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

func scanAll(t testing.TB, r io.Reader) (found []string) {
	scanner := NewScanner(r)
	for {
		err := scanner.Scan(func(l Line) {
			if l.Err != nil {
				l.Text = []byte(l.Err.Error())
			}
			found = append(found, fmt.Sprint(l.Number, " ", string(l.Text)))
		})
		require.LessOrEqual(t, cap(scanner.buffer), maxLine+1)
		if err != nil {
			require.ErrorIs(t, err, io.EOF)
			return found
		}
	}
}

func TestLinesAreFoundHoweverTheyWereSaved(t *testing.T) {
	for name, text := range map[string]string{
		"plain":         "a\n\nb\n",
		"no last end":   "a\n \t\nb",
		"Windows":       "\uFEFFa\r\n\r\nb\r\n",
		"joined by cat": "\uFEFFa\n\uFEFF\n\uFEFFb\n",
		"UTF-16":        "\xFF\xFEa\x00\r\x00\n\x00\n\x00b\x00",
	} {
		assert.Equal(t, []string{"1 a", "3 b"}, scanAll(t, strings.NewReader(text)), name)
	}
}

func TestTheLargestDeltaIsReadAndAnEndlessLineSkipped(t *testing.T) {
	largest, endless := strings.Repeat("x", delta.MaxSize), strings.Repeat("y", 5*delta.MaxSize)
	found := scanAll(t, strings.NewReader("a\n"+largest+"\r\n"+endless+"\nb\n"+endless))
	tooLong := fmt.Sprintf("%v: %d bytes", delta.ErrTooLarge, len(endless))
	require.Len(t, found, 5)
	assert.True(t, found[1] == "2 "+largest)
	assert.Equal(t, []string{"3 " + tooLong, "4 b", "5 " + tooLong}, found[2:])
}

func FuzzScanner(f *testing.F) {
	f.Add([]byte("\uFEFFa\r\n\nb"))
	f.Add([]byte("\xFE\xFF\x00a\x00\n\x00"))
	f.Fuzz(func(t *testing.T, text []byte) {
		whole := scanAll(t, bytes.NewReader(text))
		require.Equal(t, whole, scanAll(t, iotest.OneByteReader(bytes.NewReader(text))))
		require.NotContains(t, strings.Join(whole, ""), "\n")
	})
}

func BenchmarkScanAndParse(b *testing.B) {
	rows := testenv.Recording(b, "motoryacht-n2k")
	var text []byte
	for _, row := range rows {
		text = append(append(text, row.JSON...), '\n')
	}
	var parser delta.Parser
	for b.Loop() {
		scanner := NewScanner(bytes.NewReader(text))
		for scanner.Scan(func(l Line) { _, _ = l.Delta(&parser) }) == nil {
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*len(rows)), "ns/delta")
}
