package body

import (
	"maps"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	nonAcknowledged = "non-acknowledged-user"
	groupKeys       = "MKFC-GKTPs"
	gatewayUsage    = "gw-mcptt-usage"
	oldAccessToken  = "AccessTokenMCPTT" // the name in TS 24.379 7.3
)

var (
	mcpttInfo  = newDialect("mcptt")
	mcdataInfo = newDialect("mcdata")

	// keptInPlace are not modelled, but have their own places in the schema's sequence.
	keptInPlace = []string{groupKeys, gatewayUsage}

	wrappers = reserve("mcpttURI", "mcpttString", "mcpttBoolean", "mcdataURI", "mcdataString", "mcdataBoolean")

	infoNames = reserve(slices.Concat(mcpttInfo.names(), mcdataInfo.names())...)
)

// A dialect is the info body in the names of one service.
type dialect struct {
	root, space, params, uri string

	sequence, anyExt []param // in the schema's order
	byName           map[string]param
}

// A param ties an element to a field of Info. With a name alone, it marks a place for keptInPlace.
type param struct {
	name    string
	wrapper string // the element round the value, if any
	read    func(r *reader, at *xmldoc.Element, value string, into *Info)
	get     func(*Info) string
}

func newDialect(mc string) *dialect {
	uri, text, boolean := mc+"URI", mc+"String", mc+"Boolean"
	d := &dialect{root: mc + "info", space: "urn:3gpp:ns:" + mc + "Info:1.0", params: mc + "-Params", uri: uri}
	token := param{mc + "-access-token", text, readToken, func(i *Info) string { return i.AccessToken.Reveal() }}
	d.sequence = []param{
		token,
		textParam("session-type", "", func(i *Info) *SessionType { return &i.SessionType }),
		idParam(mc+"-request-uri", uri, func(i *Info) *calls.ID { return &i.RequestURI }),
		idParam(mc+"-calling-user-id", uri, func(i *Info) *calls.ID { return &i.CallingUser }),
		idParam(mc+"-called-party-id", uri, func(i *Info) *calls.ID { return &i.CalledParty }),
		idParam(mc+"-calling-group-id", uri, func(i *Info) *calls.ID { return &i.CallingGroup }),
		boolParam("required", boolean, func(i *Info) *Indication { return &i.Required }),
		boolParam("emergency-ind", boolean, func(i *Info) *Indication { return &i.Emergency }),
		boolParam("alert-ind", boolean, func(i *Info) *Indication { return &i.Alert }),
		boolParam("imminentperil-ind", boolean, func(i *Info) *Indication { return &i.ImminentPeril }),
		boolParam("broadcast-ind", "", func(i *Info) *Indication { return &i.Broadcast }),
		textParam("mc-org", "", func(i *Info) *string { return &i.Organisation }),
		textParam("floor-state", "", func(i *Info) *FloorState { return &i.FloorState }),
		idParam("associated-group-id", uri, func(i *Info) *calls.ID { return &i.AssociatedGroup }),
		idParam("originated-by", uri, func(i *Info) *calls.ID { return &i.OriginatedBy }),
		{name: groupKeys},
		textParam(mc+"-client-id", text, func(i *Info) *string { return &i.ClientID }),
		boolParam("alert-ind-rcvd", boolean, func(i *Info) *Indication { return &i.AlertReceived }),
		{name: gatewayUsage},
	}
	d.anyExt = []param{
		{"ambient-listening-type", "", readAmbientType, func(i *Info) string { return string(i.AmbientType) }},
		textParam("release-reason", "", func(i *Info) *ReleaseReason { return &i.ReleaseReason }),
		boolParam("emergency-ind-rcvd", boolean, func(i *Info) *Indication { return &i.EmergencyReceived }),
		boolParam("multiple-devices-ind", boolean, func(i *Info) *Indication { return &i.MultipleDevices }),
	}
	d.byName = map[string]param{oldAccessToken: token}
	for _, p := range slices.Concat(d.sequence, d.anyExt) {
		if p.read != nil {
			d.byName[p.name] = p
		}
	}
	return d
}

func (d *dialect) names() []string {
	return slices.AppendSeq([]string{d.root, d.params, nonAcknowledged}, maps.Keys(d.byName))
}

func readToken(r *reader, at *xmldoc.Element, value string, i *Info) {
	i.AccessToken = NewToken(agree(r, at, i.AccessToken.Reveal(), value))
}

func readAmbientType(r *reader, at *xmldoc.Element, value string, i *Info) {
	i.AmbientType = agree(r, at, i.AmbientType, oneOf(r, at, value, RemoteInit, LocalInit))
}

func textParam[T ~string](name, wrapper string, field func(*Info) *T) param {
	read := func(r *reader, at *xmldoc.Element, value string, i *Info) {
		*field(i) = agree(r, at, *field(i), T(r.text(at, value)))
	}
	return param{name, wrapper, read, func(i *Info) string { return string(*field(i)) }}
}

func idParam(name, wrapper string, field func(*Info) *calls.ID) param {
	read := func(r *reader, at *xmldoc.Element, value string, i *Info) {
		*field(i) = agree(r, at, *field(i), r.id(at, value))
	}
	return param{name, wrapper, read, func(i *Info) string { return string(*field(i)) }}
}

func boolParam(name, wrapper string, field func(*Info) *Indication) param {
	read := func(r *reader, at *xmldoc.Element, value string, i *Info) {
		*field(i) = agree(r, at, *field(i), r.indication(at, value))
	}
	return param{name, wrapper, read, func(i *Info) string { return field(i).String() }}
}
