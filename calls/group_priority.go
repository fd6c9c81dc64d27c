package calls

import (
	"cmp"
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// news is a change to the priority state or to the alerts, which the group has yet to hear of.
type news struct {
	by          ID
	from        *leg // the leg that brought it, which knows
	indications Indications
	content     *Content
	// skipLegs leaves out everyone who has a leg, even one that is only invited.
	skipLegs bool
}

// raise records the emergency, imminent peril and alert that a request has been authorised to ask
// for (10.1.1.4.2 steps 14 g iii and iv, 15 f and g). What is denied without refusing the request
// waits on the leg, for the INFO after the ACK (6.3.3.1.18).
func (g *Group) raise(user ID, l *leg, asked Indications, r rights) news {
	n, p := news{by: user, from: l}, &g.state.Priority
	var denied Indications
	switch asked.priority() {
	case Emergency:
		before := p.now()
		isNews := p.change(&g.output, raiseEmergency, user)
		if isNews {
			n.indications = Emergency.since(before)
		}
		if before != Emergency {
			g.startTimer(TNG2, g.state.Service.TNG2)
			g.emit(StopTimer{Timer: TNG3})
		}
		l.Told = Emergency
	case ImminentPeril:
		l.Told = ImminentPeril
		if p.State.Can(raisePeril) {
			isNews := p.change(&g.output, raisePeril, user)
			if isNews {
				n.indications.ImminentPeril = True
			}
		} else if l.Role != Controller { // which is told by re-INVITE, with the raiser
			denied = Emergency.since(ImminentPeril)
			l.Told = Emergency
		}
	}
	if asked.priority() != Normal && l.ID != g.state.Call.Caller {
		g.endBroadcast()
	}
	switch {
	case asked.Alert != True:
	case !r.alert:
		denied = p.now().since(Normal)
		denied.Alert = False
	case !slices.Contains(g.state.Alerts, user):
		g.state.Alerts = append(g.state.Alerts, user)
		n.indications.Alert = True
	}
	if denied != (Indications{}) {
		l.Pending = []Info{{Leg: l.ID, Indications: denied}}
	}
	return n
}

// endBroadcast lets the others talk: a user in danger must not be kept silent.
func (g *Group) endBroadcast() {
	if c := g.state.Call; c.Broadcast {
		c.Broadcast = false
		g.emit(Broadcast{})
	}
}

// endPriority returns the group to normal, and tells everyone. The call goes on.
func (g *Group) endPriority(event priorityEvent, by ID, from *leg, alert Indications) {
	before := g.state.Priority.now()
	if !g.state.Priority.State.Can(event) {
		return
	}
	g.state.Priority.change(&g.output, event, by)
	if before == Emergency {
		g.emit(StopTimer{Timer: TNG2})
		g.startTNG3()
	}
	if from != nil {
		from.Told = Normal
	}
	n := news{by: by, from: from, indications: Normal.since(before)}
	n.indications.Alert, n.indications.OriginatedBy = alert.Alert, alert.OriginatedBy
	g.announce(n)
}

// announce tells the participants of a new state by re-INVITE (6.3.3.1.6, 6.3.3.1.10, 6.3.3.1.15),
// and every other affiliated member by MESSAGE (6.3.3.1.11).
func (g *Group) announce(n news) {
	if n.indications == (Indications{}) {
		return
	}
	told := map[Party]bool{}
	if c := g.state.Call; c != nil {
		// An invitation tells of an alert only if it is the initiator's, and there is no imminent peril.
		invitationsTold := n.skipLegs && (n.indications.Alert != True || g.state.Priority.now() != ImminentPeril)
		for _, l := range c.Legs.list {
			told[l.Party] = l == n.from || invitationsTold
			if !told[l.Party] && l.inCall() {
				told[l.Party] = g.bringUpToDate(l, n)
			}
		}
	}
	var to []Party
	for _, p := range g.roster {
		if _, member := g.members[p.User]; (member || g.members == nil) && !told[p] && (p.User != n.by || n.indications.Alert != True) {
			to = append(to, p)
		}
	}
	// A constituent that is not in the call hears of alerts and cancellations; an emergency comes with a call.
	var constituents []ID
	for _, group := range g.remote {
		if !told[Party{User: group}] && (n.indications.priority() == Normal || n.indications.Alert == True) {
			constituents = append(constituents, group)
		}
	}
	if len(to)+len(constituents) > 0 {
		g.emit(Notice{To: to, Constituents: constituents, By: n.by, Group: g.state.ID, Indications: n.indications, Content: n.content})
	}
}

// bringUpToDate sends a re-INVITE to a participant who knows of another state than the present one.
// The other servers of a temporary group hear of every new raiser, whom their floors must know.
// It reports whether it sent one.
func (g *Group) bringUpToDate(l *leg, n news) bool {
	now := g.state.Priority.now()
	if l.Told == now && (l.Role == "" || n.indications.priority() == Normal) {
		return false
	}
	ind := now.since(l.Told)
	ind.Alert, ind.OriginatedBy = n.indications.Alert, n.indications.OriginatedBy
	n.by = cmp.Or(n.by, g.state.Priority.firstRaiser())
	l.Told = now
	g.tell(l, n.by, ind)
	return true
}

func (g *Group) tell(l *leg, by ID, ind Indications) {
	l.Telling++
	if l.Role != "" {
		l.Owed.Emergency = cmp.Or(ind.Emergency, l.Owed.Emergency)
		l.Owed.ImminentPeril = cmp.Or(ind.ImminentPeril, l.Owed.ImminentPeril)
	}
	g.emit(Reinvitation{
		Leg: l.ID, By: by, Group: cmp.Or(g.state.Call.Temporary, g.state.ID),
		Indications: ind, ResourcePriority: g.state.Service.resourcePriority(g.state.Priority.now()),
	})
}

// onConfirmed sends what waited for an ACK, with the state that holds by now.
func (g *Group) onConfirmed(id LegID) {
	c, now := g.state.Call, g.state.Priority.now()
	l := c.Legs.byID[id]
	if l == nil || !l.inCall() {
		return
	}
	for i := range l.Pending {
		said := &l.Pending[i].Indications
		if said.priority() != Normal && said.priority() != now {
			said.Emergency, said.ImminentPeril = now.outright().Emergency, now.outright().ImminentPeril
		}
		l.Informed = l.Informed || said.Emergency != Absent || said.ImminentPeril != Absent
	}
	c.confirm(&g.output, id)
	if l.Role == Controller {
		g.bringUpToDate(l, news{})
	}
}

// onReinvited falls back on a MESSAGE for a participant who would not take a re-INVITE.
// Another server, which may have lost it in a restart, gets it once more.
func (g *Group) onReinvited(e Reinvited) {
	l := g.state.Call.Legs.byID[e.Leg]
	if l == nil || l.Telling == 0 {
		return
	}
	l.Telling--
	if l.Telling > 0 {
		return
	}
	owed, retold := l.Owed, l.Retold
	l.Owed, l.Retold = Indications{}, false
	switch {
	case e.Refusal == nil || e.Refusal.Status == RequestTerminated:
	case l.Role == "":
		g.noticeState(l.Party)
	case !retold:
		l.Retold = true
		g.tell(l, g.state.Priority.firstRaiser(), owed)
	}
}

// noticeState tells one client of the present state by MESSAGE.
func (g *Group) noticeState(p Party) {
	state := &g.state.Priority
	g.emit(Notice{To: []Party{p}, By: state.firstRaiser(), Group: g.state.ID, Indications: state.now().outright()})
}

// repeatNews makes up for a restart between storing a state and telling of it.
func (g *Group) repeatNews() {
	state := &g.state.Priority
	if c := g.state.Call; c != nil {
		for _, l := range c.Legs.list {
			if l.Telling > 0 || l.State.Is(legAnswered) { // our re-INVITE, or our 200, may have been lost
				l.Telling = 0
				g.tell(l, state.firstRaiser(), state.now().outright())
			}
		}
	}
	g.announce(news{by: state.firstRaiser(), indications: state.now().since(Normal), skipLegs: true})
	for _, user := range g.state.Alerts {
		g.announce(news{by: user, indications: Indications{Alert: True}})
	}
}

// onReinvite raises or cancels a priority state in a call (10.1.1.4.7, 10.1.1.4.8).
func (g *Group) onReinvite(e Reinvite) {
	var l *leg
	if c := g.state.Call; c != nil {
		l = c.Legs.byID[e.Leg]
	}
	if l == nil || !l.inCall() {
		return
	}
	user, r := l.Party.User, rightsOf(e.Documents, g.memberNow(l))
	if l.Role != "" {
		user = cmp.Or(e.By, user)
	}
	if l.Role != "" || l.Vouched {
		r = vouched
	}
	if refusal := g.checkReinvite(e, r); refusal != nil {
		g.emit(Refuse{Leg: l.ID, Refusal: refusal})
		return
	}

	before := g.state.Priority.now()
	var alert Indications
	// Some clients send <alert-ind> false in everything; it cancels only beside <emergency-ind> false.
	if e.Indications.Emergency == False && e.Indications.Alert == False {
		var denied bool
		alert, denied = g.cancelAlert(user, e.Indications, r)
		if denied {
			l.Pending = []Info{{Leg: l.ID, Indications: Indications{Alert: True}}}
		}
	}
	if e.Indications.cancels(g.state.Priority.now()) && e.Indications.priority() != Emergency {
		g.endPriority(cancelled, user, l, alert)
	} else {
		g.announce(news{by: user, from: l, indications: alert})
	}
	n := g.raise(user, l, e.Indications, r)
	var a Answer
	// A re-INVITE of ours may have crossed this one, so the 200 says what holds now.
	stated := e.Indications.Emergency != Absent || e.Indications.ImminentPeril != Absent
	if stated {
		l.Told = g.state.Priority.now()
		a.Indications = l.Told.outright()
	}
	g.answer(l, a)
	if stated && l.Role != "" && l.Told != e.Indications.priority() { // another server heeds only a re-INVITE
		l.Told = e.Indications.priority()
		g.bringUpToDate(l, news{})
	}
	// An INFO may still be on its way, and the 200 has overtaken any re-INVITE behind it. The last word must be true.
	if now := g.state.Priority.now(); l.Informed && (now != before || stated && l.Telling > 0) {
		g.tell(l, user, now.outright())
	}
	n.content = e.Content
	g.announce(n)
}

// memberNow gives a participant's entry in the newest document. One who was struck out has no rights.
func (g *Group) memberNow(l *leg) Member {
	if g.members == nil {
		return l.Member
	}
	return g.members[l.Party.User]
}

func (g *Group) checkReinvite(e Reinvite, r rights) *Refusal {
	switch {
	case !e.Offer.Acceptable:
		return noCodec()
	case e.Indications.contradictory():
		return refuse(Forbidden, warning.InvalidCombination)
	case e.Documents.Regrouped != nil && g.state.Call.Temporary == "" && g.state.Priority.now() != Emergency:
		return refuse(Forbidden, warning.Regrouped)
	}
	if refusal := r.checkRaise(e.Indications); refusal != nil || e.Indications.Emergency == True {
		return refusal
	}
	return r.checkCancel(e.Indications, g.state.Priority.now())
}
