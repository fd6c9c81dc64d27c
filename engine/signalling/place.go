package signalling

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	maxPath      = 8
	hopSeparator = " from " // in an origin
)

// A place is where a REGISTER or a PUBLISH comes from: what a binding will say of how to reach its sender.
type place struct {
	identity calls.ID // the public user identity
	// key finds the binding in the table of flows. Behind a trusted proxy it is empty, as many share that flow.
	key     string
	contact contact // but for its credentials
	boot    string  // empty if no REGISTER of the device's own is known
	nat     bool
}

// placeOf reads where a request for an identity comes from.
func (r *request) placeOf(identity calls.ID, thirdParty bool) (place, *calls.Refusal) {
	flow, via := r.from.flow, r.req.Via()
	if own, found := r.flowBesideLargeRequest(identity); found && !thirdParty {
		flow = own
	}
	p := place{identity: identity, key: flowKey(flow), contact: contact{Flow: flow, URI: string(identity), ThirdParty: thirdParty}}
	peerPort := uint16(cmp.Or(via.Port, sip.DefaultPort(string(flow.Protocol))))
	if thirdParty {
		p.key = identityKey(identity)
		if flow.Protocol != transport.UDP { // the peer's connections come and go, so we dial where it listens
			p.contact.Flow = transport.Flow{Protocol: flow.Protocol, Remote: netip.AddrPortFrom(flow.Remote.Addr(), peerPort)}
		}
		return p, nil
	}
	if c, err := header.FirstAddress(r.req, "Contact"); err == nil {
		p.contact.URI = targetOf(c.URI, identity)
	}
	path, refusal := pathOf(r.req)
	p.contact.way = way{Origin: originOf(r.req), Path: path, Proxied: isProxied(r.req) || r.from.asserted != ""}
	if p.contact.Proxied && r.from.trusted {
		p.key, p.contact.PeerPort = "", peerPort
	}
	sentBy, err := netip.ParseAddr(strings.Trim(via.Host, "[]"))
	p.nat = err == nil && sentBy != flow.Remote.Addr() && !r.from.trusted
	return p, refusal
}

// flowBesideLargeRequest returns the UDP flow of a sender that has used TCP only for its request's size
// (RFC 3261 18.1.1). That is so if it has registered there, or if its Contact asks for UDP.
func (r *request) flowBesideLargeRequest(identity calls.ID) (transport.Flow, bool) {
	own, named := udpFlowInVia(r.from.flow, r.req)
	asked, _ := header.FirstAddress(r.req, "Contact")
	protocol := transport.Protocol(strings.ToLower(uriParams(asked.URI).Get("transport")))
	if !named || r.from.flow.Protocol != transport.TCP || protocol != "" && protocol != transport.UDP {
		return own, false
	}
	if _, taken := r.users.Bound(flowKey(r.from.flow)); taken || r.from.asserted != "" {
		return own, false
	}
	if c, taken := r.users.Bound(flowKey(own)); taken {
		return contactOf(c).Flow, r.from.bound && r.from.client.Party == c.Party
	}
	there := place{identity: identity, key: flowKey(own), contact: contact{way: way{Origin: originOf(r.req)}}}
	if registered, found := r.unauthorised.get(there.slot(), r.runtime.Clock.Now()); found {
		return registered.contact.Flow, !registered.nat
	}
	listens := slices.ContainsFunc(r.Endpoints(), func(e Endpoint) bool { return e.Transport == UDP })
	return own, protocol == transport.UDP && listens
}

// placeOfClient is where a bound client is.
func placeOfClient(c participating.Client) place {
	return place{identity: c.Identity, key: c.Flow, contact: contactOf(c), boot: c.Boot, nat: c.NAT}
}

func pathOf(req *sip.Request) ([]string, *calls.Refusal) {
	addresses, err := header.Addresses(req, "Path")
	if err != nil {
		return nil, malformed("a header", err)
	}
	var path []string
	for _, a := range addresses {
		path = append(path, a.String())
	}
	if len(path) > maxPath || len(strings.Join(path, "")) > maxContactText {
		return nil, malformed("Path", fmt.Errorf("more than %d entries or %d bytes", maxPath, maxContactText))
	}
	return path, nil
}

// isProxied reports a request that has passed a proxy.
func isProxied(req *sip.Request) bool { return len(earlierHops(req)) > 0 || header.Has(req, "Path") }

// earlierHops returns the Vias below the top one. The last should be the sender's own.
func earlierHops(req *sip.Request) (vias []*sip.ViaHeader) {
	for _, h := range req.Headers() {
		if via, ok := h.(*sip.ViaHeader); ok && via != req.Via() {
			vias = append(vias, via)
		}
	}
	return vias
}

// originOf names the host that first sent a request: by its own word, and by that of each proxy on the way.
// Every hop counts, since a sender can write another's Via below its own.
func originOf(req *sip.Request) string {
	var hops []string
	for _, via := range earlierHops(req) {
		hop := via.Host
		if received := via.Params.GetOr("received", via.Host); received != via.Host {
			hop += " at " + received
		}
		hops = append(hops, hop)
	}
	origin := strings.ToLower(cmp.Or(strings.Join(hops, hopSeparator), req.Via().Host))
	return origin[:min(len(origin), maxContactURI)]
}

// firstHop is the part of an origin that the sender itself has written, and the first proxy.
func firstHop(origin string) string {
	hops := strings.Split(origin, hopSeparator)
	return hops[len(hops)-1]
}

// bootOf stands for a Call-ID, which is a device's proof and so is neither stored nor shown.
func bootOf(callID string) string {
	sum := sha256.Sum256([]byte(callID))
	return hex.EncodeToString(sum[:12])
}

// isAtHost reports that a device was last at this place's host, whatever its port.
func (p *place) isAtHost(ct contact) bool {
	sameOrigin := !ct.Proxied || ct.Origin == p.contact.Origin
	return ct.Flow.Remote.Addr() == p.contact.Flow.Remote.Addr() && ct.Proxied == p.contact.Proxied && sameOrigin
}

// isSameWay reports that a device is reached as this place is.
func (p *place) isSameWay(ct contact) bool {
	return ct.Flow == p.contact.Flow && slices.Equal(ct.Path, p.contact.Path)
}

// slot names a place in the table of registrations that have no service.
func (p *place) slot() string {
	return cmp.Or(p.key, p.contact.Flow.Remote.Addr().String()) + " " + string(p.identity) + " " + p.contact.Origin
}
