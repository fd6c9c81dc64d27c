package signalling

import (
	"cmp"
	"hash/crc32"
	"net/netip"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

const (
	// maxRegistration is the longest that we grant a client. A trusted peer gets what it asks for.
	maxRegistration = time.Hour
	maxContactURI   = 512
)

// register is a client's own REGISTER, or a trusted peer's third-party REGISTER (7.3.2).
func (r *request) register() *calls.Refusal {
	identity, refusal := addressOf(r.req, "To")
	if refusal != nil {
		return refusal
	}
	parts, refusal := split(r.req)
	if refusal != nil {
		return refusal
	}
	registrant, _ := addressOf(r.req, "From")
	_, wraps := parts.Find(body.SIPMessage)
	thirdParty := r.from.trusted && (wraps || registrant != identity)
	if wraps && !r.from.trusted {
		return &calls.Refusal{Status: calls.Forbidden, Detail: "only a trusted peer may send a third-party REGISTER"}
	}
	if parts, refusal = unwrap(parts); refusal != nil {
		return refusal
	}
	lifetime, refusal := registrationLifetime(r.req)
	if refusal != nil {
		return refusal
	}
	if !thirdParty {
		lifetime = min(lifetime, maxRegistration)
		refusal = only(parts, body.MCPTTInfo, body.MCDataInfo, body.MIKEY)
	}
	a := r.newAuthorisation(identity, thirdParty)
	a.contact.CallID = crc32.ChecksumIEEE([]byte(header.Get(r.req, "Call-ID")))
	a.contact.Registration = r.runtime.Clock.Now().Add(lifetime)
	// Only the binding of this flow, under this identity, is the sender's own to renew or remove.
	own := a.hasOld && a.old.Identity == identity
	switch query := !header.Has(r.req, "Contact") && !thirdParty; {
	case refusal != nil:
		return refusal
	case query && own:
		a.registered(a.old.Binding)
	case lifetime == 0 && own:
		r.users.Unbind(a.old.Party, r.onceStored(func() { r.reply(nil, header.New("Expires", "0")) }))
	case query || lifetime == 0:
		r.reply(nil, header.New("Expires", "0"))
	default:
		return a.register(parts, own)
	}
	return nil
}

func (a *authorisation) register(parts body.Parts, own bool) *calls.Refusal {
	if refusal := a.unprotect(parts); refusal != nil {
		return refusal
	}
	switch {
	case a.config.Auth.Open || !a.info.AccessToken.IsZero():
		return a.authorise(a.registered)
	case own && a.mikey == nil:
		a.bind(a.old.Binding, 0, a.registered)
	default: // 200, and no service
		a.registered(participating.Binding{Expires: a.contact.Registration})
	}
	return nil
}

// registered sends the 200, with the time that the binding has left (RFC 3261 10.3 step 8).
func (a *authorisation) registered(b participating.Binding) {
	left := maxRegistration
	if !b.Expires.IsZero() {
		left = b.Expires.Sub(a.runtime.Clock.Now())
	}
	seconds := header.FormatSeconds(max(left, 0))
	headers := []sip.Header{header.New("Expires", seconds)}
	if c, err := header.FirstAddress(a.req, "Contact"); err == nil {
		headers = append(headers, header.New("Contact", header.Address{URI: c.URI}.String()+";expires="+seconds))
	}
	a.reply(nil, headers...)
}

// newAuthorisation works out how the sender of a REGISTER or PUBLISH is recognised and reached.
func (r *request) newAuthorisation(identity calls.ID, thirdParty bool) *authorisation {
	flow, via := r.from.flow, r.req.Via()
	a := &authorisation{request: r, identity: identity, key: flowKey(flow), contact: contact{Flow: flow, URI: string(identity), ThirdParty: thirdParty}}
	if thirdParty {
		a.key = identityKey(identity)
		if flow.Protocol != transport.UDP { // the peer's connections come and go, so we dial where it listens
			port := uint16(cmp.Or(via.Port, sip.DefaultPort(string(flow.Protocol))))
			a.contact.Flow = transport.Flow{Protocol: flow.Protocol, Remote: netip.AddrPortFrom(flow.Remote.Addr(), port)}
		}
	} else {
		if c, err := header.FirstAddress(r.req, "Contact"); err == nil && len(c.URI) <= maxContactURI {
			if _, err := calls.ParseID(c.URI); err == nil {
				a.contact.URI = c.URI
			}
		}
		sentBy, err := netip.ParseAddr(strings.Trim(via.Host, "[]"))
		a.nat = err == nil && sentBy != flow.Remote.Addr() && !r.from.trusted
	}
	a.findOld()
	return a
}

func addressOf(req *sip.Request, name string) (calls.ID, *calls.Refusal) {
	address, err := header.FirstAddress(req, name)
	if err != nil {
		return "", malformed("a header", err)
	}
	id, err := calls.ParseID(address.URI)
	if err != nil {
		return "", malformed(name, err)
	}
	return id, nil
}

// unwrap returns the bodies of the client's own REGISTER, where a third-party REGISTER holds it
// (TS 24.229 5.4.1.7A). The response to it may be there too.
func unwrap(parts body.Parts) (body.Parts, *calls.Refusal) {
	for _, part := range parts {
		if part.Type != body.SIPMessage {
			continue
		}
		inner, err := transport.Parse(part.Data)
		if err != nil {
			return nil, malformed("the message/sip body", err)
		}
		if req, ok := inner.(*sip.Request); ok {
			return split(req)
		}
	}
	return parts, nil
}

func registrationLifetime(req *sip.Request) (time.Duration, *calls.Refusal) {
	lifetime, err := header.Seconds(req, "Expires", maxRegistration)
	if c, contactErr := header.FirstAddress(req, "Contact"); contactErr == nil && c.Params.Has("expires") {
		lifetime, err = header.ParseSeconds(c.Params.Get("expires"))
	}
	if err != nil {
		return 0, malformed("the expiry", err)
	}
	return lifetime, nil
}
