package signalling

import (
	"cmp"
	"errors"
	"hash/crc32"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// maxRegistration is the longest that we grant a client. A third-party REGISTER gets what it asks for.
const maxRegistration = time.Hour

// A registration is a REGISTER, as it is worked through (RFC 3261 10.3, TS 24.379 7.3.2).
type registration struct {
	*authorisation
	update contactUpdate
}

// register is a client's own REGISTER, or a trusted peer's third-party REGISTER.
func (r *request) register() *calls.Refusal {
	g, parts, refusal := r.readRegistration()
	if refusal != nil {
		return refusal
	}
	g.recognise()
	if g.held && g.contact.Proxied && g.holder.Identity != g.identity {
		return sharedFlow()
	}
	g.recogniseSignature(parts)
	adds := len(g.update.added) > 0
	if g.proved && !adds {
		g.credentials.noteSignature(signatureOf(parts, g.credentials.Key))
		return g.remove(g.device)
	}
	if refusal := g.unprotect(parts); refusal != nil {
		return refusal
	}
	switch hasToken := g.config.Auth.Open || !g.info.AccessToken.IsZero(); {
	case hasToken && adds:
		return g.unlessLate(g.verifiedUser, g.authorise)
	case hasToken:
		return g.removeForUser()
	case g.proved && g.mikey == nil:
		return g.unlessLate(func() calls.ID { return g.device.User }, g.renew)
	}
	return g.registerWithoutService()
}

func (r *request) readRegistration() (*registration, body.Parts, *calls.Refusal) {
	identity, refusal := addressOf(r.req, "To")
	if refusal != nil {
		return nil, nil, refusal
	}
	parts, refusal := split(r.req)
	if refusal != nil {
		return nil, nil, refusal
	}
	registrant, _ := addressOf(r.req, "From")
	_, wraps := parts.Find(body.SIPMessage)
	fromCore := r.from.trusted && !r.relaysForClient(r.from.flow, r.req)
	if wraps && !fromCore {
		return nil, nil, &calls.Refusal{Status: calls.Forbidden, Detail: "only a trusted peer may send a third-party REGISTER"}
	}
	thirdParty := fromCore && (wraps || registrant != identity)
	at, refusal := r.placeOf(identity, thirdParty)
	if refusal != nil {
		return nil, nil, refusal
	}
	g := &registration{authorisation: &authorisation{request: r, place: at}}
	if thirdParty {
		parts, refusal = g.readThirdParty(parts)
	} else {
		refusal = g.readOwn(parts)
	}
	return g, parts, refusal
}

func (g *registration) readOwn(parts body.Parts) (refusal *calls.Refusal) {
	if g.from.asserted != "" && !slices.Contains(identitiesIn(g.req, "P-Asserted-Identity"), g.identity) {
		return &calls.Refusal{Status: calls.Forbidden, Detail: "the REGISTER is for another identity than the one that is asserted"}
	}
	g.update, refusal = readContacts(g.req, g.runtime.Clock.Now(), maxRegistration)
	callID := header.Get(g.req, "Call-ID")
	g.boot, g.named = bootOf(callID), g.update.named()
	g.contact.CallID, g.contact.CSeq = crc32.ChecksumIEEE([]byte(callID)), g.req.CSeq().SeqNo
	g.contact.Instance = g.update.instance()
	return cmp.Or(refusal, only(parts, body.MCPTTInfo, body.MCDataInfo, body.MIKEY))
}

// readThirdParty returns the bodies of the client's own REGISTER, where a third-party REGISTER holds it
// (TS 24.229 5.4.1.7A). Its Contact is the core's, so it says only whether the identity is registered.
func (g *registration) readThirdParty(parts body.Parts) (body.Parts, *calls.Refusal) {
	now := g.runtime.Clock.Now()
	update, refusal := readContacts(g.req, now, header.MaxSeconds)
	if refusal != nil {
		return nil, refusal
	}
	if lifetime, _ := header.Seconds(g.req, "Expires", maxRegistration); !header.Has(g.req, "Contact") && lifetime > 0 {
		update.added = []registeredContact{{URI: string(g.identity), Expires: now.Add(lifetime)}}
	}
	g.update = contactUpdate{added: update.added[:min(len(update.added), 1)], removesAll: len(update.added) == 0}
	g.contact.CallID = crc32.ChecksumIEEE([]byte(header.Get(g.req, "Call-ID")))
	for _, part := range parts {
		if part.Type != body.SIPMessage {
			continue
		}
		inner, err := transport.Parse(part.Data)
		if err != nil {
			return nil, malformed("the message/sip body", err)
		}
		if req, ok := inner.(*sip.Request); ok { // The response to it may be there too.
			g.boot = bootOf(header.Get(req, "Call-ID"))
			return split(req)
		}
	}
	return parts, nil
}

// settle adds the request's Contacts to those that were registered before. Those of another place, or of an
// earlier life, lead nowhere now.
func (g *registration) settle(before place) {
	if g.contact.ThirdParty {
		g.contact.Contacts, g.contact.Registration = g.update.added, g.update.added[0].Expires
		g.boot = cmp.Or(g.boot, before.boot)
		return
	}
	var bound []registeredContact
	if before.boot == g.boot && g.isSameWay(before.contact) {
		bound = before.contact.registered()
	}
	g.contact.setContacts(g.update.apply(bound, g.runtime.Clock.Now()), g.identity)
	g.contact.Instance = cmp.Or(g.contact.Instance, before.contact.Instance)
}

// remove is a REGISTER that adds no Contact, and so moves nothing. A device is unbound with its last Contact.
// Even * removes only the sender's own: one radio's start-up must not log off the user's other.
func (g *registration) remove(c participating.Client) *calls.Refusal {
	if refusal := g.checkOrder(c); refusal != nil {
		return refusal
	}
	ct := contactOf(c)
	bound := ct.registered()
	left := g.update.apply(bound, g.runtime.Clock.Now())
	newSignature := g.proved && g.device.Party == c.Party && len(g.credentials.Signatures) > len(ct.Signatures)
	if newSignature {
		ct.Signatures = g.credentials.Signatures
	}
	query := len(g.named) == 0 && !g.update.removesAll
	switch removesNone := query || len(left) > 0 && len(left) == len(bound); {
	case removesNone && newSignature:
		g.store(c.Binding, ct, 0, g.registered)
	case removesNone:
		g.registered(c.Binding)
	case len(left) == 0:
		g.users.Unbind(c.Party, g.onceStored(func() { g.registered(participating.Binding{Party: c.Party}) }))
	default:
		ct.setContacts(left, c.Identity)
		g.store(c.Binding, ct, 0, g.registered)
	}
	return nil
}

// removeForUser is remove for a device that only its user's token vouches for.
func (g *registration) removeForUser() *calls.Refusal {
	claims, refusal := g.verify()
	if refusal != nil {
		return refusal
	}
	if c, found := g.findDevice(g.users.Clients(claims.MCPTTID), g.info.ClientID); found && c.Identity == g.identity {
		return g.remove(c)
	}
	return g.registerWithoutService()
}

// registerWithoutService is a REGISTER that proves nothing. It is what comes before a PUBLISH with a token, so
// it is accepted, but for the refresh of a device that has moved: a 200 would tell that one that all is well.
func (g *registration) registerWithoutService() *calls.Refusal {
	now := g.runtime.Clock.Now()
	before, repeated := g.unauthorised.get(g.slot(), now)
	if len(g.update.added) > 0 {
		g.settle(before)
		g.doubtHolder()
	} else if left := g.update.apply(before.contact.Contacts, now); len(left) > 0 {
		g.place = before
		g.contact.setContacts(left, g.identity)
	}
	if len(g.contact.Contacts) == 0 {
		g.unauthorised.remove(g.slot())
		g.reply(nil, header.New("Expires", "0"))
		return nil
	}
	g.unauthorised.put(g.place)
	for _, c := range g.users.Registered(g.identity) {
		// A client that brings its token by PUBLISH needs a 200 first. It has been told once, and is starting afresh.
		startsAfresh := repeated && before.boot == g.boot && contactOf(c).ByPublish
		if g.hasCallIDOf(c) && !g.contact.ThirdParty && !startsAfresh {
			return g.failed(errors.New("a device has moved to another host, and must bring its token"))
		}
	}
	g.reply(nil, append(g.listing(g.contact, g.contact.Registration), g.warn("registered with no service until a token comes"))...)
	return nil
}

// registered sends the 200 to a device. It lists what is bound to the identity: the device's own Contacts, and
// then one for each other device of its user's (RFC 3261 10.3 step 8).
func (g *registration) registered(b participating.Binding) {
	headers := g.listing(contactOf(participating.Client{Binding: b}), b.Expires)
	for _, c := range g.users.Registered(g.identity) {
		if ct := contactOf(c); c.User == b.User && c.Party != b.Party && !ct.ThirdParty && !g.contact.ThirdParty && ct.URI != "" {
			for _, other := range ct.registered()[:min(len(ct.registered()), 1)] {
				if g.config.Auth.Open { // where the instance would let the sender take that device's place
					other.Instance, other.RegID = "", ""
				}
				headers = append(headers, other.header(g.timeLeft(other, c.Expires)))
			}
		}
	}
	g.reply(nil, headers...)
}

// listing returns the headers that describe one registration, which ends no later than limit.
func (g *registration) listing(ct contact, limit time.Time) []sip.Header {
	contacts := contactUpdate{}.apply(ct.registered(), g.runtime.Clock.Now())
	if len(contacts) == 0 {
		return []sip.Header{header.New("Expires", "0")}
	}
	headers := []sip.Header{header.New("Expires", header.FormatSeconds(g.timeLeft(contacts[0], limit)))}
	for _, c := range contacts {
		headers = append(headers, c.header(g.timeLeft(c, limit)))
	}
	for _, hop := range ct.Path {
		headers = append(headers, header.New("Path", hop)) // RFC 3327 5.3
	}
	if g.usesOutbound(contacts[0]) {
		headers = append(headers, header.New("Require", "outbound"))
	}
	return headers
}

func (g *registration) timeLeft(c registeredContact, limit time.Time) time.Duration {
	end := c.Expires
	if !limit.IsZero() && limit.Before(end) {
		end = limit
	}
	return end.Sub(g.runtime.Clock.Now())
}

// usesOutbound is RFC 5626 6. It has the client send keep-alives, which only a first hop that knows them answers.
func (g *registration) usesOutbound(c registeredContact) bool {
	answered := !g.contact.Proxied && g.config.UserAgent == nil
	if hop, err := header.FirstAddress(g.req, "Path"); err == nil {
		answered = uriParams(hop.URI).Has("ob")
	}
	return answered && c.Instance != "" && c.RegID != "" && !g.contact.ThirdParty && header.HasToken(g.req, "Supported", "outbound")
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
