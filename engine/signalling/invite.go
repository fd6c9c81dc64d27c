package signalling

import (
	"cmp"
	"context"
	"strings"

	"github.com/emiago/sipgo/sip"
	"go.opentelemetry.io/otel/propagation"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// onInvite turns an initial INVITE into the engine's event.
func (s *Server) onInvite(d *dialog.Dialog, req *sip.Request) dialog.Handler {
	r := &request{Server: s, ctx: context.Background(), req: req, from: s.identify(d.Flow(), req)}
	if r.from.trusted {
		r.ctx = propagation.TraceContext{}.Extract(r.ctx, propagation.MapCarrier{
			"traceparent": header.Get(req, "traceparent"), "tracestate": header.Get(req, "tracestate"),
		})
	}
	l := s.newLeg(calls.LegID(s.runtime.IDs.Token()), r.from.trusted)
	in, refusal := r.readInvite()
	in.Leg, in.Refused = l.id, cmp.Or(r.checkSender(), refusal)
	if in.Refused == nil && in.Caller.User == "" {
		in.Refused = unknownUser()
	}
	remote, refusal := l.remote(d.Flow(), r.parts)
	in.Refused = cmp.Or(in.Refused, refusal)

	// A stranger costs no look-up and no mailbox, unless its attempt is one that must be audited.
	if stranger := !r.from.server && !r.from.bound; stranger && in.Kind != calls.AmbientListening {
		s.wired.Refused(in.Refused)
		d.Reject(int(in.Refused.Status), s.refusal(contact{}, in.Refused))
		return dialog.Defaults{}
	}
	l.User, l.Focus = in.Caller.User, !in.Terminating && in.Temporary == ""
	if r.from.bound {
		l.Party = in.Caller
	}
	_ = s.addLeg(l, func() (*dialog.Dialog, error) { return d, nil }) // it has no way to fail
	taken := false
	defer func() {
		if !taken { // after a panic, the dialog ends with no handler to hear of it
			s.removeLeg(l)
		}
	}()
	s.engine.Invite(r.ctx, in, remote)
	taken = true
	return l
}

// readInvite returns as much of the INVITE as it could read, even with a refusal.
func (r *request) readInvite() (calls.Invite, *calls.Refusal) {
	refusal := r.read()
	if refusal == nil {
		refusal = only(r.parts, body.SDP, body.MCPTTInfo, body.ResourceLists)
	}
	info := r.info
	in := calls.Invite{
		Kind: calls.Kind(info.SessionType), Group: info.RequestURI, Broadcast: info.Broadcast == body.True,
		Untagged:    !header.AcceptsFeature(r.req, mcpttTag) || !header.AcceptsValue(r.req, icsiTag, mcpttICSI),
		Indications: indicationsOf(info), Ambient: calls.AmbientType(info.AmbientType),
		AnswerMode: answerMode(r.req, "Answer-Mode"), PrivAnswerMode: answerMode(r.req, "Priv-Answer-Mode"),
	}
	for _, value := range header.ResourcePriority(r.req) {
		in.ResourcePriorities = append(in.ResourcePriorities, calls.ResourcePriority(value))
	}
	if r.from.server || r.from.bound {
		in.Caller = r.party(in.Group)
	}
	if r.from.server {
		in.Associated = info.AssociatedGroup
	}
	refusal = cmp.Or(refusal, r.readCallees(&in), r.classify(&in))
	in.Content = callContent(r.from.identity(in.Caller.User), info, r.rememberLocation(in.Caller.User, r.parts))
	if referrer, refusal := addressOf(r.req, "Referred-By"); refusal == nil && r.from.server && header.IsFocus(r.req) {
		in.Content.Identity = referrer // a controlling function asserts its own identity
	}
	in.Content.Headers = headersOf(r.req, "Answer-Mode")
	return in, refusal
}

func answerMode(req *sip.Request, name string) calls.AnswerMode {
	value, _ := header.Cut(header.Get(req, name))
	for _, mode := range []calls.AnswerMode{calls.Auto, calls.Manual} {
		if strings.EqualFold(value, string(mode)) {
			return mode
		}
	}
	return ""
}

func (r *request) readCallees(in *calls.Invite) *calls.Refusal {
	part, ok := r.parts.Find(body.ResourceLists)
	if !ok {
		return nil
	}
	list, err := body.ParseResourceList(part.Data)
	if err != nil {
		return malformed("the resource list", err)
	}
	for _, id := range list {
		in.Callees = append(in.Callees, calls.Callee{ID: id})
	}
	return nil
}

// classify tells the kinds of INVITE of 6.3.1.1 apart.
func (r *request) classify(in *calls.Invite) *calls.Refusal {
	to, call := r.addressed(r.req)
	switch {
	case to == ambientFunction, in.Kind == "" && in.Ambient != "":
		in.Kind = calls.AmbientListening
	case in.Kind == "" && (to == privateFunction || in.Group == "" && len(in.Callees) > 0):
		in.Kind = calls.PrivateCall
	}
	if in.Kind != calls.AmbientListening {
		in.Ambient = ""
	}
	private := in.Kind == calls.PrivateCall || in.Kind == calls.FirstToAnswer
	group := in.Kind == "" || in.Kind.IsGroup()
	if !group {
		in.Group = ""
	}
	switch {
	case !private && !group && in.Kind != calls.AmbientListening:
		in.Kind = "" // the sender's own word must not reach a metric
		return notAllowed("a session type that is not supported")
	case header.IsFocus(r.req):
		return r.classifyFocus(in, to)
	case to == groupFunction && !group, to == privateFunction && !private, to == sessionIdentity && !group:
		return &calls.Refusal{Status: calls.NotFound, Detail: "the public service identity is not allocated for this kind of call"}
	case to == sessionIdentity:
		in.Rejoin = call
	case group && in.Group == "" && r.info.SessionType == "" && to == participatingFunction:
		return notAllowed("pre-established session not supported")
	}
	return nil
}

// classifyFocus takes an INVITE from a controlling function: for a group of ours, or for a user of ours.
func (r *request) classifyFocus(in *calls.Invite, to function) *calls.Refusal {
	if !r.from.server {
		return &calls.Refusal{Status: calls.Forbidden, Detail: "only a trusted server may come with isfocus"}
	}
	in.Caller = calls.Party{User: cmp.Or(r.info.CallingUser, r.from.asserted)}
	switch called := r.info.RequestURI; {
	case to == groupFunction || to == participatingFunction && r.engine.Owns(r.ctx, called):
		in.Kind, in.Group, in.Temporary = "", called, cmp.Or(r.info.CallingGroup, r.from.asserted, r.config.Identities.Group)
	case to == participatingFunction:
		in.Terminating, in.Group, in.Callees = true, r.info.CallingGroup, []calls.Callee{{ID: called}}
		in.Kind = cmp.Or(in.Kind, calls.Prearranged)
	default:
		return &calls.Refusal{Status: calls.Forbidden, Warning: warning.IsfocusAlreadyAssigned}
	}
	return nil
}

func notAllowed(reason string) *calls.Refusal {
	return &calls.Refusal{Status: calls.Forbidden, Warning: warning.FunctionNotAllowed, Detail: reason}
}
