package lean

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var (
	testSecret = NewSecret([32]byte([]byte("Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA")))
	testHello  = Hello{Spool: 0x0102030405060708, Run: 0x1000000, Self: "vessels.urn:mrn:imo:mmsi:230000001"}
)

func filled(b byte) *bytes.Reader { return bytes.NewReader(bytes.Repeat([]byte{b}, 32)) }

func shake(t testing.TB) (initiator *Initiator, response []byte, vessel, shore Session) {
	initiator, err := Initiate(testSecret, testHello, filled(0x11))
	require.NoError(t, err)
	hello, shore, response, err := Respond(testSecret, initiator.Datagram(), 0x123456, filled(0x22))
	require.NoError(t, err)
	require.Equal(t, testHello, hello)
	vessel, err = initiator.Finish(response)
	require.NoError(t, err)
	return initiator, response, vessel, shore
}

func TestTheSpecificationsVectors(t *testing.T) {
	initiator, response, vessel, shore := shake(t)
	data := Data{Ask: true, RTT: 600 * time.Millisecond, HasQuiet: true, Quiet: time.Minute, Link: 1, Chunks: []Chunk{
		{Lane: 0, Offset: 0, Bytes: []byte("ab")}, {Lane: 1, Offset: 300, Bytes: []byte("cde")},
	}}.Append(nil)
	ack := Ack{Echo: 9, Delay: 200 * time.Millisecond, Stored: [Lanes]uint64{1, 4, 0}, Received: []Range{{7, 10}, {0, 5}}}.Append(nil)
	sealed := vessel.Sealer.Seal(data)

	text, err := os.ReadFile("../../docs/protocol.md")
	require.NoError(t, err)
	specification := strings.Join(strings.Fields(string(text)), "")
	for _, vector := range []struct {
		name  string
		bytes []byte
	}{
		{"psk", testSecret.psk()}, {"key id", testSecret.ID[:]}, {"initiation", initiator.Datagram()}, {"response", response},
		{"seed", binary.BigEndian.AppendUint64(nil, vessel.Seed)},
		{"vessel frames", data}, {"vessel packet 0", sealed}, {"shore frame", ack}, {"shore packet 0", shore.Sealer.Seal(ack)},
		{"refusal", Refuse(sealed, UnknownSession)},
	} {
		if !strings.Contains(specification, strings.ReplaceAll(vector.name, " ", "")+hex.EncodeToString(vector.bytes)) {
			t.Errorf("docs/protocol.md lacks: %-16s %x", vector.name, vector.bytes)
		}
	}
	require.Equal(t, vessel.Seed, shore.Seed)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestAnyChangedByteSpoilsAHandshakeButNotTheNextTry(t *testing.T) {
	initiator, response, _, _ := shake(t)
	flip := func(datagram []byte, i int) []byte {
		changed := slices.Clone(datagram)
		changed[i] ^= 0x10
		return changed
	}
	for i := range initiator.Datagram() {
		// The key id is what a shore looks the secret up by.
		if changed := flip(initiator.Datagram(), i); KeyOf(changed) == testSecret.ID {
			_, _, _, err := Respond(testSecret, changed, 1, filled(1))
			require.Error(t, err, "byte %d", i)
		}
	}
	for i := range response {
		_, err := initiator.Finish(flip(response, i))
		require.Error(t, err, "byte %d", i)
	}
	_, err := initiator.Finish(response)
	require.NoError(t, err)

	_, _, _, err = Respond(NewSecret([32]byte{1}), initiator.Datagram(), 1, filled(1))
	require.ErrorIs(t, err, ErrUnauthentic)
}

func TestNoAnswerToAStrangerIsLargerThanTheRequest(t *testing.T) {
	require.Less(t, responseSize, minInitiationSize)
	require.Less(t, refusalSize, Overhead+1)
	require.NotContains(t, fmt.Sprintf("%v %#v", testSecret, testSecret), fmt.Sprintf("%d", testSecret.psk())[1:12])
}

func TestEachPacketOpensOnceInAnyOrderWithinTheWindowAndAcrossTheWrap(t *testing.T) {
	_, _, vessel, shore := shake(t)
	var packets [][]byte
	for range 1<<16 + 100 {
		packets = append(packets, vessel.Sealer.Seal([]byte{0}))
	}
	open := func(number int) error {
		got, _, err := shore.Opener.Open(packets[number])
		if err == nil {
			require.EqualValues(t, number, got)
		}
		return err
	}
	for _, number := range []int{5, 0, 3, 30_000, 30_000 - ReplayWindow + 1, 60_000, 1<<16 + 99, 1<<16 - 1} {
		require.NoError(t, open(number), number)
		require.ErrorIs(t, open(number), ErrReplayed, number)
	}
	require.ErrorIs(t, open(1<<16+99-ReplayWindow), ErrReplayed)
	require.ErrorIs(t, open(4), ErrUnauthentic, "its 16 bits now name another number")

	_, _, err := vessel.Opener.Open(packets[1])
	require.ErrorIs(t, err, ErrUnauthentic, "each direction has its own key")
}

func FuzzDatagram(f *testing.F) {
	initiator, response, vessel, shore := shake(f)
	packet := vessel.Sealer.Seal([]byte{0})
	for _, seed := range [][]byte{initiator.Datagram(), response, packet, Refuse(packet, UnknownKey)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if _, _, _, err := Respond(testSecret, datagram, 1, filled(1)); err == nil {
			require.Equal(t, initiator.Datagram()[initiationHeader:], datagram[initiationHeader:])
		}
		if _, err := initiator.Finish(datagram); err == nil {
			require.Equal(t, response, datagram)
		}
		if _, _, err := shore.Opener.Open(datagram); err == nil {
			require.Equal(t, packet, datagram)
		}
		_, _, err := ParseRefusal(datagram)
		require.Equal(t, Classify(datagram) == Refusal, err == nil)
	})
}

func FuzzFrames(f *testing.F) {
	f.Add(Data{Ask: true, RTT: time.Second, AskStored: true, HasQuiet: true, Padding: 2, Chunks: []Chunk{{1, 5, []byte("x")}, {2, 1 << 40, nil}}}.Append(nil))
	f.Add(Ack{Echo: 3, Received: []Range{{7, 10}, {0, 5}}}.Append(nil))
	f.Fuzz(func(t *testing.T, frames []byte) {
		if data, err := ParseData(frames); err == nil {
			require.Equal(t, data, must(ParseData(data.Append(nil))))
		}
		if ack, err := ParseAck(frames); err == nil {
			require.Less(t, ack.Echo, ack.Received[0].End)
			require.Equal(t, ack, must(ParseAck(ack.Append(nil))))
		}
	})
}
