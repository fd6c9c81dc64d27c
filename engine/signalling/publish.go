package signalling

import (
	"cmp"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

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
		p.reply(nil, header.New("SIP-ETag", p.op.ETag), header.New("Expires", header.FormatSeconds(p.lifetime)))
	})(err)
}

// settings is a PUBLISH of service settings, with service authorisation (7.3.3) or without (7.3.4).
func (p *publication) settings() *calls.Refusal {
	if to, _ := p.addressed(p.req); to != participatingFunction {
		return cmp.Or(p.checkSender(), &calls.Refusal{Status: calls.NotFound, Detail: "settings go to the participating function"})
	}
	identity, refusal := addressOf(p.req, "From")
	if refusal != nil {
		return refusal
	}
	if p.from.bound {
		identity = p.from.client.Identity
	} else if p.config.Auth.Open { // where only a REGISTER binds
		return unknownUser()
	}
	parts, refusal := split(p.req)
	if refusal != nil {
		return refusal
	}
	a := p.newAuthorisation(cmp.Or(p.from.asserted, identity), p.from.asserted != "")
	if old := p.from.contact; p.from.bound && !old.Registration.IsZero() { // the registration says where it is, and for how long
		a.contact, a.nat = old, p.from.client.NAT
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
		return a.authorise(set)
	case !p.from.bound, user != "" && user != p.from.client.User: // 7.3.4 step 4
		return unknownUser()
	}
	if refusal := a.checkKey(p.from.client.User); refusal != nil {
		return refusal
	}
	if a.mikey != nil { // a new key, for the same binding
		a.bind(p.from.client.Binding, 0, set)
	} else {
		set(p.from.client.Binding)
	}
	return nil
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
	own, _ := settings.For(cmp.Or(p.info.ClientID, p.from.client.Device))
	return map[body.AnswerMode]calls.AnswerMode{body.Automatic: calls.Auto, body.Manual: calls.Manual}[own.AnswerMode], nil
}
