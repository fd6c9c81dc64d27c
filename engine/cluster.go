package engine

import (
	"context"
	"maps"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/stored"
	"github.com/isfocus/mcptt/engine/internal/wiring"
)

// alone are the peers of an engine that has none.
type alone struct{}

func (alone) Agreed() error                         { return nil }
func (alone) InEmergency(calls.ID) bool             { return false }
func (alone) Calling(calls.ID, calls.ReleaseReason) {}
func (alone) Disowned(calls.LegID)                  {}

func (e wired) SetPeers(p wiring.Peers) { e.peers = p }

func (e wired) Adopt(key string, record []byte) error {
	resume, err := e.loadSession(key, record, true)
	if err == nil {
		resume()
	}
	return err
}

func (e wired) Holds(key string) bool { return e.session(key) != nil }

func (e wired) Disown(ctx context.Context, key string) error {
	_, err := e.giveUp(ctx, key, false)
	return err
}

func (e wired) HandOver(ctx context.Context, key string) (bool, error) {
	return e.giveUp(ctx, key, true)
}

func (e wired) giveUp(ctx context.Context, key string, inOrder bool) (bool, error) {
	s := e.session(key)
	if s == nil {
		return true, nil
	}
	given := true
	err := e.visit(ctx, []*session{s}, func(s *session) {
		given = !inOrder || s.steady()
		if given {
			s.dirty = inOrder
			s.abandon()
		}
	})
	return err == nil && given, err
}

// steady reports that another node could go on from the session's record, and lose no leg.
func (s *session) steady() bool {
	if s.holds > 0 {
		return false
	}
	return s.call == nil || !slices.ContainsFunc(s.call.sortedLegs(), func(l *leg) bool {
		return !l.state.Is(removed) && (!l.state.Is(active) || l.Dialog == nil)
	})
}

// abandon takes a session out of this engine, without a word to its parties.
func (s *session) abandon() {
	e := s.engine
	s.shutDown()
	if c := s.call; c != nil {
		for _, l := range c.sortedLegs() {
			e.peers.Disowned(l.ID)
		}
		c.unindex()
	}
	if g, ok := s.core.(*calls.Group); ok {
		for _, id := range g.Subscriptions() {
			e.peers.Disowned(id)
		}
	}
	s.call = nil
	s.waiting, s.holds = nil, 0
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.sessions, s.key)
	e.composite = without(e.composite, s)
}

func (e wired) LoadUser(key string, record []byte) error {
	return e.users.Load(calls.ID(key[len(stored.UserPrefix):]), record)
}

func (e wired) LoadRegroups(records map[string][]byte) error {
	var table calls.Regroups
	for _, key := range slices.Sorted(maps.Keys(records)) {
		if err := loadRegroups(&table, key, records[key]); err != nil {
			return err
		}
	}
	e.regroupsMu.Lock()
	before := e.regroups
	e.regroups = table
	old, now := before.All(), table.All()
	e.regroupsMu.Unlock()

	in := func(list []*calls.Regroup, id calls.ID) bool {
		return slices.ContainsFunc(list, func(r *calls.Regroup) bool { return r.ID == id })
	}
	for _, r := range old {
		if !in(now, r.ID) {
			e.tell(stored.GroupKey(r.ID), calls.Dissolved{})
		}
	}
	for _, r := range now {
		if !in(old, r.ID) {
			e.regrouped(r)
		}
	}
	return nil
}

func (e wired) StopListening(user calls.ID, reason calls.ReleaseReason) {
	e.stopListeningHere(user, nil, reason)
}
