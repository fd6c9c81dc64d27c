package floor

// An Event is something that happened to a call. Pass it as a value, not as a pointer. One that names
// an unknown leg is discarded.
type Event interface{ event() }

// Negotiated is what a leg's SDP settled (TS 24.380 clause 14). The zero value is a client with a
// floor channel and no options.
type Negotiated struct {
	NoChannel   bool   // no MCPTT media line: the leg only listens, and is sent nothing
	Queueing    bool   // mc_queueing
	MaxPriority uint8  // mc_priority
	SSRC        uint32 // of the leg's audio; 0 if unknown

	// Implicit is mc_implicit_request. A grant starts T1, so pass it when the answer is about to be
	// sent, and then ask [Server.Holds] whether it was granted.
	Implicit bool
	// GrantInAnswer says that mc_granted was offered. Floor Granted is then sent once, not repeated.
	GrantInAnswer bool
}

// Join adds a leg, which is told the state of the floor at once. A leg that joins again is replaced.
type Join struct {
	Leg             LegID
	User            string // MCPTT ID
	Priority        uint8  // the member's <user-priority>: the most that a request can have
	ParticipantType string // for Track Info; a dispatcher may cancel the queued requests of others
	ReceiveOnly     bool   // may never talk
	MultiTalker     bool   // may talk beside others in a multi-talker group

	// Trunk marks a leg to a non-controlling function, with many users behind it. Only there are
	// User ID and Track Info believed, and only MaxPriority, if negotiated, limits a priority.
	Trunk bool

	Negotiated
}

// Update gives a leg what a new offer and answer settled, perhaps with an implicit request.
// For an upgrade to emergency, pass [CallPriority] first.
type Update struct {
	Leg LegID
	Negotiated
}

// Moved says that a leg is on another host, and so may have missed floor messages. It follows its Update.
type Moved struct{ Leg LegID }

// Leave removes a leg.
type Leave struct{ Leg LegID }

// Expecting says whether invitations are still out. While they are, nobody is alone in the call.
type Expecting struct{ Listeners bool }

// Received is a floor control message from a leg.
type Received struct {
	From    LegID
	Message Message
}

// A Request is a floor request that a trunk carries in a SIP INFO (TS 24.379 annex F.5).
type Request struct {
	From      LegID  // the trunk; a request from any other leg is discarded
	SSRC      uint32 // of the user's audio; 0 if unknown
	Priority  uint8
	User      string // MCPTT ID
	Track     TrackInfo
	Indicator Indicator // gives no precedence
}

// A Level is the priority state of a call.
type Level uint8

// The levels, rising.
const (
	Normal Level = iota
	ImminentPeril
	Emergency
)

// CallPriority sets the call's level, and replaces the users whose requests take its precedence.
// Nothing else gives precedence: the Floor Indicator of a request is ignored.
type CallPriority struct {
	Level Level
	Users []string // MCPTT IDs
}

// Broadcast replaces [Config.Broadcast]. With no Talker the call becomes an ordinary one, and whoever
// talks goes on. Otherwise the bursts of other legs end at once, and their requests are denied.
type Broadcast struct{ Talker LegID }

// MediaStarted reports the first packet of a [Talker]'s burst.
type MediaStarted struct {
	Leg   LegID
	Burst uint64
}

// MediaStopped reports that a burst has had no packet for [Talker.Silence]. The relay need not report
// one that never started.
type MediaStopped struct {
	Leg   LegID
	Burst uint64
}

// MediaRefused reports media from a leg that may not talk. The relay limits its rate.
type MediaRefused struct{ Leg LegID }

// Expired reports that a timer ran out.
type Expired struct{ Timer Timer }

// Initialised ends the wait of a temporary group: the requests held so far are arbitrated.
type Initialised struct{}

// Release ends the call. Every timer is stopped, and later events have no effect.
type Release struct{}

func (Join) event()         {}
func (Update) event()       {}
func (Moved) event()        {}
func (Leave) event()        {}
func (Expecting) event()    {}
func (Received) event()     {}
func (Request) event()      {}
func (CallPriority) event() {}
func (Broadcast) event()    {}
func (MediaStarted) event() {}
func (MediaStopped) event() {}
func (MediaRefused) event() {}
func (Expired) event()      {}
func (Initialised) event()  {}
func (Release) event()      {}
