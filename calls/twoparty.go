package calls

import (
	"errors"
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/base/callkind"
	"github.com/isfocus/mcptt/internal/base/machine"
)

const (
	inviting callState = "inviting"

	calleeInvited callEvent = "callee invited"
	calleeAccepts callEvent = "callee accepts"
)

var twoPartyTable = machine.Define("private call", callNew, []machine.Row[callState, callEvent]{
	{From: []callState{callNew}, Event: calleeInvited, To: inviting},
	{From: []callState{inviting}, Event: calleeAccepts, To: established},
	{From: []callState{inviting, established}, Event: callEnds, To: released},
}).StoredAs(map[callState]string{
	callNew: "private call/new", inviting: "private call/inviting", established: "private call/established", released: "private call/released",
})

// twoParty is what private, ambient and forwarded calls share: a caller, and the first of the
// invited clients to accept.
type twoParty struct {
	call
	State  *machine.Machine[callState, callEvent] `json:"State"`
	Caller LegID                                  `json:"Caller"` // set by the INVITE
	// untried has an invitation for each client of an ambient call's callee, from the INVITE until it is sent.
	// No call that is still inviting outlives a restart.
	untried []Invitation
	output
}

// Idle implements Session.
func (t *twoParty) Idle() bool { return t.State.Is(callNew, released) }

func (t *twoParty) check() error {
	if t.State == nil {
		return errors.New("the call has no state")
	}
	return nil
}

// begin allocates the session, and invites each of the parties. An ambient call invites only the first, as a
// second would be a second open microphone.
func (t *twoParty) begin(in Invite, started Started, inv Invitation, parties []Party) {
	t.ID, t.Kind, t.Caller = in.Call, in.Kind, in.Leg
	started.Call, started.Kind, started.Initiator, started.Service = in.Call, in.Kind, in.Caller.User, in.Documents.Service
	switch in.Ambient {
	case LocalInit:
		started.Talker = in.Leg
	case RemoteInit:
		started.Talker = t.nextLeg()
	}
	t.emit(started)
	fire(&t.output, t.State, calleeInvited, "")
	t.receive(&t.output, in, Member{ID: in.Caller.User})
	inv.Caller, inv.Content = in.Caller.User, in.Content
	for i, p := range parties {
		inv.Callee = p
		if i > 0 && inv.Ambient != "" {
			t.untried = append(t.untried, inv)
		} else {
			t.invite(&t.output, inv, Member{ID: p.User})
		}
	}
}

// mayTryNext reports an ambient call's invitation that was lost, and not refused, while its user has another client.
func (t *twoParty) mayTryNext(e Ended) bool {
	l := t.Legs.byID[e.Leg]
	return e.Lost && len(t.untried) > 0 && l != nil && l.State.Is(legInvited)
}

// tryNext replaces such an invitation. Its leg has left the media before the next is invited.
func (t *twoParty) tryNext(lost LegID) {
	t.drop(&t.output, t.Legs.byID[lost])
	inv := t.untried[0]
	t.untried = t.untried[1:]
	if inv.Ambient == RemoteInit {
		t.emit(Broadcast{Talker: t.nextLeg()})
	}
	t.invite(&t.output, inv, Member{ID: inv.Callee.User})
}

// handleLeg takes the events that all these calls treat alike.
func (t *twoParty) handleLeg(event Event) {
	switch e := event.(type) {
	case Progress:
		t.progress(e)
	case Confirmed:
		t.confirm(&t.output, e.Leg)
	}
}

// other returns the leg at the other end of an established call.
func (t *twoParty) other(id LegID) *leg {
	return find(t.Legs.list, func(l *leg) bool { return l.ID != id })
}

// progress passes a provisional response on to the caller.
func (t *twoParty) progress(e Progress) {
	if l := t.Legs.byID[e.Leg]; l != nil && t.State.Is(inviting) {
		t.emit(Provisional{Leg: t.Caller, Status: e.Status, Content: e.Content})
	}
}

// accept connects the first client to accept, releases the others and answers the caller. It reports
// whether it did. A 200 from another user than the invited one counts as a refusal.
func (t *twoParty) accept(e Accepted, a Answer, refused func(Ended)) bool {
	l := t.Legs.byID[e.Leg]
	if l == nil || !l.State.Can(okReceived) {
		return false
	}
	if e.User != "" && e.User != l.Party.User && !callkind.Of(t.Kind).AnyNameAnswers {
		t.emit(Release{Leg: l.ID})
		refused(Ended{Leg: l.ID})
		return false
	}
	fire(&t.output, l.State, okReceived, l.ID)
	fire(&t.output, t.State, calleeAccepts, "")
	for _, loser := range t.Legs.all() {
		if loser != l && loser.ID != t.Caller {
			t.release(&t.output, loser, Release{Reason: NotSelected}, nil)
		}
	}
	caller := t.Legs.byID[t.Caller]
	l.connect(&t.output)
	caller.connect(&t.output)
	t.emit(OpenFloor{})
	t.answer(&t.output, caller, a)
	return true
}

// leave drops a leg, and reports whether that is the end of the call.
func (t *twoParty) leave(id LegID) bool {
	l := t.Legs.byID[id]
	if l == nil {
		return false
	}
	t.drop(&t.output, l)
	return id == t.Caller || len(t.Legs.list) == 1
}

// finish releases the legs that are left, and ends the call.
func (t *twoParty) finish(cause string, bye Release, r *Refusal) {
	if !t.State.Can(callEnds) {
		return
	}
	fire(&t.output, t.State, callEnds, "")
	if r == nil {
		r = refuseBecause(TemporarilyUnavailable, cause)
	}
	for _, l := range t.Legs.all() {
		t.release(&t.output, l, bye, r)
	}
	t.emit(StopTimer{Timer: PrivateCallTimer})
	t.emit(Finished{Cause: cause})
}

func (p Policy) timerExpiry() ReleaseReason {
	if p.SchemaReleaseReason {
		return SchemaTimerExpiry
	}
	return TimerExpiry
}

// checkCallee applies the called user's own rights, if the user is ours (11.1.1.3.2).
func checkCallee(c Callee, caller ID) *Refusal {
	switch p := c.Profile; {
	case p == nil:
	case p.Disabled || !p.Rights.BeCalled:
		return refuse(Forbidden, warning.NotAuthorisedToBeCalled)
	case len(p.IncomingCallList) > 0 && !p.Rights.CalledByAnyUser && !slices.Contains(p.IncomingCallList, caller):
		return refuse(Forbidden, warning.NotAuthorisedToBeCalledByUser)
	}
	return nil
}

func unreachable() *Refusal {
	return refuseBecause(TemporarilyUnavailable, "the called user cannot be reached")
}
