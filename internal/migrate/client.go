package migrate

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/thin"
)

const timedByRTT = "repairs are timed by the round trip, and the spool keeps data until it is confirmed"

func (c *converter) vessel(o object, id string, key config.Key, older bool) config.Vessel {
	v := config.NewVessel()
	v.Name, v.Key, v.Input = id, key, c.server
	v.Plugin = config.Plugin{
		MessagePack: o.flag("useMsgpack", false), PathDictionary: o.flag("usePathDictionary", false),
		AuthenticatedHeaders: o.flag("authenticatedHeaders", true), EpochBound: o.flag("epochBoundAuth", false),
	}
	// Auto speaks v3 to a plugin, and moves up to lean once the shore is an edgelinkd.
	if name := protocol(o); name != "v3" {
		v.Protocol = name
		o.note("protocolVersion", name+" is kept; remove `protocol` once the shore runs edgelinkd")
	}
	if v.Plugin.EpochBound && (v.Protocol != "auto" || !v.Plugin.AuthenticatedHeaders) {
		v.Plugin.EpochBound = false
		o.note("epochBoundAuth", "it did nothing without v3 and authenticated headers")
	}
	v.Links = links(o)

	timer, hasTimer := c.clientFile(id, "delta_timer.json", older)
	subscription, hasSubscription := c.clientFile(id, "subscription.json", older)
	sentences, hasSentences := c.clientFile(id, "sentence_filter.json", older)
	if !hasTimer && !hasSubscription && !hasSentences {
		o.note("", "its subscription.json, delta_timer.json and sentence_filter.json were not in a folder signalk-edge-link beside the file, so everything is sent, once a second")
	}
	v.Interval = timer.milliseconds("deltaTimer", v.Interval)
	adapt(o.object("congestionControl"), &v)
	v.Select = selection(o, subscription)
	if v.Select.Sentences.Deny = sentences.texts("excludedSentences"); len(v.Select.Sentences.Deny) > 0 {
		for i, sentence := range v.Select.Sentences.Deny {
			v.Select.Sentences.Deny[i] = strings.ToUpper(sentence)
		}
		sentences.note("excludedSentences", "these are now really left out, which releases 2.9 and 4.0 did not do")
	}
	for _, file := range []object{timer, subscription, sentences} {
		file.dropRest()
	}

	o.drop(timedByRTT, "reliability")
	o.drop("the greeting is repeated whenever acknowledgements stop", "helloMessageSender")
	o.drop("a link's health comes from its own traffic", "testAddress", "testPort", "pingIntervalTime")
	o.drop("not used towards a plugin; lean compresses further", "useValueDedup", "useCompactDeltas", "brotliQuality")
	o.drop("set alert thresholds through the HTTP API", "alertThresholds")
	// The link's own figures never cross it, and its notifications are always on.
	o.take("skipOwnData", "enableNotifications", "requestFullStatusOnRestart")
	return v
}

func links(o object) []config.Link {
	link := config.NewLink(address(o, o.text("udpAddress", "127.0.0.1"), "udpPort", defaultPort))
	link.Keepalive = o.milliseconds("heartbeatInterval", link.Keepalive)
	bonding := o.object("bonding")
	if !bonding.flag("enabled", false) {
		return []config.Link{link}
	}
	failover := bonding.object("failover")
	link.Failover = config.Failover{
		RTT: failover.milliseconds("rttThreshold", 0), Loss: failover.number("lossThreshold", link.Failover.Loss),
		DownAfter: failover.milliseconds("heartbeatTimeout", link.Failover.DownAfter), FailbackDelay: failover.milliseconds("failbackDelay", link.Failover.FailbackDelay),
	}
	if link.Failover.RTT == 500*time.Millisecond {
		link.Failover.RTT = 0 // Our default is the same, but does not fail a healthy satellite link.
	}
	failover.drop("health comes from real traffic, and an idle standby link is probed every `standby_probe`", "healthCheckInterval")
	failover.dropRest()
	var bonded []config.Link
	for i, name := range []string{"primary", "backup"} {
		end, each := bonding.object(name), link
		each.To = address(end, end.text("address", "127.0.0.1"), "port", defaultPort+i)
		local := end.text("interface", "")
		if _, err := netip.ParseAddr(local); err == nil {
			each.Source = local
		} else {
			each.Interface = local
		}
		end.dropRest()
		bonded = append(bonded, each)
	}
	bonding.take("mode")
	bonding.dropRest()
	return bonded
}

func adapt(o object, v *config.Vessel) {
	if !o.flag("enabled", false) || v.Protocol == "v1" {
		return
	}
	v.Interval = o.milliseconds("nominalDeltaTimer", v.Interval)
	v.Adaptive.Enabled = true
	v.Adaptive.Min, v.Adaptive.Max = o.milliseconds("minDeltaTimer", 100*time.Millisecond), o.milliseconds("maxDeltaTimer", v.Adaptive.Max)
	if o.has("targetRTT") {
		o.note("targetRTT", "is now `target_delay`, which counts only queueing, not the link's own round trip")
	}
	v.Adaptive.TargetDelay = o.milliseconds("targetRTT", v.Adaptive.TargetDelay)
	o.dropRest()
}

func selection(o, subscription object) (rules thin.Rules) {
	switch context := subscription.text("context", "*"); context {
	case "*":
	case "vessels.self":
		rules.Contexts.Allow = []string{"self"}
	default:
		rules.Contexts.Allow = []string{context}
	}
	for _, row := range subscription.objects("subscribe") {
		rules.Paths.Allow = append(rules.Paths.Allow, row.text("path", "*"))
		row.drop("a subscription's timing is not converted; add a limit with an `interval` under `select`", row.keys()...)
	}
	if slices.Contains(rules.Paths.Allow, "*") {
		rules.Paths.Allow = nil
	}
	subscription.drop("metadata is always sent, for every path that is", "meta")

	filter := o.object("pathFilter")
	rules.Paths.Deny = filter.texts("deny")
	if allowed := filter.texts("allow"); len(allowed) > 0 && !slices.Contains(allowed, "*") {
		if rules.Paths.Allow != nil {
			filter.note("allow", "it replaces the subscription's paths; remove from `paths.allow` any that were not subscribed to")
		}
		rules.Paths.Allow = allowed
	}
	filter.dropRest()
	rules.Limits = limits(o.object("pathThrottle"), o.object("pathPrecision"))
	return rules
}

func limits(throttle, precision object) (list []thin.Limit) {
	byPath := map[string]*thin.Limit{}
	limit := func(path string) *thin.Limit {
		if byPath[path] == nil {
			byPath[path] = &thin.Limit{Path: path}
		}
		return byPath[path]
	}
	if len(throttle.members) > 0 {
		throttle.note("", "a value that is held back is now sent later, where the plugin dropped it")
	}
	for _, path := range throttle.keys() {
		rule, l := throttle.object(path), limit(path)
		l.Interval = rule.milliseconds("minIntervalMs", 0)
		if deadband := rule.number("deadband", 0); deadband != 0 {
			l.Deadband = &deadband
		}
		rule.dropRest()
	}
	for _, path := range precision.keys() {
		decimals := int(precision.number(path, 0))
		parent, field := splitField(path)
		if l := limit(parent); field == "" {
			l.Decimals = &decimals
		} else if l.Fields == nil {
			l.Fields = map[string]thin.Precision{field: {Decimals: &decimals}}
		} else {
			l.Fields[field] = thin.Precision{Decimals: &decimals}
		}
	}
	for _, path := range slices.Sorted(maps.Keys(byPath)) {
		if strings.HasPrefix(path, "notifications") || strings.Contains(path, "*") {
			throttle.note(path, "left out: notifications are never thinned, and the plugin matched only exact paths")
		} else {
			list = append(list, *byPath[path])
		}
	}
	return list
}

// splitField tells PATH.FIELD from a path, which the plugin does by each value's
// shape. These are the fields of the objects in the Signal K schema.
func splitField(path string) (parent, field string) {
	dot := strings.LastIndexByte(path, '.')
	fields := []string{"latitude", "longitude", "altitude", "roll", "pitch", "yaw", "drift", "setTrue", "setMagnetic"}
	if dot > 0 && slices.Contains(fields, path[dot+1:]) {
		return path[:dot], path[dot+1:]
	}
	return path, ""
}
