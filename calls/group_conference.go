package calls

import (
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// A subscriber follows the conference events of a call. A client has one subscription at most.
type subscriber struct {
	ID    LegID `json:"ID"`
	Party Party `json:"Party"`
}

// onSubscribe is 10.1.3.4.1.
func (g *Group) onSubscribe(e Subscribe) {
	g.learn(e.Documents)
	r := g.checkSubscribe(e)
	g.emit(Reply{Refusal: r})
	if r != nil {
		return
	}
	c := g.state.Call
	if i := slices.IndexFunc(c.Subscribers, func(s subscriber) bool { return s.Party == e.From }); i >= 0 {
		last := g.conference(c.Subscribers[i : i+1])
		last.Final = true
		g.emit(last)
		c.Subscribers = slices.Delete(c.Subscribers, i, i+1)
	}
	c.Subscribers = append(c.Subscribers, subscriber{ID: e.Subscription, Party: e.From})
	c.Reported = c.participants()
	g.emit(g.conference(c.Subscribers[len(c.Subscribers)-1:]))
}

func (g *Group) checkSubscribe(e Subscribe) *Refusal {
	if r := checkDocument(e.Documents); r != nil {
		return r
	}
	switch c := g.state.Call; {
	case !g.members[e.From.User].Rights.ConferenceState:
		return refuse(Forbidden, warning.ConferenceEventsNotAllowed)
	case c == nil || e.Call != "" && e.Call != c.ID:
		return refuse(NotFound, warning.NoSuchCall)
	case c.Broadcast:
		return refuse(TemporarilyUnavailable, warning.NoSubscriptionInBroadcast)
	}
	return nil
}

// notifySubscribers reports who has joined or left (6.3.3.4).
func (g *Group) notifySubscribers() {
	c := g.state.Call
	if len(c.Subscribers) == 0 {
		return
	}
	if now := c.participants(); !slices.Equal(now, c.Reported) {
		c.Reported = now
		g.emit(g.conference(c.Subscribers))
	}
}

func (c *groupCall) participants() []ID {
	var users []ID
	for _, l := range c.Legs.list {
		if l.Role == "" && find(c.Legs.byUser[l.Party.User], (*leg).inCall) == l {
			users = append(users, l.Party.User)
		}
	}
	return users
}

// repeatConference has the subscriptions of a restored call taken up again.
func (g *Group) repeatConference() {
	if c := g.state.Call; c != nil && len(c.Subscribers) > 0 {
		g.emit(g.conference(c.Subscribers))
	}
}

// conference tells some subscribers of the participants who were last reported.
func (g *Group) conference(to []subscriber) Conference {
	notice := Conference{Group: g.state.ID, Participants: g.state.Call.Reported}
	for _, s := range to {
		notice.Subscriptions, notice.Subscribers = append(notice.Subscriptions, s.ID), append(notice.Subscribers, s.Party)
	}
	return notice
}
