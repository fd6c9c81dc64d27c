package calls

import (
	"slices"
	"time"

	"github.com/isfocus/mcptt/internal/base/callkind"
	"github.com/isfocus/mcptt/internal/base/machine"
)

type (
	callState string
	callEvent string
)

const (
	callNew       callState = "new"
	authorising   callState = "authorising" // a non-controlling function is asked about the caller
	settingUp     callState = "setting up"
	acknowledging callState = "acknowledging" // TNG1 runs
	overdue       callState = "overdue"       // TNG1 has expired before the minimum number was met
	unconfirmed   callState = "unconfirmed"   // the caller talks into the buffer
	established   callState = "established"
	released      callState = "released"

	askConstituent   callEvent = "caller unknown"
	inviteMembers    callEvent = "members invited"
	tng1Starts       callEvent = "TNG1 starts"
	tng1Expires      callEvent = "TNG1 expires"
	answeredEarly    callEvent = "183 Unconfirmed"
	listenerConnects callEvent = "first listener"
	setUpEnds        callEvent = "set-up ends"
	callEnds         callEvent = "release"
)

var groupCallTable = machine.Define("group call", callNew, []machine.Row[callState, callEvent]{
	{From: []callState{callNew}, Event: askConstituent, To: authorising},
	{From: []callState{callNew, authorising}, Event: inviteMembers, To: settingUp},
	{From: []callState{settingUp}, Event: tng1Starts, To: acknowledging},
	{From: []callState{acknowledging}, Event: tng1Expires, To: overdue},
	{From: []callState{settingUp}, Event: answeredEarly, To: unconfirmed},
	{From: []callState{unconfirmed}, Event: listenerConnects, To: established},
	{From: []callState{callNew, authorising, settingUp, acknowledging, overdue}, Event: setUpEnds, To: established},
	{From: []callState{authorising, settingUp, acknowledging, overdue, unconfirmed, established}, Event: callEnds, To: released},
}).StoredAs(map[callState]string{
	callNew: "group call/new", authorising: "group call/authorising", settingUp: "group call/setting up",
	acknowledging: "group call/acknowledging", overdue: "group call/overdue", unconfirmed: "group call/unconfirmed",
	established: "group call/established", released: "group call/released",
})

type (
	openingState string
	openingEvent string
)

const (
	floorShut            openingState = "shut"
	awaitingConstituents openingState = "awaiting constituents"
	awaitingAnswer       openingState = "awaiting an answer"
	floorOpen            openingState = "open"

	noConstituents      openingEvent = "no constituents"
	constituentsInvited openingEvent = "constituents invited"
	constituentsHeard   openingEvent = "constituents heard"
	someoneAnswered     openingEvent = "200 sent"
)

// The floor opens once a caller has its 200, and every constituent has had its say.
var openingTable = machine.Define("floor opening", floorShut, []machine.Row[openingState, openingEvent]{
	{From: []openingState{floorShut}, Event: noConstituents, To: awaitingAnswer},
	{From: []openingState{floorShut}, Event: constituentsInvited, To: awaitingConstituents},
	{From: []openingState{awaitingConstituents}, Event: constituentsHeard, To: awaitingAnswer},
	{From: []openingState{awaitingAnswer}, Event: someoneAnswered, To: floorOpen},
}).StoredAs(map[openingState]string{
	floorShut: "floor opening/shut", awaitingConstituents: "floor opening/awaiting constituents",
	awaitingAnswer: "floor opening/awaiting an answer", floorOpen: "floor opening/open",
})

// A groupCall is a prearranged or chat group session.
type groupCall struct {
	call
	State *machine.Machine[callState, callEvent]       `json:"State"`
	Floor *machine.Machine[openingState, openingEvent] `json:"Floor"`

	// These are set from the INVITE that starts the call.
	Initiator ID         `json:"Initiator"`
	Content   *Content   `json:"Content"`
	Mode      AnswerMode `json:"Mode,omitempty"`
	// TellMissing says that the initiator may have the list of those who did not answer.
	TellMissing bool `json:"TellMissing,omitempty"`
	// Caller is the initiator's leg. It changes when that client calls again, or another server takes control.
	Caller LegID `json:"Caller"`
	// Broadcast is cleared when the others must be let talk, as in an emergency of theirs.
	Broadcast bool `json:"Broadcast,omitempty"`
	// Temporary is the group that the members are told of. It is set for good when we become non-controlling.
	Temporary ID `json:"Temporary,omitempty"`

	// A call keeps the settings that it began with.
	MaxParticipants int           `json:"MaxParticipants"`
	Minimum         int           `json:"Minimum"`
	TNG1            time.Duration `json:"TNG1"`
	TNG3            time.Duration `json:"TNG3"`
	Proceed         bool          `json:"Proceed"`

	// Accepted is the local counter of 10.1.1.4.2 step 8. It never falls.
	Accepted int `json:"Accepted"`
	// Awaited lists the required members from their invitation until they answer. One who refuses moves to
	// Missing. Both are cleared when the set-up ends.
	Awaited []ID `json:"Awaited,omitempty"`
	Missing []ID `json:"Missing,omitempty"`
	// Uninvited lists the members whom the participant limit left out, until they join or a leg's end makes room.
	Uninvited []Party `json:"Uninvited,omitempty"`
	// Lost lists the clients whose legs have ended without their choice, until they join or are invited again.
	Lost []Party `json:"Lost,omitempty"`
	// gaveWay gains each user whose unanswered invitation loses its place. None takes another's in that way.
	gaveWay []ID
	// Unheard lists each invited constituent until its final response and any floor request have come, and
	// Undeclared until it has said whether it has required members. The expiry of constituentWait clears both.
	Unheard    []LegID `json:"Unheard,omitempty"`
	Undeclared []LegID `json:"Undeclared,omitempty"`

	// Subscribers lists each conference subscription until it ends, and Reported is what they last heard.
	Subscribers []subscriber `json:"Subscribers,omitempty"`
	Reported    []ID         `json:"Reported,omitempty"`

	// held is the INVITE of a caller who is being authorised, and asked the leg to its constituent. Both are
	// cleared by that constituent's final response. Neither leg outlives a restart.
	held  *Invite
	asked LegID
}

func (c *groupCall) callerWaits() bool {
	return c.State.Is(authorising, settingUp, acknowledging, overdue)
}

func (c *groupCall) invitesMembers() bool { return callkind.Of(c.Kind).InvitesMembers }

func (c *groupCall) full() bool {
	return c.MaxParticipants > 0 && len(c.Legs.byUser) >= c.MaxParticipants
}

// controller returns the leg to the controlling function, when we are non-controlling.
func (c *groupCall) controller() *leg {
	if c.Temporary == "" {
		return nil
	}
	return find(c.Legs.list, func(l *leg) bool { return l.Role == Controller })
}

// settle runs after every event, and does whatever the call's state now calls for.
func (g *Group) settle() {
	c := g.state.Call
	g.reassignPlaces()
	if len(c.Unheard) == 0 && c.Floor.Can(constituentsHeard) {
		fire(&g.output, c.Floor, constituentsHeard, "")
		g.emit(StopTimer{Timer: constituentWait})
	}
	if c.callerWaits() {
		g.settleSetUp()
	}
	if g.state.Call == nil {
		return
	}
	// 6.3.8.1: nobody is left to talk to. Behind a constituent's leg there may be many.
	if left := c.Legs.list; len(left) == 0 || len(left) == 1 && c.invitesMembers() && (left[0].Role != Constituent || !left[0].inCall()) {
		g.releaseCall("the participants left", nil)
		return
	}
	if c.Floor.Can(someoneAnswered) && (!c.callerWaits() || slices.ContainsFunc(c.Legs.list, joined)) {
		g.openFloor()
	}
	g.notifySubscribers()
}

func joined(l *leg) bool { return l.Joined && l.inCall() }

// openFloor opens the floor, unless it is open or still awaits a constituent.
func (g *Group) openFloor() {
	if floor := g.state.Call.Floor; floor.Can(someoneAnswered) {
		fire(&g.output, floor, someoneAnswered, "")
		g.emit(OpenFloor{})
	}
}

// onEnded takes a leg that has gone by itself.
func (g *Group) onEnded(e Ended) {
	c := g.state.Call
	l := c.Legs.byID[e.Leg]
	if l == nil {
		return
	}
	invited := l.State.Is(legInvited)
	c.drop(&g.output, l)
	if e.Lost {
		g.lose(l.Party, e.Returned)
	}
	if l.ID == c.asked {
		g.refuseHeld(e.Refusal)
	}
	if g.state.Call != nil {
		g.afterLeaving(l, invited)
	}
}

// remove ends one leg from our side (6.3.3.1.5, 10.1.1.4.4.3).
func (g *Group) remove(l *leg, why string) {
	invited := l.State.Is(legInvited)
	g.state.Call.release(&g.output, l, Release{}, refuseBecause(TemporarilyUnavailable, why))
	g.afterLeaving(l, invited)
}

func (g *Group) afterLeaving(l *leg, invited bool) {
	c := g.state.Call
	c.Unheard, c.Undeclared = without(c.Unheard, l.ID), without(c.Undeclared, l.ID)
	if cause := g.endsWith(l); cause != "" {
		g.releaseCall(cause, nil)
		return
	}
	if l.ID == c.Caller && c.callerWaits() {
		g.abandon(nil)
	}
	if g.state.Call == nil {
		return
	}
	g.fillPlaces()
	if !invited || c.Legs.of(l.Party) != nil {
		return
	}
	if l.Role == "" && l.Told != Normal && g.affiliated[l.Party] && g.state.Priority.now() != Normal {
		g.noticeState(l.Party) // The invitation may never have reached it.
	}
	c.noteRefusal(l.Party.User)
}

// endsWith says why the call cannot go on without a leg that has left, or nothing if it can.
func (g *Group) endsWith(l *leg) (cause string) {
	switch c := g.state.Call; {
	case l.Role == Controller:
		return "the controlling function left"
	case l.ID != c.Caller, c.callerWaits():
	case g.state.Priority.now() == Emergency && !c.Broadcast: // an emergency call does not hang on one user
	case c.Broadcast || g.policy.ReleaseWhenInitiatorLeaves && c.invitesMembers():
		return "the initiator left"
	}
	return ""
}

// releaseCall ends the call (6.3.8.1). A caller who still waits gets the refusal, or else 480.
func (g *Group) releaseCall(cause string, r *Refusal) {
	c := g.state.Call
	if r == nil {
		r = refuseBecause(TemporarilyUnavailable, cause)
	}
	fire(&g.output, c.State, callEnds, "")
	for _, l := range c.Legs.all() {
		c.release(&g.output, l, Release{}, r)
	}
	if len(c.Subscribers) > 0 {
		last := g.conference(c.Subscribers)
		last.Participants, last.Final = nil, true
		g.emit(last)
	}
	for _, t := range []Timer{TNG1, TNG3, constituentWait} {
		g.emit(StopTimer{Timer: t})
	}
	g.emit(Finished{Cause: cause})
	g.state.Call = nil
}
