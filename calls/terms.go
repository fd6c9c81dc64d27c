package calls

import "github.com/isfocus/mcptt/internal/base/callkind"

// A CallID is the part of an MCPTT session identity that tells one call from all others.
type CallID string

// A LegID names one dialog between the server and one party.
type LegID string

// A Party is one client of a user.
type Party struct {
	User ID `json:"User"`
	// Device tells a user's clients apart. It is empty for a user whom another server serves.
	Device string `json:"Device,omitempty"`
}

// Kind is a <session-type>.
type Kind string

// The kinds of call.
const (
	Prearranged      Kind = "prearranged"
	Chat             Kind = "chat"
	PrivateCall      Kind = "private"
	FirstToAnswer    Kind = "first-to-answer"
	AmbientListening Kind = "ambient-listening"
)

// IsGroup reports whether calls of this kind are made on a group.
func (k Kind) IsGroup() bool { return callkind.Of(k).Function == callkind.Group }

// AmbientType is an <ambient-listening-type>.
type AmbientType string

// The caller listens in a remotely initiated call, and is listened to in a locally initiated one.
const (
	RemoteInit AmbientType = "remote-init"
	LocalInit  AmbientType = "local-init"
)

// ReleaseReason is a <release-reason>.
type ReleaseReason string

// The reasons for a release.
const (
	TimerExpiry         ReleaseReason = "private-call-timer-expiry"
	SchemaTimerExpiry   ReleaseReason = "private-call-expiry" // the schema's spelling of TimerExpiry
	AdministratorAction ReleaseReason = "administrator-action"
	NotSelected         ReleaseReason = "not selected for call"
	ListenedToCalled    ReleaseReason = "call-request-for-listened-to-client"
	ListenedToCalls     ReleaseReason = "call-request-initiated-by-listened-to-client"
)

// AnswerMode is the value of Answer-Mode or Priv-Answer-Mode (RFC 5373), or a user's setting.
// It is empty when there is none.
type AnswerMode string

// The answer modes.
const (
	Auto   AnswerMode = "Auto"
	Manual AnswerMode = "Manual"
)

// An Indication is a boolean element that may be left out. False cancels; Absent says nothing.
type Indication uint8

// The values of an indication.
const (
	Absent Indication = iota
	False
	True
)

// Indications are the elements of an mcptt-info body that raise and cancel priority states.
type Indications struct {
	Emergency     Indication `json:"Emergency"`     // <emergency-ind>
	ImminentPeril Indication `json:"ImminentPeril"` // <imminentperil-ind>
	Alert         Indication `json:"Alert"`         // <alert-ind>
	OriginatedBy  ID         `json:"OriginatedBy"`  // <originated-by>: whose alert is cancelled, when not the sender's
}

// contradictory reports the combinations that 6.3.3.1.17 refuses.
func (i Indications) contradictory() bool {
	return i.ImminentPeril == True && (i.Emergency == True || i.Alert == True)
}

// Content is the part of a message that call control passes on without reading.
type Content struct {
	Identity ID       `json:"Identity,omitempty"` // the sender's public user identity
	Headers  []Header `json:"Headers,omitempty"`
	Bodies   []Body   `json:"Bodies,omitempty"`
}

// A Header is one header field of some Content.
type Header struct {
	Name  string `json:"Name"`
	Value string `json:"Value"`
}

// A Body is one MIME body of some Content.
type Body struct {
	Type string `json:"Type"`
	Data []byte `json:"Data"`
}

// Policy is the local policy that the standard leaves to the server. The zero Policy is usable.
type Policy struct {
	// ReleaseWhenInitiatorLeaves ends a prearranged call with the user who started it (6.3.8.1).
	ReleaseWhenInitiatorLeaves bool
	// EvictLowerPriority lets a member into a full call in place of one with a lower
	// <user-priority> (10.1.1.4.2 step 15 d). An emergency or an imminent peril always gets in.
	EvictLowerPriority bool
	// RefuseMutualAid keeps other servers from joining our groups to their calls (warning 128).
	RefuseMutualAid bool
	// SchemaReleaseReason sends SchemaTimerExpiry in place of TimerExpiry.
	SchemaReleaseReason bool
}
