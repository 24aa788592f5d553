package leanside

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

// BenchmarkFindKey times a whole handshake with a key of the fleet, and the refusal of a key that is not.
func BenchmarkFindKey(b *testing.B) {
	for _, size := range []int{1, 1000, 100_000} {
		entropy, credentials := rand.NewChaCha8([32]byte{}), make([]pipe.Credential, size+1)
		for i := range credentials {
			_, _ = entropy.Read(credentials[i].Key[:])
			credentials[i].Vessel, credentials[i].Self = fmt.Sprint(i), fmt.Sprint("vessels.", i)
		}
		gate, now := NewGate(true, entropy), time.Now()
		gate.SetCredentials(credentials[:size])
		for _, key := range []int{size - 1, size} {
			initiator, err := lean.Initiate(lean.NewSecret(credentials[key].Key), lean.Hello{Spool: 1}, entropy)
			require.NoError(b, err)
			b.Run(fmt.Sprintf("keys=%d/known=%t", size, key < size), func(b *testing.B) {
				for b.Loop() {
					now = now.Add(2 * pendingLifetime) // So that it is not answered from memory.
					if admission := gate.Admit(now, pipe.Inbound{Data: initiator.Datagram()}); admission.Handled != (key < size) {
						b.Fatal(admission.Refusal)
					}
				}
			})
		}
	}
}
