package calls

import (
	"cmp"
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// start is steps 14 c to g of 10.1.1.4.2: there is no call, and the caller may start one.
func (g *Group) start(in Invite) *Refusal {
	implicit := g.affiliateImplicitly(in.Caller)
	if len(g.document.Constituents) == 0 && !g.document.Chat {
		if r := g.checkAffiliations(); r != nil {
			return r
		}
	}
	m := g.members[in.Caller.User]
	caller := g.allocate(in, m)
	caller.Implicit = implicit
	g.proceed(in, caller, rightsOf(in.Documents, m))
	return nil
}

// allocate is step 14 e: it creates the session, with the caller's leg.
func (g *Group) allocate(in Invite, m Member) *leg {
	d := g.document
	c := &groupCall{
		call:  call{ID: in.Call, Kind: Prearranged},
		State: groupCallTable.New(), Floor: openingTable.New(),
		Initiator: in.Caller.User, Caller: in.Leg, Content: in.Content, Mode: in.AnswerMode,
		Broadcast: in.Broadcast, Temporary: in.Temporary,
		MaxParticipants: d.MaxParticipants, Minimum: max(d.MinimumToStart, 1),
		TNG1: d.TNG1, TNG3: d.TNG3, Proceed: d.Proceed,
		TellMissing: in.Documents.Profile.Rights.NonAcknowledged,
	}
	if d.Chat && in.Temporary == "" {
		c.Kind = Chat
	}
	started := Started{
		Call: c.ID, Kind: c.Kind, Group: d.ID, Initiator: c.Initiator, Speech: Arbitrated,
		HangTime: d.HangTimer, NoHangTime: !c.invitesMembers(), AudioCutIn: d.AudioCutIn, MaxTalkers: d.MaxTalkers,
		Service: g.state.Service, Temporary: len(in.Documents.Remote) > 0, Controller: in.Temporary,
	}
	if c.Broadcast {
		started.Talker = in.Leg
	}
	g.state.Call = c
	g.emit(started)
	g.emit(g.state.Priority.effect())
	g.startTNG3()
	return c.receive(&g.output, in, m)
}

// startTNG3 starts the group call timer, unless an emergency holds it (6.3.3.5.2) or another server
// controls the call.
func (g *Group) startTNG3() {
	if c := g.state.Call; c != nil && c.Temporary == "" && g.state.Priority.now() != Emergency {
		g.startTimer(TNG3, c.TNG3)
	}
}

// proceed is steps 14 f and g: it raises what the caller asked for, and invites the members.
func (g *Group) proceed(in Invite, caller *leg, r rights) {
	c := g.state.Call
	n := g.raise(in.Caller.User, caller, in.Indications, r)
	if !c.invitesMembers() { // 10.1.2.4.1.1: members join by themselves
		g.inviteConstituents(in.Documents.Remote)
		g.answerCaller(setUpEnds, Answer{})
	} else {
		fire(&g.output, c.State, inviteMembers, "")
		g.inviteConstituents(in.Documents.Remote)
		g.inviteMembers()
	}
	// The invitations have told their own recipients.
	n.skipLegs = true
	n.content = in.Content
	g.announce(n)
}

// inviteMembers invites the affiliated members that the limit has room for, the required ones and
// the higher priorities first (6.3.5.5), and starts TNG1 before any of them can answer (6.3.3.3).
func (g *Group) inviteMembers() {
	c := g.state.Call
	parties := slices.DeleteFunc(slices.Clone(g.roster), func(p Party) bool {
		_, member := g.members[p.User]
		return !member || p.User == c.Initiator
	})
	if c.MaxParticipants > 0 {
		slices.SortStableFunc(parties, func(a, b Party) int {
			return cmp.Compare(g.members[b.User].rank(), g.members[a.User].rank())
		})
	}
	for _, p := range parties {
		if g.members[p.User].Required && c.TNG1 > 0 {
			c.Awaited = with(c.Awaited, p.User)
		}
	}
	g.startTNG1()
	for _, p := range parties {
		g.inviteIfRoom(p)
	}
}

func (m Member) rank() int {
	if m.Required {
		return 256 + int(m.Priority)
	}
	return int(m.Priority)
}

func (g *Group) startTNG1() {
	if c := g.state.Call; len(c.Awaited) > 0 && c.State.Can(tng1Starts) {
		fire(&g.output, c.State, tng1Starts, "")
		g.startTimer(TNG1, c.TNG1)
	}
}

// inviteIfRoom is 10.1.1.4.1.1. A user's second device takes no second place.
func (g *Group) inviteIfRoom(p Party) {
	c := g.state.Call
	c.Lost = without(c.Lost, p)
	if c.full() && c.Legs.byUser[p.User] == nil {
		c.Uninvited = with(c.Uninvited, p)
		return
	}
	c.invite(&g.output, g.invitation(p), g.members[p.User])
}

// invitation is 6.3.3.1.2, with the priority that holds now (6.3.3.1.7).
func (g *Group) invitation(p Party) Invitation {
	c, now := g.state.Call, g.state.Priority.now()
	inv := Invitation{
		Callee: p, Caller: c.Initiator, Group: cmp.Or(c.Temporary, g.state.ID),
		Indications: now.since(Normal), Broadcast: c.Broadcast, AnswerMode: c.Mode, Content: c.Content,
	}
	if now != Normal {
		inv.ResourcePriority = g.state.Service.resourcePriority(now)
	}
	if slices.Contains(g.state.Alerts, c.Initiator) && now != ImminentPeril {
		inv.Indications.Alert = True
	}
	return inv
}

// onProgress takes a provisional response.
func (g *Group) onProgress(e Progress) {
	c := g.state.Call
	l := c.Legs.byID[e.Leg]
	if l == nil || !l.State.Is(legInvited) {
		return
	}
	l.unanswered = false
	if l.Role == Constituent {
		g.onConstituentProgress(l, e)
	}
	// "Upon receiving a SIP 183 ... Unconfirmed", with TNG1 not running. A controlling function
	// above us does its own buffering.
	if e.Unconfirmed && c.State.Can(answeredEarly) && c.Temporary == "" && len(c.Undeclared) == 0 {
		if slices.ContainsFunc(c.Legs.list, (*leg).inCall) {
			g.answerCaller(setUpEnds, Answer{Unconfirmed: true})
			return
		}
		g.emit(Buffer{On: true})
		g.answerCaller(answeredEarly, Answer{Unconfirmed: true})
	}
}

// onAccepted takes an invited member's 200.
func (g *Group) onAccepted(e Accepted) {
	c := g.state.Call
	l := c.Legs.byID[e.Leg]
	if l == nil || !l.State.Can(okReceived) {
		return
	}
	if e.User != "" && e.User != l.Party.User && l.Role != Constituent {
		g.remove(l, "another user answered")
		return
	}
	l.unanswered = false
	g.count(l)
	fire(&g.output, l.State, okReceived, l.ID)
	g.connect(l)
	if l.Role == Constituent {
		g.onConstituentAccepted(l, e)
	}
	if g.state.Call != nil {
		g.bringUpToDate(l, news{})
	}
}

// count adds a member to the local counter, once however many devices it has.
func (g *Group) count(l *leg) {
	c := g.state.Call
	if l.Party.User != c.Initiator && !slices.ContainsFunc(c.Legs.byUser[l.Party.User], (*leg).inCall) {
		c.Accepted++
	}
	c.Awaited, c.Missing = without(c.Awaited, l.Party.User), without(c.Missing, l.Party.User)
}

// connect brings a listener into the media, and plays out what was buffered for the first.
func (g *Group) connect(l *leg) {
	l.connect(&g.output)
	if c := g.state.Call; c.State.Can(listenerConnects) {
		fire(&g.output, c.State, listenerConnects, "")
		g.emit(Buffer{On: false})
	}
}

// noteRefusal notes a required member who will not come.
func (c *groupCall) noteRefusal(user ID) {
	if c.Legs.byUser[user] == nil && slices.Contains(c.Awaited, user) {
		c.Awaited, c.Missing = without(c.Awaited, user), append(c.Missing, user)
	}
}

// fillPlaces invites those who were left out, as far as there is room (6.3.5.5).
func (g *Group) fillPlaces() {
	c := g.state.Call
	if g.affiliated == nil { // A restored call has yet to learn who may be invited.
		return
	}
	waiting := c.Uninvited
	c.Uninvited = nil
	for _, p := range waiting {
		if g.mayInvite(p) {
			g.inviteIfRoom(p)
		}
	}
}

// settleSetUp answers the caller once the "upon" paragraphs of 10.1.1.4.2, or 6.3.3.3, say how.
func (g *Group) settleSetUp() {
	c := g.state.Call
	absent := len(c.Awaited)+len(c.Missing) > 0
	switch {
	case c.State.Is(authorising):
	case len(c.Missing) > 0 && !c.Proceed:
		g.abandon(refuse(TemporarilyUnavailable, warning.AbandonedWithoutRequired))
	case !c.mayMeetMinimum():
		if absent && !c.Proceed {
			g.abandon(refuse(TemporarilyUnavailable, warning.AbandonedWithoutRequired))
		} else {
			g.abandon(refuseBecause(TemporarilyUnavailable, "too few members can take the call"))
		}
	case len(c.Undeclared) > 0:
	case c.State.Is(acknowledging) && len(c.Awaited) > 0:
	case c.State.Is(acknowledging) && !absent: // every required member has accepted
		g.answerCaller(setUpEnds, Answer{})
	case c.Accepted < c.Minimum:
	case !absent:
		g.answerCaller(setUpEnds, Answer{})
	case c.Proceed:
		g.proceedWithoutRequired()
	default:
		g.abandon(refuse(TemporarilyUnavailable, warning.AbandonedWithoutRequired))
	}
}

// mayMeetMinimum reports whether enough members have accepted or still can.
func (c *groupCall) mayMeetMinimum() bool {
	if len(c.Legs.list) <= 1 {
		return false
	}
	possible := c.Accepted
	for user, ls := range c.Legs.byUser {
		if possible >= c.Minimum {
			break
		}
		calling := user == c.Initiator || ls[0].ID == c.Caller // A controlling function calls in another's name.
		if !calling && !slices.ContainsFunc(ls, (*leg).inCall) {
			possible++
		}
	}
	return possible >= c.Minimum
}

// proceedWithoutRequired is the "proceed" of 6.3.3.3.
func (g *Group) proceedWithoutRequired() {
	c := g.state.Call
	caller := c.Legs.byID[c.Caller]
	absent := slices.Concat(c.Missing, c.Awaited)
	g.answerCaller(setUpEnds, Answer{Warnings: []warning.Code{warning.ProceededWithoutRequired}})
	if c.TellMissing {
		for _, l := range c.Legs.list {
			if l.State.Is(legInvited) {
				absent = with(absent, l.Party.User)
			}
		}
		caller.Pending = append(caller.Pending, Info{Leg: caller.ID, NonAcknowledged: absent})
	}
}

// answerCaller sends the initiator's 200. The media plane goes first, so that the answer can grant the floor.
func (g *Group) answerCaller(event callEvent, a Answer) {
	c := g.state.Call
	caller := c.Legs.byID[c.Caller]
	g.endSetUp(event)
	if len(c.Uninvited) > 0 {
		a.Warnings = append(a.Warnings, warning.TooManyParticipants)
	}
	caller.connect(&g.output)
	g.openFloor()
	g.answer(caller, a)
}

func (g *Group) endSetUp(event callEvent) {
	c := g.state.Call
	fire(&g.output, c.State, event, "")
	g.emit(StopTimer{Timer: TNG1})
	c.Awaited, c.Missing = nil, nil
}

// abandon ends a set-up that has failed, or whose caller has gone. The call goes on for those who
// joined it by themselves, since one of them may be in an emergency.
func (g *Group) abandon(r *Refusal) {
	c := g.state.Call
	if c.Temporary != "" || !slices.ContainsFunc(c.Legs.list, joined) {
		cause := "the caller gave up"
		if r != nil {
			cause = "the set-up failed with " + r.Error()
		}
		g.releaseCall(cause, r)
		return
	}
	g.endSetUp(setUpEnds)
	if caller := c.Legs.byID[c.Caller]; caller != nil {
		c.release(&g.output, caller, Release{}, r)
	}
	g.endBroadcast()
	g.fillPlaces()
}
