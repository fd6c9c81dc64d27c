package signalling

import (
	"cmp"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine/participating"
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
			from.client, from.bound = s.users.Bound(identityKey(id))
			if from.bound {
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
