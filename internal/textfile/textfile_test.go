package textfile

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

func TestEveryWayOfSavingReadsAlike(t *testing.T) {
	for name, saved := range map[string]string{
		"plain":           "kö\nx\n",
		"CRLF":            "kö\r\nx\r\n",
		"CR":              "kö\rx\r",
		"BOM":             "\uFEFFkö\nx\n",
		"UTF-16LE":        "\xFF\xFEk\x00\xF6\x00\r\x00\n\x00x\x00\n\x00",
		"UTF-16BE":        "\xFE\xFF\x00k\x00\xF6\x00\n\x00x\x00\n",
		"unmarked UTF-16": "k\x00\xF6\x00\n\x00x\x00\n\x00",
	} {
		path := filepath.Join(t.TempDir(), "file")
		require.NoError(t, os.WriteFile(path, []byte(saved), 0o600))
		text, err := Read(path)
		require.NoError(t, err, name)
		require.Equal(t, "kö\nx\n", string(text), name)
	}
}

func FuzzReader(f *testing.F) {
	f.Add([]byte("\xFF\xFEa\x00"))
	f.Add([]byte("{}\n"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		text, err := io.ReadAll(NewReader(bytes.NewReader(raw)))
		require.NoError(t, err)
		if utf8.Valid(raw) && !bytes.Contains(raw, []byte{0}) {
			require.Equal(t, string(bytes.TrimPrefix(raw, []byte("\uFEFF"))), string(text))
		}
	})
}
