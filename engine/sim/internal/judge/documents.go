package judge

import (
	"context"
	"slices"

	"github.com/isfocus/mcptt/calls"
)

// The documents are read past the failures that a scenario gives to a directory.

func (s *server) service() *calls.Service {
	if service, _ := s.Engine.Directory.Service(context.Background()); service != nil {
		return service
	}
	return new(calls.Service)
}

func (j *Judge) document(id calls.ID) *calls.GroupDocument {
	s := j.home(id)
	if s == nil {
		return nil
	}
	d, _ := s.Engine.Directory.Group(context.Background(), id)
	return d
}

// profile returns a user's own, which a server keeps for the users behind its peers too.
func (j *Judge) profile(user calls.ID) calls.Profile {
	s := j.world.Home(user)
	if s == nil {
		s = j.world.Servers[0]
	}
	if p, _ := s.Engine.Directory.Profile(context.Background(), user); p != nil && !p.Disabled {
		return *p
	}
	return calls.Profile{}
}

func (j *Judge) rights(user calls.ID) calls.Rights { return j.profile(user).Rights }

// creations returns the requests for a regroup that may have been in effect at some time, or later.
func (j *Judge) creations(id calls.ID, since moment) (all []*attempt) {
	for _, a := range j.regroups {
		if a.id == id && j.mayHold(a, since) {
			all = append(all, a)
		}
	}
	return all
}

// settings returns the document that gives a group's calls their timers and limits. That of a regroup is
// its preconfigured group's, and is nil if requests have named several.
func (j *Judge) settings(id calls.ID) *calls.GroupDocument {
	if d := j.document(id); d != nil {
		return d
	}
	all := j.creations(id, -never)
	if len(all) == 0 || slices.ContainsFunc(all, func(a *attempt) bool { return a.like != all[0].like }) {
		return nil
	}
	return j.document(all[0].like)
}

// everyRight is what a user has in a group whose rules do not speak of that user.
var everyRight = calls.GroupRights{Initiate: true, Join: true, Emergency: true, ImminentPeril: true, Alert: true}

// entries returns each entry that may have been a user's in a group at some time, or later. A temporary group
// and a regroup have those of their constituents. There is none for a non-member.
func (j *Judge) entries(id, user calls.ID, since moment) (all []calls.Member) {
	from := func(groups ...calls.ID) {
		for _, group := range groups {
			if j.home(group) == nil { // a peer's group, whose document nobody here has
				all = append(all, calls.Member{ID: user, Rights: everyRight})
			} else if d := j.document(group); d != nil {
				if m, ok := d.Member(user); ok {
					all = append(all, m)
				}
			}
		}
	}
	from(id)
	if d := j.document(id); d != nil {
		from(d.Constituents...)
		return all
	}
	for _, a := range j.creations(id, since) {
		from(a.groups...)
		if slices.Contains(a.users, user) {
			all = append(all, calls.Member{ID: user, Rights: everyRight})
		}
		if len(all) > 0 {
			from(a.like)
		}
	}
	return all
}

// related reports whether two groups may share a call: they are the same, or another server has brought one
// into the other's call, or both into a third's.
func (j *Judge) related(a, b calls.ID) bool {
	if a == b {
		return true
	}
	ofA, ofB := j.group(a).temporaries(), j.group(b).temporaries()
	return slices.Contains(ofA, b) || slices.Contains(ofB, a) || slices.ContainsFunc(ofA, func(id calls.ID) bool { return slices.Contains(ofB, id) })
}

// temporaries returns the groups in whose calls another server has wanted this one.
func (g *group) temporaries() (all []calls.ID) {
	for _, l := range g.controllers {
		all = append(all, l.group)
	}
	return all
}

// inFamily reports whether something is true of a group, or of one whose state can have passed to it.
func (j *Judge) inFamily(id calls.ID, is func(*group) bool) bool {
	own := j.group(id)
	for _, g := range j.groups {
		if (g == own || g.patched && own.patched) && is(g) {
			return true
		}
	}
	return false
}
