package signalling

import (
	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

// maxListed keeps a notification within a SIP message. A larger call gives its count, and its first users.
const maxListed = 200

// A conference is a subscription to who is in a call (10.1.3.4, RFC 4575). Its fields are guarded by server.mu.
type conference struct {
	subscription
	id calls.LegID
	// in is the SUBSCRIBE, until the first state comes and it is accepted.
	in          *dialog.Incoming
	notifier    *dialog.Notifier // set when in is cleared, or by restoreConference
	state       calls.Conference // the last that the engine sent
	unsubscribe func()           // set when Engine.Subscribe returns, which may be after the end
	abandoned   bool             // set for good when its call has left this node
}

func (s *Server) newConference(id calls.LegID, p calls.Party) *conference {
	return &conference{subscription: subscription{s, conferencePrefix + string(id), p}, id: id}
}

func (c *conference) grant() dialog.Grant { return c.terms(focusTags, keptSubscription{}) }

func (c *conference) bind(*dialog.Notifier) dialog.Source { return c }

func (r *request) subscribeConference() *calls.Refusal {
	_, call := r.addressed(r.req)
	c := r.newConference(calls.LegID(r.runtime.IDs.Token()), r.party(r.info.RequestURI))
	c.in = r.in
	r.mu.Lock()
	r.conferences[c.id] = c
	r.mu.Unlock()
	unsubscribe := r.engine.Subscribe(r.ctx, calls.Subscribe{Subscription: c.id, From: c.party, Group: r.info.RequestURI, Call: call},
		func(refusal *calls.Refusal) {
			if refusal != nil {
				c.Ended(dialog.Ending{})
				r.reply(refusal)
			}
		})
	r.mu.Lock()
	c.unsubscribe = unsubscribe
	over := r.conferences[c.id] == nil
	r.mu.Unlock()
	if over {
		unsubscribe()
	}
	return nil
}

func (s *Server) notifyConference(state calls.Conference) {
	for i, id := range state.Subscriptions {
		s.mu.Lock()
		c := s.conferences[id]
		if c == nil {
			c = s.restoreConference(id, state.Subscribers[i], state.Group)
		}
		var err error
		if c != nil {
			err = c.update(state)
		}
		s.mu.Unlock()
		if err != nil { // the SUBSCRIBE has been refused
			c.Ended(dialog.Ending{})
		}
	}
}

// restoreConference takes up a subscription that an earlier process or another node served, if it is stored.
// It needs mu.
func (s *Server) restoreConference(id calls.LegID, p calls.Party, group calls.ID) *conference {
	c := s.newConference(id, p)
	c.unsubscribe = func() { s.wired.Unsubscribe(group, id) }
	kept, found := c.stored()
	if !found {
		return nil
	}
	var err error
	c.notifier, err = s.agent.RestoreNotifier(kept.Dialog, c.grant(), c.bind)
	if err != nil {
		s.runtime.Log.Warn("a subscription cannot be restored", "user", p.User, "error", err)
		return nil
	}
	s.conferences[id] = c
	return c
}

// abandonConference leaves a subscription to the node that has its call now.
func (s *Server) abandonConference(id calls.LegID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.conferences[id]; c != nil && c.notifier != nil {
		c.abandoned = true
		c.notifier.Abandon()
	}
}

func (c *conference) update(state calls.Conference) (err error) {
	c.state = state
	if in := c.in; in != nil {
		c.in = nil
		c.notifier, err = in.Subscribe(c.grant(), c.bind)
	} else if c.notifier != nil && !state.Final {
		c.notifier.Changed()
	}
	if c.notifier != nil && state.Final {
		c.notifier.End("noresource")
	}
	return err
}

// Notification implements dialog.Source (6.3.3.4).
func (c *conference) Notification(bool) dialog.Content {
	c.server.mu.Lock()
	users := c.state.Participants
	state := body.Conference{Entity: c.state.Group, Version: c.notifier.Version(), UserCount: uint32(len(users))}
	c.server.mu.Unlock()
	for _, user := range users[:min(len(users), maxListed)] {
		state.Users = append(state.Users, body.ConferenceUser{ID: user, Endpoints: []body.Endpoint{{Entity: string(user), Status: body.Connected}}})
	}
	return c.server.writeTo(c.party, state.Part())
}

// Ended implements dialog.Source.
func (c *conference) Ended(dialog.Ending) {
	c.server.mu.Lock()
	abandoned := c.abandoned
	c.server.mu.Unlock()
	if !abandoned { // first, or a notification that is on its way would restore it
		c.forget()
	}
	c.server.mu.Lock()
	delete(c.server.conferences, c.id)
	unsubscribe := c.unsubscribe
	c.server.mu.Unlock()
	if unsubscribe != nil && !abandoned {
		unsubscribe()
	}
}
