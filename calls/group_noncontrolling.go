package calls

import (
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// sessionProgress is SIP's 183.
const sessionProgress Status = 183

// onControllerInvite is the "SIP INVITE request for non-controlling MCPTT function of an MCPTT group"
// (10.1.1.5.2): another server wants this group in the call of its temporary group.
func (g *Group) onControllerInvite(in Invite) *Refusal {
	if c := g.state.Call; c != nil && c.Temporary == in.Temporary { // its server has lost the old dialog
		g.releaseCall("the controlling function called again", nil)
		g.emit(Again{})
		return nil
	}
	if r := g.checkController(in); r != nil {
		return r
	}
	var a Answer
	if in.Associated == g.state.ID {
		if r := g.authoriseForController(in); r != nil {
			return r
		}
		a.Warnings = []warning.Code{warning.AuthorisedForTemporaryGroup}
		if in.Indications.Alert == True && !rightsOf(in.Documents, g.members[in.Caller.User]).alert {
			in.Indications.Alert, a.Indications.Alert = Absent, False
		}
	}

	user := in.Caller.User
	in.Caller = Party{User: in.Temporary}
	if g.state.Call != nil {
		g.handOver(in, user, a)
		return nil
	}
	l := g.allocate(in, Member{ID: in.Temporary})
	l.Role = Controller
	c := g.state.Call
	c.Initiator, c.Minimum, c.TellMissing = user, 1, false
	in.Caller.User, in.Documents.Remote = user, nil
	g.proceed(in, l, vouched)
	if a.Warnings != nil { // the other groups are not invited before this 200, so it waits for nobody
		g.answerCaller(setUpEnds, a)
		return nil
	}
	required := False
	if len(c.Awaited) > 0 {
		required = True
	}
	g.emit(Provisional{Leg: l.ID, Status: sessionProgress, Required: required})
	return nil
}

func (g *Group) checkController(in Invite) *Refusal {
	d := in.Documents
	switch c := g.state.Call; {
	case g.policy.RefuseMutualAid, c != nil && c.Temporary != "", len(d.Group.Constituents) > 0:
		return refuse(Forbidden, warning.IsfocusAlreadyAssigned)
	case d.Regrouped != nil && d.Regrouped.ID != in.Temporary,
		d.Group.RegroupedInto != "" && d.Group.RegroupedInto != in.Temporary:
		return refuse(Forbidden, warning.Regrouped)
	case d.Group.PreconfiguredOnly:
		return refuse(Forbidden, warning.CallOnPreconfiguredGroup)
	}
	return nil
}

// authoriseForController checks the member who starts the temporary group's call, as if it started ours.
func (g *Group) authoriseForController(in Invite) *Refusal {
	m, member := g.members[in.Caller.User]
	if !member {
		return refuse(Forbidden, warning.NotMember)
	}
	r := rightsOf(in.Documents, m)
	if refusal := r.checkRaise(in.Indications); refusal != nil {
		return refusal
	}
	affiliated := slices.ContainsFunc(g.roster, func(p Party) bool { return p.User == m.ID })
	switch {
	case !affiliated && in.Indications.priority() == Normal:
		return refuse(Forbidden, warning.NotAffiliated)
	case !m.Rights.Initiate || in.Documents.Profile.Disabled:
		return refuse(Forbidden, warning.NotAuthorisedToInitiate)
	}
	return nil
}

// handOver joins a call in progress to the temporary group's. From here on the other server
// arbitrates, and its TNG3 holds.
func (g *Group) handOver(in Invite, user ID, a Answer) {
	c := g.state.Call
	if c.callerWaits() {
		g.answerCaller(setUpEnds, Answer{})
	}
	c.Temporary, c.Kind, c.Broadcast = in.Temporary, Prearranged, false
	g.emit(StopTimer{Timer: TNG3})
	l := c.receive(&g.output, in, Member{ID: in.Temporary})
	l.Role, c.Caller = Controller, l.ID
	n := g.raise(user, l, in.Indications, vouched)
	g.connect(l)
	g.answer(l, a)
	g.announce(n)
}
