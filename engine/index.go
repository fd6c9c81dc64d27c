package engine

import (
	"cmp"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
)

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

// sessionsOfGroups returns the sessions that an affiliation to any of some groups may concern.
func (e *Engine) sessionsOfGroups(groups ...calls.ID) []*session {
	e.mu.Lock()
	defer e.mu.Unlock()
	sessions := slices.Clone(e.composite)
	for _, group := range groups {
		if s := e.sessions[stored.GroupKey(group)]; s != nil && !slices.Contains(e.composite, s) {
			sessions = append(sessions, s)
		}
	}
	return sessions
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

func (s *session) constituentNow() calls.ID {
	s.engine.mu.Lock()
	defer s.engine.mu.Unlock()
	return s.constituent
}

// temporaryOf returns the temporary group in whose call one of our groups is, as a non-controlling function.
func (e *Engine) temporaryOf(group calls.ID) calls.ID {
	e.mu.Lock()
	defer e.mu.Unlock()
	if s := e.sessions[stored.GroupKey(group)]; s != nil {
		return s.temporary
	}
	return ""
}

func (e *Engine) indexLeg(leg calls.LegID, s *session) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.legs[leg] = s
}

func (e *Engine) unindexLeg(leg calls.LegID) {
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
		return
	}
	table[user] = without(table[user], s)
	if len(table[user]) == 0 {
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

func without[T comparable](list []T, v T) []T {
	if i := slices.Index(list, v); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
