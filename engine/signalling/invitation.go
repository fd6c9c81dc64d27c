package signalling

import (
	"cmp"
	"context"

	"github.com/emiago/sipgo/sip"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/internal/base/callkind"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// sendInvitation sends an initial INVITE (6.3.3.1.2). The user agent adds the session timer of steps 6 and 7.
func (s *Server) sendInvitation(inv calls.Invitation, out engine.Signal) {
	fail := func(r *calls.Refusal) {
		s.engine.Deliver(context.Background(), calls.Ended{Leg: inv.Leg, Refusal: r}, engine.Remote{})
	}
	to, ok := s.reach(inv.Callee)
	if inv.Constituent || inv.Originating {
		to, ok = s.reachOwner(inv.Callee.User)
	}
	if !ok {
		fail(&calls.Refusal{Status: calls.NotFound, Warning: warning.UserUnknown})
		return
	}
	l := s.newLeg(inv.Leg, to.trusted)
	l.User, l.Focus, l.HoldBye = inv.Callee.User, !inv.Originating, inv.HoldBye
	l.answered = true
	if inv.Callee.Device != "" {
		l.Party = inv.Callee
	}
	parts := body.Parts{l.offer(*out.Media), invitationInfo(inv).Part()}
	if inv.Indications.Alert == calls.True {
		parts = append(parts, contentPart(inv.Content, body.MCPTTLocation))
	}
	from := s.config.Identities.identity(callkind.Of(inv.Kind).Function)
	if inv.Forwarded {
		from = s.config.Identities.Participating
	}
	req := s.newRequest(to, from, s.invitationHeaders(inv, to, out.Span), parts...)
	req.Contact = l.sessionContact(inv.Call)
	err := s.addLeg(l, func() (*dialog.Dialog, error) { return s.agent.Invite(req, l.bind) })
	if err != nil {
		fail(&calls.Refusal{Status: calls.ServerInternalError, Detail: err.Error()})
	}
}

func invitationInfo(inv calls.Invitation) body.Info {
	info := indicate(contentInfo(inv.Content), inv.Indications)
	info.SessionType, info.AmbientType = body.SessionType(inv.Kind), body.AmbientType(inv.Ambient)
	info.RequestURI, info.CallingUser, info.AssociatedGroup = inv.Callee.User, inv.Caller, inv.AssociatedGroup
	if !inv.Originating {
		info.CallingGroup = inv.Group
	}
	if inv.Broadcast {
		info.Broadcast = body.True
	}
	return info
}

func (s *Server) invitationHeaders(inv calls.Invitation, to recipient, span trace.SpanContext) []sip.Header {
	inviter := cmp.Or(contentIdentity(inv.Content), inv.Caller)
	asserted := inviter // 11.1.6.4.1 step 4
	if callkind.Of(inv.Kind).Function == callkind.Group && !inv.Forwarded {
		asserted = s.config.Identities.Group // 10.1.1.4.1.1
	}
	headers := append(serviceHeaders(body.MCPTT, asserted), identityHeader("Referred-By", inviter))
	add := func(name, value string, when bool) {
		if when {
			headers = append(headers, header.New(name, value))
		}
	}
	add("Priv-Answer-Mode", string(calls.Auto), inv.ForceAnswer)
	mode := answerModeFor(inv, to.mode)
	add("Answer-Mode", mode, mode != "")
	add("Alert-Info", "<file:///dev/null>", inv.Silent)
	add("Feature-Caps", releaseCap, inv.MayRelease)
	add("Resource-Priority", string(inv.ResourcePriority), inv.ResourcePriority != "")
	add(recvInfo.Name(), recvInfo.Value(), inv.Constituent || inv.Originating)
	if to.trusted && span.IsValid() {
		carrier := propagation.MapCarrier{}
		propagation.TraceContext{}.Inject(trace.ContextWithSpanContext(context.Background(), span), carrier)
		add("traceparent", carrier["traceparent"], true)
	}
	return headers
}

// answerModeFor passes the caller's Answer-Mode on unmodified (step 9), but for our own user's setting:
// one who answers manually is not made to answer automatically, unless the caller may force that.
func answerModeFor(inv calls.Invitation, setting calls.AnswerMode) string {
	switch {
	case inv.Ambient != "":
		return ""
	case inv.Kind == calls.FirstToAnswer, setting == calls.Manual && !inv.ForceAnswer:
		return string(calls.Manual)
	case inv.AnswerMode == "":
		return string(setting)
	case inv.Content != nil && len(inv.Content.Headers) == 1:
		return inv.Content.Headers[0].Value
	}
	return string(inv.AnswerMode)
}
