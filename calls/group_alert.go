package calls

import (
	"cmp"
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// serve takes a MESSAGE that raises an emergency alert (12.1.3.1), or cancels an alert or a
// priority state (12.1.3.2, 12.1.3.3). A regroup does not stand in its way.
func (e Alert) serve(g *Group) *Refusal {
	g.learn(e.Documents)
	if r := checkDocument(e.Documents); r != nil {
		return r
	}
	m, member := g.members[e.From.User]
	switch {
	case e.Vouched && g.policy.RefuseMutualAid:
		return refuse(Forbidden, warning.IsfocusAlreadyAssigned)
	case e.Vouched && e.Indications.Alert == True:
		g.alert(e)
		return nil
	case e.Vouched:
		return g.cancelByMessage(e, vouched)
	case !member:
		return refuse(Forbidden, warning.NotMember)
	case e.Documents.Group.PreconfiguredOnly:
		return refuse(Forbidden, warning.AlertOnPreconfiguredGroup)
	case e.Indications.contradictory():
		return refuse(Forbidden, warning.InvalidCombination)
	case e.Indications.Alert == True:
		return g.raiseAlert(e, rightsOf(e.Documents, m))
	case e.Indications.priority() != Normal:
		return refuseBecause(Forbidden, "an emergency or an imminent peril is raised by INVITE")
	}
	return g.cancelByMessage(e, rightsOf(e.Documents, m))
}

func (g *Group) raiseAlert(e Alert, r rights) *Refusal {
	switch {
	case !r.alert:
		return &Refusal{Status: Forbidden, Indications: Indications{Alert: False}}
	case !g.affiliated[e.From] && e.Documents.Full:
		return refuse(Forbidden, warning.NotAffiliated)
	}
	newcomer := g.affiliateImplicitly(e.From)
	g.alert(e)
	g.emit(Notice{To: []Party{e.From}, Group: g.state.ID, Indications: Indications{Alert: True}, Receipt: true})
	if newcomer && g.state.Call != nil && g.mayInvite(e.From) { // as is anyone who affiliates during a call
		g.inviteIfRoom(e.From)
	}
	return nil
}

// alert passes a repeated alert on as well: its location may be new.
func (g *Group) alert(e Alert) {
	g.state.Alerts = with(g.state.Alerts, e.From.User)
	g.announce(news{by: e.From.User, indications: Indications{Alert: True}, content: e.Content})
}

func (g *Group) cancelByMessage(e Alert, r rights) *Refusal {
	user, now := e.From.User, g.state.Priority.now()
	if refusal := r.checkCancel(e.Indications, now); refusal != nil {
		return refusal
	}
	var alert Indications
	if e.Indications.Alert == False {
		var denied bool
		alert, denied = g.cancelAlert(user, e.Indications, r)
		if denied {
			return &Refusal{Status: Forbidden, Indications: Indications{Alert: True}}
		}
	}
	if e.Indications.cancels(now) {
		g.endPriority(cancelled, user, nil, alert)
	} else {
		g.announce(news{by: user, indications: alert})
	}
	if !e.Vouched {
		g.emit(Notice{To: []Party{e.From}, Group: g.state.ID, Indications: e.Indications, Receipt: true})
	}
	return nil
}

// cancelAlert clears an outstanding alert, and returns the indications that say so.
func (g *Group) cancelAlert(user ID, asked Indications, r rights) (cleared Indications, denied bool) {
	whose := cmp.Or(asked.OriginatedBy, user)
	if !slices.Contains(g.state.Alerts, whose) {
		return Indications{}, false
	}
	if !r.cancelAlert {
		return Indications{}, true
	}
	g.state.Alerts = without(g.state.Alerts, whose)
	return Indications{Alert: False, OriginatedBy: asked.OriginatedBy}, false
}

// returnToNormal ends the priority state and every alert, on no user's word.
func (g *Group) returnToNormal() {
	g.endPriority(cancelled, "", nil, Indications{})
	alerts := g.state.Alerts
	g.state.Alerts = nil
	for _, user := range alerts {
		g.announce(news{indications: Indications{Alert: False, OriginatedBy: user}})
	}
}
