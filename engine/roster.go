package engine

import (
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
)

// onUserChange passes a change of affiliation or binding to the groups that it may concern.
func (e *Engine) onUserChange(c participating.Change) {
	if c.Renewed { // No roster changes. The front end says what it means, by Returned.
		return
	}
	_, bound := e.users.Client(c.Party)
	for _, s := range e.sessionsOfGroups(c.Group) {
		if !bound && c.Party.Device != "" {
			s.noteUnbound(c.Party)
		}
		queued := s.rosterStale.Swap(true)
		if !queued {
			s.post(s.syncRoster)
		}
	}
	if c.Added && !c.Loaded {
		e.noticeNewcomer(c)
	}
}

// use takes what a request's look-ups found out about the group, and brings its roster up to date.
func (s *session) use(f found) {
	if s.kind != groupSession {
		return
	}
	if f.Group != nil {
		s.sources, s.regroup = f.sources, f.regroup
		e := s.engine
		e.mu.Lock()
		e.composite = without(e.composite, s)
		if e.sessions[s.key] == s && (len(s.sources) > 1 || s.regroup != nil) {
			e.composite = append(e.composite, s)
		}
		e.mu.Unlock()
	}
	s.syncRoster()
}

func (s *session) syncRoster() {
	s.rosterStale.Store(false)
	roster := s.engine.users.Affiliated(s.sources...)
	if s.regroup != nil {
		for _, p := range s.engine.partiesOf(s.regroup.Users) {
			if !slices.Contains(roster, p) {
				roster = append(roster, p)
			}
		}
	}
	// A client that has lost its binding has lost its legs. If it is back already, it is a newcomer all the same.
	unbound := s.takeUnbound()
	if slices.ContainsFunc(roster, func(p calls.Party) bool { return unbound[p] }) {
		s.setRoster(slices.DeleteFunc(slices.Clone(roster), func(p calls.Party) bool { return unbound[p] }))
	}
	s.setRoster(roster)
}

func (s *session) noteUnbound(p calls.Party) {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	if s.unbound == nil {
		s.unbound = map[calls.Party]bool{}
	}
	s.unbound[p] = true
}

func (s *session) takeUnbound() map[calls.Party]bool {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	taken := s.unbound
	s.unbound = nil
	return taken
}

func (s *session) setRoster(roster []calls.Party) {
	if s.roster == nil || !slices.Equal(roster, s.roster) {
		s.roster = append([]calls.Party{}, roster...) // never nil, which is for a roster that the core has not had
		s.handle(calls.Affiliated{Parties: s.roster})
	}
}

// partiesOf returns the clients of some users, here or at other servers.
func (e *Engine) partiesOf(users []calls.ID) (parties []calls.Party) {
	for _, user := range users {
		if bound := e.boundParties(user); bound != nil {
			parties = append(parties, bound...)
		} else if e.canReach(user) {
			parties = append(parties, calls.Party{User: user})
		}
	}
	return parties
}
