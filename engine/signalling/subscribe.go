package signalling

import (
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

// maxPresences bounds the subscriptions to one user's affiliations. A new one ends the oldest.
const maxPresences = 16

// subscribing checks what every SUBSCRIBE has, and then runs one procedure.
func subscribing(handle func(*request) *calls.Refusal) func(*request) *calls.Refusal {
	return func(r *request) *calls.Refusal {
		if refusal := r.open(); refusal != nil {
			return refusal
		}
		if refusal := only(r.parts, body.MCPTTInfo, body.SimpleFilter); refusal != nil {
			return refusal
		}
		return handle(r)
	}
}

// A presence is a client's subscription to its own user's affiliations (9.2.2.2.4).
type presence struct {
	subscription
	filter   body.Filter
	notifier *dialog.Notifier
	pid      string // of the last PUBLISH; guarded by server.mu
}

func (r *request) subscribePresence() *calls.Refusal {
	if !r.from.bound {
		return unknownUser()
	}
	p := &presence{subscription: subscription{r.Server, presencePrefix + r.runtime.IDs.Token(), r.from.client.Party}}
	if part, ok := r.parts.Find(body.SimpleFilter); ok {
		var err error
		p.filter, err = body.ParseFilter(part.Data)
		if err != nil {
			return malformed("the filter", err)
		}
	}
	// After an error the request has been refused.
	_, _ = r.in.Subscribe(p.grant(), p.bind)
	return nil
}

func (p *presence) grant() dialog.Grant {
	return p.terms(participantTags, keptSubscription{TupleID: p.filter.TupleID})
}

func (p *presence) bind(n *dialog.Notifier) dialog.Source {
	s := p.server
	s.mu.Lock()
	defer s.mu.Unlock()
	p.notifier = n
	all := s.presences[p.party.User]
	all = append(all, p)
	if len(all) > maxPresences {
		all[0].notifier.End("rejected")
		all = all[1:]
	}
	s.presences[p.party.User] = all
	return p
}

// Notification implements dialog.Source (9.2.2.2.5).
func (p *presence) Notification(bool) dialog.Content {
	s := p.server
	s.mu.Lock()
	state := body.Presence{Entity: p.party.User, PID: p.pid}
	s.mu.Unlock()
	for _, c := range s.users.Clients(p.party.User) {
		tuple := body.Tuple{ID: nameOf(c)}
		for _, group := range c.Groups {
			tuple.Affiliations = append(tuple.Affiliations, body.Affiliation{Group: group, Status: body.Affiliated, Expires: c.Affiliation.Expires})
		}
		if c.Device != "" && (p.filter.TupleID == "" || p.filter.TupleID == tuple.ID) {
			state.Tuples = append(state.Tuples, tuple)
		}
	}
	return s.writeTo(p.party, state.Part())
}

// writeTo is write for a NOTIFY, whose subscriber may have lost its binding, and with it its key.
func (s *Server) writeTo(p calls.Party, part body.Part) dialog.Content {
	c, bound := s.users.Client(p)
	if !bound && p.Device != "" {
		return dialog.Content{}
	}
	return s.write(contactOf(c), nil, part)
}

// Ended implements dialog.Source.
func (p *presence) Ended(dialog.Ending) {
	p.forget()
	s := p.server
	s.mu.Lock()
	defer s.mu.Unlock()
	user := p.party.User
	s.presences[user] = slices.DeleteFunc(s.presences[user], func(o *presence) bool { return o == p })
	if len(s.presences[user]) == 0 {
		delete(s.presences, user)
	}
}

// notifyPresence answers a PUBLISH with a NOTIFY, even if it changed nothing.
func (s *Server) notifyPresence(user calls.ID, pid string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.presences[user] {
		p.pid = pid
		p.notifier.Changed()
	}
}

func (s *Server) presenceChanged(c participating.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.presences[c.Party.User] {
		if c.Group == "" && !c.Added && p.party == c.Party {
			p.notifier.End("noresource")
		} else {
			p.notifier.Changed()
		}
	}
}
