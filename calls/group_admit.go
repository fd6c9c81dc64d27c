package calls

import (
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// onInvite is the "SIP INVITE request for controlling MCPTT function of an MCPTT group" (10.1.1.4.2).
func (g *Group) onInvite(in Invite) {
	r := g.checkRequest(in)
	switch {
	case r != nil:
	case in.Temporary != "":
		r = g.onControllerInvite(in)
	case g.isStranger(in):
		r = g.askConstituent(in)
	default:
		r = g.onMemberInvite(in)
	}
	if r != nil {
		g.emit(Refuse{Leg: in.Leg, Refusal: r})
	}
}

func (g *Group) onMemberInvite(in Invite) *Refusal {
	if r := g.admit(in); r != nil {
		return r
	}
	if g.state.Call == nil {
		return g.start(in)
	}
	return g.join(in)
}

// checkRequest is steps 1 to 6: what can be told without knowing who calls.
func (g *Group) checkRequest(in Invite) *Refusal {
	switch refusal := in.check(); {
	case refusal != nil:
		return refusal
	case in.Indications.contradictory():
		return refuse(Forbidden, warning.InvalidCombination)
	case in.Rejoin != "" && (g.state.Call == nil || g.state.Call.ID != in.Rejoin):
		return refuse(NotFound, warning.NoSuchCall)
	}
	if r := checkDocument(in.Documents); r != nil {
		return r
	}
	return checkProtection(in.Documents.Group, in.Offer)
}

func noCodec() *Refusal {
	return refuseBecause(NotAcceptableHere, "the offer has no speech that this call can carry")
}

// check is steps 1 to 3, which private and forwarded calls have too.
func (in Invite) check() *Refusal {
	switch {
	case in.Refused != nil:
		return in.Refused
	case !in.Offer.Acceptable:
		return noCodec()
	case in.Untagged:
		return refuseBecause(Forbidden, "Accept-Contact lacks g.3gpp.mcptt or the MCPTT g.3gpp.icsi-ref")
	}
	return nil
}

// checkDocument is the part of 6.3.5.2 that holds for every request to a group, and step 6.
func checkDocument(d Documents) *Refusal {
	switch {
	case d.Removed:
		return refuse(NotFound, warning.NoSuchGroup)
	case d.Unavailable:
		return refuse(NotFound, warning.GroupDocumentUnavailable)
	case d.Group == nil:
		return refuse(NotFound, warning.NoGroupDocument)
	case d.Group.Disabled:
		return refuse(Forbidden, warning.GroupDisabled)
	}
	return nil
}

// checkProtection refuses a call that would carry in clear what the group wants protected.
// Speech that is encrypted end to end passes through us; floor messages end here, and we have no SRTCP.
func checkProtection(d *GroupDocument, o Offer) *Refusal {
	r := refuse(NotAcceptableHere, warning.FunctionNotAllowed)
	switch {
	case d.ProtectFloor:
		r.Detail = "group definition: this server cannot protect floor control signalling"
	case d.ProtectMedia && !o.Secure:
		r.Detail = "group definition: speech must be SRTP"
	default:
		return nil
	}
	return r
}

// admit decides whether a user may start or join the call: the rest of 6.3.5.2, and steps 5 b to 15 b.
func (g *Group) admit(in Invite) *Refusal {
	d := in.Documents
	m, ok := g.members[in.Caller.User]
	if !ok {
		return refuse(Forbidden, warning.NotMember)
	}
	if r := checkKind(d.Group, in.Kind); r != nil {
		return r
	}
	if r := g.refuseRegrouped(in); r != nil {
		return r
	}
	if r := rightsOf(d, m).checkRaise(in.Indications); r != nil {
		return r
	}
	if r := g.checkResourcePriority(in); r != nil {
		return r
	}
	if r := g.checkUser(in); r != nil {
		return r
	}
	switch {
	case d.Group.Chat && !m.Rights.Join:
		return refuse(Forbidden, warning.NotAuthorisedToJoinChat)
	case d.Group.Chat:
	case g.state.Call == nil && !m.Rights.Initiate:
		return refuse(Forbidden, warning.NotAuthorisedToInitiate)
	case g.state.Call != nil && !m.Rights.Join:
		return refuse(Forbidden, warning.NotAuthorisedToJoin)
	}
	return nil
}

func checkKind(d *GroupDocument, k Kind) *Refusal {
	switch {
	case k == Chat && !d.Chat:
		return refuse(NotFound, warning.GroupIsPrearranged)
	case k == Prearranged && d.Chat:
		return refuse(NotFound, warning.GroupIsChat)
	case d.PreconfiguredOnly:
		return refuse(Forbidden, warning.CallOnPreconfiguredGroup)
	}
	return nil
}

// refuseRegrouped is step 5 b, and tells the caller of the regroup.
// While the group is in its temporary group's call, its members join that.
func (g *Group) refuseRegrouped(in Invite) *Refusal {
	d := in.Documents
	if c := g.state.Call; d.Regrouped == nil && d.Group.RegroupedInto == "" || c != nil && c.Temporary != "" {
		return nil
	}
	if d.Regrouped != nil && g.state.Priority.now() == Emergency {
		return nil
	}
	if d.Regrouped != nil {
		g.emit(RegroupNotice{To: []Party{in.Caller}, Regroup: d.Regrouped})
	}
	return refuse(Forbidden, warning.Regrouped)
}

// checkResourcePriority is step 12. An emergency is not refused for naming the lesser priority.
func (g *Group) checkResourcePriority(in Invite) *Refusal {
	asked := in.Indications.priority()
	for _, p := range []Priority{Emergency, ImminentPeril} {
		if g.state.Service.claims(in.ResourcePriorities, p) && asked != p && asked != Emergency && g.state.Priority.now() != p {
			return refuseBecause(Forbidden, "Resource-Priority asks for "+string(p)+", and the call is none")
		}
	}
	return nil
}

// checkUser is steps 14 a and 15 a, and the user's limits. Any priority that is asked for has been authorised.
func (g *Group) checkUser(in Invite) *Refusal {
	d := in.Documents
	urgent := in.Indications.priority() != Normal
	switch {
	case d.Profile.Disabled:
		return &Refusal{Status: Forbidden, Warning: warning.FunctionNotAllowed, Detail: "user authorisation"}
	case !g.affiliated[in.Caller] && !urgent && !d.Group.Chat: // joining a chat group affiliates, 9.1
		return refuse(Forbidden, warning.NotAffiliated)
	case !g.affiliated[in.Caller] && d.Full: // not eligible for implicit affiliation, 9.2.2.3.6
		return refuse(Forbidden, warning.NotAffiliated)
	case d.Profile.MaxCalls > 0 && d.Calls >= d.Profile.MaxCalls && !urgent:
		return refuse(BusyHere, warning.TooManyGroupCalls)
	}
	return nil
}

// checkAffiliations is step 14 g i.
func (g *Group) checkAffiliations() *Refusal {
	users := make(map[ID]bool, len(g.roster))
	for _, p := range g.roster {
		if _, ok := g.members[p.User]; ok {
			users[p.User] = true
		}
	}
	absent := func(m Member) bool { return m.AffiliationRequired && !users[m.ID] }
	if len(users) < g.document.MinimumAffiliated || slices.ContainsFunc(g.document.Members, absent) {
		return refuse(TemporarilyUnavailable, warning.RequiredNotAffiliated)
	}
	return nil
}
