package engine

import (
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
)

// returnWindow is how long a sign of life from a client outweighs the loss of its leg. A request that was on
// its way at that moment takes 32 s to fail.
const returnWindow = 40 * time.Second

// Returned tells a client's groups that it can be reached.
func (e wired) Returned(r calls.Returned) {
	client, _ := e.users.Client(r.Party)
	for _, s := range e.sessionsOfGroups(client.Groups...) {
		s.post(func() { s.returned(r) })
	}
	if r.Missed || r.Restarted {
		for _, group := range slices.Concat([]calls.ID{""}, client.Groups) {
			e.noticeNewcomer(participating.Change{Party: r.Party, Group: group})
		}
	}
}

// ReturnedTo is for a user of another server, which speaks of one group at a time.
func (e wired) ReturnedTo(group calls.ID, r calls.Returned) {
	for _, s := range e.sessionsOfGroups(group) {
		s.post(func() {
			if slices.Contains(s.sources, group) {
				s.returned(r)
			}
		})
	}
	e.noticeNewcomer(participating.Change{Party: r.Party, Group: group})
}

func (s *session) returned(r calls.Returned) {
	if s.restoring {
		s.returns = append(s.returns, r)
		return
	}
	if s.call != nil {
		for _, l := range s.call.legs {
			if l.Party == r.Party {
				l.returned = s.now()
			}
		}
	}
	if s.rosterStale.Load() {
		s.syncRoster()
	}
	s.handle(r)
}

// OfferAgain has a leg sent a re-INVITE. The answer shows whether it is still there, and where its media is.
func (e wired) OfferAgain(id calls.LegID) {
	s := e.sessionOfLeg(id)
	if s == nil {
		return
	}
	s.post(func() {
		if l := s.leg(id); l != nil && l.connected() && !l.awaitsAnswer() && l.failed == nil {
			s.call.offerAgain(l)
		}
	})
}

func (e wired) SetUnreachable(unreachable func(calls.Party) bool) { e.unreachable = unreachable }

// boundParties returns a user's clients here: those that can be reached first, and otherwise the most
// recently authorised first.
func (e *Engine) boundParties(user calls.ID) []calls.Party {
	var reachable, others []calls.Party
	for _, c := range e.users.Clients(user) {
		switch {
		case c.Device == "":
		case e.unreachable(c.Party):
			others = append(others, c.Party)
		default:
			reachable = append(reachable, c.Party)
		}
	}
	return append(reachable, others...)
}
