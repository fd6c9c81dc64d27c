package dialog

import (
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

// phase is how far the signalling has come. It runs on after the owner has been told of the end.
type phase uint8

const (
	unsent    phase = iota // our INVITE is about to go
	calling                // our INVITE has no final response
	offered                // the peer's INVITE has no final response
	accepted               // our 2xx to it has no ACK
	confirmed              // established
	closing                // our BYE has no response
	finished
)

// A Dialog is one INVITE dialog, in either role. Its fields belong to its mailbox.
type Dialog struct {
	usage
	liveness
	handler Handler      // set by bind; Defaults before that, and again from just before Ended
	phase   phase        // only ever moves on, from unsent or offered, or from confirmed after Restore
	caller  bool         // we chose the Call-ID
	invite  listedInvite // set by SetDevice, for the peer's INVITE

	// over is set for good by conclude, as soon as the end is certain; the handler then gets only Ended.
	// The phase lags behind it, because a BYE must wait for our 2xx's ACK or for the 2xx that crossed our CANCEL.
	over       bool
	byeContent Content      // set by end for that BYE, and cleared by finish
	waiters    []func(bool) // the done functions of End, until finish posts them
	answered   bool         // set by finish: what they are told, and so is a later End

	call    *call         // our INVITE, from dial until its final response; set exactly while calling
	offer   *offer        // the peer's INVITE, until our final response; set exactly while offered
	rack    rack          // from a reliable response until its PRACK, which may come after the final response
	unacked *unacked      // from our 2xx to any INVITE until its ACK, our BYE or finish
	inbound *Modification // the peer's change, until settle; ours wait meanwhile, and its next is refused
	infos   atomic.Int32  // the peer's INFOs that await the owner's response, which any goroutine may give

	queue      []*Change    // our requests, each until its last final response; conclude empties it
	busy       bool         // from the sending of the first of the queue until its final response
	offering   bool         // for as long, if that makes an offer or asks for one: the peer may then make none
	reinviteTx *transaction // for as long, if that is a re-INVITE, so that conclude can cancel it

	session    Session // replaced at each 2xx to an INVITE or UPDATE, and raised by a 422
	peerUpdate bool    // the peer allows UPDATE, by its last Allow; cleared by a 405 or 501 to a refresh
	dirty      bool    // from changed until Changed is called, so that one call covers many changes
	savedSeq   uint32  // LocalSeq at that call; see seqBetweenSaves

	// conclude stops all three, and then uses the last to cancel a re-INVITE that stays unanswered.
	deadline    *Timer // of ringing, and from the 2xx on of the session's next refresh or its expiry
	retryTimer  *Timer // from a 422, 491 or 500 until the change is due again; nothing is sent while it is set
	changeTimer *Timer // until the final response to a change, ours or the peer's
}

// bind sets the handler, which may have used the dialog already.
func (d *Dialog) bind(h Handler) {
	if h != nil {
		d.handler = h
	}
}

// Established reports whether a 2xx has been sent or received, and the end has not begun.
func (d *Dialog) Established() bool { return !d.over && (d.phase == accepted || d.phase == confirmed) }

// SetContact sets our Contact for all later messages. A re-INVITE or UPDATE tells the peer.
func (d *Dialog) SetContact(c Contact) {
	d.path.Contact = c
	d.changed()
}

// End ends the dialog in whatever way its state needs: by 480, by CANCEL (with the headers only),
// or by BYE, which waits for the ACK of our 2xx. Done, which may be nil, is called in the mailbox when
// nothing is left to do; answered is false if the peer could not be reached. A second End only waits.
func (d *Dialog) End(c Content, done func(answered bool)) {
	if done != nil {
		d.waiters = append(d.waiters, done)
	}
	if d.phase == finished {
		d.finish(d.answered)
	}
	d.end(Ending{Cause: Local}, sip.StatusTemporarilyUnavailable, c)
}

// Reject is End with the given status, from 300 to 699, if the peer's INVITE is still unanswered.
func (d *Dialog) Reject(status int, c Content) { d.end(Ending{Cause: Local}, status, c) }

// Lose is End for a peer that cannot go on in the dialog, though it has not chosen to leave it.
func (d *Dialog) Lose() { d.abort(Gone) }

// Abandon forgets the dialog and sends no BYE, because another agent has restored it.
func (d *Dialog) Abandon() {
	d.conclude(Ending{Cause: Local})
	d.finish(false)
}

func (d *Dialog) abort(cause Cause) {
	d.end(Ending{Cause: cause}, sip.StatusInternalServerError, Content{})
	switch {
	case cause != Disconnected || d.phase != accepted:
	case d.device != nil: // No ACK can come, but it may have had our 2xx.
		d.bye()
	default:
		d.finish(false)
	}
}

// end tells the owner and the peer. The status is for an unanswered INVITE.
func (d *Dialog) end(e Ending, status int, c Content) {
	if first := d.conclude(e); !first {
		return
	}
	d.byeContent = c
	switch d.phase {
	case unsent:
		d.finish(true)
	case calling:
		d.call.tx.cancel(c.Headers...)
	case offered:
		d.refuse(status, c)
	case confirmed:
		d.bye()
	default: // the BYE waits for the ACK (RFC 3261 15)
	}
}

// conclude tells the owner of the end, and drops the work in hand. It reports false the second time.
func (d *Dialog) conclude(e Ending) bool {
	if d.over {
		return false
	}
	d.over = true
	d.deadline.Stop()
	d.graceTimer.Stop()
	d.probeTimer.Stop()
	d.retryTimer.Stop()
	d.changeTimer.Stop()
	if tx := d.reinviteTx; tx != nil { // in case the peer leaves it unanswered
		d.changeTimer = d.After(transactionTimeout, func() { tx.cancel() })
	}
	if d.inbound != nil {
		d.inbound.Reject(sip.StatusRequestTerminated, Content{}) // RFC 3261 15.1.2
	}
	for _, c := range d.queue {
		d.Post(func() { c.report(nil) })
	}
	d.queue = nil
	d.Post(func() {
		h := d.handler
		d.handler = Defaults{}
		h.Ended(e)
	})
	return true
}

func (d *Dialog) bye() {
	d.phase = closing
	d.stopRetransmitting()
	d.sayBye(d.byeContent, 1, func(res *sip.Response) {
		if d.phase == closing {
			d.finish(reached(res))
		}
	})
}

// finish forgets the dialog.
func (d *Dialog) finish(answered bool) {
	d.phase, d.answered = finished, answered
	d.call, d.byeContent = nil, Content{}
	d.stopRetransmitting()
	d.dropOffer()
	d.remove()
	d.unlistInvite()
	for _, done := range d.waiters {
		d.Post(func() { done(answered) })
	}
	d.waiters = nil
}

func (d *Dialog) receive(r *received) {
	var peer *Path // stays nil if the request can belong to no dialog
	switch d.phase {
	case unsent, finished:
	case calling:
		if early := d.call.early[r.from.Tag()]; early != nil {
			peer = &early.path
		} else if r.Method != sip.BYE && d.path.carries(r.flow) {
			d.agent.retryLater(r) // it may have overtaken the 2xx, and 481 would end the dialog
			return
		}
	default:
		peer = &d.path
	}
	if merged := d.mergeReinvite(r); merged {
		return
	}
	if admitted := d.admit(r, peer); !admitted {
		return
	}
	switch {
	case r.Method == sip.ACK:
		d.acknowledged(r)
	case r.Method == sip.BYE && d.phase != calling: // a callee may not end an early dialog so (RFC 3261 15)
		d.byeReceived(r)
	case r.Method == sip.PRACK:
		d.prackReceived(r)
	case d.over, r.Method == sip.BYE, r.Method == sip.NOTIFY:
		d.agent.respond(r, sip.StatusCallTransactionDoesNotExists, Content{})
	case r.Method == sip.INVITE, r.Method == sip.UPDATE:
		d.modificationReceived(r)
	case r.Method == sip.INFO && d.infos.Load() >= maxQueued:
		d.agent.retryLater(r)
	case r.Method == sip.INFO:
		d.infos.Add(1)
		d.agent.serve(d.box, r, func() { d.infos.Add(-1) }, d.handler.Info)
	case r.Method == sip.OPTIONS:
		d.agent.capabilities(r)
	default:
		d.agent.respond(r, sip.StatusForbidden, Content{Phrase: "Not In This Dialog"})
	}
}

func (d *Dialog) byeReceived(r *received) {
	first := d.conclude(Ending{Cause: Remote, Request: r.Request})
	if d.phase == offered {
		d.refuse(sip.StatusRequestTerminated, Content{})
	}
	d.finish(true)
	if first {
		d.agent.serve(d.box, r, func() {}, d.handler.Bye)
	} else {
		d.agent.respond(r, sip.StatusOK, Content{})
	}
}

// introduce adds what a request or a 2xx that refreshes the target must carry.
func (d *Dialog) introduce(c Content) Content {
	return c.with(d.contact(), d.agent.allow, d.agent.supported)
}

// learnMethods notes whether the peer allows UPDATE, if the message says.
func (d *Dialog) learnMethods(m header.Message) {
	if header.Has(m, "Allow") {
		d.peerUpdate = header.HasToken(m, "Allow", string(sip.UPDATE))
	}
}
