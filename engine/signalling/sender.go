package signalling

import (
	"cmp"
	"context"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func flowKey(f transport.Flow) string {
	return string(f.Protocol) + " " + f.Remote.String() + " " + strconv.FormatUint(f.Conn, 10)
}

func identityKey(public calls.ID) string { return "asserted " + string(public) }

// A sender is who a request is believed to come from.
type sender struct {
	flow    transport.Flow
	trusted bool
	// asserted is a trusted peer's P-Asserted-Identity.
	asserted calls.ID
	// server says that a trusted peer is believed about a user who has no binding here.
	server  bool
	bound   bool
	client  participating.Client
	contact contact
}

func (s *Server) identify(flow transport.Flow, req *sip.Request) sender {
	from := s.bindingOf(flow, req)
	if from.bound {
		from.contact = contactOf(from.client)
	}
	// An IMS core vouches for P-Asserted-Identity, but passes its users' XML on unread. So where those
	// users can reach, only a server that a route leads to is believed about anyone else.
	to, _ := s.addressed(req)
	partner := from.trusted && s.config.routesTo(flow)
	if partner && from.contact.ThirdParty && from.contact.Flow.Remote.Addr() != flow.Remote.Addr() {
		from = sender{flow: flow, trusted: true, asserted: from.asserted} // it copies an identity from a request of ours
	}
	from.server = !from.bound && (partner || from.trusted && to != participatingFunction && to != sessionIdentity)
	return from
}

func (s *Server) bindingOf(flow transport.Flow, req *sip.Request) sender {
	from := sender{flow: flow, trusted: s.config.trusts(flow)}
	if from.trusted {
		identities, _ := header.Addresses(req, "P-Asserted-Identity") // one that cannot be read asserts nothing
		for _, a := range identities {
			id, err := calls.ParseID(a.URI)
			if err != nil {
				continue
			}
			if from.client, from.bound = s.users.Bound(identityKey(id)); from.bound {
				from.asserted = id
				return from
			}
			from.asserted = cmp.Or(from.asserted, id)
		}
	}
	if from.asserted == "" {
		from.client, from.bound = s.users.Bound(flowKey(flow))
	}
	return from
}

// identity is the public user identity that we can assert for the sender. A client that registers
// here chose its own address of record, so it is known by its MCPTT ID.
func (from sender) identity(user calls.ID) calls.ID { return cmp.Or(from.asserted, user) }

func unknownUser() *calls.Refusal {
	return &calls.Refusal{Status: calls.NotFound, Warning: warning.UserUnknown}
}

// A function is what a Request-URI addresses.
type function int

const (
	unallocated function = iota
	participatingFunction
	groupFunction
	privateFunction
	ambientFunction
	sessionIdentity
)

// addressed tells which function a request is for. An identity may also be written with an IP address
// for its host. A session identity is a call's ID at our address.
func (s *Server) addressed(req *sip.Request) (function, calls.CallID) {
	id, _ := calls.ParseID(req.Recipient.String())
	_, err := netip.ParseAddr(strings.Trim(req.Recipient.Host, "[]"))
	is := func(identity calls.ID) bool {
		return id == identity || err == nil && strings.HasPrefix(string(identity), "sip:"+req.Recipient.User+"@")
	}
	const callIDLength = 24
	switch ids, user := s.config.Identities, req.Recipient.User; {
	case is(ids.Participating), is(ids.MCData):
		return participatingFunction, ""
	case is(ids.Group):
		return groupFunction, ""
	case is(ids.Private):
		return privateFunction, ""
	case is(ids.Ambient):
		return ambientFunction, ""
	case len(user) == callIDLength && strings.Trim(user, "0123456789abcdef") == "":
		return sessionIdentity, calls.CallID(user)
	}
	return unallocated, ""
}

// A request is one from outside any dialog, with what is known of it so far.
type request struct {
	*Server
	ctx  context.Context
	in   *dialog.Incoming // nil for an INVITE
	req  *sip.Request
	from sender

	parts body.Parts
	info  body.Info
}

// checkSender lets a trusted peer address any function, and a bound client the participating one.
func (r *request) checkSender() *calls.Refusal {
	switch to, _ := r.addressed(r.req); {
	case !r.from.server && !r.from.bound:
		return unknownUser()
	case to == unallocated: // 6.3.7.1
		return &calls.Refusal{Status: calls.NotFound, Detail: "the public service identity is not allocated"}
	case !r.from.trusted && to != participatingFunction && to != sessionIdentity:
		return &calls.Refusal{Status: calls.Forbidden, Detail: "only a trusted peer may address a controlling function"}
	}
	return nil
}

// party is the client that a request about a group comes from. It is zero if a peer names nobody.
func (r *request) party(group calls.ID) calls.Party {
	if r.from.bound {
		return r.from.client.Party
	}
	user := r.info.CallingUser
	if to, _ := r.addressed(r.req); user == "" && to != participatingFunction {
		user = r.from.asserted
	}
	// A user who has affiliated here stays the same client, whichever way its request came.
	for _, c := range r.users.Clients(user) {
		if slices.Contains(c.Groups, group) {
			return c.Party
		}
	}
	return calls.Party{User: user}
}
