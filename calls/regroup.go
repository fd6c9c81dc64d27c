package calls

import (
	"maps"
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// The limits of the table of regroups.
const (
	maxRegroups      = 1024
	maxRemoved       = 1024 // removed identities that still get 163, and not 113
	maxRegroupGroups = 64
	maxRegroupUsers  = 1000
)

// A Regroup patches groups, or users, together under a new identity, with the settings of a
// preconfigured group (TS 24.379 16). It must not change once it is proposed.
type Regroup struct {
	ID            ID `json:"ID"`
	Preconfigured ID `json:"Preconfigured"`
	// One of Groups and Users is set.
	Groups []ID `json:"Groups,omitempty"`
	Users  []ID `json:"Users,omitempty"`
	// Creator is empty for an administrator.
	Creator ID `json:"Creator,omitempty"`
	// Foreign says that another server controls the regroup, and that we own some of its groups.
	Foreign bool `json:"Foreign,omitempty"`
	// Content is that of the MESSAGE that asked for it.
	Content *Content `json:"Content,omitempty"`
}

// Document returns the group document of the regroup's calls: the preconfigured group's settings
// and rules, with the members of the constituent groups that we own, or with the listed users.
func (r *Regroup) Document(preconfigured *GroupDocument, constituents []*GroupDocument) *GroupDocument {
	settings := *preconfigured
	settings.ID, settings.Members, settings.Constituents = r.ID, nil, r.Groups
	settings.PreconfiguredOnly, settings.RegroupedInto = false, ""
	for _, user := range r.Users {
		// No rule speaks of a user whom the preconfigured group does not list, so the profile alone decides.
		all := GroupRights{Initiate: true, Join: true, Emergency: true, ImminentPeril: true, Alert: true}
		settings.Members = append(settings.Members, Member{ID: user, Rights: all})
	}
	d := settings.Merged(constituents)
	listed := make(map[ID]Member, len(preconfigured.Members))
	for _, m := range preconfigured.Members {
		listed[m.ID] = m
	}
	for i, m := range d.Members {
		if entry, ok := listed[m.ID]; ok {
			d.Members[i] = entry
		}
	}
	return d
}

// Regroups is the table of regroups. A regroup is proposed, which keeps its identity and its groups
// from every other regroup, and then committed or withdrawn, so that it takes effect on all of its
// groups or on none. The zero value is empty.
type Regroups struct {
	proposed map[ID]*Regroup // from Propose until Commit or Withdraw
	active   map[ID]*Regroup // from Commit until Remove or Withdraw
	byGroup  map[ID]*Regroup // proposed and active alike
	removed  []ID            // from Remove until the identity is used again, or is the oldest of too many
}

// Propose reserves a regroup (16.2.3.1, and 16.2.4.1 step 2).
func (t *Regroups) Propose(r *Regroup) *Refusal {
	switch {
	case (len(r.Groups) == 0) == (len(r.Users) == 0), slices.Contains(r.Groups, r.ID), slices.Contains(r.Groups, r.Preconfigured):
		return refuse(Forbidden, warning.InvalidCombination)
	case len(r.Groups) > maxRegroupGroups || len(r.Users) > maxRegroupUsers:
		return refuseBecause(Forbidden, "a regroup has at most 64 groups or 1000 users")
	case slices.ContainsFunc(r.Groups, func(g ID) bool { return t.byGroup[g] != nil || t.has(g) }):
		return refuse(Forbidden, warning.Regrouped)
	case t.has(r.ID) || t.byGroup[r.ID] != nil:
		return refuse(Forbidden, warning.RegroupIDInUse)
	case len(t.proposed)+len(t.active) >= maxRegroups:
		return refuseBecause(ServerInternalError, "the table of regroups is full")
	}
	if t.proposed == nil {
		t.proposed, t.active, t.byGroup = map[ID]*Regroup{}, map[ID]*Regroup{}, map[ID]*Regroup{}
	}
	t.proposed[r.ID] = r
	for _, g := range r.Groups {
		t.byGroup[g] = r
	}
	return nil
}

func (t *Regroups) has(id ID) bool { return t.proposed[id] != nil || t.active[id] != nil }

// Commit puts a proposed regroup into effect (16.2.4.1 step 3), unless one of its groups is in an
// emergency, in which case it is withdrawn.
func (t *Regroups) Commit(r *Regroup, inEmergency func(group ID) bool) *Refusal {
	if t.proposed[r.ID] != r {
		return refuseBecause(ServerInternalError, "the regroups changed meanwhile")
	}
	if slices.ContainsFunc(r.Groups, inEmergency) {
		t.Withdraw(r)
		return refuse(Forbidden, warning.ConstituentInEmergency)
	}
	delete(t.proposed, r.ID)
	t.active[r.ID] = r
	t.removed = without(t.removed, r.ID)
	return nil
}

// Withdraw forgets a regroup as if it had never been.
func (t *Regroups) Withdraw(r *Regroup) {
	if t.proposed[r.ID] != r && t.active[r.ID] != r {
		return
	}
	delete(t.proposed, r.ID)
	delete(t.active, r.ID)
	for _, g := range r.Groups {
		delete(t.byGroup, g)
	}
}

// Remove ends a regroup, and remembers that it was one.
func (t *Regroups) Remove(id ID) {
	if r := t.active[id]; r != nil {
		t.Withdraw(r)
	}
	t.removed = with(t.removed, id)
	t.removed = t.removed[max(0, len(t.removed)-maxRemoved):]
}

// Get returns the regroup that has an identity, or nil.
func (t *Regroups) Get(id ID) *Regroup { return t.active[id] }

// Of returns the regroup that a group is part of, or nil.
func (t *Regroups) Of(group ID) *Regroup {
	if r := t.byGroup[group]; r != nil {
		return t.active[r.ID]
	}
	return nil
}

// All returns the regroups that are in effect, by identity.
func (t *Regroups) All() []*Regroup {
	var all []*Regroup
	for _, id := range slices.Sorted(maps.Keys(t.active)) {
		all = append(all, t.active[id])
	}
	return all
}

// Removed returns the identities of the regroups that were removed, the oldest first.
func (t *Regroups) Removed() []ID { return t.removed }
