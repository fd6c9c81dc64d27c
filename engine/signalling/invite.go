package signalling

import (
	"cmp"
	"strings"

	"github.com/emiago/sipgo/sip"
	"go.opentelemetry.io/otel/propagation"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/base/callkind"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// invite turns an initial INVITE into the engine's event. The engine sends any refusal but a stranger's.
func (r *request) invite() *calls.Refusal {
	if r.from.trusted {
		r.ctx = propagation.TraceContext{}.Extract(r.ctx, propagation.MapCarrier{
			"traceparent": header.Get(r.req, "traceparent"), "tracestate": header.Get(r.req, "tracestate"),
		})
	}
	l := r.newLeg(calls.LegID(r.runtime.IDs.Token()), r.from.trusted)
	unreadable := r.read()
	in, refusal := r.readInvite()
	in.Leg, in.Refused = l.id, cmp.Or(r.checkSender(), unreadable, refusal)
	in.Content = r.inviteContent(in.Caller.User)
	if in.Refused == nil && in.Caller.User == "" {
		in.Refused = unknownUser()
	}
	remote, refusal := l.remote(r.dialog.Flow(), r.parts)
	in.Refused = cmp.Or(in.Refused, refusal)

	// A stranger costs no look-up and no mailbox, unless its attempt is one that must be audited.
	if stranger := !r.from.server && !r.from.bound; stranger && in.Kind != calls.AmbientListening {
		return in.Refused
	}
	l.User, l.Focus = in.Caller.User, !in.Terminating && in.Temporary == ""
	if r.from.bound {
		l.Party = in.Caller
		if merged := r.dialog.MergeIfCopy(device{r.Server, l.Party}); merged {
			return nil
		}
		r.dialog.SetDevice(device{r.Server, l.Party})
	}
	_ = r.addLeg(l, func() (*dialog.Dialog, error) { return r.dialog, nil }) // it has no way to fail
	defer func() {
		if r.handler != l { // after a panic, the dialog ends with no handler to hear of it
			r.removeLeg(l)
		}
	}()
	r.engine.Invite(r.ctx, in, remote)
	r.handler = l
	return nil
}

// calledGroup is empty for a two-party call, and for another server's invitation to our user.
func (r *request) calledGroup() calls.ID {
	if in, _ := r.readInvite(); !in.Terminating {
		return in.Group
	}
	return ""
}

// readInvite returns as much of the INVITE as it could read, even with a refusal. It changes nothing.
func (r *request) readInvite() (calls.Invite, *calls.Refusal) {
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
	refusal := cmp.Or(only(r.parts, body.SDP, body.MCPTTInfo, body.ResourceLists), r.readCallees(&in), r.settleKind(&in))
	return in, refusal
}

// inviteContent is what the invitations take from the INVITE. It stores a location that came with it.
func (r *request) inviteContent(caller calls.ID) *calls.Content {
	c := callContent(r.from.identity(caller), r.info, r.rememberLocation(caller, r.parts))
	if referrer, refusal := addressOf(r.req, "Referred-By"); refusal == nil && r.from.server && header.IsFocus(r.req) {
		c.Identity = referrer // a controlling function asserts its own identity
	}
	c.Headers = headersOf(r.req, "Answer-Mode")
	return c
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

// settleKind tells the kinds of INVITE of 6.3.1.1 apart.
func (r *request) settleKind(in *calls.Invite) *calls.Refusal {
	to, call := r.addressed(r.req)
	switch {
	case to == callkind.Ambient, in.Kind == "" && in.Ambient != "":
		in.Kind = calls.AmbientListening
	case in.Kind == "" && (to == callkind.Private || in.Group == "" && len(in.Callees) > 0):
		in.Kind = calls.PrivateCall
	}
	if in.Kind != calls.AmbientListening {
		in.Ambient = ""
	}
	function := callkind.Of(cmp.Or(in.Kind, calls.Prearranged)).Function // a rejoin need name no kind
	group := function == callkind.Group
	if !group {
		in.Group = ""
	}
	switch {
	case function == "":
		in.Kind = "" // the sender's own word must not reach a metric
		return notAllowed("a session type that is not supported")
	case header.IsFocus(r.req):
		return r.fromFocus(in, to)
	case to == sessionIdentity && group:
		in.Rejoin = call
	case to != function && to != participatingFunction && to != unallocated:
		return &calls.Refusal{Status: calls.NotFound, Detail: "the public service identity is not allocated for this kind of call"}
	case group && in.Group == "" && r.info.SessionType == "" && to == participatingFunction:
		return notAllowed("pre-established session not supported")
	}
	return nil
}

// fromFocus takes an INVITE from a controlling function: for a group of ours, or for a user of ours.
func (r *request) fromFocus(in *calls.Invite, to callkind.Function) *calls.Refusal {
	if !r.from.server {
		return &calls.Refusal{Status: calls.Forbidden, Detail: "only a trusted server may come with isfocus"}
	}
	in.Caller = calls.Party{User: cmp.Or(r.info.CallingUser, r.from.asserted)}
	switch called := r.info.RequestURI; {
	case to == callkind.Group || to == participatingFunction && r.engine.Owns(r.ctx, called):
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
