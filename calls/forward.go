package calls

import (
	"cmp"
	"encoding/json"

	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/internal/base/callkind"
)

// requestTimeout is SIP's 408.
const requestTimeout Status = 408

// Forward is the participating function's part in a call that another server controls: our user's
// call to a group that lives there, or that server's invitation to our user. It passes messages
// between the two legs, and decides only what our users' own profiles decide.
type Forward struct{ s forwardState }

type forwardState struct {
	twoParty
	// Reinviting is the leg whose re-INVITE has been passed on, until the response comes, it is withdrawn
	// or the server restarts.
	Reinviting LegID `json:"Reinviting,omitempty"`
	// Record is set by the INVITE of an ambient call, which is audited here too.
	Record Audit `json:"Record"`
}

// NewForward returns a session that awaits its Invite.
func NewForward() *Forward {
	return &Forward{s: forwardState{twoParty: twoParty{State: twoPartyTable.New()}}}
}

// Handle implements Session.
func (f *Forward) Handle(event Event) []Effect {
	s := &f.s
	switch e := event.(type) {
	case Invite:
		s.onInvite(e)
	case Accepted:
		connected := s.accept(e, Answer{Content: e.Content}, s.onEnded)
		if connected {
			s.audit(AmbientStart, "")
		}
	case Reinvite:
		s.onReinvite(e)
	case Withdrawn:
		s.onWithdrawn(e)
	case Reinvited:
		s.onReinvited(e)
	case Informed:
		s.onInformed(e)
	case Ended:
		s.onEnded(e)
	case Terminate:
		s.end(cmp.Or(string(e.Reason), "released by the server"), Release{Reason: e.Reason}, nil)
	default:
		s.handleLeg(event)
	}
	return s.take()
}

func (s *forwardState) onInvite(in Invite) {
	if !s.State.Can(calleeInvited) {
		return
	}
	if in.Kind == AmbientListening {
		s.Record = ambientRecord(in)
	} else {
		in.Ambient = ""
	}
	s.audit(AmbientAttempt, "")
	if r := checkForward(in); r != nil {
		s.audit(AmbientRefusal, r.Error())
		s.emit(Refuse{Leg: in.Leg, Refusal: r})
		return
	}
	inv := Invitation{
		Forwarded: true, Originating: !in.Terminating, Group: in.Group, AssociatedGroup: in.Associated,
		Indications: in.Indications, Broadcast: in.Broadcast, AnswerMode: in.AnswerMode,
	}
	if !in.Terminating {
		inv.Indications, inv.ResourcePriority = ownRights(in.Documents.Profile).vouchFor(in.Indications, in.Documents.Service)
	} else if len(in.ResourcePriorities) > 0 {
		inv.ResourcePriority = in.ResourcePriorities[0]
	}
	parties := []Party{{User: in.Group}}
	if in.Terminating { // the controlling function has checked the caller's rights
		parties, inv.ForceAnswer = in.Callees[0].Parties, in.PrivAnswerMode == Auto
	}
	if in.Ambient != "" {
		inv.ForceAnswer = true
		inv.Ambient, inv.Silent, inv.MayRelease = in.Ambient, in.Ambient == RemoteInit, in.Ambient == LocalInit
	}
	s.begin(in, Started{Speech: Forwarded, Group: in.Group}, inv, parties)
}

func checkForward(in Invite) *Refusal {
	p := in.Documents.Profile
	switch refusal := in.check(); {
	case refusal != nil:
		return refusal
	case !in.Terminating && p.MaxCalls > 0 && in.Documents.Calls >= p.MaxCalls && in.Indications.priority() == Normal:
		return refuse(BusyHere, warning.TooManyGroupCalls)
	case !in.Terminating:
		return ownRights(p).checkRaise(in.Indications)
	case len(in.Callees) != 1, in.Kind == AmbientListening && in.Ambient == "":
		return refuse(Forbidden, warning.NoCalledParty)
	case len(in.Callees[0].Parties) == 0:
		return refuse(NotFound, warning.UserUnknown)
	case callkind.Of(in.Kind).ChecksCallee:
		return checkCallee(in.Callees[0], in.Caller.User)
	}
	return nil
}

// ownRights are those of the profile alone. The group's own server applies its document.
func ownRights(p Profile) rights {
	p.EmergencyGroup, p.ImminentPerilGroup, p.AlertGroup = "", "", ""
	return rightsOf(Documents{Profile: p}, Member{Rights: GroupRights{Emergency: true, ImminentPeril: true, Alert: true}})
}

// rightsInCall are ownRights for a re-INVITE. If the user is in the call through a constituent of ours, the
// controlling function takes our word for it, so that group's document counts too. If it cannot be had, an
// emergency is not refused for that.
func rightsInCall(d Documents, user ID) rights {
	if d.Group == nil {
		return ownRights(d.Profile)
	}
	m, _ := d.Group.Member(user)
	return rightsOf(d, m)
}

// CheckForwarded applies our user's profile to a MESSAGE that goes to another server's group.
func (p Profile) CheckForwarded(i Indications) *Refusal {
	switch r := ownRights(p); {
	case i.Alert == True && !r.alert:
		return &Refusal{Status: Forbidden, Indications: Indications{Alert: False}}
	case i.Alert == False && !r.cancelAlert && !i.cancels(Emergency) && !i.cancels(ImminentPeril):
		return &Refusal{Status: Forbidden, Indications: Indications{Alert: True}}
	default:
		return r.checkForwarded(i)
	}
}

// checkForwarded refuses a cancellation with no indication, as we do not know the group's state.
func (r rights) checkForwarded(i Indications) *Refusal {
	if i.priority() == Normal && cmp.Or(r.checkCancel(i, Emergency), r.checkCancel(i, ImminentPeril)) != nil {
		return refuseBecause(Forbidden, "the user may not cancel that state")
	}
	return r.checkRaise(i)
}

// vouchFor returns what we say to another server for our user: no alert or cancellation beyond its
// rights, and the Resource-Priority that goes with the rest.
func (r rights) vouchFor(i Indications, service *Service) (Indications, ResourcePriority) {
	if i.Alert == True && !r.alert || i.Alert == False && !r.cancelAlert {
		i.Alert, i.OriginatedBy = Absent, ""
	}
	if !r.cancelEmergency && i.Emergency == False {
		i.Emergency = Absent
	}
	if i.priority() == Normal {
		return i, ""
	}
	return i, service.resourcePriority(i.priority())
}

func (s *forwardState) onReinvite(e Reinvite) {
	l := s.Legs.byID[e.Leg]
	if l == nil || !l.inCall() {
		return
	}
	var refusal *Refusal
	switch {
	case !e.Offer.Acceptable:
		refusal = noCodec()
	case s.Reinviting != "": // both ends at once
		refusal = &Refusal{Status: RequestPending}
	case l.Party.Device != "" && callkind.Of(s.Kind).GroupPriority:
		r := rightsInCall(e.Documents, l.Party.User)
		refusal = r.checkForwarded(e.Indications)
		e.Indications, e.ResourcePriority = r.vouchFor(e.Indications, e.Documents.Service)
	case l.Party.Device != "":
		refusal = privateRights(e.Documents.Profile).checkForwarded(e.Indications)
		e.ResourcePriority = ""
	}
	if refusal != nil {
		s.emit(Refuse{Leg: l.ID, Refusal: refusal})
		return
	}
	s.Reinviting = l.ID
	to := s.other(l.ID)
	to.passed++
	s.emit(Reinvitation{
		Leg: to.ID, By: e.By, Indications: e.Indications, ResourcePriority: e.ResourcePriority, Content: e.Content,
	})
}

// onWithdrawn makes way for the leg's next re-INVITE. The one that was passed on may still arrive, as at a device
// that is away, so the next must follow it there.
func (s *forwardState) onWithdrawn(e Withdrawn) {
	if s.Reinviting == e.Leg {
		s.Reinviting = ""
		s.emit(Refuse{Leg: e.Leg, Refusal: refuseBecause(RequestTerminated, "replaced by a newer re-INVITE")})
	}
}

// onReinvited passes back the response to the last re-INVITE. Any before it have been withdrawn.
func (s *forwardState) onReinvited(e Reinvited) {
	from := s.Legs.byID[e.Leg]
	if from == nil || from.passed == 0 {
		return
	}
	from.passed--
	l := s.Legs.byID[s.Reinviting]
	if l == nil || l == from || from.passed > 0 {
		return
	}
	s.Reinviting = ""
	if e.Refusal != nil {
		s.emit(Refuse{Leg: l.ID, Refusal: e.Refusal})
	} else {
		s.answer(&s.output, l, Answer{Content: e.Content})
	}
}

// onInformed passes an INFO on, but not before the ACK that it was meant to follow.
func (s *forwardState) onInformed(e Informed) {
	const maxPending = 4
	if s.Legs.byID[e.Leg] == nil || !s.State.Is(established) {
		return
	}
	to := s.other(e.Leg)
	info := Info{Leg: to.ID, Content: e.Content}
	if !to.State.Is(legAnswered) {
		s.emit(info)
	} else if len(to.Pending) < maxPending {
		to.Pending = append(to.Pending, info)
	}
}

func (s *forwardState) onEnded(e Ended) {
	if s.mayTryNext(e) {
		s.tryNext(e.Leg)
		return
	}
	l := s.Legs.byID[e.Leg]
	if over := s.leave(e.Leg); !over {
		return
	}
	bye, refusal := Release{Content: e.Content}, cmp.Or(e.Refusal, unreachable())
	// The group's owner must tell this from a user who hangs up or declines, to invite the device when it is back.
	if e.Lost && l.Party.Device != "" && s.Kind == Prearranged {
		bye.Lost = true
		refusal = refuseBecause(requestTimeout, "the called user cannot be reached")
	}
	s.end("a party left", bye, refusal)
}

// end releases both sides. A user of ours who is listened to is never told why.
func (s *forwardState) end(cause string, bye Release, r *Refusal) {
	if ours := find(s.Legs.byUser[s.Record.Subject], (*leg).inCall); ours != nil && ours.Party.Device != "" {
		s.release(&s.output, ours, Release{}, nil)
	}
	if s.State.Is(established) {
		s.audit(AmbientEnd, cause)
	} else if s.State.Is(inviting) {
		s.audit(AmbientRefusal, cause)
	}
	s.finish(cause, bye, r)
}

func (s *forwardState) audit(action AuditAction, cause string) {
	if s.Record.Call != "" {
		s.emit(s.Record.of(action, cause))
	}
}

// Idle implements Session.
func (f *Forward) Idle() bool { return f.s.Idle() }

// MarshalJSON implements json.Marshaler.
func (f *Forward) MarshalJSON() ([]byte, error) { return json.Marshal(&f.s) }

// UnmarshalJSON restores a session that NewForward made. A re-INVITE that was being passed on is
// forgotten, with the transactions that carried it.
func (f *Forward) UnmarshalJSON(data []byte) error {
	if err := json.Unmarshal(data, &f.s); err != nil {
		return err
	}
	f.s.Reinviting = ""
	return f.s.check()
}
