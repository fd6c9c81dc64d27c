package signalling

import (
	"context"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/callkind"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

// A Request-URI addresses one of the controlling functions, or one of these.
const (
	unallocated           callkind.Function = ""
	participatingFunction callkind.Function = "participating"
	sessionIdentity       callkind.Function = "session"
)

// identity returns the public service identity of a controlling function.
func (ids *Identities) identity(f callkind.Function) calls.ID {
	switch f {
	case callkind.Group:
		return ids.Group
	case callkind.Private:
		return ids.Private
	case callkind.Ambient:
		return ids.Ambient
	}
	return ids.Participating
}

// addressed tells which function a request is for. An identity may also be written with an IP address
// for its host. A session identity is a call's ID at our address.
func (s *Server) addressed(req *sip.Request) (callkind.Function, calls.CallID) {
	id, _ := calls.ParseID(req.Recipient.String())
	_, err := netip.ParseAddr(strings.Trim(req.Recipient.Host, "[]"))
	user := identity.User(req.Recipient.User)
	is := func(ours calls.ID) bool {
		return id == ours || err == nil && strings.HasPrefix(string(ours), "sip:"+user+"@")
	}
	const callIDLength = 24
	switch ids := s.config.Identities; {
	case is(ids.Participating), is(ids.MCData):
		return participatingFunction, ""
	case is(ids.Group):
		return callkind.Group, ""
	case is(ids.Private):
		return callkind.Private, ""
	case is(ids.Ambient):
		return callkind.Ambient, ""
	case len(user) == callIDLength && strings.Trim(user, "0123456789abcdef") == "":
		return sessionIdentity, calls.CallID(user)
	}
	return unallocated, ""
}

// A request is one from outside any dialog, with what is known of it so far.
type request struct {
	*Server
	ctx  context.Context
	req  *sip.Request
	from sender
	// An INVITE has a dialog, whose handler its procedure sets. Any other request has in.
	in      *dialog.Incoming
	dialog  *dialog.Dialog
	handler dialog.Handler

	// These are the plain bodies. They are empty until they are read, by read or unprotect.
	parts body.Parts
	info  body.Info
}

// checkSender lets a trusted peer address any function, and a bound client the participating one.
func (r *request) checkSender() *calls.Refusal {
	switch to, _ := r.addressed(r.req); {
	case !r.from.server && !r.from.bound:
		return unknownUser()
	case to == unallocated: // 6.3.7.1
		return &calls.Refusal{Status: calls.NotFound, Detail: "the public service identity is not allocated"}
	case !r.from.trusted && to != participatingFunction && to != sessionIdentity:
		return &calls.Refusal{Status: calls.Forbidden, Detail: "only a trusted peer may address a controlling function"}
	}
	return nil
}

// open checks the sender, and then reads the bodies.
func (r *request) open() *calls.Refusal {
	if refusal := r.checkSender(); refusal != nil {
		return refusal
	}
	return r.read()
}

// party is the client that a request about a group comes from. It is zero if a peer names nobody.
func (r *request) party(group calls.ID) calls.Party {
	if r.from.bound {
		return r.from.client.Party
	}
	user := r.info.CallingUser
	if to, _ := r.addressed(r.req); user == "" && to != participatingFunction {
		user = r.from.asserted
	}
	// A user who has affiliated here stays the same client, whichever way its request came.
	for _, c := range r.users.Clients(user) {
		if slices.Contains(c.Groups, group) {
			return c.Party
		}
	}
	return calls.Party{User: user}
}

// onRequest takes the requests that belong to no dialog, but for an INVITE.
func (s *Server) onRequest(in *dialog.Incoming) {
	r := &request{Server: s, ctx: withSpellings(context.Background(), in.Request), in: in, req: in.Request, from: s.identify(in.Flow, in.Request)}
	if refusal := r.serve(); refusal != nil {
		s.wired.Refused(refusal)
		s.runtime.Log.Debug("request refused", "method", in.Request.Method, "from", in.Flow.Remote, "refusal", refusal.Error())
		r.reply(refusal)
	}
	r.heard()
}

// heard follows the request's procedure, so that a client which calls is not invited for being back.
func (r *request) heard() {
	if !r.from.bound {
		return
	}
	if c, _ := r.users.Client(r.from.client.Party); c.Flow != "" { // The request may have shown that the flow is another's now.
		device{r.Server, c.Party}.Heard()
	}
}

// onInvite takes an initial INVITE.
func (s *Server) onInvite(d *dialog.Dialog, req *sip.Request) dialog.Handler {
	r := &request{Server: s, ctx: withSpellings(context.Background(), req), dialog: d, handler: dialog.Defaults{}, req: req, from: s.identify(d.Flow(), req)}
	if refusal := r.serve(); refusal != nil {
		s.wired.Refused(refusal)
		d.Reject(int(refusal.Status), s.refusal(contact{}, refusal))
	}
	r.heard()
	return r.handler
}
