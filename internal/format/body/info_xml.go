package body

import (
	"maps"
	"slices"
	"strings"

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
	d := &dialect{root: mc + "info", space: "urn:3gpp:ns:" + mc + "Info:1.0", params: mc + "-Params", uri: mc + "URI"}
	d.sequence, d.anyExt = infoElements(mc)
	d.byName = map[string]param{}
	for _, p := range slices.Concat(d.sequence, d.anyExt) {
		if p.read != nil {
			d.byName[p.name] = p
		}
	}
	d.byName[oldAccessToken] = d.byName[mc+"-access-token"]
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
