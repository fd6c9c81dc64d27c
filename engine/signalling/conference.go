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
	server *Server
	id     calls.LegID
	party  calls.Party
	// in is the SUBSCRIBE, until the first state comes and it is accepted.
	in          *dialog.Incoming
	notifier    *dialog.Notifier // set when in is cleared
	state       calls.Conference // the last that the engine sent
	version     uint32           // counts the notifications
	unsubscribe func()           // set when Engine.Subscribe returns, which may be after the end
}

func (r *request) subscribeConference() *calls.Refusal {
	_, call := r.addressed(r.req)
	c := &conference{server: r.Server, id: calls.LegID(r.runtime.IDs.Token()), party: r.party(r.info.RequestURI), in: r.in}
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
	for _, id := range state.Subscriptions {
		s.mu.Lock()
		c := s.conferences[id]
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

func (c *conference) update(state calls.Conference) (err error) {
	c.state = state
	if in := c.in; in != nil {
		c.in = nil
		grant := dialog.Grant{Contact: c.server.contactOn("mcptt", focusTags)}
		c.notifier, err = in.Subscribe(grant, func(*dialog.Notifier) dialog.Source { return c })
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
	c.version++
	users := c.state.Participants
	state := body.Conference{Entity: c.state.Group, Version: c.version, UserCount: uint32(len(users))}
	c.server.mu.Unlock()
	for _, user := range users[:min(len(users), maxListed)] {
		state.Users = append(state.Users, body.ConferenceUser{ID: user, Endpoints: []body.Endpoint{{Entity: string(user), Status: body.Connected}}})
	}
	return c.server.writeTo(c.party, state.Part())
}

// Ended implements dialog.Source.
func (c *conference) Ended(dialog.Ending) {
	c.server.mu.Lock()
	delete(c.server.conferences, c.id)
	unsubscribe := c.unsubscribe
	c.server.mu.Unlock()
	if unsubscribe != nil {
		unsubscribe()
	}
}
