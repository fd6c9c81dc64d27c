package signalling

import (
	"context"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// A membership is one of our users in one group of another server's.
type membership struct{ user, group calls.ID }

// ownerNews is what has happened to a membership since its open PUBLISH was sent.
type ownerNews struct {
	changed bool          // set by any change, so that another PUBLISH follows
	added   []calls.Party // the clients that have affiliated, each once
}

// tellOwner passes our user's affiliation on to the server that owns the group (9.2.2.2.6). A PUBLISH waits for
// the response to the one before (RFC 3903 4), or the owner could apply them in the wrong order.
func (s *Server) tellOwner(c participating.Change) {
	if _, routed := s.reachOwner(c.Group); !routed || c.Party.Device == "" {
		return
	}
	s.partners.Post(func() {
		if s.engine.Owns(context.Background(), c.Group) {
			return
		}
		m := membership{c.Party.User, c.Group}
		news, open := s.publishing[m]
		news.changed = true
		if c.Added && !slices.Contains(news.added, c.Party) {
			news.added = append(news.added, c.Party)
		}
		if open {
			s.publishing[m] = news
		} else {
			s.publishToOwner(m, news.added)
		}
	})
}

// tellOwnersAgain publishes a device's affiliations anew. An owner then invites it to a call that it has lost,
// and tells it of what stands.
func (s *Server) tellOwnersAgain(p calls.Party) {
	client, _ := s.users.Client(p)
	for _, group := range client.Groups {
		s.tellOwner(participating.Change{Party: p, Group: group})
	}
}

// publishToOwner sends what holds now. Added are the clients whose affiliation the owner has yet to accept.
func (s *Server) publishToOwner(m membership, added []calls.Party) {
	tuple, expires := body.Tuple{ID: string(m.user)}, "0"
	var unconfirmed []calls.Party
	for _, client := range s.users.Clients(m.user) {
		if !slices.Contains(client.Groups, m.group) {
			continue
		}
		tuple.Affiliations = append(tuple.Affiliations, body.Affiliation{Client: nameOf(client)})
		expires = header.FormatSeconds(header.MaxSeconds)
		if slices.Contains(added, client.Party) {
			unconfirmed = append(unconfirmed, client.Party)
		}
	}
	to, _ := s.reachOwner(m.group) // tellOwner has found the route
	from := s.config.Identities.Participating
	headers := append(serviceHeaders(body.MCPTT, from), header.New("Event", "presence"), header.New("Expires", expires))
	req := s.newRequest(to, from, headers,
		body.Info{RequestURI: m.group, CallingUser: m.user}.Part(), body.Presence{Entity: m.group, Tuples: []body.Tuple{tuple}}.Part())
	s.publishing[m] = ownerNews{}
	s.send(sip.PUBLISH, req, func(refusal *calls.Refusal) {
		if refusal == nil {
			unconfirmed = nil
		}
		s.partners.Post(func() { s.ownerResponded(m, unconfirmed) })
	})
}

// ownerResponded ends a PUBLISH. Refused are the clients whose new affiliation it has failed to bring about.
func (s *Server) ownerResponded(m membership, refused []calls.Party) {
	news := s.publishing[m]
	delete(s.publishing, m)
	if news.changed {
		s.publishToOwner(m, slices.Concat(refused, news.added))
		return
	}
	for _, p := range refused { // The user must not believe in an affiliation that the owner does not know of.
		s.users.SetAffiliated(p, m.group, false, nil)
	}
}
