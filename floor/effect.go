package floor

import "time"

// An Effect is something that the host must do. The host may keep an effect, but not change it.
type Effect interface{ effect() }

// Send sends one message to each of some legs.
type Send struct {
	To      []LegID
	Message Message
}

// A Timer is the key of a timer, unique within a call. It is comparable, and goes back in [Expired] as it came.
type Timer struct {
	Name  TimerName
	Leg   LegID  // empty for a timer of the whole call
	Party uint32 // tells the users behind a trunk apart
}

// A TimerName is the standard's name of a timer, such as "T1".
type TimerName string

// StartTimer asks for [Expired] after a while. It replaces a running timer with the same key, whose
// expiry must then not be reported.
type StartTimer struct {
	Timer Timer
	After time.Duration
}

// StopTimer cancels a running timer.
type StopTimer struct{ Timer Timer }

// Talkers replaces the list of legs whose media is relayed. It comes first among an event's
// effects, so that the path is open before a client learns that it may talk.
type Talkers struct{ Talkers []Talker }

// A Talker is a leg whose media goes to all the others.
type Talker struct {
	Leg     LegID
	Burst   uint64        // never 0; while it stays the same, the burst goes on
	Silence time.Duration // when to report [MediaStopped]; 0 for never
}

// Inactive says that nobody has talked for T4. The host decides whether that ends the call.
type Inactive struct{}

// StateChanged records a transition, for traces.
type StateChanged struct {
	Machine         string // such as "floor arbitration"
	Leg             LegID  // empty for a machine of the whole call
	From, Event, To string
}

func (Send) effect()         {}
func (StartTimer) effect()   {}
func (StopTimer) effect()    {}
func (Talkers) effect()      {}
func (Inactive) effect()     {}
func (StateChanged) effect() {}

// A View is a copy of the state of a floor, for display.
type View struct {
	State    string  // such as "Floor Taken"
	Sequence uint16  // of the next Floor Idle or Floor Taken
	Talkers  []Party // with any who have been revoked and are still heard
	Queue    []Party // the next to talk comes first
}

// A Party is a user who talks or waits.
type Party struct {
	Leg      LegID
	User     string
	Priority uint8     // as granted, which may be less than was asked
	Level    Level     // its precedence
	Since    time.Time // of the grant, or of the request while it waits
}
