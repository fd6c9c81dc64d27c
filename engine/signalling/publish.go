package signalling

import (
	"cmp"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// maxGranted is the longest time that a 200 names. Some clients count it in milliseconds in 32 bits, and never
// refresh again if that overflows.
const maxGranted = 2_000_000 * time.Second

// A publication is a PUBLISH (RFC 3903).
type publication struct {
	*request
	op       participating.Publish
	lifetime time.Duration
}

// publishing reads what every PUBLISH has, and then runs one procedure.
func publishing(handle func(*publication) *calls.Refusal) func(*request) *calls.Refusal {
	return func(r *request) *calls.Refusal {
		lifetime, err := header.Seconds(r.req, "Expires", time.Hour)
		if err != nil {
			return malformed("a header", err)
		}
		p := &publication{request: r, lifetime: lifetime, op: participating.Publish{
			Publication: participating.Publication{ETag: r.runtime.IDs.Token(), Expires: r.runtime.Clock.Now().Add(lifetime)},
			IfMatch:     header.Get(r.req, "SIP-If-Match"), Remove: lifetime == 0,
		}}
		if lifetime == header.MaxSeconds { // which stands for no limit (7.2.1A)
			p.op.Expires = time.Time{}
		}
		return handle(p)
	}
}

func (p *publication) unknown() *calls.Refusal { return cmp.Or(p.checkSender(), p.unknownEvent()) }

// document returns the part that is published. Without one, the request is a refresh or a removal.
func (p *publication) document(t body.MediaType) (data []byte, _ *calls.Refusal) {
	if part, ok := p.parts.Find(t); ok {
		return part.Data, nil
	}
	if refusal := only(p.parts, body.MCPTTInfo); refusal != nil {
		return nil, refusal
	}
	if p.op.IfMatch == "" && !p.op.Remove {
		return nil, lacking(string(t) + " body, and no SIP-If-Match")
	}
	p.op.Refresh = true
	return nil, nil
}

func (p *publication) published(err error) {
	p.onceStored(func() {
		if p.from.bound {
			p.resumePresences(p.from.client.Party)
		}
		p.reply(nil, header.New("SIP-ETag", p.op.ETag), header.New("Expires", header.FormatSeconds(min(p.lifetime, maxGranted))))
	})(err)
}

// settings is a PUBLISH of service settings, with service authorisation (7.3.3) or without (7.3.4).
func (p *publication) settings() *calls.Refusal {
	if to, _ := p.addressed(p.req); to != participatingFunction {
		return cmp.Or(p.checkSender(), &calls.Refusal{Status: calls.NotFound, Detail: "settings go to the participating function"})
	}
	if !p.from.bound && p.config.Auth.Open { // where only a REGISTER binds
		return unknownUser()
	}
	parts, refusal := split(p.req)
	if refusal != nil {
		return refusal
	}
	a, refusal := p.newAuthorisation()
	if refusal != nil {
		return refusal
	}
	if refusal := a.unprotect(parts); refusal != nil {
		return refusal
	}
	mode, refusal := p.answerMode()
	set := func(b participating.Binding) { p.users.SetAnswerMode(b.Party, mode, p.op, p.published) }
	switch user := p.info.RequestURI; {
	case refusal != nil:
		return refusal
	case !p.config.Auth.Open && !p.info.AccessToken.IsZero():
		return a.authorise(a.keepRegistration, set)
	case !p.from.bound, user != "" && user != p.from.client.User: // 7.3.4 step 4
		return unknownUser()
	}
	if refusal := a.checkKey(p.from.client.User); refusal != nil {
		return refusal
	}
	newName := p.info.ClientID != "" && p.from.client.ClientID == ""
	newSignature := len(a.credentials.Signatures) > len(p.from.contact.Signatures)
	if a.mikey == nil && !newName && !newSignature {
		set(p.from.client.Binding)
		return nil
	}
	a.place, a.device, a.proved = placeOfClient(p.from.client), p.from.client, true // the same binding, with what is new
	return a.renew(func(place) {}, set)
}

// newAuthorisation works out where the sender of a PUBLISH is. Its registration says so, and for how long, if
// it has one: that of a binding, or one that has no service yet.
func (p *publication) newAuthorisation() (*authorisation, *calls.Refusal) {
	from, refusal := addressOf(p.req, "From")
	if refusal != nil {
		return nil, refusal
	}
	identities := []calls.ID{from}
	if p.from.bound {
		identities = []calls.ID{p.from.client.Identity}
	} else if p.from.asserted != "" { // What is registered is as a rule a SIP URI, which sorts before a tel URI.
		identities = slices.Sorted(slices.Values(identitiesIn(p.req, "P-Asserted-Identity")))
	}
	at, registered := p.registrationOf(identities)
	switch {
	case registered:
	case p.from.bound && !p.from.contact.Registration.IsZero():
		at = placeOfClient(p.from.client)
	default:
		at, refusal = p.placeOf(identities[0], p.from.asserted != "")
	}
	a := &authorisation{request: p.request, place: at, named: at.contact.Contacts}
	a.holder, a.held = p.users.Bound(at.key)
	if p.from.bound && a.held && a.holder.Party == p.from.client.Party {
		a.prove(p.from.client)
	}
	return a, refusal
}

// registrationOf finds the sender's registration that has no service yet: its own, or a third party's.
func (p *publication) registrationOf(identities []calls.ID) (place, bool) {
	for _, thirdParty := range []bool{false, true} {
		for _, identity := range identities {
			at, _ := p.placeOf(identity, thirdParty && p.from.asserted != "")
			if registered, found := p.unauthorised.get(at.slot(), p.runtime.Clock.Now()); found {
				return registered, true
			}
		}
	}
	return place{}, false
}

// keepRegistration is for a device that moves by PUBLISH alone. Its registration runs on, at the new place.
func (a *authorisation) keepRegistration(before place) {
	if a.contact.Registration.IsZero() && before.identity == a.identity {
		was := before.contact
		a.contact.Registration, a.contact.Instance, a.contact.CallID, a.contact.CSeq = was.Registration, was.Instance, was.CallID, was.CSeq
		a.boot = before.boot
	}
}

func (p *publication) answerMode() (calls.AnswerMode, *calls.Refusal) {
	data, refusal := p.document(body.PoCSettings)
	if data == nil {
		return "", refusal
	}
	settings, err := body.ParseSettings(data)
	if err != nil {
		return "", malformed("the settings", err)
	}
	own, _ := settings.For(cmp.Or(p.info.ClientID, p.from.client.ClientID, p.from.client.Device))
	return map[body.AnswerMode]calls.AnswerMode{body.Automatic: calls.Auto, body.Manual: calls.Manual}[own.AnswerMode], nil
}
