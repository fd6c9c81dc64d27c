package calls

import (
	"time"

	"github.com/isfocus/mcptt/internal/base/machine"
)

// An Effect is something that a session wants done. Effects are carried out in order.
type Effect interface{ effect() }

// Timer names one of a session's timers.
type Timer string

// The timers.
const (
	TNG1             Timer = "TNG1" // acknowledged call set-up
	TNG2             Timer = "TNG2" // in-progress emergency
	TNG3             Timer = "TNG3" // group call
	PrivateCallTimer Timer = "private call"
	constituentWait  Timer = "constituent wait"
	byeWait          Timer = "BYE wait"
)

// StartTimer starts a timer, or starts it afresh.
type StartTimer struct {
	Timer Timer
	After time.Duration
}

// StopTimer stops a timer, if it runs.
type StopTimer struct{ Timer Timer }

// Speech says how a call's speech is governed.
type Speech string

// The ways to govern speech.
const (
	Arbitrated Speech = "arbitrated" // by our floor control server
	Duplex     Speech = "duplex"     // both parties talk at once
	OneWay     Speech = "one way"    // the talker holds the floor throughout
	Forwarded  Speech = "forwarded"  // by another server; speech and floor messages pass through
)

// Started begins a call. Its floor stays closed until OpenFloor.
type Started struct {
	Call      CallID `json:"Call"`
	Kind      Kind   `json:"Kind"`
	Group     ID     `json:"Group"`
	Initiator ID     `json:"Initiator"`
	Speech    Speech `json:"Speech"`
	// Temporary says that other servers take part, whose floor requests are held until OpenFloor.
	Temporary bool `json:"Temporary"`
	// Controller is the temporary group whose server controls the call, when we are non-controlling.
	Controller ID `json:"Controller"`
	// Talker is the only leg that may talk, in a broadcast or an ambient call.
	Talker     LegID         `json:"Talker"`
	HangTime   time.Duration `json:"HangTime"` // T4; zero for the default
	NoHangTime bool          `json:"NoHangTime"`
	AudioCutIn bool          `json:"AudioCutIn"`
	MaxTalkers int           `json:"MaxTalkers"`
	Service    *Service      `json:"Service"`
}

// Finished ends a call, and releases what is left of its media. Every leg has been released before.
type Finished struct{ Cause string }

// Role says what is at the other end of a leg.
type Role string

// The roles. The zero Role is a user's client.
const (
	Constituent Role = "constituent" // the non-controlling function of a constituent group
	Controller  Role = "controller"  // the controlling function, to which we are non-controlling
)

// Connect lets a leg hear the call and ask for its floor.
type Connect struct {
	Leg    LegID
	Member Member
	Role   Role
}

// Disconnect takes a leg out of the call's media.
type Disconnect struct{ Leg LegID }

// OpenFloor lets the floor be granted.
type OpenFloor struct{}

// Broadcast replaces the only leg that may talk in a broadcast call, or in an ambient call that is not yet
// answered. With none, every member may.
type Broadcast struct{ Talker LegID }

// Again asks for the Invite that is being handled once more, as the call that it met has finished.
type Again struct{}

// Buffer keeps speech while On, and plays it out when it is turned off.
type Buffer struct{ On bool }

// Prioritised gives the priority state, and the users who raised it.
type Prioritised struct {
	Priority Priority `json:"Priority"`
	Raisers  []ID     `json:"Raisers"`
}

// Affiliate is an implicit affiliation (9.2.2.3.7).
type Affiliate struct{ Party Party }

// Reply answers the MESSAGE or SUBSCRIBE that is being handled. Refusal is nil for a 200.
type Reply struct{ Refusal *Refusal }

// StateChanged reports a transition of a state machine. Leg is set for a leg's machine.
type StateChanged struct {
	Machine, From, Event, To string
	Leg                      LegID
}

// AuditAction is what an audit record is about.
type AuditAction string

// The audited actions.
const (
	AmbientAttempt     AuditAction = "ambient attempt"
	AmbientRefusal     AuditAction = "ambient refusal"
	AmbientStart       AuditAction = "ambient start"
	AmbientEnd         AuditAction = "ambient end"
	LocationDisclosure AuditAction = "location disclosure"
)

// Audit records that one user heard or located another, or tried to.
type Audit struct {
	Action AuditAction `json:"Action"`
	// Subject is the user who is listened to or located, and Recipient the one who listens or is told.
	Subject   ID          `json:"Subject"`
	Recipient ID          `json:"Recipient"`
	Call      CallID      `json:"Call"`
	Ambient   AmbientType `json:"Ambient"`
	Cause     string      `json:"Cause"` // of a refusal or an end
}

func (StartTimer) effect()   {}
func (StopTimer) effect()    {}
func (Started) effect()      {}
func (Finished) effect()     {}
func (Connect) effect()      {}
func (Disconnect) effect()   {}
func (OpenFloor) effect()    {}
func (Broadcast) effect()    {}
func (Again) effect()        {}
func (Buffer) effect()       {}
func (Prioritised) effect()  {}
func (Affiliate) effect()    {}
func (Reply) effect()        {}
func (StateChanged) effect() {}
func (Audit) effect()        {}

// output collects the effects of the event that is being handled.
type output struct{ effects []Effect }

func (o *output) emit(e Effect) { o.effects = append(o.effects, e) }

func (o *output) take() []Effect {
	effects := o.effects
	o.effects = nil
	return effects
}

// startTimer starts a timer unless its document leaves it out.
func (o *output) startTimer(t Timer, after time.Duration) {
	if after > 0 {
		o.emit(StartTimer{Timer: t, After: after})
	}
}

// fire makes a transition that must have a row. Where an event may rightly have none, the caller asks Can first.
func fire[S, E ~string](o *output, m *machine.Machine[S, E], event E, leg LegID) {
	t := m.Fire(event)
	o.emit(StateChanged{Machine: t.Machine, From: t.From, Event: t.Event, To: t.To, Leg: leg})
}
