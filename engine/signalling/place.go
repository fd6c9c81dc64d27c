package signalling

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	maxPath = 8
	// maxUnauthorised bounds each of the two generations of registrations that have no service yet.
	maxUnauthorised = 1 << 14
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
func isProxied(req *sip.Request) bool { return firstVia(req) != req.Via() || header.Has(req, "Path") }

// firstVia returns the Via that the request's own sender wrote, which stands last.
func firstVia(req *sip.Request) *sip.ViaHeader {
	for _, h := range slices.Backward(req.Headers()) {
		if via, ok := h.(*sip.ViaHeader); ok {
			return via
		}
	}
	return req.Via()
}

// originOf names the host that first sent a request: by its own word, and by that of the proxy that it sent it to.
func originOf(req *sip.Request) string {
	via := firstVia(req)
	origin := strings.ToLower(via.Host)
	if received := via.Params.GetOr("received", via.Host); via != req.Via() && received != via.Host {
		origin += " at " + received
	}
	return origin[:min(len(origin), maxContactURI)]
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

// slot names a place in the table of registrations that have no service.
func (p *place) slot() string {
	return cmp.Or(p.key, p.contact.Flow.Remote.Addr().String()) + " " + string(p.identity) + " " + p.contact.Origin
}

// unauthorised holds the registrations that came with no token. A PUBLISH that brings one (7.3.3) makes a
// binding of its sender's. They are in memory only, and when the table is full the older half is forgotten.
type unauthorised struct {
	mu         sync.Mutex
	young, old map[string]place
}

func (u *unauthorised) get(slot string, now time.Time) (place, bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	p, ok := u.young[slot]
	if !ok {
		p, ok = u.old[slot]
	}
	if !ok || !p.contact.Registration.After(now) {
		return place{}, false
	}
	return p, true
}

func (u *unauthorised) put(p place) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.young == nil || len(u.young) >= maxUnauthorised {
		u.young, u.old = map[string]place{}, u.young
	}
	delete(u.old, p.slot())
	u.young[p.slot()] = p
}

func (u *unauthorised) remove(slot string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.young, slot)
	delete(u.old, slot)
}
