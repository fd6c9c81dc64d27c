package signalling

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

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

// proxiedKey is for a device behind a trusted proxy. It is found by its identity, and never by this.
func proxiedKey(p calls.Party) string { return "proxied " + string(p.User) + " " + p.Device }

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
	if partner && from.asserted != "" && from.bound && from.contact.Flow.Remote.Addr() != flow.Remote.Addr() {
		from = sender{flow: flow, trusted: true, asserted: from.asserted} // it copies an identity from a request of ours
	}
	toController := to != participatingFunction && to != sessionIdentity
	// A server always asserts an identity, so what is relayed without one is a client's.
	fromClient := s.relaysForClient(flow, req) || len(earlierHops(req)) > 0 && from.asserted == ""
	from.server = !from.bound && (partner || from.trusted && toController && !fromClient)
	return from
}

// relaysForClient reports a request that an edge proxy has passed on. Anyone may have sent it there, so the
// proxy's trust does not make it a server's.
func (s *Server) relaysForClient(flow transport.Flow, req *sip.Request) bool {
	_, isEdge := s.edgeProxies.Load(flow.Remote.Addr())
	return isEdge && len(earlierHops(req)) > 0
}

// noteEdgeProxy remembers the trusted proxy that a device has registered through, if any.
func (s *Server) noteEdgeProxy(c participating.Client) {
	if c.Flow == proxiedKey(c.Party) {
		s.edgeProxies.Store(contactOf(c).Flow.Remote.Addr(), struct{}{})
	}
}

func (s *Server) bindingOf(flow transport.Flow, req *sip.Request) sender {
	from := sender{flow: flow, trusted: s.config.trusts(flow)}
	if from.trusted {
		for _, id := range identitiesIn(req, "P-Asserted-Identity") {
			from.client, from.bound = s.assertedClient(id, req)
			if from.bound {
				from.asserted = id
				return from
			}
			from.asserted = cmp.Or(from.asserted, id)
		}
	}
	if from.asserted != "" {
		return from
	}
	if c, found := s.clientOn(flow, req); found {
		from.client, from.bound = c, true
	} else if from.trusted && isProxied(req) {
		from.client, from.bound = s.proxiedClient(flow, req)
	}
	return from
}

// clientOn finds the one device on a flow.
func (s *Server) clientOn(flow transport.Flow, req *sip.Request) (participating.Client, bool) {
	if c, found := s.users.Bound(flowKey(flow)); found {
		return c, contactOf(c).admits(req, c.Binding)
	}
	own, named := udpFlowInVia(flow, req)
	c, found := s.users.Bound(flowKey(own))
	if !named || !found || c.NAT {
		return participating.Client{}, false
	}
	ct := contactOf(c)
	return c, !ct.Proxied && ct.isOriginOf(req) && claimsToBe(req, c.Binding) && (!header.Has(req, "Contact") || ct.hasContactOf(req))
}

// udpFlowInVia is for a device on UDP that sends a large request by TCP (RFC 3261 18.1.1). Its Via then names
// its UDP flow, unless a NAT is between, behind which anyone could say the same.
func udpFlowInVia(flow transport.Flow, req *sip.Request) (own transport.Flow, named bool) {
	via, host := req.Via(), flow.Remote.Addr()
	sentBy, _ := netip.ParseAddr(strings.Trim(via.Host, "[]"))
	own = transport.Flow{Protocol: transport.UDP, Remote: netip.AddrPortFrom(host, uint16(cmp.Or(via.Port, sip.DefaultUdpPort))), Node: flow.Node}
	return own, flow.Protocol != transport.UDP && !isProxied(req) && sentBy == host.WithZone("")
}

// isOriginOf is true of any request for a binding of release 1, which has no origin.
func (c contact) isOriginOf(req *sip.Request) bool {
	return c.Origin == "" || c.Origin == originOf(req)
}

// admits reports whether a request on a device's flow is that device's. Where others may send on the flow, it
// must name the device's user, and behind a proxy come from the device's host. Elsewhere its claims do not count.
func (c contact) admits(req *sip.Request, b participating.Binding) bool {
	if c.ThirdParty {
		return true
	}
	sameOrigin := c.isOriginOf(req)
	switch {
	case c.Proxied || isProxied(req):
		return sameOrigin && claimsToBe(req, b)
	case c.Shared || !sameOrigin: // A NAT may have given the port to another host.
		return claimsToBe(req, b)
	}
	return true
}

// hasContactOf reports a request whose Contact has the user, host and port of one that the device has registered.
func (c contact) hasContactOf(req *sip.Request) bool {
	given := identitiesIn(req, "Contact")
	return slices.ContainsFunc(append([]registeredContact{{URI: c.URI}}, c.Contacts...), func(own registeredContact) bool {
		id, _ := calls.ParseID(own.URI)
		return slices.Contains(given, id)
	})
}

// assertedClient finds the client of an identity that a trusted peer asserts. Of several behind a proxy, it is
// the one that the request's Contact or Via names.
func (s *Server) assertedClient(identity calls.ID, req *sip.Request) (participating.Client, bool) {
	if c, found := s.users.Bound(identityKey(identity)); found {
		return c, true
	}
	return likeliest(s.behindProxy(identity), req)
}

// proxiedClient is assertedClient for a trusted proxy that asserts nothing. The request must then come by the
// way that the device's REGISTER did.
func (s *Server) proxiedClient(flow transport.Flow, req *sip.Request) (participating.Client, bool) {
	var devices []participating.Client
	for _, id := range claimedIdentities(req) {
		for _, c := range s.behindProxy(id) {
			if ct := contactOf(c); ct.Flow.Remote.Addr() == flow.Remote.Addr() && ct.Origin == originOf(req) {
				devices = append(devices, c)
			}
		}
	}
	return likeliest(devices, req)
}

// likeliest picks the sender's device by its Contact, then by all the hops of its Via, and then by the first of them.
func likeliest(devices []participating.Client, req *sip.Request) (participating.Client, bool) {
	if len(devices) == 0 {
		return participating.Client{}, false
	}
	origin := originOf(req)
	score := func(c participating.Client) (n int) {
		ct := contactOf(c)
		if ct.hasContactOf(req) {
			n += 4
		}
		if ct.Origin == origin {
			n += 2
		}
		if firstHop(ct.Origin) == firstHop(origin) {
			n++
		}
		return n
	}
	best := slices.MaxFunc(devices, func(a, b participating.Client) int { return cmp.Compare(score(a), score(b)) })
	// The sender has moved, or is a further device that is not bound. A guess could change another's affiliations.
	if score(best) == 0 && (len(devices) > 1 || req.Method == sip.PUBLISH && len(earlierHops(req)) > 0) {
		return participating.Client{}, false
	}
	return best, true
}

// behindProxy returns the devices that have registered an identity through a trusted proxy.
func (s *Server) behindProxy(identity calls.ID) []participating.Client {
	return slices.DeleteFunc(s.users.Registered(identity), func(c participating.Client) bool { return c.Flow != proxiedKey(c.Party) })
}

// IsAssertedForAnother implements dialog.Device. A peer may assert an alias that we do not know, so only another user's counts.
func (d device) IsAssertedForAnother(flow transport.Flow, req *sip.Request) bool {
	if !d.server.config.trusts(flow) {
		return false
	}
	var users []calls.ID
	for _, id := range identitiesIn(req, "P-Asserted-Identity") {
		for _, c := range d.server.users.Registered(id) {
			users = append(users, c.User)
		}
	}
	return len(users) > 0 && !slices.Contains(users, d.party.User)
}

// claimsToBe reports whether a request says that it is from a binding's user.
func claimsToBe(req *sip.Request, b participating.Binding) bool {
	claimed := claimedIdentities(req)
	return slices.Contains(claimed, b.Identity) || slices.Contains(claimed, b.User)
}

// claimedIdentities returns whom a request says that it is from, by the header that says so best.
func claimedIdentities(req *sip.Request) []calls.ID {
	for _, name := range []string{"P-Asserted-Identity", "P-Preferred-Identity"} {
		if header.Has(req, name) {
			return identitiesIn(req, name)
		}
	}
	return identitiesIn(req, "From")
}

// identitiesIn returns the identities in a field. One that cannot be read names nobody.
func identitiesIn(req *sip.Request, name string) (ids []calls.ID) {
	addresses, _ := header.Addresses(req, name)
	for _, a := range addresses {
		if id, err := calls.ParseID(a.URI); err == nil {
			ids = append(ids, id)
		}
	}
	return ids
}

// identity is the public user identity that we can assert for the sender. A client that registers
// here chose its own address of record, so it is known by its MCPTT ID.
func (from sender) identity(user calls.ID) calls.ID { return cmp.Or(from.asserted, user) }

func unknownUser() *calls.Refusal {
	return &calls.Refusal{Status: calls.NotFound, Warning: warning.UserUnknown}
}
