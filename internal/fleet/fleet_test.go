package fleet

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	keyA, keyB = "Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA", "Zp5Lg3Fd8Jc1Hy6Rw4Tm9Bx2Nv7qK0sA"
	// version1 is what released shores have on disk.
	version1 = `{"version": 1, "vessels": [
  {"name":"aava","context":"vessels.urn:mrn:imo:mmsi:230000001","key":"` + keyA + `","oldKeys":[{"key":"` + keyB + `","until":"2031-03-04T05:06:07Z"}]}
]}
`
)

func TestFormatVersion1StillReadsAndNeverPrintsAKey(t *testing.T) {
	list, err := Parse([]byte(version1))
	require.NoError(t, err)
	require.Equal(t, version1, string(list.Encode()))
	require.NotRegexp(t, keyA+"|"+keyB, fmt.Sprintf("%v %+v %#v %s", list, list, list, list["aava"].Key))
}

func TestABadListIsRefusedWithItsCauseAndWithoutItsKeys(t *testing.T) {
	with := func(old, replacement string) string { return strings.Replace(version1, old, replacement, 1) }
	also := func(name, context, key string) string {
		return with("\n]}", fmt.Sprintf(`,{"name":%q,"context":%q,"key":%q}]}`, name, context, key))
	}
	const keyC = "A0sZp5Lg3Fd8Jc1Hy6Rw4Tm9Bx2Nv7qK"
	for text, cause := range map[string]string{
		"":                                 "empty",
		keyA:                               "line 1: not valid JSON",
		version1[:len(version1)-3]:         "cut short",
		"[]":                               "not a list",
		`{"version":1}`:                    "not a list",
		`{"version":2,"boats":{}}`:         "newer",
		with(`"key"`, `"`+keyB+`"`):        "unknown field",
		with(`"aava"`, "7"):                "line 2: vessels.name",
		with("aava", "a.b"):                "not a name",
		with("vessels.urn", "urn"):         "own context",
		with(keyA, keyA[1:]):               "aava: a key is",
		with("2031-03-04T05:06:07Z", keyC): "not a time",
		also("aava", "vessels.b", keyC):    "listed twice",
		also("b", "vessels.b", keyB):       "same key",
		also("b", "vessels.URN:mrn:imo:mmsi:230000001", keyC): "same context",
	} {
		_, err := Parse([]byte(text))
		require.ErrorContains(t, err, cause, text)
		require.NotRegexp(t, keyA[2:]+"|"+keyB+"|"+keyC, err.Error())
	}
}

func TestAddTakesOnlySafeNamesAndFreeContexts(t *testing.T) {
	list := List{}
	_, err := list.Add("Aava_2-b", "230000001")
	require.NoError(t, err)
	require.Equal(t, "vessels.urn:mrn:imo:mmsi:230000001", list["Aava_2-b"].Context)
	for _, name := range []string{"", "a.b", "a b", "*", ">", "a\n", "å", "a:b", "-a", strings.Repeat("a", 65), "aava_2-B"} {
		_, err = list.Add(name, "230000002")
		require.Error(t, err, name)
	}
	for _, context := range []string{"", "vessels.", "vessels.self", "vessels.a.b", `vessels.a"`, "23000000", "urn:mrn:imo:mmsi:230000001"} {
		_, err = list.Add("other", context)
		require.Error(t, err, context)
	}
	require.Len(t, list, 1)
}

func TestRotatingAgainKeepsTheKeyThatTheBoatStillHas(t *testing.T) {
	list, now := List{}, time.Date(2031, 1, 1, 0, 0, 0, 0, time.UTC)
	made := func(key Key, err error) Key {
		require.NoError(t, err)
		return key
	}
	first := made(list.Add("aava", "230000001"))
	second := made(list.Rotate("aava", now, time.Hour))
	third := made(list.Rotate("aava", now, 2*time.Hour))
	keys, change := list["aava"].Keys(now)
	require.Equal(t, []Key{third, first, second}, keys)
	require.Equal(t, now.Add(time.Hour), change)
	keys, _ = list["aava"].Keys(change)
	require.Equal(t, []Key{third, second}, keys)

	made(list.Rotate("aava", now, time.Hour))
	made(list.Rotate("aava", now, time.Hour))
	_, err := list.Rotate("aava", now, time.Hour)
	require.ErrorContains(t, err, "overlap of 0")
	last := made(list.Rotate("aava", now, 0))
	keys, _ = list["aava"].Keys(now)
	require.Equal(t, []Key{last}, keys)
}

func TestChangesAtOnceAreAllKeptAndAReaderNeverSeesHalfOfOne(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fleet.json")
	var writers sync.WaitGroup
	for i := range 12 {
		writers.Go(func() {
			store, _ := Open(path)
			assert.NoError(t, store.Update(t.Context(), "", func(list List) error {
				_, err := list.Add(fmt.Sprint("boat", i), fmt.Sprint(230000000+i))
				return err
			}))
			_, err := store.Poll(t.Context(), nil)
			assert.NoError(t, err)
		})
	}
	writers.Wait()
	store, _ := Open(path)
	list, err := store.Poll(t.Context(), nil)
	require.NoError(t, err)
	require.Len(t, list, 12)
	list, err = store.Poll(t.Context(), list)
	require.NoError(t, err)
	require.Nil(t, list, "nothing has changed")
	if info, err := os.Stat(path); runtime.GOOS != "windows" {
		require.NoError(t, err)
		require.EqualValues(t, 0o600, info.Mode().Perm())
	}
}

func TestAListSavedOnWindowsReadsAndADamagedOneIsNotOverwritten(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fleet.json")
	store, _ := Open(path)
	require.NoError(t, os.WriteFile(path, []byte("\uFEFF"+strings.ReplaceAll(version1, "\n", "\r\n")), 0o600))
	list, err := store.Poll(t.Context(), nil)
	require.NoError(t, err)
	require.Equal(t, version1, string(list.Encode()))

	require.NoError(t, os.WriteFile(path, []byte(version1[:60]), 0o600))
	require.ErrorContains(t, store.Update(t.Context(), "", func(List) error { return nil }), "cut short")
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, version1[:60], string(text))
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(version1))
	f.Fuzz(func(t *testing.T, text []byte) {
		if list, err := Parse(text); err == nil {
			again, err := Parse(list.Encode())
			require.NoError(t, err)
			require.Equal(t, string(list.Encode()), string(again.Encode()))
		}
	})
}
