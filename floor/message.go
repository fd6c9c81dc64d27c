package floor

import "strconv"

// A Message is a floor control message (TS 24.380 8.2). A field that is nil, empty or zero is absent.
type Message struct {
	Type        MessageType
	AckRequired bool   // the receiver is to answer with Floor Ack
	SSRC        uint32 // of the sender; it does not identify a leg

	Priority     *uint8     // Floor Priority; higher is better
	Duration     *uint16    // how long the talker may talk, in seconds
	Reject       *Reject    // in Floor Deny and Floor Revoke
	Queue        *QueueInfo // in Floor Queue Position Info
	GrantedParty string     // Granted Party's Identity: the talker, in Floor Taken
	MayRequest   *bool      // Permission to Request the Floor
	User         string     // User ID
	QueueSize    *uint16
	Sequence     *uint16      // Message Sequence Number, in Floor Idle and Floor Taken
	QueuedUser   string       // Queued User ID
	Source       *Source      // in Floor Ack
	Track        *TrackInfo   // between servers
	Acked        *MessageType // the Message Type field of a Floor Ack
	Indicator    Indicator
	TalkerSSRC   *uint32        // the SSRC field
	GrantedUsers []string       // all the talkers of a multi-talker group
	TalkerSSRCs  []uint32       // theirs, in the same order
	Alias        string         // functional alias
	Aliases      []string       // the functional aliases of GrantedUsers
	Location     []byte         // as on the wire
	Locations    []byte         // as on the wire
	Purpose      *CancelPurpose // of a Floor Queued Cancel
	QueuedUsers  []string       // whose requests to cancel; with none, all
	Result       *CancelResult  // Response State
	MediaFlow    *bool          // Media Flow Control Indicator: true to resume
}

// A MessageType is the subtype of an MCPT packet, without the bit that asks for an Ack.
type MessageType uint8

// The messages of TS 24.380 table 8.2.2.1-1.
const (
	FloorRequest            MessageType = 0
	FloorGranted            MessageType = 1
	FloorTaken              MessageType = 2
	FloorDeny               MessageType = 3
	FloorRelease            MessageType = 4
	FloorIdle               MessageType = 5
	FloorRevoke             MessageType = 6
	QueuePositionRequest    MessageType = 8
	QueuePositionInfo       MessageType = 9
	FloorAck                MessageType = 10
	UnicastMediaFlowControl MessageType = 11
	QueuedCancel            MessageType = 14
	ReleaseMultiTalker      MessageType = 15
)

var messageNames = map[MessageType]string{
	FloorRequest: "Floor Request", FloorGranted: "Floor Granted", FloorTaken: "Floor Taken",
	FloorDeny: "Floor Deny", FloorRelease: "Floor Release", FloorIdle: "Floor Idle",
	FloorRevoke: "Floor Revoke", FloorAck: "Floor Ack", QueuedCancel: "Floor Queued Cancel",
	QueuePositionRequest:    "Floor Queue Position Request",
	QueuePositionInfo:       "Floor Queue Position Info",
	UnicastMediaFlowControl: "Unicast Media Flow Control",
	ReleaseMultiTalker:      "Floor Release Multi Talker",
}

// String returns the message's name, such as "Floor Granted".
func (t MessageType) String() string {
	if name, ok := messageNames[t]; ok {
		return name
	}
	return "subtype " + strconv.Itoa(int(t))
}

// Reject is the Reject Cause field.
type Reject struct {
	Cause  Cause
	Phrase string
}

// A Cause says why the floor was denied or revoked. The two messages number them separately.
type Cause uint16

// The causes of Floor Deny and of Floor Revoke that this package gives. Other servers may give others.
const (
	DenyAnotherHasPermission Cause = 1
	DenyInternalError        Cause = 2
	DenyOnlyOneParticipant   Cause = 3
	DenyReceiveOnly          Cause = 5
	DenyQueueFull            Cause = 7

	RevokeOnlyOneClient Cause = 1
	RevokeTooLong       Cause = 2
	RevokeNoPermission  Cause = 3
	RevokePreempted     Cause = 4
)

// QueueInfo is a request's place in the queue, from 1, and its priority.
type QueueInfo struct{ Position, Priority uint8 }

// NotQueued is the position of a client that has no request in the queue.
const NotQueued = 254

// A Source is the kind of sender of a Floor Ack.
type Source uint16

// The sources: a client, and the participating, controlling and non-controlling MCPTT functions.
const (
	SourceParticipant Source = iota
	SourceParticipating
	SourceControlling
	SourceNonControlling
)

// TrackInfo leads a reply back through non-controlling functions, each of which adds a reference.
type TrackInfo struct {
	Queueing        bool // the user's client can wait in a queue
	ParticipantType string
	References      []uint32 // the newest comes last
}

// An Indicator is the set of bits in the Floor Indicator field.
type Indicator uint16

// The bits A to I. A bit says what kind of call it is; IndicatorQueueing, that requests can wait.
const (
	IndicatorNormal Indicator = 0x8000 >> iota
	IndicatorBroadcast
	IndicatorSystem
	IndicatorEmergency
	IndicatorImminentPeril
	IndicatorQueueing
	IndicatorDualFloor
	IndicatorTemporaryGroup
	IndicatorMultiTalker
)

// A CancelPurpose says what a Floor Queued Cancel is for.
type CancelPurpose uint16

// The purposes.
const (
	CancelRequest      CancelPurpose = iota // from a dispatcher
	CancelResponse                          // to the dispatcher, with a [CancelResult]
	CancelNotification                      // to each user whose request was cancelled
)

// A CancelResult is the outcome of a request to cancel queued floor requests.
type CancelResult uint16

// The outcomes.
const (
	CancelDone          CancelResult = 0
	CancelNotAuthorised CancelResult = 1
	CancelQueueEmpty    CancelResult = 2
	CancelNoneQueued    CancelResult = 3
	CancelSomeNotQueued CancelResult = 5
)
