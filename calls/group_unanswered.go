package calls

import "slices"

// onUnanswered notes an invitation that has had no response. It goes on for as long as nobody needs its place.
func (g *Group) onUnanswered(id LegID) {
	if l := g.state.Call.Legs.byID[id]; l != nil && l.State.Is(legInvited) {
		l.unanswered = true
	}
}

// reassignPlaces gives the places of such invitations to the members who were left out.
func (g *Group) reassignPlaces() {
	c := g.state.Call
	for slices.ContainsFunc(c.Uninvited, g.mayInvite) {
		user := c.unansweredUser()
		if user == "" {
			return
		}
		g.giveUpOn(user)
		g.fillPlaces()
	}
}

// unansweredUser returns the last invited user none of whose clients has responded, if there is one.
// A required member has until TNG1 expires.
func (c *groupCall) unansweredUser() ID {
	responded := func(l *leg) bool { return !l.unanswered }
	for _, l := range slices.Backward(c.Legs.list) {
		user := l.Party.User
		if l.unanswered && !slices.ContainsFunc(c.Legs.byUser[user], responded) && !slices.Contains(c.Awaited, user) {
			return user
		}
	}
	return ""
}

// giveUpOn withdraws such a user's invitations. Each client is invited again when it is heard, room allowing.
func (g *Group) giveUpOn(user ID) {
	c := g.state.Call
	for _, l := range slices.Clone(c.Legs.byUser[user]) {
		c.release(&g.output, l, Release{Lost: true}, nil)
		c.lose(l.Party, false)
	}
}
