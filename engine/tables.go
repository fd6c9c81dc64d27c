package engine

import (
	"cmp"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/host"
)

func groupKey(id calls.ID) string    { return host.GroupPrefix + string(id) }
func callKey(id calls.CallID) string { return host.CallPrefix + string(id) }

// acquire returns a session, new if need be, and keeps it in the table until the caller's submit has run.
func (e *Engine) acquire(key string, kind sessionKind, group calls.ID) *session {
	e.mu.Lock()
	defer e.mu.Unlock()
	s := e.sessions[key]
	if s == nil {
		s = e.newSession(key, kind, group)
		e.sessions[key] = s
	}
	s.holders++
	return s
}

// dropIfUnheld takes an idle session out of the tables, unless a request is on its way to it.
func (e *Engine) dropIfUnheld(s *session) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if s.holders == 0 && e.sessions[s.key] == s {
		delete(e.sessions, s.key)
		e.composite = without(e.composite, s)
	}
}

func (e *Engine) session(key string) *session {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.sessions[key]
}

func (e *Engine) sessionOfCall(id calls.CallID) *session {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.calls[id]
}

func (e *Engine) sessionOfLeg(id calls.LegID) *session {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.legs[id]
}

// temporaryOf returns the temporary group in whose call one of our groups is, as a non-controlling function.
func (e *Engine) temporaryOf(group calls.ID) calls.ID {
	e.mu.Lock()
	defer e.mu.Unlock()
	if s := e.sessions[groupKey(group)]; s != nil {
		return s.temporary
	}
	return ""
}

func (e *Engine) route(leg calls.LegID, s *session) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.legs[leg] = s
}

func (e *Engine) unroute(leg calls.LegID) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.legs, leg)
}

// list adds a session to a user's entry in one of the tables, or takes it out once.
func (e *Engine) list(table map[calls.ID][]*session, user calls.ID, s *session, listed bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if listed {
		table[user] = append(table[user], s)
	} else if table[user] = without(table[user], s); len(table[user]) == 0 {
		delete(table, user)
	}
}

// groupCallsOf counts a user's group calls in other sessions than s, for N6.
func (e *Engine) groupCallsOf(user calls.ID, s *session) int {
	e.mu.Lock()
	defer e.mu.Unlock()
	n := 0
	for i, other := range e.busy[user] {
		if other != s && slices.Index(e.busy[user], other) == i {
			n++
		}
	}
	return n
}

// reachedOtherwise reports that a user has a leg in s's call by way of another server's part in it,
// as one who is a member of two constituents has.
func (e *Engine) reachedOtherwise(user calls.ID, s *session) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.ContainsFunc(e.busy[user], func(other *session) bool {
		return other != s && (s.kind == groupSession || other.kind == groupSession) &&
			cmp.Or(other.temporary, other.group) == cmp.Or(s.temporary, s.group)
	})
}

// stopListening releases the ambient calls, other than s, in which a user is listened to.
func (e *Engine) stopListening(user calls.ID, s *session, reason calls.ReleaseReason) {
	e.peers.Calling(user, reason)
	e.stopListeningHere(user, s, reason)
}

func (e *Engine) stopListeningHere(user calls.ID, s *session, reason calls.ReleaseReason) {
	e.mu.Lock()
	sessions := slices.Clone(e.listened[user])
	e.mu.Unlock()
	for _, ambient := range sessions {
		if ambient != s {
			ambient.post(func() { ambient.handle(calls.Terminate{Reason: reason}) })
		}
	}
}

// onUserChange passes a change of affiliation or binding to the groups that it may concern.
func (e *Engine) onUserChange(c participating.Change) {
	e.mu.Lock()
	sessions := slices.Clone(e.composite)
	if s := e.sessions[groupKey(c.Group)]; s != nil {
		sessions = append(sessions, s)
	}
	e.mu.Unlock()
	for _, s := range sessions {
		if !s.rosterStale.Swap(true) {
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
		if e.composite = without(e.composite, s); e.sessions[s.key] == s && (len(s.sources) > 1 || s.regroup != nil) {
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
		} else if e.signalling.Routes(user) {
			parties = append(parties, calls.Party{User: user})
		}
	}
	return parties
}

func without[T comparable](list []T, v T) []T {
	if i := slices.Index(list, v); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
