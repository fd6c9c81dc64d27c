package body

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const regroupSpace = "urn:3gpp:ns:preconfiguredRegroup:1.0"

// Regroup is an mcptt-regroup body (TS 24.379 F.7).
type Regroup struct {
	Action        RegroupAction
	ID            calls.ID   // the identity of the regroup
	Preconfigured calls.ID   `json:",omitzero"` // the group whose settings it takes
	Groups        []calls.ID `json:",omitzero"`
	Users         []calls.ID `json:",omitzero"`
	Extensions    Extensions `json:",omitzero"`
}

// A RegroupAction is what a regroup body asks for or tells of.
type RegroupAction string

// The regroup actions.
const (
	Create RegroupAction = "create"
	Remove RegroupAction = "remove"
)

// A holder is an element of the regroup parameters, with an item for each of its identities.
type holder struct{ name, item string }

var (
	preconfiguredHolder = holder{"preconfig-group-id", "preconfigured-group"}
	regroupIDHolder     = holder{"mcptt-regroup-uri", "mcptt-regroup-uri"}
	groupsHolder        = holder{"groups-for-regroup", "group"}
	usersHolder         = holder{"users-for-regroup", "user"}

	regroupNames = reserve("mcpttregroup", "mcpttregroup-Params", "regroup-action",
		preconfiguredHolder.name, preconfiguredHolder.item, regroupIDHolder.name,
		groupsHolder.name, groupsHolder.item, usersHolder.name, usersHolder.item)
)

// ParseRegroup reads a regroup body, which must have an action and the identity of the regroup. Each
// list may have [MaxEntries] identities, and repeated ones count once.
func ParseRegroup(data []byte) (Regroup, error) {
	return parse("regroup", data, readRegroup, "mcpttregroup")
}

func readRegroup(r *reader, root *xmldoc.Element) Regroup {
	k := &keeper{reader: r, own: []string{regroupSpace, root.Space}, names: regroupNames}
	all := root.All("mcpttregroup-Params", k.own...)
	if len(all) != 1 {
		r.fail(root, "there must be one <mcpttregroup-Params>")
		return Regroup{}
	}
	params := all[0]
	action := r.need(params, "<regroup-action>", r.one(params.All("regroup-action", k.own...)))
	g := Regroup{
		Action:        oneOf(r, params, action, Create, Remove),
		ID:            regroupIDHolder.readOne(k, params),
		Preconfigured: preconfiguredHolder.readOne(k, params),
		Groups:        groupsHolder.read(k, params),
		Users:         usersHolder.read(k, params),
	}
	r.need(params, "<mcptt-regroup-uri>", string(g.ID))
	k.keepRest(inParams, params)
	k.keepRest(inRoot, root)
	g.Extensions = k.kept
	return g
}

func (h holder) read(k *keeper, params *xmldoc.Element) []calls.ID {
	var list idList
	for _, e := range params.All(h.name, k.own...) {
		list.add(k.reader, e, e.Text)
		for _, item := range e.All(h.item, k.own...) {
			list.add(k.reader, item, k.unwrap(item))
		}
		k.keepRest(newPlace(h.name), e)
	}
	return list.ids
}

func (h holder) readOne(k *keeper, params *xmldoc.Element) calls.ID {
	var only calls.ID
	for _, id := range h.read(k, params) {
		only = agree(k.reader, params.Child(h.name, k.own...), only, id)
	}
	return only
}

// Part writes the body.
func (g Regroup) Part() Part {
	x := g.Extensions
	w := xmldoc.NewWriter("mcpttregroup", regroupSpace).Start("mcpttregroup-Params")
	preconfiguredHolder.write(w, x, g.Preconfigured)
	regroupIDHolder.write(w, x, g.ID)
	groupsHolder.write(w, x, g.Groups...)
	usersHolder.write(w, x, g.Users...)
	w.Leaf("regroup-action", string(g.Action))
	x.end(w, inParams, regroupNames)
	x.end(w, inRoot, regroupNames)
	return Part{Type: MCPTTRegroup, Data: w.Bytes()}
}

// write leaves out a list of nobody, and its extensions with it.
func (h holder) write(w *xmldoc.Writer, x Extensions, ids ...calls.ID) {
	if len(ids) == 0 {
		return
	}
	w.Start(h.name)
	for _, id := range ids {
		w.Leaf(h.item, string(id))
	}
	x.end(w, newPlace(h.name), regroupNames)
}
