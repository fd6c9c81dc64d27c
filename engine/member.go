package engine

import (
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/host"
)

// member is the engine as a node of a cluster sees it.
type member struct{ *Engine }

// alone are the peers of an engine that has none.
type alone struct{}

func (alone) Agreed() error                         { return nil }
func (alone) InEmergency(calls.ID) bool             { return false }
func (alone) Calling(calls.ID, calls.ReleaseReason) {}

func (m member) SetPeers(p host.Peers) { m.peers = p }

func (m member) Adopt(key string, record []byte) error {
	resume, err := m.loadSession(key, record, true)
	if err == nil {
		resume()
	}
	return err
}

func (m member) Holds(key string) bool { return m.session(key) != nil }

func (m member) Disown(ctx context.Context, key string) error {
	_, err := m.giveUp(ctx, key, false)
	return err
}

func (m member) HandOver(ctx context.Context, key string) (bool, error) {
	return m.giveUp(ctx, key, true)
}

func (m member) giveUp(ctx context.Context, key string, inOrder bool) (bool, error) {
	s := m.session(key)
	if s == nil {
		return true, nil
	}
	given := true
	err := m.visit(ctx, []*session{s}, func(s *session) {
		if given = !inOrder || s.steady(); given {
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
		return l.Phase != legReleased && (l.Phase != legConnected || l.Dialog == nil || l.deaf)
	})
}

// abandon takes a session out of this engine, without a word to its parties.
func (s *session) abandon() {
	e := s.engine
	s.shutDown()
	if c := s.call; c != nil {
		for _, l := range c.sortedLegs() {
			e.forgetLeg(l.ID)
		}
		c.unlist()
	}
	s.call, s.waiting, s.holds = nil, nil, 0
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.sessions, s.key)
	e.composite = without(e.composite, s)
}

func (m member) Summarise(value []byte) (host.Summary, error) {
	var r struct {
		Call *struct {
			Call    calls.CallID `json:"Call"`
			Ambient calls.Audit  `json:"Ambient"`
		} `json:"Call"`
		Emergency bool `json:"Emergency"`
	}
	if err := json.Unmarshal(value, &r); err != nil || r.Call == nil {
		return host.Summary{Emergency: r.Emergency}, err
	}
	return host.Summary{Call: r.Call.Call, ListenedTo: r.Call.Ambient.Subject, Emergency: r.Emergency}, nil
}

func (m member) LoadUser(key string, record []byte) error {
	return m.users.Load(calls.ID(key[len(host.UserPrefix):]), record)
}

func (m member) LoadRegroups(records map[string][]byte) error {
	var table calls.Regroups
	for _, key := range slices.Sorted(maps.Keys(records)) {
		if err := loadRegroups(&table, key, records[key]); err != nil {
			return err
		}
	}
	m.regroupsMu.Lock()
	before := m.regroups
	m.regroups = table
	old, now := before.All(), table.All()
	m.regroupsMu.Unlock()

	in := func(list []*calls.Regroup, id calls.ID) bool {
		return slices.ContainsFunc(list, func(r *calls.Regroup) bool { return r.ID == id })
	}
	for _, r := range old {
		if !in(now, r.ID) {
			m.tell(groupKey(r.ID), calls.Dissolved{})
		}
	}
	for _, r := range now {
		if !in(old, r.ID) {
			m.regrouped(r)
		}
	}
	return nil
}

func (m member) StopListening(user calls.ID, reason calls.ReleaseReason) {
	m.stopListeningHere(user, nil, reason)
}

// ownedAs returns the group in whose session a user's request to a group is handled, or "" if it needs none.
func (e *Engine) ownedAs(ctx context.Context, user, group calls.ID) calls.ID {
	if e.owns(ctx, group) {
		return group
	}
	return e.constituentOf(ctx, user, group)
}
