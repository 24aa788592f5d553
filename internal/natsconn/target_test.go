package natsconn

import (
	"testing"

	"github.com/stretchr/testify/require"
)

var spellings = map[string]string{
	"nats://a":                           "nats://a:4222/DEFAULT",
	"NATS://a:1/":                        "nats://a:1/DEFAULT",
	"tls://a:1,b,[::1]:2/S?replicas=3":   "tls://a:1,b:4222,[::1]:2/S",
	"nats://a:1,nats://b:2":              "nats://a:1,b:2/DEFAULT",
	"nats://user:s3cret@a":               "nats://a:4222/DEFAULT",
	"nats://s3cret@a":                    "nats://a:4222/DEFAULT",
	"nats://user@a?password_env=VARIABL": "nats://a:4222/DEFAULT",
}

func TestAURLIsNamedWithoutItsSecrets(t *testing.T) {
	for text, name := range spellings {
		target, err := Parse(text, "DEFAULT")
		require.NoError(t, err, text)
		require.Equal(t, name, target.String())
	}
	require.True(t, HoldsSecret("nats://user:s3cret@a?subject=b"))
	require.True(t, HoldsSecret("nats://s3cret@a"))
	require.False(t, HoldsSecret("nats://user@a?password_file=f&subject=b"))
}

func TestABadURLIsRefusedWithoutQuotingIt(t *testing.T) {
	for text, cause := range map[string]string{
		"nats://":                           "HOST",
		"nats://user:s3cret":                "HOST",
		"nats://a:99999":                    "HOST",
		"nats://user:s3cret/x@a":            "before its @",
		"nats://a/s3cret.x":                 "not a name",
		"nats://a?password=s3cret":          "unknown option",
		"nats://a?s3cret":                   "unknown option",
		"nats://a?replicas=6":               "1 to 5",
		"nats://a?ca=":                      "one value",
		"nats://a?cert=c":                   "both",
		"nats://a?password_file=f":          "needs a user",
		"nats://u:s3cret@a?password_file=f": "more than one way",
		"nats://a?creds=f&token_env=T":      "more than one way",
	} {
		_, err := Parse(text, "DEFAULT")
		require.ErrorContains(t, err, cause, text)
		require.NotContains(t, err.Error(), "s3cret")
	}
}

func FuzzParse(f *testing.F) {
	for text := range spellings {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if target, err := Parse(text, "DEFAULT"); err == nil {
			require.NotContains(t, target.String(), "@")
			require.NotEmpty(t, target.hosts)
		}
	})
}
