package signalling

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// A subscription is what those to affiliations and to conferences have in common. A device's is stored in
// its binding, so that it outlives the process that serves it.
type subscription struct {
	server *Server
	name   string // in the binding
	party  calls.Party
}

// keptSubscription is a subscription as it is stored.
type keptSubscription struct {
	Node    string               `json:"Node,omitempty"` // that serves it, in a cluster
	Dialog  dialog.NotifierState `json:"Dialog"`
	TupleID string               `json:"TupleID,omitempty"` // the filter of a subscription to affiliations
}

// The names of subscriptions in a binding begin with their event package.
const (
	presencePrefix   = "presence/"
	conferencePrefix = "conference/"
)

// terms returns those on which the subscription is served. What is stored of it is kept, with its dialog and this node's name.
func (u subscription) terms(tags header.Params, kept keptSubscription) dialog.Grant {
	s := u.server
	g := dialog.Grant{Contact: s.contactOn("mcptt", tags), Max: maxGranted, Device: s.deviceOf(u.party)}
	if g.Device == nil {
		return g
	}
	// While a write is open, another node's record may stand in for ours, and name the node that served it before.
	var writes atomic.Int32
	g.Keep = func(state dialog.NotifierState, stored func()) {
		writes.Add(1)
		kept.Node, kept.Dialog = s.nodeName(), state
		data, _ := json.Marshal(kept) // plain data
		// One that cannot be stored is served all the same.
		s.users.KeepSubscription(u.party, u.name, participating.Subscription{Expires: state.Until, State: data}, func(error) {
			writes.Add(-1)
			stored()
		})
	}
	if s.cluster != nil {
		g.Superseded = func() bool { return writes.Load() == 0 && u.superseded() }
	}
	return g
}

// stored returns the subscription as its binding has it, unless it has expired.
func (u subscription) stored() (kept keptSubscription, found bool) {
	c, _ := u.server.users.Client(u.party)
	record := c.Subscriptions[u.name]
	err := json.Unmarshal(record.State, &kept)
	return kept, err == nil && record.Expires.After(u.server.runtime.Clock.Now())
}

// superseded reports that another node serves the subscription now.
func (u subscription) superseded() bool {
	kept, found := u.stored()
	return found && kept.Node != u.server.nodeName()
}

// forget takes a subscription that has ended here out of its binding.
func (u subscription) forget() {
	c, _ := u.server.users.Client(u.party)
	if _, kept := c.Subscriptions[u.name]; kept && !u.superseded() {
		u.server.users.KeepSubscription(u.party, u.name, participating.Subscription{}, nil)
	}
}

// resumePresences takes over a device's subscriptions to its affiliations when it has turned to this node.
// The node that served them may be gone.
func (s *Server) resumePresences(p calls.Party) {
	if c, bound := s.users.Client(p); bound && s.cluster != nil {
		s.restorePresences(c, func(kept keptSubscription) bool { return kept.Node != s.nodeName() })
	}
}

// restorePresences serves those of a device's stored subscriptions to its affiliations that are chosen.
func (s *Server) restorePresences(c participating.Client, chosen func(keptSubscription) bool) {
	for _, name := range slices.Sorted(maps.Keys(c.Subscriptions)) {
		p := &presence{subscription: subscription{s, name, c.Party}}
		if !strings.HasPrefix(name, presencePrefix) {
			continue
		}
		if kept, found := p.stored(); found && chosen(kept) {
			p.filter.TupleID = kept.TupleID
			if _, err := s.agent.RestoreNotifier(kept.Dialog, p.grant(), p.bind); err != nil {
				s.runtime.Log.Warn("a subscription cannot be restored", "user", c.User, "error", err)
			}
		}
	}
}
