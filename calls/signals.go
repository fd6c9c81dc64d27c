package calls

import "github.com/isfocus/mcptt/calls/warning"

// A Signal is an effect that goes out as a message.
type Signal interface {
	Effect
	signal()
}

// Invitation starts a leg with an INVITE (6.3.3.1.2). It leads to Accepted or Ended.
type Invitation struct {
	Leg    LegID
	Call   CallID
	Kind   Kind
	Callee Party
	// Priority is the highest floor priority to offer.
	Priority uint8
	Caller   ID
	Group    ID // <mcptt-calling-group-id>
	// Constituent says that Callee is a group that another server owns (10.1.1.4.1.2).
	Constituent bool
	// AssociatedGroup is the constituent group whose server is to authorise the caller.
	AssociatedGroup ID

	Indications      Indications
	ResourcePriority ResourcePriority
	Broadcast        bool
	Ambient          AmbientType
	AnswerMode       AnswerMode // what the caller asked for
	ForceAnswer      bool       // Priv-Answer-Mode: Auto
	Silent           bool       // the Alert-Info that makes no sound
	MayRelease       bool       // the ambient-listening-call-release capability
	HoldBye          bool       // as in Answer
	Content          *Content   // of the INVITE that started the call

	// Forwarded says that another server controls the call. Content then holds all that its INVITE
	// said. With Originating, the INVITE is our user's, and goes to the server that owns Group.
	Forwarded, Originating bool
}

// Provisional is a provisional response to an Invite.
type Provisional struct {
	Leg      LegID
	Status   Status
	Required Indication // <required>
	Content  *Content
}

// Answer is the 200 to an Invite or a Reinvite. It leads to Confirmed or Ended.
type Answer struct {
	Leg         LegID
	Call        CallID
	Warnings    []warning.Code
	Indications Indications
	Callee      ID   // who answered a first-to-answer call
	Unconfirmed bool // P-Answer-State: Unconfirmed
	MayRelease  bool // the ambient-listening-call-release capability
	// HoldBye keeps the 200 to this leg's BYE back until a Release for the leg.
	HoldBye bool
	Content *Content
}

// Refuse is any other final response to an Invite, which ends the leg, or to a Reinvite, which does not.
type Refuse struct {
	Leg     LegID
	Refusal *Refusal
}

// Reinvitation is a re-INVITE. It leads to Reinvited or Ended.
type Reinvitation struct {
	Leg              LegID
	By               ID // who changed the priority, if anyone did
	Group            ID
	Indications      Indications
	ResourcePriority ResourcePriority
	Content          *Content
}

// Info is an INFO in the g.3gpp.mcptt-info package (6.3.3.1.18, 6.3.3.3).
type Info struct {
	Leg             LegID       `json:"Leg"`
	Indications     Indications `json:"Indications"`
	NonAcknowledged []ID        `json:"NonAcknowledged"`
	Content         *Content    `json:"Content"`
}

// Release ends a leg with whatever its state needs: CANCEL, BYE, or the 200 to a BYE that was held.
type Release struct {
	Leg     LegID         `json:"Leg"`
	Reason  ReleaseReason `json:"Reason"`
	Content *Content      `json:"Content"`
	// Lost says that our user did not choose to leave a group call, but cannot be reached. The server that controls
	// the call is told so.
	Lost bool `json:"-"`
}

// Notice is a MESSAGE to each of some clients about a priority state or an alert (6.3.3.1.11).
type Notice struct {
	To []Party
	// Constituents are the groups at other servers that get it too, for their members.
	Constituents []ID
	By           ID
	Group        ID
	Indications  Indications
	// Receipt says that this confirms the recipient's own MESSAGE (6.3.3.1.20).
	Receipt bool
	Content *Content
}

// Conference is a NOTIFY to each of some subscriptions (RFC 4575). Final ends them.
type Conference struct {
	Subscriptions []LegID
	Subscribers   []Party // whose each of them is
	Group         ID
	Participants  []ID
	Final         bool
}

// RegroupNotice tells clients that a regroup has been created or removed (16.2.4.1 step 7).
type RegroupNotice struct {
	To      []Party
	Regroup *Regroup
	Removed bool
}

// RegroupOrder asks the server that owns some groups to take them into a regroup, or out of it.
type RegroupOrder struct {
	Groups  []ID
	Regroup *Regroup
	Removed bool
}

func (RegroupOrder) effect()  {}
func (Invitation) effect()    {}
func (Provisional) effect()   {}
func (Answer) effect()        {}
func (Refuse) effect()        {}
func (Reinvitation) effect()  {}
func (Info) effect()          {}
func (Release) effect()       {}
func (Notice) effect()        {}
func (Conference) effect()    {}
func (RegroupNotice) effect() {}

func (RegroupOrder) signal()  {}
func (Invitation) signal()    {}
func (Provisional) signal()   {}
func (Answer) signal()        {}
func (Refuse) signal()        {}
func (Reinvitation) signal()  {}
func (Info) signal()          {}
func (Release) signal()       {}
func (Notice) signal()        {}
func (Conference) signal()    {}
func (RegroupNotice) signal() {}
