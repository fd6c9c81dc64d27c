package calls

import "slices"

// lose notes a client whose leg has ended without its choice. One that is there again already, as after a
// restart of its own, has the first claim to the place that it had. Another server says when its member is back.
func (g *Group) lose(p Party, returned bool) {
	switch c := g.state.Call; {
	case !c.invitesMembers() || p.Device == "" && !g.isAffiliatedMember(p):
	case returned:
		c.Uninvited = slices.Insert(without(c.Uninvited, p), 0, p)
	default:
		c.Lost = with(c.Lost, p)
	}
}

// onReturned brings a client back into the call that it has lost, and tells it what it may not know.
// One that has hung up or declined is left alone, unless it has restarted and so is a newcomer.
func (g *Group) onReturned(e Returned) {
	p, c := e.Party, g.state.Call
	if !g.isAffiliatedMember(p) {
		return
	}
	if c != nil && (e.Restarted || slices.Contains(c.Lost, p)) && g.mayInvite(p) {
		g.inviteIfRoom(p)
	}
	if !e.Missed && !e.Restarted {
		return
	}
	if hasLeg := c != nil && c.Legs.of(p) != nil; !hasLeg && g.state.Priority.now() != Normal {
		g.noticeState(p)
	}
	for _, user := range g.state.Alerts {
		if user != p.User {
			g.emit(Notice{To: []Party{p}, By: user, Group: g.state.ID, Indications: Indications{Alert: True}})
		}
	}
}

// inviteLost is for a restored call. The restart has cut some invitations short, and has forgotten who
// was being waited for.
func (g *Group) inviteLost() {
	if c := g.state.Call; c != nil {
		for _, p := range slices.Clone(c.Lost) {
			g.onReturned(Returned{Party: p})
		}
		g.fillPlaces()
	}
}

// mayInvite reports a client that belongs in the running call, and has no leg in it.
func (g *Group) mayInvite(p Party) bool {
	c := g.state.Call
	return g.isAffiliatedMember(p) && c.invitesMembers() && !c.State.Is(authorising) && c.Legs.of(p) == nil
}

func (g *Group) isAffiliatedMember(p Party) bool {
	_, member := g.members[p.User]
	return member && g.affiliated[p]
}
