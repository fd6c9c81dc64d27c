package calls

import (
	"cmp"
	"encoding/json"
	"errors"
	"slices"

	"github.com/isfocus/mcptt/calls/warning"
)

// Private is the controlling function of one private or first-to-answer call (11.1.1.4).
type Private struct {
	s      privateState
	policy Policy
}

type privateState struct {
	twoParty
	Priority priority `json:"Priority"`
	Service  *Service `json:"Service"` // as it was at the INVITE
}

// NewPrivate returns a session that awaits its Invite.
func NewPrivate(policy Policy) *Private {
	return &Private{policy: policy, s: privateState{
		twoParty: twoParty{State: twoPartyTable.New()},
		Priority: priority{State: priorityTable.New()},
	}}
}

// Handle implements Session.
func (p *Private) Handle(event Event) []Effect {
	s := &p.s
	switch e := event.(type) {
	case Invite:
		if r := s.onInvite(e); r != nil {
			s.emit(Refuse{Leg: e.Leg, Refusal: r})
		}
	case Accepted:
		s.onAccepted(e)
	case Reinvite:
		s.onReinvite(e)
	case Reinvited:
		if l := s.Legs.byID[e.Leg]; l != nil && l.Telling > 0 {
			l.Telling--
		}
	case Restarted:
		s.repeatNews()
	case Ended:
		s.onEnded(e)
	case Expired:
		if e.Timer == PrivateCallTimer {
			s.finish("the private call timer expired", Release{Reason: p.policy.timerExpiry()}, nil)
		}
	case Inactive:
		s.finish("T4 expired", Release{}, nil)
	case Terminate:
		s.finish("released by the server", Release{Reason: e.Reason}, nil)
	default:
		s.handleLeg(event)
	}
	return s.take()
}

func (s *privateState) onInvite(in Invite) *Refusal {
	if !s.State.Can(calleeInvited) {
		return nil
	}
	if r := checkPrivate(in); r != nil {
		return r
	}
	parties, r := privateCallees(in)
	if r != nil {
		return r
	}

	s.Service = in.Documents.Service
	started, limit := Started{Speech: Duplex}, s.Service.PrivateWithoutFloor
	if in.Offer.Floor {
		started, limit = Started{Speech: Arbitrated, HangTime: s.Service.PrivateHangTime}, s.Service.PrivateWithFloor
	}
	inv := Invitation{AnswerMode: in.AnswerMode, ForceAnswer: in.PrivAnswerMode == Auto}
	if in.Kind == FirstToAnswer { // somebody must choose to be the first
		inv.AnswerMode, inv.ForceAnswer = Manual, false
	}
	if in.Indications.Emergency == True {
		inv.Indications.Emergency, inv.ResourcePriority = True, s.Service.EmergencyPriority
	}
	in.Ambient = ""
	s.begin(in, started, inv, parties)
	if in.Indications.Emergency == True {
		s.Priority.change(&s.output, raiseEmergency, in.Caller.User)
	}
	s.startTimer(PrivateCallTimer, limit)
	return nil
}

// checkPrivate applies the caller's rights (11.1.1.3.1.1).
func checkPrivate(in Invite) *Refusal {
	profile := in.Documents.Profile
	r, first := profile.Rights, in.Kind == FirstToAnswer
	switch refusal := in.check(); {
	case refusal != nil:
		return refusal
	case len(in.Callees) == 0, len(in.Callees) > 1 && !first:
		return refuse(Forbidden, warning.NoCalledParty)
	case profile.Disabled || !r.PrivateCall:
		return refuse(Forbidden, warning.NotAuthorisedForPrivateCall)
	case first && !r.FirstToAnswer:
		return refuse(Forbidden, warning.NotAuthorisedForFirstToAnswer)
	case in.AnswerMode == Auto && !r.AutomaticCommencement && !first:
		return refuse(Forbidden, warning.NotAuthorisedForAutomatic)
	case in.AnswerMode == Manual && !r.ManualCommencement && !first:
		return refuse(Forbidden, warning.NotAuthorisedForManual)
	case in.PrivAnswerMode == Auto && !r.ForceAutoAnswer:
		return refuse(Forbidden, warning.NotAuthorisedToForceAnswer)
	case in.Indications.ImminentPeril == True:
		return refuse(Forbidden, warning.InvalidCombination)
	case in.Indications.Emergency != True && in.Documents.Service.claims(in.ResourcePriorities, Emergency):
		return refuseBecause(Forbidden, "Resource-Priority asks for emergency, and the call is none")
	}
	return privateRights(profile).checkRaise(in.Indications)
}

func privateRights(p Profile) rights {
	return rights{emergency: p.Rights.EmergencyPrivate, cancelEmergency: p.Rights.CancelEmergencyPrivate}
}

// privateCallees returns the clients of the users whom the caller may call, and who may be called.
func privateCallees(in Invite) ([]Party, *Refusal) {
	profile := in.Documents.Profile
	var parties []Party
	var refusal *Refusal
	allowed := false
	for _, c := range in.Callees {
		refusal = checkCallee(c, in.Caller.User)
		if c.ID == in.Caller.User || !profile.Rights.CallAnyUser && !slices.Contains(profile.PrivateCallList, c.ID) {
			refusal = refuse(Forbidden, warning.NotAuthorisedToCallUser)
		}
		if refusal == nil {
			allowed = true
			parties = append(parties, c.Parties...)
		}
	}
	switch {
	case len(parties) > 0:
		return parties, nil
	case allowed:
		return nil, unreachable()
	case in.Kind == FirstToAnswer:
		return nil, refuse(Forbidden, warning.NotAuthorisedToCallAny)
	}
	return nil, refusal
}

func (s *privateState) onAccepted(e Accepted) {
	var a Answer
	if l := s.Legs.byID[e.Leg]; l != nil && s.Kind == FirstToAnswer {
		a.Callee = l.Party.User
	}
	s.accept(e, a, s.onEnded)
}

// onEnded passes the last callee's refusal on to the caller.
func (s *privateState) onEnded(e Ended) {
	over := s.leave(e.Leg)
	if !over {
		return
	}
	if s.Kind == FirstToAnswer {
		e.Refusal = nil
	}
	s.finish("a party left", Release{}, cmp.Or(e.Refusal, unreachable()))
}

// onReinvite makes the call an emergency call, or an ordinary one again (11.1.1.4.3, 11.1.1.4.4).
func (s *privateState) onReinvite(e Reinvite) {
	l := s.Legs.byID[e.Leg]
	if l == nil || !l.inCall() {
		return
	}
	r, before := privateRights(e.Documents.Profile), s.Priority.now()
	refusal := cmp.Or(r.checkRaise(e.Indications), r.checkCancel(e.Indications, before))
	if !e.Offer.Acceptable {
		refusal = noCodec()
	}
	if refusal != nil {
		s.emit(Refuse{Leg: l.ID, Refusal: refusal})
		return
	}
	if e.Indications.Emergency == True {
		s.Priority.change(&s.output, raiseEmergency, l.Party.User)
	} else if e.Indications.cancels(before) {
		s.Priority.change(&s.output, cancelled, l.Party.User)
	}
	var a Answer
	if e.Indications.Emergency != Absent {
		a.Indications = s.Priority.now().since(Emergency)
	}
	s.answer(&s.output, l, a)
	if now := s.Priority.now(); now != before {
		s.tell(s.other(l.ID))
	}
}

// tell sends a party the state that the other has brought about.
func (s *privateState) tell(l *leg) {
	now := s.Priority.now()
	l.Telling++
	s.emit(Reinvitation{
		Leg: l.ID, By: s.other(l.ID).Party.User,
		Indications: now.since(Emergency), ResourcePriority: s.Service.resourcePriority(now),
	})
}

// repeatNews makes up for a re-INVITE that a restart has cut short.
func (s *privateState) repeatNews() {
	for _, l := range s.Legs.list {
		if l.Telling > 0 {
			l.Telling = 0
			s.tell(l)
		}
	}
}

// Idle implements Session.
func (p *Private) Idle() bool { return p.s.Idle() }

// MarshalJSON implements json.Marshaler.
func (p *Private) MarshalJSON() ([]byte, error) { return json.Marshal(&p.s) }

// UnmarshalJSON restores a session that NewPrivate made.
func (p *Private) UnmarshalJSON(data []byte) error {
	if err := json.Unmarshal(data, &p.s); err != nil {
		return err
	}
	if p.s.Service == nil || p.s.Priority.State == nil {
		return errors.New("the call's state is incomplete")
	}
	return p.s.check()
}
