package judge

import (
	"slices"

	"github.com/isfocus/mcptt/calls"
)

// A group is what is known of a group. The one with no identity stands for the two-party calls. Nothing in it is ever cleared.
type group struct {
	patched     bool   // its calls may span other groups
	dependent   bool   // its priority state may follow another group's
	diverged    bool   // two servers may disagree about one of its calls
	controllers []*leg // by which another server has called on it
	raises      []*raise
	askers      map[calls.ID]bool         // the users who have asked for an emergency, a peril or an alert
	raised      map[calls.Priority]bool   // someone who has the right has asked for that
	cancelled   map[calls.Priority]moment // when that was last asked for, with the right
}

// A raise is a request for a priority state by someone who has the right.
type raise struct {
	level    calls.Priority
	user     calls.ID
	at       moment
	accepted moment // never until its 2xx
	// The state that it brought may have ended from doubt on, and must have by until.
	doubt, until moment
}

func (j *Judge) group(id calls.ID) *group {
	if j.groups[id] == nil {
		d := j.document(id)
		patched := id != "" && (d == nil || len(d.Constituents) > 0)
		j.groups[id] = &group{
			patched: patched, dependent: patched && len(j.servers) > 1,
			askers: map[calls.ID]bool{}, raised: map[calls.Priority]bool{}, cancelled: map[calls.Priority]moment{},
		}
	}
	return j.groups[id]
}

// followed returns the group, if the server owns it and its state depends on its own members alone.
func (j *Judge) followed(s *server, id calls.ID) *group {
	if id == "" || j.home(id) != s || j.group(id).dependent {
		return nil
	}
	return j.group(id)
}

// lastsUntil returns the latest time at which a state may hold.
func (g *group) lastsUntil(level calls.Priority) moment {
	until := -never
	for _, r := range g.raises {
		if r.level == level {
			until = max(until, r.until)
		}
	}
	return until
}

// mayRaise is 6.3.3.1.13.
func (j *Judge) mayRaise(r *request, level calls.Priority) bool {
	own := j.rights(r.user)
	if r.group == "" {
		return level == calls.Emergency && own.EmergencyPrivate
	}
	return slices.ContainsFunc(j.entries(r.group, r.user, r.at-transactionLife), func(m calls.Member) bool {
		if level == calls.Emergency {
			return own.Emergency && m.Rights.Emergency
		}
		return own.ImminentPeril && m.Rights.ImminentPeril
	})
}

// cancels returns the states that a request cancels with the right.
func (j *Judge) cancels(r *request) (levels []calls.Priority) {
	if r.initial() {
		return nil
	}
	if r.asked.Emergency == calls.False && j.rights(r.user).CancelEmergency {
		levels = append(levels, calls.Emergency)
	}
	if r.asked.ImminentPeril == calls.False && j.rights(r.user).CancelImminentPeril {
		levels = append(levels, calls.ImminentPeril)
	}
	return levels
}

func (j *Judge) priorityAsked(s *server, r *request) {
	level := after(calls.Normal, r.asked)
	raises := level != calls.Normal && r.method == "INVITE" && j.mayRaise(r, level)
	if level != calls.Normal || r.asked.Alert == calls.True {
		j.group(r.group).askers[r.user] = true
		if r.actor == nil || r.actor.Peer != nil {
			j.group(r.group).askers[r.by] = true
		}
	}
	if raises {
		j.group(r.group).raised[level] = true
	}
	g := j.followed(s, r.group)
	if g == nil {
		return
	}
	j.mayEnd(g, j.cancels(r)...)
	if raises {
		r.raise = j.raise(g, level, s.service().TNG2)
		r.raise.user = r.user
	}
}

// askAgain takes an ACK. A re-INVITE that overtook it has waited for it, and takes effect now.
func (j *Judge) askAgain(s *server, l *leg) {
	for _, r := range j.invites {
		if r.leg == l && r != l.invite && r.ended == never {
			j.priorityAsked(s, r)
		}
	}
}

func (j *Judge) raise(g *group, level calls.Priority, tng2 moment) *raise {
	now := j.now()
	r := &raise{level: level, at: now, accepted: never, doubt: never, until: never}
	if at, ok := g.cancelled[level]; ok && at >= now-j.slack || level == calls.ImminentPeril && g.lastsUntil(calls.Emergency) >= now-j.slack {
		r.doubt = now
	}
	g.raises = append(g.raises, r)
	if level != calls.Emergency {
		return r
	}
	j.mayEnd(g, calls.ImminentPeril)
	if tng2 > 0 { // it runs from the first raise of the emergency, which may be any that still holds
		r.until = now + tng2
		for _, earlier := range g.raises {
			if earlier.level == level && earlier.until >= now-j.slack {
				r.doubt = min(r.doubt, earlier.at+tng2)
			}
		}
	}
	return r
}

// mayEnd notes a cause for some states to end.
func (j *Judge) mayEnd(g *group, levels ...calls.Priority) {
	for _, level := range levels {
		g.cancelled[level] = j.now()
	}
	for _, r := range g.raises {
		if slices.Contains(levels, r.level) {
			r.doubt = min(r.doubt, j.now())
		}
	}
}

// hasEnded notes that the server has accepted a cause that came at some time.
func (j *Judge) hasEnded(g *group, came moment, levels ...calls.Priority) {
	for _, r := range g.raises {
		if slices.Contains(levels, r.level) && r.at < came {
			r.until = min(r.until, j.now())
		}
	}
}

func (j *Judge) priorityAnswered(s *server, r *request) {
	level, g := after(calls.Normal, r.asked), j.followed(s, r.group)
	if r.status >= 300 {
		// A set-up that fails or is given up leaves its state behind; a refusal does not.
		if r.raise != nil && (r.status == 403 || r.status == 404) {
			r.raise.until = -never
		}
		return
	}
	if level != calls.Normal && r.leg != nil && r.leg.far == nil && !j.mayRaise(r, level) {
		j.violated(RaisedByRight, "%v gets %d for an %s", r.leg, r.status, level)
	}
	if level != calls.Normal && r.leg != nil {
		j.openBroadcast(r.leg, level)
	}
	if g == nil {
		return
	}
	j.hasEnded(g, r.at, j.cancels(r)...)
	if r.raise != nil {
		r.raise.accepted = j.now()
		if level == calls.Emergency {
			j.hasEnded(g, r.at, calls.ImminentPeril)
		}
	}
}

// EndsEmergency runs an administrator's method that ends a group's priority state. A nil Judge only runs it.
func (j *Judge) EndsEmergency(id calls.ID, method func() error) error {
	if j == nil {
		return method()
	}
	g, began := j.group(id), j.now()
	j.mayEnd(g, calls.Emergency, calls.ImminentPeril)
	err := method()
	if err == nil {
		j.Tally[emergencyEndedByAdmin]++
		j.hasEnded(g, began, calls.Emergency, calls.ImminentPeril)
	}
	return err
}

// restorePriorities lets TNG2 fire at a restart, if it fell due while the server was down.
func (j *Judge) restorePriorities(s *server) {
	for id, g := range j.groups {
		if j.home(id) != s {
			continue
		}
		for _, r := range g.raises {
			if !s.Stored {
				r.doubt = min(r.doubt, s.crashed)
			}
			if r.until >= s.crashed-j.slack {
				r.until = max(r.until, j.now())
			}
			j.Tally.countIf(r.accepted != never && r.doubt > j.now(), priorityOutlivesCrash)
		}
	}
}

// priorityAnnounced takes a MESSAGE or a re-INVITE. A re-INVITE may have waited its turn, and be out of date.
func (j *Judge) priorityAnnounced(s *server, r *request) {
	g := j.followed(s, r.group)
	switch level := after(calls.Normal, r.asked); {
	case g == nil, j.mayHaveWaited(s, r):
	case level != calls.Normal && r.method == "MESSAGE":
		j.priorityStated(s, r.group, level, "a MESSAGE")
	case r.asked.Emergency == calls.False:
		tng2 := s.service().TNG2
		due := slices.ContainsFunc(g.raises, func(r *raise) bool { return r.level == calls.Emergency && j.justNow(r.at+tng2) })
		j.Tally.countIf(due && tng2 > 0, tng2Expires)
		if r.method == "MESSAGE" {
			j.priorityStated(s, r.group, level, "a MESSAGE")
		}
	}
}

func (j *Judge) surelyHolds(r *raise) bool { return r.accepted < j.now()-j.slack && j.now() < r.doubt }

func (j *Judge) justNow(at moment) bool { return at <= j.now() && j.now() <= at+j.slack }

// priorityStated checks what a server says that a group's state is now.
func (j *Judge) priorityStated(s *server, id calls.ID, level calls.Priority, where string) {
	if level != calls.Normal && !j.inFamily(id, func(g *group) bool { return g.raised[level] }) {
		j.violated(RaisedByRight, "%s says that there is an %s", where, level)
	}
	g, now := j.followed(s, id), j.now()
	if g == nil {
		return
	}
	switch until := g.lastsUntil(level); {
	case level == calls.Normal:
	case until == -never:
		j.violated(RaisedByRight, "%s says that %s is in an %s", where, id, level)
	case until < now-j.slack:
		j.violated(PriorityEnds, "%s says that %s is still in an %s", where, id, level)
	}
	for _, r := range g.raises {
		if r.level != level && j.surelyHolds(r) {
			j.violated(EndedByRight, "%s says that %s is no longer in its %s", where, id, r.level)
		}
	}
}
