package signalling

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
)

// alert takes an emergency alert or a cancellation to the group's controlling function, here or
// elsewhere (12.1.2.1), or another server's notice to our user (12.1.2.2).
func (r *request) alert() *calls.Refusal {
	group := r.info.RequestURI
	ours := r.engine.Owns(r.ctx, group)
	if to, _ := r.addressed(r.req); r.from.server && to == participatingFunction && !ours && r.info.CallingGroup != "" {
		return r.passToUser(body.MCPTT, r.info.RequestURI)
	}
	from := r.party(group)
	// A temporary group's controlling function names that group, and perhaps no user.
	vouched := r.from.server && ours && r.info.CallingGroup != "" && r.info.CallingGroup != group
	if from.User == "" && !vouched {
		return unknownUser()
	}
	content := callContent(r.from.identity(from.User), r.info, r.rememberLocation(from.User, r.parts))
	indications := indicationsOf(r.info)
	if owner, routed := r.reachOwner(group); routed && !ours && r.from.bound {
		d, refusal := r.engine.Documents(r.ctx, from.User)
		if refusal = cmp.Or(refusal, d.Profile.CheckForwarded(indications)); refusal != nil {
			return refusal
		}
		if indications.Alert == calls.False && !d.Profile.Rights.CancelAlert {
			indications.Alert, indications.OriginatedBy = calls.Absent, ""
		}
		info := indicate(contentInfo(content), indications)
		info.RequestURI, info.CallingUser = group, from.User
		r.send(sip.MESSAGE, r.newRequest(owner, r.config.Identities.Participating, serviceHeaders(body.MCPTT, content.Identity),
			info.Part(), contentPart(content, body.MCPTTLocation)), func(refusal *calls.Refusal) { r.reply(refusal) })
		return nil
	}
	r.askGroup(from, group, func(d calls.Documents) calls.Event {
		return calls.Alert{From: from, Group: group, Vouched: vouched, Indications: indications, Content: content, Documents: d}
	})
	return nil
}

// askGroup gives a group an event with its documents, and answers the MESSAGE with the group's calls.Reply.
func (r *request) askGroup(from calls.Party, group calls.ID, event func(calls.Documents) calls.Event) {
	if r.classify().owner == nil { // It would work alone, and reach the wrong node in a cluster.
		panic("a procedure that asks a group needs an owner in its row")
	}
	r.wired.Ask(r.ctx, from, group, func(refusal *calls.Refusal) { r.reply(refusal) }, event)
}

// passToUser is the terminating participating function's part: it gives another server's MESSAGE to our user's clients.
func (r *request) passToUser(service body.Service, user calls.ID) *calls.Refusal {
	devices := r.wired.Devices(user)
	if len(devices) == 0 {
		return unknownUser()
	}
	r.reply(nil)
	parts := contentParts(passedContent(r.req, r.parts, r.info, true))
	for _, p := range devices {
		r.sendMessage(p, serviceHeaders(service, r.serviceIdentity(service)), parts...)
	}
	return nil
}

func (s *Server) serviceIdentity(service body.Service) calls.ID {
	if service == body.MCData {
		return s.config.Identities.MCData
	}
	return s.config.Identities.Participating
}

// notice sends the MESSAGE of 6.3.3.1.11, or the receipt of 6.3.3.1.20.
func (s *Server) notice(n calls.Notice) {
	info := indicate(contentInfo(n.Content), n.Indications)
	info.CallingUser, info.CallingGroup = n.By, n.Group
	var location body.Part
	switch {
	case n.Receipt:
		if n.Indications.Alert != calls.Absent {
			info.AlertReceived = body.True
		}
		if n.Indications.Emergency != calls.Absent {
			info.EmergencyReceived = body.True
		}
	case n.Indications.Alert == calls.True:
		location = contentPart(n.Content, body.MCPTTLocation)
	}
	for _, p := range n.To {
		info.RequestURI = p.User
		s.sendMessage(p, serviceHeaders(body.MCPTT, s.config.Identities.Group), info.Part(), location)
	}
	for _, group := range n.Constituents {
		if owner, ok := s.reachOwner(group); ok {
			info.RequestURI = group
			from := s.config.Identities.Group
			s.send(sip.MESSAGE, s.newRequest(owner, from, serviceHeaders(body.MCPTT, from), info.Part(), location), nil)
		}
	}
}
