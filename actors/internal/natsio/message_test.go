package natsio

import (
	"strings"
	"testing"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/messages"
)

func TestAMessagesIDIsItsDeltasIdentityAndPreviewsAreSkipped(t *testing.T) {
	offsets := []messages.Range{{First: 7, End: 8}, {First: 20, End: 21}}
	var got []string
	for m := range messagesOf("signalk", []messages.Batch{
		{Position: 1, Vessel: "aava", Spool: 0xab, Offsets: offsets, Lines: []byte("a\nb\n"), Lane: messages.Backlog},
		{Position: 2, Vessel: "aava", Spool: 0xab, Offsets: offsets, Lines: []byte("p\nq\n"), Preview: true},
		{Position: 3, Vessel: "vessels.urn:mrn:imo:mmsi:230000001", Fingerprint: 0xcd, Lines: []byte("c\nd\n"), Lane: messages.Live},
	}) {
		got = append(got, strings.Join([]string{m.Subject, m.Header.Get(jetstream.MsgIDHeader), m.Header.Get(laneHeader), string(m.Data)}, " "))
	}
	require.Equal(t, []string{
		"signalk.aava aava.ab.7 backlog a",
		"signalk.aava aava.ab.20 backlog b",
		"signalk.urn:mrn:imo:mmsi:230000001 urn:mrn:imo:mmsi:230000001.pcd.0 live c",
		"signalk.urn:mrn:imo:mmsi:230000001 urn:mrn:imo:mmsi:230000001.pcd.1 live d",
	}, got)
}

func FuzzEachNameIsOneTokenOfItsOwn(f *testing.F) {
	f.Add("aava", "vessels.aava")
	f.Add("a:b", "vessels.a:b")
	f.Add("a.b", "a%2Eb")
	f.Add("", "vessels.")
	f.Add("vessels.:>\r\nPUB * 0", strings.Repeat(".", 100))
	f.Fuzz(func(t *testing.T, a, b string) {
		require.Regexp(t, `^[\w:%~-]{1,200}$`, token(a))
		require.Equal(t, a == b, token(a) == token(b))
	})
}

func TestBadOptionsAreRefusedBeforeConnecting(t *testing.T) {
	for options, cause := range map[string]string{
		"subject=a.*":             "wildcards",
		"duplicate_window=10":     "such as 10m",
		"creds=missing":           "creds: ",
		"token_env=TEST_NOT_SET_": "is not set",
	} {
		_, err := New("nats://127.0.0.1?"+options, nil)
		require.ErrorContains(t, err, cause)
	}
}
