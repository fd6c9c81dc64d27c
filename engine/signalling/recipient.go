package signalling

import (
	"cmp"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// The feature tags and service identifiers of TS 24.379 annex D and TS 24.282 annex B.
const (
	mcpttTag   = "+g.3gpp.mcptt"
	icsiTag    = "+g.3gpp.icsi-ref"
	mcpttICSI  = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	mcdataICSI = "urn:urn-7:3gpp-service.ims.icsi.mcdata"
	releaseCap = "*;+g.3gpp.mcptt.ambient-listening-call-release"
)

var (
	participantTags = ";" + mcpttTag + header.FeatureList(icsiTag, mcpttICSI)
	focusTags       = participantTags + ";isfocus"

	// The headers that ask for a client of the service (6.3.3.1.2 steps 2 to 4; TS 24.282 17.2.2).
	mcpttHeaders = []sip.Header{
		header.New("Accept-Contact", "*;"+mcpttTag+";require;explicit"),
		header.New("Accept-Contact", "*"+string(header.FeatureList(icsiTag, mcpttICSI))+";require;explicit"),
		header.New("P-Asserted-Service", mcpttICSI),
	}
	mcdataHeaders = []sip.Header{
		header.New("Accept-Contact", "*"+string(header.FeatureList(icsiTag, mcdataICSI))+";require;explicit"),
		header.New("P-Asserted-Service", mcdataICSI),
	}
)

func serviceHeaders(service body.Service, asserted calls.ID) []sip.Header {
	headers := mcpttHeaders
	if service == body.MCData {
		headers = mcdataHeaders
	}
	return append(slices.Grow(slices.Clip(headers), 8), identityHeader("P-Asserted-Identity", asserted))
}

func identityHeader(name string, id calls.ID) sip.Header {
	return header.New(name, header.Address{URI: string(id)}.String())
}

// A recipient is where a request goes: down a client's flow, or along a route.
type recipient struct {
	contact
	to      calls.ID
	device  dialog.Device // nil for another server
	trusted bool
	mode    calls.AnswerMode // a client's setting
}

// reach finds a party's client, or else the participating function that serves its user.
func (s *Server) reach(p calls.Party) (recipient, bool) {
	if p.Device != "" {
		c, ok := s.users.Client(p)
		ct := contactOf(c)
		return recipient{contact: ct, to: c.Identity, device: device{s, p}, trusted: s.config.trusts(ct.Flow), mode: c.AnswerMode}, ok && c.Contact != nil
	}
	if route := s.config.route(p.User); route != nil {
		return route.recipient(route.Identity), true
	}
	return recipient{}, false
}

// reachOwner finds the server that owns a group.
func (s *Server) reachOwner(group calls.ID) (recipient, bool) {
	if route := s.config.route(group); route != nil {
		return route.recipient(cmp.Or(route.GroupIdentity, route.Identity)), true
	}
	return recipient{}, false
}

// The server at the end of a route is trusted with the calls that we send it.
func (r *Route) recipient(identity calls.ID) recipient {
	return recipient{contact: contact{Flow: r.flow(), URI: string(identity)}, to: identity, trusted: true}
}

func (s *Server) newRequest(to recipient, from calls.ID, headers []sip.Header, parts ...body.Part) dialog.Request {
	return dialog.Request{
		Flow: to.Flow, URI: cmp.Or(to.URI, string(to.to)), Device: to.device,
		From: header.Address{URI: string(from)}, To: header.Address{URI: string(to.to)},
		Content: s.write(to.contact, headers, parts...),
	}
}

// send sends a request outside a dialog. Done, which may be nil, gets nil for a 2xx.
func (s *Server) send(method sip.RequestMethod, req dialog.Request, done func(*calls.Refusal)) {
	finish := func(r *calls.Refusal) {
		if r != nil {
			s.runtime.Log.Debug("a request of ours failed", "method", method, "to", req.To.URI, "refusal", r.Error())
		}
		if done != nil {
			done(r)
		}
	}
	err := s.agent.Send(method, req, func(res *sip.Response) {
		if res.IsSuccess() {
			finish(nil)
			return
		}
		parts, _ := split(res)
		info, _ := infoOf(parts)
		finish(refusalOf(res, passedContent(res, parts, info, true)))
	})
	if err != nil {
		finish(&calls.Refusal{Status: calls.ServerInternalError, Detail: err.Error()})
	}
}

// sendMessage sends a MESSAGE from the participating function, if the party can be reached.
func (s *Server) sendMessage(p calls.Party, headers []sip.Header, parts ...body.Part) {
	if to, ok := s.reach(p); ok {
		s.send(sip.MESSAGE, s.newRequest(to, s.config.Identities.Participating, headers, parts...), nil)
	}
}
