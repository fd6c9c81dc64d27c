package body

import (
	"slices"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

// Info is an mcptt-info body (TS 24.379 F.1) or an mcdata-info body (TS 24.282 D.1). A zero field is
// an absent element.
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

// ParseInfo reads an mcptt-info or mcdata-info body; its root element says which. A modelled element
// counts both directly in the parameters and in their <anyExt>.
func ParseInfo(data []byte) (Info, error) {
	return parse("info", data, readInfo, mcpttInfo.root, mcdataInfo.root)
}

func readInfo(r *reader, root *xmldoc.Element) Info {
	var info Info
	if root.Name == mcdataInfo.root {
		info.Service = MCData
	}
	d := pick(info.Service, mcpttInfo, mcdataInfo)
	k := keeper{reader: r, own: []string{d.space, root.Space}, names: infoNames}
	var silent idList
	for _, params := range root.All(d.params, k.own...) {
		elements := slices.Clone(params.Children)
		for _, ext := range params.All("anyExt", k.own...) {
			elements = append(elements, ext.Children...)
		}
		for _, e := range elements {
			if p, modelled := d.byName[e.Name]; modelled && k.owns(e) {
				p.read(r, e, k.unwrap(e), &info)
			} else if e.Is(nonAcknowledged, k.own...) {
				silent.add(r, e, k.unwrap(e))
			}
		}
		for _, name := range keptInPlace {
			if e := params.Child(name, k.own...); e != nil && k.kept[name] == nil {
				k.keep(name, e)
			}
		}
		k.keepRest(inParams, params, keptInPlace...)
	}
	k.keepRest(inRoot, root)
	info.NonAcknowledged, info.Extensions = silent.ids, k.kept
	return info
}

// unwrap returns an element's value, whether bare or in a wrapper such as <mcpttURI>.
func (k *keeper) unwrap(e *xmldoc.Element) string {
	value := e.Text
	for _, c := range e.Children {
		if k.owns(c) && wrappers[strings.ToLower(c.Name)] {
			value = agree(k.reader, e, value, c.Text)
		}
	}
	return value
}

// Part writes the body.
func (info Info) Part() Part {
	d, x := pick(info.Service, mcpttInfo, mcdataInfo), info.Extensions
	w := xmldoc.NewWriter(d.root, d.space).Start(d.params)
	for _, p := range d.sequence {
		if p.get == nil {
			x.write(w, p.name, infoNames)
		} else {
			writeParam(w, p.name, p.wrapper, p.get(&info))
		}
	}
	x.write(w, inParams.foreign, infoNames)

	present := func(p param) bool { return p.get(&info) != "" }
	if slices.ContainsFunc(d.anyExt, present) || len(info.NonAcknowledged)+len(x[inParams.anyExt]) > 0 {
		w.Start("anyExt")
		for _, p := range d.anyExt {
			writeParam(w, p.name, p.wrapper, p.get(&info))
		}
		for _, user := range info.NonAcknowledged {
			writeParam(w, nonAcknowledged, d.uri, string(user))
		}
		x.write(w, inParams.anyExt, infoNames)
		w.End()
	}
	x.end(w.End(), inRoot, infoNames)
	return Part{Type: info.Service.InfoType(), Data: w.Bytes()}
}

func writeParam(w *xmldoc.Writer, name, wrapper, value string) {
	if wrapper == "" {
		w.Leaf(name, value)
	} else if value != "" {
		w.Start(name).Attr("type", "Normal").Leaf(wrapper, value).End()
	}
}
