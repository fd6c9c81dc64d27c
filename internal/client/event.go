package client

import (
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/media"
)

// An Event is one of the types in this file, as a value.
type Event interface{ Origin() Stamp }

// A Stamp says when an event happened, and in which call, if any.
type Stamp struct {
	Time time.Time
	Call *Call
}

// Origin returns the stamp.
func (s Stamp) Origin() Stamp { return s }

// A Purpose says what a request of ours was for.
type Purpose string

// The purposes.
const (
	ForRegistration  Purpose = "registration"
	ForSettings      Purpose = "settings"
	ForAffiliation   Purpose = "affiliation"
	ForSubscription  Purpose = "subscription" // only a refusal is reported; success shows as Notified
	ForCall          Purpose = "call"
	ForChange        Purpose = "change" // a re-INVITE
	ForInfo          Purpose = "info"
	ForAlert         Purpose = "alert"
	ForRegroup       Purpose = "regroup"
	ForReport        Purpose = "location report"
	ForLocation      Purpose = "location request"
	ForConfiguration Purpose = "location configuration"
	ForMessage       Purpose = "message"
)

// Response is a final response to a request of ours, or a provisional one to a call. A timeout
// is 408 and a transport error 503.
type Response struct {
	Stamp
	Purpose Purpose
	Method  sip.RequestMethod
	Status  int
	Granted time.Duration // by the 2xx to a REGISTER; zero for one that removes the registration
	Groups  []calls.ID    // that a PUBLISH of affiliations asked for, unless a peer sent it
	Received
}

// OK reports whether the status is 2xx.
func (r Response) OK() bool { return r.Status/100 == 2 }

// Disconnected says that a client with Config.Reconnect has found its connection gone, or failed to make one.
type Disconnected struct{ Stamp }

// Moved says that a call has new ports, after Client.Move.
type Moved struct{ Stamp }

// Invited is an INVITE that starts a call. The policy deals with it next.
type Invited struct {
	Stamp
	Received
}

// Established says that a call is up, after the 200 that we got or sent.
type Established struct {
	Stamp
	Codec  media.Codec
	Remote media.Description
}

// Modified is a re-INVITE or an UPDATE, and the status that it was given.
type Modified struct {
	Stamp
	Status int
	Received
}

// Informed is an INFO.
type Informed struct {
	Stamp
	Received
}

// Message is a MESSAGE.
type Message struct {
	Stamp
	Received
}

// Notified is a NOTIFY. A conference event has its call in the stamp.
type Notified struct {
	Stamp
	Subscription *Subscription
	Received
}

// Unsubscribed is the end of a subscription.
type Unsubscribed struct {
	Stamp
	Subscription *Subscription
	Cause        dialog.Cause
}

// Ended is the end of a call. Received is the BYE or the response behind it, if there was one.
type Ended struct {
	Stamp
	Cause  dialog.Cause
	Status int // of that response
	Received
}

// HungUp says that nothing is left to do for HangUp.
type HungUp struct {
	Stamp
	Answered bool // false if the server could not be reached
}

// Floor is a floor control message that came, and the state after it.
type Floor struct {
	Stamp
	Message floor.Message
	From    netip.AddrPort
	Stray   bool // not from the call's floor address, and so not heeded
	State   FloorState
}

// FloorChanged is a new state of the floor participant.
type FloorChanged struct {
	Stamp
	State FloorState
}

// Speech is an RTP packet that came to a call's port, from anywhere.
type Speech struct {
	Stamp
	From        netip.AddrPort
	SSRC        uint32
	Sequence    uint16
	Timestamp   uint32
	PayloadType uint8
	Payload     []byte
}

// Talked is the end of a Burst.
type Talked struct {
	Stamp
	Frames   int  // how many were sent
	Complete bool // none was left
}

// Failed is something that the client could not do, or a packet that it could not read.
type Failed struct {
	Stamp
	Err error
}
