package judge

import (
	"cmp"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/calls"
)

// An attempt is a request to create or remove a regroup, as it came to the regroup's own server.
type attempt struct {
	id, like      calls.ID
	groups, users []calls.ID
	removes       bool
	at            moment
	// Neither is set while it is under way, or if a crash cut it short.
	accepted, refused moment
	// uncertain says that the servers may have lost or swapped the messages about it.
	// It is set for good when one with no store crashes.
	uncertain bool
}

func (j *Judge) attempt(r calls.Regroup, removes bool) *attempt {
	a := &attempt{id: r.ID, like: r.Preconfigured, groups: r.Groups, users: r.Users, removes: removes, at: j.now(), accepted: never, refused: never}
	j.regroups = append(j.regroups, a)
	if removes {
		j.mayEnd(j.group(r.ID), calls.Emergency, calls.ImminentPeril)
	}
	for _, invite := range j.invites { // One that has come in this instant may find the regroup there.
		if invite.group == r.ID && invite.at == j.now() && invite.raise == nil && invite.ended == never && !removes {
			j.priorityAsked(invite.leg.server, invite)
		}
	}
	return a
}

func (j *Judge) settle(a *attempt, accepted bool) {
	switch {
	case !accepted:
		a.refused = j.now()
		j.Tally[regroupRefused]++
	case a.removes:
		a.accepted = j.now()
		j.Tally[regroupRemoved]++
		j.mayEnd(j.group(a.id), calls.Emergency, calls.ImminentPeril)
	default:
		a.accepted = j.now()
		j.Tally[regroupCreated]++
	}
}

// Regroups runs an administrator's method that creates or removes a regroup. A nil Judge only runs it.
func (j *Judge) Regroups(r calls.Regroup, removes bool, method func() error) error {
	if j == nil {
		return method()
	}
	a := j.attempt(r, removes)
	err := method()
	j.settle(a, err == nil)
	return err
}

func (j *Judge) regroupMessaged(s, far *server, user calls.ID, r *request, m *message) {
	id := m.id("mcptt-regroup-uri")
	r.removes = m.element("regroup-action") == "remove"
	if r.direction == outbound && far != nil && j.home(id) == s {
		repeated := func(e exchange) bool {
			return e.id == id && e.ended == never && (e.at < r.at || e.removes != r.removes)
		}
		j.exchanges = append(j.exchanges, exchange{id, r, slices.ContainsFunc(j.exchanges, repeated)})
	}
	if r.direction == inbound && far != nil && j.home(id) == far && j.isLateCopy(id, m) {
		j.exchanges = append(j.exchanges, exchange{id, r, true})
	}
	notice := far != nil && strings.HasPrefix(m.head, "MESSAGE sip:mcptt@") // for the users whom the server serves
	if r.direction == outbound || notice || j.home(id) != s {
		return
	}
	asked := calls.Regroup{ID: id, Preconfigured: m.id("preconfigured-group"), Groups: m.ids("<group>", "<"), Users: m.ids("<user>", "<")}
	r.user = user
	r.regroup = j.attempt(asked, r.removes)
}

// isLateCopy reports a MESSAGE that comes when its sender has gone on to a later one about the regroup.
func (j *Judge) isLateCopy(id calls.ID, m *message) bool {
	own := j.home(id).requests[idOf(outbound, m)]
	return own != nil && slices.ContainsFunc(j.exchanges, func(e exchange) bool { return e.id == id && e.at >= own.ended && e.request != own })
}

// An exchange is a MESSAGE about a regroup, from one server to another.
type exchange struct {
	id calls.ID
	*request
	overtakes bool // an earlier one, which is still being repeated
}

// regroupAnswered takes any final response: to a request for a regroup, or to a call that one stands in the way of.
func (j *Judge) regroupAnswered(s *server, r *request, m *message) {
	if a := r.regroup; a != nil {
		j.settle(a, r.status < 300)
		if r.status < 300 && !j.rights(r.user).Regroup {
			j.violated(RegroupWhole, "%s changes %s without the right", r.user, a.id)
		}
		return
	}
	if !r.initial() || j.home(r.group) != s || j.group(r.group).submittedSince(r.at-j.slack) {
		return
	}
	local := func(a *attempt) bool { return j.home(a.id) == s }
	names := func(a *attempt) bool { return slices.Contains(a.groups, r.group) }
	for _, a := range j.regroups {
		if r.status < 300 && names(a) && local(a) && j.surelyHeld(a, r.at) {
			j.violated(RegroupWhole, "%v gets a call, though the group is part of %s", r.leg, a.id)
		}
	}
	if m.warns("148") && !slices.ContainsFunc(j.regroups, func(a *attempt) bool { return names(a) && (!local(a) || j.mayHold(a, r.at)) }) {
		j.violated(RegroupWhole, "%v is refused for a regroup that there is not", r.leg)
	}
}

// surelyHeld reports whether a regroup has been in effect from some time until now.
func (j *Judge) surelyHeld(a *attempt, since moment) bool {
	return !a.removes && !a.uncertain && a.accepted < since && !slices.ContainsFunc(j.regroups, func(b *attempt) bool {
		return b.id == a.id && b.removes && b.refused == never && b.accepted >= a.at
	})
}

// mayHold reports whether a regroup may have been in effect at some time, or later.
func (j *Judge) mayHold(a *attempt, since moment) bool {
	return !a.removes && a.refused == never && !slices.ContainsFunc(j.regroups, func(b *attempt) bool {
		return b.id == a.id && b.removes && b.at > a.accepted && b.accepted < since
	})
}

// loseRegroups notes that a server with no store forgets its regroups, and that none finishes what it had begun.
func (j *Judge) loseRegroups(s *server) {
	for _, a := range j.regroups {
		a.uncertain = a.uncertain || !s.Stored
		if j.home(a.id) == s && min(a.accepted, a.refused) >= j.now()-j.slack {
			j.exchanges = append(j.exchanges, exchange{id: a.id, request: &request{ended: never}})
		}
	}
}

// agreed reports whether the servers have surely had each message about a regroup, and in order.
func (j *Judge) agreed(id calls.ID) bool {
	last := -never
	for _, e := range j.exchanges {
		if e.id != id {
			continue
		}
		if e.status == 0 || e.overtakes || e.at < last {
			return false
		}
		last = e.ended
	}
	return !slices.ContainsFunc(j.regroups, func(a *attempt) bool { return a.id == id && a.uncertain })
}

// checkRegroups compares what the servers list with the requests, and with one another.
func (j *Judge) checkRegroups() {
	listed := func(s *server, id calls.ID) *calls.Regroup {
		all := s.Running().Regroups()
		if i := slices.IndexFunc(all, func(r calls.Regroup) bool { return r.ID == id }); i >= 0 {
			return &all[i]
		}
		return nil
	}
	for _, a := range j.regroups {
		home := j.home(a.id)
		if home == nil {
			continue
		}
		r := listed(home, a.id)
		switch {
		case r == nil && j.surelyHeld(a, never):
			j.violated(RegroupWhole, "%s is gone, though nobody removed it", a.id)
		case r != nil && !slices.ContainsFunc(j.regroups, func(b *attempt) bool { return b.id == a.id && j.mayHold(b, never) }):
			j.violated(RegroupWhole, "%s is there, though it was refused or removed", a.id)
		}
		for _, group := range a.groups {
			owner := cmp.Or(j.home(group), home)
			there := listed(owner, a.id)
			wanted, holds := r != nil && slices.Contains(r.Groups, group), there != nil && slices.Contains(there.Groups, group)
			if wanted != holds && j.agreed(a.id) {
				j.violated(RegroupWhole, "%s and %s disagree on whether %s is part of %s", home.Name, owner.Name, group, a.id)
			}
			if holds && owner == home {
				j.callGroup(group)
			}
		}
	}
}
