package engine

import (
	"context"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
)

// lookupTimeout bounds each step of a request's look-ups.
const lookupTimeout = 3 * time.Second

// found is the result of the look-ups for a request to a group.
type found struct {
	calls.Documents
	// sources are the groups whose affiliated clients are this group's.
	sources []calls.ID
	// regroup is set when the group is one that we control.
	regroup *calls.Regroup
	// elsewhere says that another server owns the group.
	elsewhere bool
}

func unavailable(cause string) *calls.Refusal {
	return &calls.Refusal{Status: calls.ServerInternalError, Detail: cause}
}

// Documents looks up the service configuration, and the profile of a user unless that is empty. It fills
// in those two fields, and may block. Without them no right can be checked, so a failure is a refusal.
func (e *Engine) Documents(ctx context.Context, user calls.ID) (calls.Documents, *calls.Refusal) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	service, err := e.config.Directory.Service(ctx)
	if err != nil {
		e.log.ErrorContext(ctx, "the service configuration cannot be retrieved", "error", err)
		return calls.Documents{}, unavailable("the service configuration cannot be retrieved")
	}
	d := calls.Documents{Service: service.WithDefaults()}
	if user == "" {
		return d, nil
	}
	profile, err := e.config.Directory.Profile(ctx, user)
	if err != nil {
		e.log.ErrorContext(ctx, "a user profile cannot be retrieved", "user", user, "error", err)
		return d, unavailable("the user profile cannot be retrieved")
	}
	if profile != nil {
		d.Profile = *profile
	}
	return d, nil
}

// lookUpGroup adds a group's document to d: its own, or the merged one of a regroup or temporary group.
func (e *Engine) lookUpGroup(ctx context.Context, id calls.ID, d calls.Documents) found {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	f := found{Documents: d, sources: []calls.ID{id}}
	get := func(id calls.ID) *calls.GroupDocument {
		doc, err := e.config.Directory.Group(ctx, id)
		if err != nil {
			e.log.ErrorContext(ctx, "a group document cannot be retrieved", "group", id, "error", err)
			f.Unavailable = true
			return nil
		}
		return doc
	}
	constituents := func(ids []calls.ID) (ours []*calls.GroupDocument) {
		for _, id := range ids {
			if doc := get(id); doc != nil {
				ours, f.sources = append(ours, doc), append(f.sources, id)
			} else if e.canReach(id) {
				f.Remote = append(f.Remote, id)
			}
		}
		return ours
	}

	e.regroupsMu.RLock()
	regroup, removed := e.regroups.Get(id), slices.Contains(e.regroups.Removed(), id)
	e.regroupsMu.RUnlock()
	switch {
	case regroup != nil && regroup.Foreign:
		f.elsewhere = true
	case regroup != nil:
		f.regroup = regroup
		if preconfigured := get(regroup.Preconfigured); preconfigured != nil {
			f.Group = regroup.Document(preconfigured, constituents(regroup.Groups))
		}
	default:
		f.Group = get(id)
		if f.Group != nil && len(f.Group.Constituents) > 0 {
			f.Group = f.Group.Merged(constituents(f.Group.Constituents))
		}
		f.Removed = f.Group == nil && removed
		f.elsewhere = f.Group == nil && !f.Unavailable && e.canReach(id)
	}
	if f.Unavailable { // half a document would put the other half's members out of their call
		f.Group, f.Remote = nil, nil
	}
	return f
}

// lookUpCallees finds the clients and the profile of each user whom a two-party call names.
func (e *Engine) lookUpCallees(ctx context.Context, in *calls.Invite) *calls.Refusal {
	const maxCallees = 64
	if len(in.Callees) > maxCallees {
		return &calls.Refusal{Status: calls.Forbidden, Detail: "a call names at most 64 users"}
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	callees := make([]calls.Callee, len(in.Callees))
	for i, named := range in.Callees {
		c := calls.Callee{ID: named.ID, Parties: e.boundParties(named.ID)}
		profile, err := e.config.Directory.Profile(ctx, c.ID)
		if err != nil {
			e.log.ErrorContext(ctx, "a user profile cannot be retrieved", "user", c.ID, "error", err)
			return unavailable("the called user's profile cannot be retrieved")
		}
		c.Profile = profile
		// What another server sends us is never sent on, so that it cannot loop.
		if c.Parties == nil && !in.Terminating && e.canReach(c.ID) {
			c.Parties = []calls.Party{{User: c.ID}}
		} else if profile == nil {
			c.Profile = &calls.Profile{}
		}
		callees[i] = c
	}
	in.Callees = callees
	return nil
}

// canReach is false before Start, when there is no way out yet.
func (e *Engine) canReach(id calls.ID) bool { return e.signalling != nil && e.signalling.CanReach(id) }

// Affiliations are groups that a client may affiliate to.
type Affiliations struct {
	// Ours are this server's, and have its user as a member (9.2.2.3.3).
	Ours []calls.ID
	// Remote are other servers', which decide for themselves. Only a Party with a Device has any.
	Remote []calls.ID
}

// CheckAffiliations returns those of some groups that a client may affiliate to. It may block.
// It refuses if a document cannot be retrieved, or if the user would have more than <MaxAffiliationsN2>.
func (e *Engine) CheckAffiliations(ctx context.Context, p calls.Party, groups []calls.ID) (Affiliations, *calls.Refusal) {
	var allowed Affiliations
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	d, r := e.Documents(ctx, p.User)
	if r != nil {
		return Affiliations{}, r
	}
	for _, id := range groups {
		switch f := e.lookUpGroup(ctx, id, d); {
		case f.Unavailable:
			return Affiliations{}, &calls.Refusal{Status: calls.NotFound, Warning: warning.GroupDocumentUnavailable}
		case f.elsewhere && p.Device != "":
			allowed.Remote = append(allowed.Remote, id)
		case f.Group != nil:
			if _, member := f.Group.Member(p.User); member {
				allowed.Ours = append(allowed.Ours, id)
			}
		}
	}
	// N2 counts the groups of all the user's clients.
	all := slices.Concat(allowed.Ours, allowed.Remote)
	for _, c := range e.users.Clients(p.User) {
		if c.Party != p {
			all = append(all, c.Groups...)
		}
	}
	slices.Sort(all)
	if n2 := d.Profile.MaxAffiliations; n2 > 0 && len(slices.Compact(all)) > n2 {
		return Affiliations{}, &calls.Refusal{Status: calls.BusyHere, Warning: warning.TooManyAffiliations}
	}
	return allowed, nil
}

// constituentOf returns our group through which a user belongs to another server's temporary group or regroup.
func (e *Engine) constituentOf(ctx context.Context, user, temporary calls.ID) calls.ID {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	for _, id := range e.users.Groups(user) {
		if r := e.regroupOf(id); r != nil && r.ID == temporary || e.temporaryOf(id) == temporary {
			return id
		}
		if doc, _ := e.config.Directory.Group(ctx, id); doc != nil && doc.RegroupedInto == temporary {
			return id
		}
	}
	return ""
}

// Owns reports whether a group or a regroup is this server's. It may block. If the directory fails, the
// group counts as ours unless Signalling can reach another server for it.
func (e *Engine) Owns(ctx context.Context, group calls.ID) bool {
	if r := e.regroup(group); r != nil {
		return !r.Foreign
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	doc, err := e.config.Directory.Group(ctx, group)
	return doc != nil || err != nil && !e.canReach(group)
}
