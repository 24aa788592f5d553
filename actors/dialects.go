package actors

import (
	"io"
	"slices"

	"github.com/edgelinkd/edgelinkd/actors/internal/leanside"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/pluginside"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

// newSender makes a vessel's dialect. spoken is the protocol of its last session, in any run.
func newSender(settings config.Vessel, key edgelink.Key, host pipe.SenderHost, entropy io.Reader, spoken string) pipe.Sender {
	options := pluginside.Options{
		Format:   edgelink.Format{MessagePack: settings.Plugin.MessagePack, PathDictionary: settings.Plugin.PathDictionary},
		Untagged: !settings.Plugin.AuthenticatedHeaders, EpochBound: settings.Plugin.EpochBound,
	}
	for _, options.Version = range []edgelink.Version{edgelink.V1, edgelink.V2, edgelink.V3} {
		if settings.Protocol == options.Version.String() {
			return pluginside.NewSender(host, key, options, entropy)
		}
	}
	lean := leanside.NewSender(host, key, entropy)
	if settings.Protocol == leanside.Protocol || spoken == leanside.Protocol {
		return lean
	}
	options.Version, options.PrefersLean = edgelink.V3, true
	return leanside.Auto(lean, func(host pipe.SenderHost) pipe.Sender { return pluginside.NewSender(host, key, options, entropy) })
}

func newGates(settings config.Shore, entropy io.Reader) []pipe.Gate {
	return []pipe.Gate{
		leanside.NewGate(slices.Contains(settings.Accept, leanside.Protocol), entropy),
		pluginside.NewGate(pluginside.GateOptions{Accept: settings.Accept, RequestFullStatus: settings.RequestFullStatus}),
	}
}
