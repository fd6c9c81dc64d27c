package dialog

import "github.com/emiago/sipgo/sip"

// Handler hears what happens in one INVITE dialog. Embed Defaults, and write only what matters.
type Handler interface {
	// Provisional gets each response from 101 to 199 to our INVITE.
	Provisional(*sip.Response)
	// Answered gets the first 2xx to our INVITE. The ACK has been sent.
	Answered(*sip.Response)
	// Confirmed gets the ACK for Accept. If the INVITE had no offer, the answer is here.
	Confirmed(ack *sip.Request)
	// Modify gets a re-INVITE, or an UPDATE or PRACK that has a body, and accepts or rejects it, then or later.
	Modify(*Modification)
	// Info gets an INFO, and responds to it, then or later.
	Info(*Incoming)
	// Bye gets the peer's BYE, and responds to it, then or later. Ended follows at once.
	Bye(*Incoming)
	// Describe returns the session description last sent, for a session refresh by re-INVITE.
	// If it has no body, the refresh is an UPDATE even though the peer's Allow does not list it.
	Describe() Content
	// Changed says that State should be saved again. It comes first when the dialog is established.
	Changed()
	// Ended is called exactly once, and last, as soon as the end is certain, whichever side caused it.
	Ended(Ending)
}

// A DeviceHandler is a Handler that wants to hear of its dialog's [Device] too.
type DeviceHandler interface {
	Handler
	// Moved says that the device has another location, or has registered as if it had restarted.
	Moved(from Whereabouts)
	// Unanswered says that the device has sent no response at all to our INVITE in 4 s. The INVITE goes on.
	Unanswered()
}

// Defaults is a Handler that refuses changes and agrees to the rest.
type Defaults struct{}

// Provisional does nothing.
func (Defaults) Provisional(*sip.Response) {}

// Answered does nothing.
func (Defaults) Answered(*sip.Response) {}

// Confirmed does nothing.
func (Defaults) Confirmed(*sip.Request) {}

// Modify responds 488.
func (Defaults) Modify(m *Modification) { m.Reject(sip.StatusNotAcceptableHere, Content{}) }

// Info responds 200.
func (Defaults) Info(in *Incoming) { in.Respond(sip.StatusOK, Content{}) }

// Bye responds 200.
func (Defaults) Bye(in *Incoming) { in.Respond(sip.StatusOK, Content{}) }

// Describe returns no description.
func (Defaults) Describe() Content { return Content{} }

// Changed does nothing.
func (Defaults) Changed() {}

// Ended does nothing.
func (Defaults) Ended(Ending) {}

// A Cause says why a dialog or a subscription ended.
type Cause string

// The causes.
const (
	Local        Cause = "local"        // the owner ended it
	Remote       Cause = "remote"       // BYE, an un-subscription, or a terminating NOTIFY
	Cancelled    Cause = "cancelled"    // the caller sent CANCEL
	Refused      Cause = "refused"      // our INVITE or SUBSCRIBE failed; a timeout is 408, a transport error 503
	NoAnswer     Cause = "no-answer"    // RingTimeout or answerTimeout passed
	NoAck        Cause = "no-ack"       // a 2xx got no ACK, or a reliable response no PRACK
	Expired      Cause = "expired"      // the session or subscription was not refreshed
	Gone         Cause = "gone"         // a request in the dialog timed out or was told that there is none
	Disconnected Cause = "disconnected" // a device stayed unreachable, or another untrusted peer's connection closed
	Panicked     Cause = "panic"        // a callback panicked
)

// An Ending is a cause, and the message behind it if there was one.
type Ending struct {
	Cause    Cause
	Request  *sip.Request  // for Remote
	Response *sip.Response // for Refused and Gone

	missed bool // for Refused: our INVITE has not reached the peer
}

// Lost reports an end that the peer did not choose: it could not be reached, or had forgotten the dialog.
// 482 is its answer to an INVITE that was sent again through a proxy, when we have missed its answer to the first.
func (e Ending) Lost() bool {
	if e.Cause == Refused {
		return e.missed || e.Response.StatusCode == sip.StatusLoopDetected
	}
	return e.Cause == Gone || e.Cause == Disconnected || e.Cause == NoAck || e.Cause == Expired
}
