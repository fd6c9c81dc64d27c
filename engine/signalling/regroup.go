package signalling

import (
	"cmp"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/internal/format/body"
)

// maxTold bounds the other servers' regroups whose users here are remembered.
const maxTold = 1024

// regroup takes a MESSAGE that creates or removes a regroup, or that tells our users of another server's.
func (r *request) regroup() *calls.Refusal {
	part, _ := r.parts.Find(body.MCPTTRegroup)
	asked, err := body.ParseRegroup(part.Data)
	if err != nil {
		return malformed("the regroup body", err)
	}
	remove := asked.Action == body.Remove
	if to, _ := r.addressed(r.req); r.from.server && to == participatingFunction && (remove || len(asked.Users) > 0) {
		// A removal looks the same to a participating and to a non-controlling function, and we may be both.
		if refusal := r.passRegroupToUsers(asked); refusal != nil {
			return refusal
		}
		if !remove || !r.hasForeign(asked.ID) {
			r.reply(nil)
			return nil
		}
	}

	creator := r.party("").User
	foreign := r.from.server && (r.hasForeign(asked.ID) || r.config.route(asked.ID) != nil && !r.engine.Owns(r.ctx, asked.ID))
	if creator == "" && !foreign {
		return unknownUser()
	}
	info := r.info
	info.AccessToken, info.ClientID = body.Token{}, ""
	if !r.from.server {
		info = body.Info{CallingUser: creator, Organisation: info.Organisation, Extensions: info.Extensions}
	}
	r.engine.RequestRegroup(r.ctx, engine.RegroupRequest{Remove: remove, Vouched: foreign, Regroup: calls.Regroup{
		ID: asked.ID, Preconfigured: asked.Preconfigured, Groups: asked.Groups, Users: asked.Users, Creator: creator, Foreign: foreign,
		Content: &calls.Content{
			Identity: r.from.identity(creator), Headers: headersOf(r.req, "Accept-Contact", "Reject-Contact"),
			Bodies: []calls.Body{bodyOf(info.Part()), bodyOf(asked.Part())},
		},
	}}, func(refusal *calls.Refusal) {
		if refusal != nil {
			r.wired.Refused(refusal)
		}
		r.reply(refusal)
	})
	return nil
}

func (s *Server) hasForeign(id calls.ID) bool {
	return slices.ContainsFunc(s.engine.Regroups(), func(r calls.Regroup) bool { return r.ID == id && r.Foreign })
}

// passRegroupToUsers is the terminating participating function's part (16.2.2.4, 16.2.2.5).
func (r *request) passRegroupToUsers(notice body.Regroup) *calls.Refusal {
	r.mu.Lock()
	known, ok := r.told[notice.ID]
	users := slices.DeleteFunc(slices.Clone(notice.Users), func(user calls.ID) bool { return r.wired.Devices(user) == nil })
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(known, users))))
	switch {
	case notice.Action == body.Remove:
		users = all
		delete(r.told, notice.ID)
	case !ok && len(r.told) >= maxTold:
		r.mu.Unlock()
		return &calls.Refusal{Status: calls.ServerInternalError, Detail: "the table of other servers' regroups is full"}
	default:
		r.told[notice.ID] = all
	}
	r.mu.Unlock()

	content := &calls.Content{Identity: r.from.asserted, Headers: headersOf(r.req, "Accept-Contact", "Reject-Contact")}
	for _, user := range users {
		for _, p := range r.wired.Devices(user) {
			r.tellClient(p, r.regroupHeaders(content), r.info, notice)
		}
	}
	return nil
}

// tellClient gives a client its notice, which names no other user.
func (s *Server) tellClient(p calls.Party, headers []sip.Header, info body.Info, notice body.Regroup) {
	info.AccessToken, info.RequestURI, notice.Users = body.Token{}, p.User, nil
	s.sendMessage(p, headers, info.Part(), notice.Part())
}

// regroupHeaders are steps 7 b and g of 16.2.4.1. An administrator's regroup has no request to copy from.
func (s *Server) regroupHeaders(c *calls.Content) []sip.Header {
	identity := cmp.Or(contentIdentity(c), s.config.Identities.Group)
	if c == nil {
		return serviceHeaders(body.MCPTT, identity)
	}
	return append(contentHeaders(c), identityHeader("P-Asserted-Identity", identity))
}

// regroupBody is step 7 e: the body that was received, as far as it is more than the regroup itself says.
func regroupBody(r *calls.Regroup, removed bool) body.Regroup {
	received, _ := body.ParseRegroup(contentPart(r.Content, body.MCPTTRegroup).Data)
	b := body.Regroup{Action: body.Create, ID: r.ID, Preconfigured: r.Preconfigured, Groups: r.Groups, Extensions: received.Extensions}
	if removed {
		b.Action, b.Groups = body.Remove, nil
	}
	return b
}

// regroupNotice is step 7: one MESSAGE for each terminating participating function, with its users.
// For the users who are served here, we are that function.
func (s *Server) regroupNotice(n calls.RegroupNotice) {
	headers, info, notice := s.regroupHeaders(n.Regroup.Content), contentInfo(n.Regroup.Content), regroupBody(n.Regroup, n.Removed)
	var remote []calls.ID
	for _, p := range n.To {
		if p.Device != "" {
			s.tellClient(p, headers, info, notice)
		} else {
			remote = append(remote, p.User)
		}
	}
	for _, server := range byServer(remote, func(user calls.ID) (recipient, bool) { return s.reach(calls.Party{User: user}) }) {
		for users := range slices.Chunk(server.ids, body.MaxEntries) {
			if !n.Removed {
				notice.Users = users
			}
			s.send(sip.MESSAGE, s.newRequest(server.recipient, s.config.Identities.Group, headers, info.Part(), notice.Part()), nil)
		}
	}
}

// regroupOrder asks each server that owns some of the groups (16.2.3.1). Done gets the first refusal, once all have answered.
func (s *Server) regroupOrder(req calls.RegroupOrder, done func(*calls.Refusal)) {
	servers := byServer(req.Groups, s.reachOwner)
	if len(servers) == 0 {
		done(&calls.Refusal{Status: calls.NotFound, Detail: "no route leads to the groups"})
		return
	}
	answered := afterAll(len(servers), done)
	content := req.Regroup.Content
	for _, server := range servers {
		message := s.newRequest(server.recipient, s.config.Identities.Group, s.regroupHeaders(content),
			contentInfo(content).Part(), regroupBody(req.Regroup, req.Removed).Part())
		s.send(sip.MESSAGE, message, answered)
	}
}

type served struct {
	recipient
	ids []calls.ID
}

// byServer sorts users or groups by the server that they are reached at. Two routes may lead to one.
func byServer(ids []calls.ID, reach func(calls.ID) (recipient, bool)) (servers []served) {
	for _, id := range ids {
		to, ok := reach(id)
		if !ok {
			continue
		}
		i := slices.IndexFunc(servers, func(s served) bool { return s.to == to.to && s.Flow == to.Flow })
		if i < 0 {
			i, servers = len(servers), append(servers, served{recipient: to})
		}
		servers[i].ids = append(servers[i].ids, id)
	}
	return servers
}
