package body

import "github.com/isfocus/mcptt/calls"

// Info is an mcptt-info body (TS 24.379 F.1) or an mcdata-info body (TS 24.282 D.1). A zero field is
// an absent element. A new element takes a field here and a row in infoElements.
type Info struct {
	Service Service `json:",omitzero"`

	AccessToken     Token       `json:"-"`
	SessionType     SessionType `json:",omitzero"`
	RequestURI      calls.ID    `json:",omitzero"`
	CallingUser     calls.ID    `json:",omitzero"`
	CalledParty     calls.ID    `json:",omitzero"`
	CallingGroup    calls.ID    `json:",omitzero"`
	Required        Indication  `json:",omitzero"`
	Emergency       Indication  `json:",omitzero"`
	Alert           Indication  `json:",omitzero"`
	ImminentPeril   Indication  `json:",omitzero"`
	Broadcast       Indication  `json:",omitzero"`
	Organisation    string      `json:",omitzero"` // <mc-org>
	FloorState      FloorState  `json:",omitzero"`
	AssociatedGroup calls.ID    `json:",omitzero"`
	OriginatedBy    calls.ID    `json:",omitzero"`
	ClientID        string      `json:",omitzero"`
	AlertReceived   Indication  `json:",omitzero"`

	// These are written inside <anyExt>.
	AmbientType       AmbientType   `json:",omitzero"`
	ReleaseReason     ReleaseReason `json:",omitzero"`
	EmergencyReceived Indication    `json:",omitzero"`
	MultipleDevices   Indication    `json:",omitzero"`
	NonAcknowledged   []calls.ID    `json:",omitzero"`

	Extensions Extensions `json:",omitzero"`
}

// infoElements ties the elements to the fields of Info, in the schema's order: those of the parameters,
// and those of their <anyExt>. The names of a service begin with mc, which is "mcptt" or "mcdata".
func infoElements(mc string) (sequence, anyExt []param) {
	uri, text, boolean := mc+"URI", mc+"String", mc+"Boolean"
	sequence = []param{
		{mc + "-access-token", text, readToken, func(i *Info) string { return i.AccessToken.Reveal() }},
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
	anyExt = []param{
		{"ambient-listening-type", "", readAmbientType, func(i *Info) string { return string(i.AmbientType) }},
		textParam("release-reason", "", func(i *Info) *ReleaseReason { return &i.ReleaseReason }),
		boolParam("emergency-ind-rcvd", boolean, func(i *Info) *Indication { return &i.EmergencyReceived }),
		boolParam("multiple-devices-ind", boolean, func(i *Info) *Indication { return &i.MultipleDevices }),
	}
	return sequence, anyExt
}

// A SessionType is a <session-type>. Later releases add values, so any is read.
type SessionType string

// The session types.
const (
	Prearranged      SessionType = "prearranged"
	Chat             SessionType = "chat"
	Private          SessionType = "private"
	FirstToAnswer    SessionType = "first-to-answer"
	AmbientListening SessionType = "ambient-listening"
)

// A FloorState is a <floor-state>. Any value is read.
type FloorState string

// FloorTaken is what a non-controlling function reports while it has a talker.
const FloorTaken FloorState = "floor-taken"

// An AmbientType is an <ambient-listening-type>. No other values are read.
type AmbientType string

// The ambient listening types.
const (
	RemoteInit AmbientType = "remote-init" // the caller listens
	LocalInit  AmbientType = "local-init"  // the caller is listened to
)

// A ReleaseReason is a <release-reason>. Any value is read, and calls.ReleaseReason has those that are written.
type ReleaseReason string
