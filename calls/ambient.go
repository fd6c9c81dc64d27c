package calls

import (
	"cmp"
	"encoding/json"
	"time"

	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/base/machine"
)

// maxByeWait bounds how long a release waits for the answer to its first BYE.
const maxByeWait = 2 * time.Second

const (
	listening  callState = "listening"
	closingMic callState = "releasing the listened-to user"
	passingBye callState = "passing a BYE on"

	serverReleases callEvent = "server releases"
	byeReceived    callEvent = "BYE received"
)

var ambientTable = machine.Define("ambient call", callNew, []machine.Row[callState, callEvent]{
	{From: []callState{callNew}, Event: calleeInvited, To: inviting},
	{From: []callState{inviting}, Event: calleeAccepts, To: listening},
	{From: []callState{listening}, Event: serverReleases, To: closingMic},
	{From: []callState{listening}, Event: byeReceived, To: passingBye},
	{From: []callState{inviting, closingMic, passingBye}, Event: callEnds, To: released},
}).StoredAs(map[callState]string{
	callNew: "ambient call/new", inviting: "ambient call/inviting", listening: "ambient call/listening", released: "ambient call/released",
	closingMic: "ambient call/releasing the listened-to user", passingBye: "ambient call/passing a BYE on",
})

// Ambient is the controlling function of one ambient listening call (11.1.6.4).
type Ambient struct {
	s      ambientState
	policy Policy
}

type ambientState struct {
	twoParty
	// Record holds the cached listener, listened-to user and type, from the INVITE until the call is over.
	Record Audit `json:"Record"`
	// Awaited is the leg whose answer to our BYE is awaited, and Last the Release that follows it.
	// Both are set when the release begins, and cleared when that answer comes or byeWait expires.
	Awaited LegID   `json:"Awaited"`
	Last    Release `json:"Last"`
}

// NewAmbient returns a session that awaits its Invite.
func NewAmbient(policy Policy) *Ambient {
	return &Ambient{policy: policy, s: ambientState{twoParty: twoParty{State: ambientTable.New()}}}
}

// Handle implements Session.
func (a *Ambient) Handle(event Event) []Effect {
	s := &a.s
	switch e := event.(type) {
	case Invite:
		s.onInvite(e)
	case Accepted:
		// The originator may always release the call (11.1.6.4.2 step 3).
		connected := s.accept(e, Answer{MayRelease: true, HoldBye: true}, s.onEnded)
		if connected {
			s.audit(AmbientStart, "")
		}
	case Reinvite:
		s.onReinvite(e)
	case Ended:
		s.onEnded(e)
	case Expired:
		switch e.Timer {
		case byeWait:
			s.complete()
		case PrivateCallTimer:
			s.terminate(a.policy.timerExpiry())
		}
	case Terminate:
		s.terminate(cmp.Or(e.Reason, AdministratorAction))
	default:
		s.handleLeg(event)
	}
	return s.take()
}

// ambientRecord says who would hear whom.
func ambientRecord(in Invite) Audit {
	record := Audit{Call: in.Call, Ambient: in.Ambient, Recipient: in.Caller.User}
	if len(in.Callees) > 0 {
		record.Subject = in.Callees[0].ID
	}
	if in.Ambient == LocalInit {
		record.Subject, record.Recipient = record.Recipient, record.Subject
	}
	return record
}

func (r Audit) of(action AuditAction, cause string) Audit {
	r.Action, r.Cause = action, cause
	return r
}

func (s *ambientState) audit(action AuditAction, cause string) { s.emit(s.Record.of(action, cause)) }

// onInvite is 11.1.6.4.2, and the invitation of 11.1.6.4.1.
func (s *ambientState) onInvite(in Invite) {
	if !s.State.Can(calleeInvited) {
		return
	}
	record := ambientRecord(in)
	s.emit(record.of(AmbientAttempt, ""))
	if r := checkAmbient(in); r != nil {
		s.emit(record.of(AmbientRefusal, r.Error()))
		s.emit(Refuse{Leg: in.Leg, Refusal: r})
		return
	}
	s.Record = record
	s.begin(in, Started{Speech: OneWay}, Invitation{
		Ambient: in.Ambient, ForceAnswer: true, HoldBye: true,
		Silent: in.Ambient == RemoteInit, MayRelease: in.Ambient == LocalInit,
	}, in.Callees[0].Parties)
	s.startTimer(PrivateCallTimer, in.Documents.Service.PrivateWithFloor)
}

func checkAmbient(in Invite) *Refusal {
	p := in.Documents.Profile
	allowed := in.Ambient == RemoteInit && p.Rights.RemoteAmbient || in.Ambient == LocalInit && p.Rights.LocalAmbient
	switch {
	case in.Refused != nil:
		return in.Refused
	case p.Disabled || !allowed:
		return refuse(Forbidden, warning.NotAuthorisedForAmbientListening)
	case !in.Offer.Acceptable:
		return noCodec()
	case len(in.Callees) != 1 || in.Callees[0].ID == in.Caller.User:
		return refuse(Forbidden, warning.NoCalledParty)
	case len(in.Callees[0].Parties) == 0:
		return unreachable()
	}
	return nil
}

// onReinvite lets a party refresh or move its session. Nothing in it changes who hears whom.
func (s *ambientState) onReinvite(e Reinvite) {
	switch l := s.Legs.byID[e.Leg]; {
	case l == nil || !l.inCall():
	case !e.Offer.Acceptable:
		s.emit(Refuse{Leg: l.ID, Refusal: noCodec()})
	case e.Indications.priority() != Normal:
		s.emit(Refuse{Leg: l.ID, Refusal: rights{}.checkRaise(e.Indications)})
	default:
		s.answer(&s.output, l, Answer{MayRelease: l.ID == s.Caller || s.Record.Ambient == LocalInit, HoldBye: true})
	}
}

// onEnded is the failure of the invitation, a BYE (11.1.6.4.4), or the answer to ours.
func (s *ambientState) onEnded(e Ended) {
	switch {
	case e.Leg == s.Awaited:
		s.complete()
	case s.Legs.byID[e.Leg] == nil:
	case s.mayTryNext(e):
		s.tryNext(e.Leg)
	case s.State.Is(inviting):
		r := unreachable()
		if e.Refusal != nil {
			r.Content = e.Refusal.Content
		}
		s.leave(e.Leg)
		s.fail("the invitation did not succeed", r)
	default:
		fire(&s.output, s.State, byeReceived, "")
		first := Release{Leg: s.other(e.Leg).ID}
		if s.other(e.Leg).Party.User == s.Record.Recipient { // the listened-to user's own server may give a reason
			first.Reason = e.Reason
		}
		s.closeInTurn(first, Release{Leg: e.Leg}, cmp.Or(string(first.Reason), "a party left"))
	}
}

// terminate is 11.1.6.4.3: the listened-to user is released first and told nothing, the listener
// second and told why.
func (s *ambientState) terminate(reason ReleaseReason) {
	if s.State.Is(inviting) {
		s.fail(string(reason), nil)
	}
	if s.State.Can(serverReleases) {
		fire(&s.output, s.State, serverReleases, "")
		listenedTo := s.Legs.byUser[s.Record.Subject][0].ID
		s.closeInTurn(Release{Leg: listenedTo}, Release{Leg: s.other(listenedTo).ID, Reason: reason}, string(reason))
	}
}

func (s *ambientState) fail(cause string, r *Refusal) {
	s.audit(AmbientRefusal, cause)
	s.finish(cause, Release{}, r)
	s.Record = Audit{}
}

// closeInTurn stops the speech at once, and sends the first BYE.
func (s *ambientState) closeInTurn(first, last Release, cause string) {
	for _, l := range s.Legs.all() {
		s.drop(&s.output, l)
	}
	s.audit(AmbientEnd, cause)
	s.Record.Cause, s.Awaited, s.Last = cause, first.Leg, last
	s.emit(first)
	s.emit(StopTimer{Timer: PrivateCallTimer})
	s.startTimer(byeWait, maxByeWait)
}

// complete releases the other party, whether or not the first has answered, and deletes the cache.
func (s *ambientState) complete() {
	if s.State.Is(closingMic, passingBye) {
		s.emit(StopTimer{Timer: byeWait})
		s.emit(s.Last)
		s.finish(s.Record.Cause, Release{}, nil)
		s.Record, s.Awaited, s.Last = Audit{}, "", Release{}
	}
}

// Idle implements Session.
func (a *Ambient) Idle() bool { return a.s.Idle() }

// MarshalJSON implements json.Marshaler.
func (a *Ambient) MarshalJSON() ([]byte, error) { return json.Marshal(&a.s) }

// UnmarshalJSON restores a session that NewAmbient made.
func (a *Ambient) UnmarshalJSON(data []byte) error {
	if err := json.Unmarshal(data, &a.s); err != nil {
		return err
	}
	return a.s.check()
}
