// Package canonical puts the identities in a host's documents in the form of calls.ParseID. A host that
// was written for release 1 may spell them in other ways.
//
// A document that needs no change is returned as it is, and any other is copied.
package canonical

import (
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/identity"
)

// A Rewriter rewrites documents. Seen, if set, is told of each spelling that it replaces.
type Rewriter struct {
	Seen    func(spelling calls.ID)
	changed bool // set by each replacement, in the copy that each document gets
}

// Group returns a group's document, which may be nil.
func (w Rewriter) Group(doc *calls.GroupDocument) *calls.GroupDocument {
	if doc == nil {
		return nil
	}
	next := *doc
	next.ID, next.RegroupedInto, next.Constituents = w.id(doc.ID), w.id(doc.RegroupedInto), w.ids(doc.Constituents)
	if slices.ContainsFunc(doc.Members, func(m calls.Member) bool { return differs(m.ID) }) {
		next.Members = slices.Clone(doc.Members)
		for i := range next.Members {
			next.Members[i].ID = w.id(next.Members[i].ID)
		}
	}
	if !w.changed {
		return doc
	}
	return &next
}

// Profile returns a user's profile, which may be nil.
func (w Rewriter) Profile(p *calls.Profile) *calls.Profile {
	if p == nil {
		return nil
	}
	next := *p
	next.ID, next.ImplicitAffiliations = w.id(p.ID), w.ids(p.ImplicitAffiliations)
	next.EmergencyGroup, next.ImminentPerilGroup, next.AlertGroup = w.id(p.EmergencyGroup), w.id(p.ImminentPerilGroup), w.id(p.AlertGroup)
	next.PrivateCallList, next.IncomingCallList = w.ids(p.PrivateCallList), w.ids(p.IncomingCallList)
	if !w.changed {
		return p
	}
	return &next
}

// IDs returns a list of identities.
func IDs(list []calls.ID) []calls.ID { return new(Rewriter).ids(list) }

func differs(id calls.ID) bool { return identity.Canonical(id) != id }

func (w *Rewriter) id(spelling calls.ID) calls.ID {
	id := identity.Canonical(spelling)
	w.changed = w.changed || id != spelling
	if id != spelling && w.Seen != nil {
		w.Seen(spelling)
	}
	return id
}

func (w *Rewriter) ids(list []calls.ID) []calls.ID {
	if !slices.ContainsFunc(list, differs) {
		return list
	}
	next := make([]calls.ID, len(list))
	for i, spelling := range list {
		next[i] = w.id(spelling)
	}
	return next
}
