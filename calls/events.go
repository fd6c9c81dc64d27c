package calls

// An Event is something that has happened to a session.
type Event interface{ event() }

// A LegEvent is an event in one leg's dialog.
type LegEvent interface {
	Event
	// On returns the leg.
	On() LegID
}

// Documents are what was looked up for an event. The engine fills them in.
type Documents struct {
	Service *Service // never nil
	Profile Profile  // the sender's
	// Group is nil when there is no document. For a regroup or a temporary group it is the merged one.
	Group *GroupDocument
	// Unavailable says that the group document could not be retrieved.
	Unavailable bool
	// Remote lists the constituent groups that other servers own.
	Remote []ID
	// Regrouped is the regroup that the group is part of, and Removed says that the identity was
	// that of a regroup which is no more.
	Regrouped *Regroup
	Removed   bool
	// Calls counts the sender's other group calls. Full says that the sender may affiliate to no more groups.
	Calls int
	Full  bool
}

// An Offer is what call control needs to know of an SDP offer. The engine fills it in.
type Offer struct {
	Acceptable bool // it has the call's codec, or one that we allow for a new call
	Secure     bool // speech is SRTP
	Floor      bool // it has a floor control channel
}

// A Callee is a user in the resource list of a two-party call.
type Callee struct {
	ID ID
	// The engine fills in the rest: the clients that can be reached, the most recently authorised
	// first, and the profile. Profile is nil for a user whose own server checks it.
	Parties []Party
	Profile *Profile
}

// Invite is an initial INVITE.
type Invite struct {
	Leg    LegID
	Kind   Kind // empty for a rejoin that names none
	Caller Party
	// Untagged says that Accept-Contact lacks one of the MCPTT feature tags.
	Untagged           bool
	Indications        Indications
	ResourcePriorities []ResourcePriority
	Content            *Content

	// Group is the group that is called, and Rejoin the call, if the INVITE names a session identity.
	Group     ID
	Rejoin    CallID
	Broadcast bool
	// Temporary is set when the INVITE comes with isfocus: it is the temporary group or regroup
	// whose controlling function wants Group in its call.
	Temporary ID
	// Associated is the constituent group through which the caller belongs to a temporary group.
	Associated ID

	Callees        []Callee
	Ambient        AmbientType
	AnswerMode     AnswerMode
	PrivAnswerMode AnswerMode
	// Terminating says that another server controls the call, and asks us to reach Callees.
	Terminating bool

	// The engine fills in the rest.
	Call      CallID // for the call that this INVITE may start
	Offer     Offer
	Documents Documents
	// Refused is the verdict of a check that comes before call control, such as local policy.
	Refused *Refusal
}

// Progress is a provisional response to an Invitation.
type Progress struct {
	Leg         LegID
	Status      Status
	Unconfirmed bool // P-Answer-State: Unconfirmed (RFC 4964)
	Required    bool // <required>: a non-controlling function awaits required members
	Content     *Content
}

// Unanswered says that a client has sent no response at all to an Invitation for some seconds. It may yet.
type Unanswered struct{ Leg LegID }

// Accepted is the 200 to an Invitation.
type Accepted struct {
	Leg          LegID
	User         ID   // <mcptt-called-party-id>, if there is one
	Authorised   bool // warning 147: a non-controlling function vouches for the caller
	AlertRefused bool // but not for its alert
	FloorTaken   bool // <floor-state>: an INFO with the talker's floor request will follow
	Content      *Content
}

// Confirmed is the ACK for an Answer.
type Confirmed struct{ Leg LegID }

// Reinvite is a re-INVITE, or an UPDATE with an offer. It gets an Answer or a Refuse.
type Reinvite struct {
	Leg LegID
	// From is the user whose leg it is. By is the <mcptt-calling-user-id> that another server asserts.
	From, By         ID
	Indications      Indications
	ResourcePriority ResourcePriority
	Content          *Content
	// The engine fills in the rest.
	Offer     Offer
	Documents Documents
}

// Withdrawn says that a leg's Reinvite was cancelled, or has timed out, before its Answer or Refuse. It is still
// owed one of those. It comes before the leg's next Reinvite.
type Withdrawn struct{ Leg LegID }

// Reinvited is the final response to a Reinvitation. Refusal is nil for a 200, and 487 if a later
// Answer made it needless.
type Reinvited struct {
	Leg     LegID
	Refusal *Refusal
	Content *Content
}

// Informed is an INFO.
type Informed struct {
	Leg          LegID
	FloorRequest bool // it holds a floor request (F.5)
	Content      *Content
}

// Ended is the end of a leg, however it came: a refused Invitation, CANCEL, BYE, a timeout, or the
// completion of a Release. Each leg has one.
type Ended struct {
	Leg     LegID
	Refusal *Refusal      // of an Invitation
	Content *Content      // of a BYE
	Reason  ReleaseReason // in another server's BYE
	// Lost says that the party did not choose to leave: it could not be reached, or had forgotten the call.
	Lost bool
	// Returned says that such a party has just shown that it is there, and so can be invited again at once.
	Returned bool
}

// Alert is a MESSAGE that raises or cancels an emergency alert, or cancels a priority state outside
// a call (12.1.3). It gets a Reply.
type Alert struct {
	From  Party
	Group ID
	// Vouched says that it comes from the controlling function of a temporary group that Group is part of.
	Vouched     bool
	Indications Indications
	Content     *Content
	Documents   Documents // filled in by the engine
}

// Subscribe asks for the conference events of a call (10.1.3). It gets a Reply.
type Subscribe struct {
	Subscription LegID
	From         Party
	Group        ID
	Call         CallID    // empty for whichever call the group has
	Documents    Documents // filled in by the engine
}

// Unsubscribe is the end of a subscription.
type Unsubscribe struct{ Subscription LegID }

// Affiliated gives a group the clients that are affiliated to it now. The list must not change.
type Affiliated struct{ Parties []Party }

// Returned says that a client has shown that it can be reached.
type Returned struct {
	Party Party
	// Missed says that something that was sent to it has not arrived, and Restarted that it has forgotten all.
	Missed, Restarted bool
}

// Refreshed gives a group its documents again, after a restart or a reload.
type Refreshed struct{ Documents Documents }

// Restarted has a restored group say again what it may not have got round to saying.
type Restarted struct{}

// Expired is the expiry of a timer.
type Expired struct{ Timer Timer }

// Inactive is the expiry of the floor's T4.
type Inactive struct{}

// Terminate releases the session's call, for a reason outside it.
type Terminate struct{ Reason ReleaseReason }

// Regrouped says that the group has become part of a regroup.
type Regrouped struct{}

// Dissolved says that the regroup which the group is has been removed.
type Dissolved struct{}

// EndPriority returns a group to normal and cancels its alerts, for an administrator.
type EndPriority struct{}

func (Invite) event()      {}
func (Progress) event()    {}
func (Unanswered) event()  {}
func (Accepted) event()    {}
func (Confirmed) event()   {}
func (Reinvite) event()    {}
func (Withdrawn) event()   {}
func (Reinvited) event()   {}
func (Informed) event()    {}
func (Ended) event()       {}
func (Alert) event()       {}
func (Subscribe) event()   {}
func (Unsubscribe) event() {}
func (Affiliated) event()  {}
func (Returned) event()    {}
func (Refreshed) event()   {}
func (Restarted) event()   {}
func (Expired) event()     {}
func (Inactive) event()    {}
func (Terminate) event()   {}
func (Regrouped) event()   {}
func (Dissolved) event()   {}
func (EndPriority) event() {}

// On implements LegEvent.
func (e Progress) On() LegID { return e.Leg }

// On implements LegEvent.
func (e Unanswered) On() LegID { return e.Leg }

// On implements LegEvent.
func (e Accepted) On() LegID { return e.Leg }

// On implements LegEvent.
func (e Confirmed) On() LegID { return e.Leg }

// On implements LegEvent.
func (e Reinvite) On() LegID { return e.Leg }

// On implements LegEvent.
func (e Withdrawn) On() LegID { return e.Leg }

// On implements LegEvent.
func (e Reinvited) On() LegID { return e.Leg }

// On implements LegEvent.
func (e Informed) On() LegID { return e.Leg }

// On implements LegEvent.
func (e Ended) On() LegID { return e.Leg }
