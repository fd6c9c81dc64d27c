package calls

import (
	"cmp"
	"time"
)

// A GroupDocument holds what call control needs from a group document (TS 24.481 7.2).
// A zero limit is no limit, and a zero timer does not run. It must not change once it is in use.
type GroupDocument struct {
	ID      ID
	Name    string
	Members []Member

	Chat              bool // <on-network-invite-members> is not true
	Disabled          bool // <on-network-disabled>
	PreconfiguredOnly bool // <preconfigured-group-use-only>
	Constituents      []ID // <on-network-temporary>: the group is a temporary group of these
	RegroupedInto     ID   // <on-network-regrouped>: the temporary group that it is part of

	MaxParticipants   int // <on-network-max-participant-count>
	MinimumToStart    int // <on-network-minimum-number-to-start>
	MinimumAffiliated int // <on-network-minimum-number-of-affiliated-members>

	TNG1      time.Duration // <on-network-timeout-for-acknowledgement-of-required-members>
	Proceed   bool          // the action on TNG1's expiry is "proceed", not "abandon"
	TNG3      time.Duration // <on-network-maximum-duration>
	HangTimer time.Duration // <on-network-hang-timer>, T4; zero takes the standard's 30 s

	ProtectMedia bool // <protect-media>
	ProtectFloor bool // <protect-floor-control-signalling>
	AudioCutIn   bool // <mcptt-on-network-audio-cut-in>
	MaxTalkers   int  // <max-number-simultaneous-talkers> under <multi-talker-control>; zero is one
}

// A Member is one entry of a group document, with the actions of every rule that matches it.
type Member struct {
	ID              ID          `json:"ID"`
	Priority        uint8       `json:"Priority"` // <user-priority>
	ParticipantType string      `json:"ParticipantType"`
	Rights          GroupRights `json:"Rights"`

	Required            bool `json:"Required"`            // <on-network-required>
	AffiliationRequired bool `json:"AffiliationRequired"` // <on-network-affiliation-to-group-required>
	ReceiveOnly         bool `json:"ReceiveOnly"`         // <on-network-recvonly>
	MultiTalker         bool `json:"MultiTalker"`         // <multi-talker-allowed>
}

// GroupRights are the actions of a group document's rules.
type GroupRights struct {
	Initiate        bool `json:"Initiate"`        // <allow-initiate-conference>
	Join            bool `json:"Join"`            // <join-handling>
	Emergency       bool `json:"Emergency"`       // <allow-MCPTT-emergency-call>
	ImminentPeril   bool `json:"ImminentPeril"`   // <allow-imminent-peril-call>
	Alert           bool `json:"Alert"`           // <allow-MCPTT-emergency-alert>
	ConferenceState bool `json:"ConferenceState"` // <on-network-allow-conference-state>
}

// Member finds a user's entry.
func (d *GroupDocument) Member(user ID) (Member, bool) {
	for i := range d.Members {
		if d.Members[i].ID == user {
			return d.Members[i], true
		}
	}
	return Member{}, false
}

// A Profile holds what call control needs from a user profile (TS 24.484 8.3). The zero Profile is
// that of a user who has none: ordinary group calls, and no other right.
type Profile struct {
	ID       ID
	Disabled bool // <Status> is false
	Rights   Rights

	MaxCalls          int // <MaxSimultaneousCallsN6>
	MaxAffiliations   int // <MaxAffiliationsN2>
	MaxAuthorisations int // <user-max-simultaneous-authorizations>

	// A DedicatedGroup confines its action to that group.
	EmergencyGroup, ImminentPerilGroup, AlertGroup ID

	ImplicitAffiliations []ID // <ImplicitAffiliations>
	PrivateCallList      []ID // whom the user may call without Rights.CallAnyUser
	IncomingCallList     []ID // when not empty, who may call the user without Rights.CalledByAnyUser
}

// Rights are the actions of a user profile's rules.
type Rights struct {
	Emergency           bool // <allow-emergency-group-call>
	ImminentPeril       bool // <allow-imminent-peril-call>
	Alert               bool // <allow-activate-emergency-alert>
	CancelEmergency     bool // <allow-cancel-group-emergency>
	CancelImminentPeril bool // <allow-cancel-imminent-peril>
	CancelAlert         bool // <allow-cancel-emergency-alert>
	NonAcknowledged     bool // <allow-to-receive-non-acknowledged-users-information>
	Regroup             bool // <allow-regroup>

	PrivateCall            bool // <allow-private-call>
	CallAnyUser            bool // <allow-private-call-to-any-user>
	BeCalled               bool // <allow-private-call-participation>
	CalledByAnyUser        bool // <allow-to-receive-private-call-from-any-user>
	AutomaticCommencement  bool // <allow-automatic-commencement>
	ManualCommencement     bool // <allow-manual-commencement>
	ForceAutoAnswer        bool // <allow-force-auto-answer>
	FirstToAnswer          bool // <allow-request-first-to-answer-call>
	EmergencyPrivate       bool // <allow-emergency-private-call>
	CancelEmergencyPrivate bool // <allow-cancel-private-emergency-call>

	RemoteAmbient bool // <allow-request-remote-initiated-ambient-listening>
	LocalAmbient  bool // <allow-request-locally-initiated-ambient-listening>
}

// A Service holds what the server needs from the service configuration (TS 24.484 8.4).
// A zero call timer does not run; a zero floor timer or counter takes the standard's default.
// A negative T3 is no grace, and a negative QueueDepth no queue.
type Service struct {
	TNG2 time.Duration `json:"TNG2"` // <emergency-call>/<group-time-limit>

	PrivateHangTime     time.Duration `json:"PrivateHangTime"`     // <private-call>/<hang-time>
	PrivateWithFloor    time.Duration `json:"PrivateWithFloor"`    // <max-duration-with-floor-control>
	PrivateWithoutFloor time.Duration `json:"PrivateWithoutFloor"` // <max-duration-without-floor-control>

	// The floor timers and counters are those of TS 24.380 11.1.3.
	T1         time.Duration `json:"T1"`
	T2         time.Duration `json:"T2"`
	T3         time.Duration `json:"T3"`
	T7         time.Duration `json:"T7"`
	T8         time.Duration `json:"T8"`
	T11        time.Duration `json:"T11"`
	T12        time.Duration `json:"T12"`
	T20        time.Duration `json:"T20"`
	C7         int           `json:"C7"`
	C20        int           `json:"C20"`
	QueueDepth int           `json:"QueueDepth"` // <floor-control-queue>/<depth>

	// Resource-Priority values (RFC 4412, RFC 8101), such as "mcpttp.15".
	EmergencyPriority     ResourcePriority `json:"EmergencyPriority"`
	ImminentPerilPriority ResourcePriority `json:"ImminentPerilPriority"`
	NormalPriority        ResourcePriority `json:"NormalPriority"`

	Confidentiality   bool `json:"Confidentiality"`   // <confidentiality-protection>
	Integrity         bool `json:"Integrity"`         // <integrity-protection>
	MaxAuthorisations int  `json:"MaxAuthorisations"` // <max-simultaneous-authorizations>
}

// WithDefaults returns s, which may be nil, or a copy that has mcpttp.15, .8 and .0 for the resource
// priorities that s leaves out.
func (s *Service) WithDefaults() *Service {
	if s != nil && s.EmergencyPriority != "" && s.ImminentPerilPriority != "" && s.NormalPriority != "" {
		return s
	}
	full := *cmp.Or(s, &Service{})
	full.EmergencyPriority = cmp.Or(full.EmergencyPriority, "mcpttp.15")
	full.ImminentPerilPriority = cmp.Or(full.ImminentPerilPriority, "mcpttp.8")
	full.NormalPriority = cmp.Or(full.NormalPriority, "mcpttp.0")
	return &full
}

// A ResourcePriority is one r-value of a Resource-Priority header, in lower case.
type ResourcePriority string
