package calls

import "slices"

// onUnanswered notes an invitation that has had no response. It goes on for as long as nobody needs its place.
func (g *Group) onUnanswered(id LegID) {
	if l := g.state.Call.Legs.byID[id]; l != nil && l.State.Is(legInvited) {
		l.unanswered = true
	}
}

// reassignPlaces gives the places of such invitations to the members who were left out, and have not had their turn.
func (g *Group) reassignPlaces() {
	c := g.state.Call
	untried := func(p Party) bool { return g.mayInvite(p) && !slices.Contains(c.gaveWay, p.User) }
	for slices.ContainsFunc(c.Uninvited, untried) {
		user := c.unansweredUser()
		if user == "" {
			return
		}
		g.giveUpOn(user)
		c.Uninvited = slices.Concat(
			slices.DeleteFunc(slices.Clone(c.Uninvited), func(p Party) bool { return !untried(p) }),
			slices.DeleteFunc(c.Uninvited, untried))
		g.fillPlaces()
	}
}

// unansweredUser returns the last invited user none of whose clients has responded, if there is one.
// A required member has until TNG1 expires.
func (c *groupCall) unansweredUser() ID {
	responded := func(l *leg) bool { return !l.unanswered }
	for _, l := range slices.Backward(c.Legs.list) {
		user := l.Party.User
		awaited := c.State.Is(acknowledging) && slices.Contains(c.Awaited, user)
		if l.unanswered && !slices.ContainsFunc(c.Legs.byUser[user], responded) && !awaited {
			return user
		}
	}
	return ""
}

// giveUpOn withdraws such a user's invitations. It waits behind the others for a place, since it may only be
// out of coverage for a moment, and they may not come either.
func (g *Group) giveUpOn(user ID) {
	c := g.state.Call
	for _, l := range slices.Clone(c.Legs.byUser[user]) {
		c.release(&g.output, l, Release{}, nil)
		c.Uninvited = with(c.Uninvited, l.Party)
	}
	c.gaveWay = with(c.gaveWay, user)
}
