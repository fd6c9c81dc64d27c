package calls

import (
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// join is steps 15 c to r of 10.1.1.4.2: there is a call, and the caller may join it.
func (g *Group) join(in Invite) *Refusal {
	c, m := g.state.Call, g.members[in.Caller.User]
	if c.State.Is(authorising) {
		// A member's call goes before that of a caller for whom nobody has vouched yet.
		g.releaseCall("a member called first", nil)
		g.emit(Again{})
		return nil
	}
	if r := g.makeRoom(m, in.Indications.priority()); r != nil {
		return r
	}
	implicit := g.affiliateImplicitly(in.Caller)

	// A client has one leg: it may have been ringing, or have lost its dialog.
	old := c.Legs.of(in.Caller)
	l := c.receive(&g.output, in, m)
	l.Implicit = implicit
	g.count(l)
	if old != nil {
		c.release(&g.output, old, Release{}, refuseBecause(RequestTerminated, "replaced by a newer INVITE"))
	}
	c.Uninvited, c.Lost = without(c.Uninvited, in.Caller), without(c.Lost, in.Caller)
	if old != nil && old.ID == c.Caller {
		c.Caller = l.ID
		if c.Broadcast {
			g.emit(Broadcast{Talker: l.ID})
		}
	}
	g.enter(in, l, rightsOf(in.Documents, m))
	return nil
}

// enter is steps 15 f to n. An initiator who calls again during the set-up goes on waiting for it.
func (g *Group) enter(in Invite, l *leg, r rights) {
	c := g.state.Call
	n := g.raise(in.Caller.User, l, in.Indications, r)
	n.content = in.Content
	defer g.announce(n)
	if l.ID == c.Caller && c.callerWaits() {
		return
	}
	if l.ID == c.Caller { // the initiator is no listener
		l.connect(&g.output)
	} else {
		g.connect(l)
	}
	g.openFloor()
	var a Answer
	if c.invitesMembers() {
		a.Warnings = []warning.Code{warning.SessionExists}
	}
	g.answer(l, a)
}

// makeRoom is step 15 d.
func (g *Group) makeRoom(m Member, asked Priority) *Refusal {
	c := g.state.Call
	if !c.full() || c.Legs.byUser[m.ID] != nil {
		return nil
	}
	if user := c.unansweredUser(); user != "" {
		g.giveUpOn(user)
		return nil
	}
	var lowest *leg
	for _, l := range c.Legs.list {
		kept := l.Role != "" || slices.Contains(g.state.Priority.Raisers, l.Party.User) ||
			l.Party.User == c.Initiator && (c.callerWaits() || c.Broadcast)
		if !kept && (lowest == nil || l.Member.rank() <= lowest.Member.rank()) {
			lowest = l
		}
	}
	if lowest == nil || asked == Normal && (!g.policy.EvictLowerPriority || m.rank() <= lowest.Member.rank()) {
		return refuse(BusyHere, warning.TooManyParticipants)
	}
	for _, l := range slices.Clone(c.Legs.byUser[lowest.Party.User]) {
		c.release(&g.output, l, Release{}, nil) // 10.1.1.4.4.3
	}
	if slices.Contains(c.Awaited, lowest.Party.User) {
		c.Awaited, c.Missing = without(c.Awaited, lowest.Party.User), append(c.Missing, lowest.Party.User)
	}
	return nil
}

// answer sends a 200 that says which priority holds, and 149 if an INFO is to follow its ACK.
func (g *Group) answer(l *leg, a Answer) {
	now := g.state.Priority.now()
	if l.Told != now && l.Role != Controller { // which is told by re-INVITE, with the raiser
		a.Indications = now.since(l.Told)
		l.Told = now
	}
	if len(l.Pending) > 0 {
		a.Warnings = append(a.Warnings, warning.InfoPending)
	}
	g.state.Call.answer(&g.output, l, a)
}

// affiliateImplicitly is 9.2.2.3.7. Its callers have checked that the user is eligible. It reports whether it was needed.
func (g *Group) affiliateImplicitly(p Party) bool {
	if g.affiliated[p] {
		return false
	}
	g.setRoster(append(slices.Clone(g.roster), p))
	g.emit(Affiliate{Party: p})
	return true
}

func (g *Group) setRoster(parties []Party) {
	g.roster = parties
	g.affiliated = make(map[Party]bool, len(parties))
	for _, p := range parties {
		g.affiliated[p] = true
	}
}

// onAffiliated releases the participants who have de-affiliated, and invites the members who have
// affiliated. In a chat group a newcomer is told of an emergency instead.
func (g *Group) onAffiliated(parties []Party) {
	before := g.affiliated
	g.setRoster(parties)
	c := g.state.Call
	if c == nil {
		return
	}
	c.Lost = slices.DeleteFunc(c.Lost, func(p Party) bool { return !g.affiliated[p] })
	for _, l := range c.Legs.all() {
		// A caller from a constituent group is affiliated at that group's server. And a client that never
		// knew of its implicit affiliation leaves it out of its next PUBLISH, which must not end its emergency.
		exempt := l.Role != "" || l.Vouched || l.Implicit && slices.Contains(g.state.Priority.Raisers, l.Party.User)
		if g.state.Call != nil && !exempt && !g.affiliated[l.Party] {
			g.remove(l, "the user de-affiliated")
		}
	}
	if before == nil || g.state.Call == nil || c.State.Is(authorising) {
		return // after a restart, there is no telling who is new
	}
	for _, p := range parties {
		if _, member := g.members[p.User]; before[p] || !member || c.Legs.of(p) != nil {
			continue
		}
		if c.invitesMembers() {
			g.inviteIfRoom(p)
		} else if g.state.Priority.now() != Normal {
			g.noticeState(p)
		}
	}
}
