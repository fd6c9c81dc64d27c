package dialog

import (
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// cancel takes a CANCEL that matches no INVITE on its own flow. It counts only from a device that has sent that
// INVITE on another.
func (a *Agent) cancel(r *received) {
	d := a.dialogOfInvite(r)
	if d == nil {
		d = a.dialogNamedBy(r)
	}
	if d == nil {
		transport.Reject(r.tx, r.response(sip.StatusCallTransactionDoesNotExists, a.newTag(), Content{}))
	} else if queued := d.box.Offer(maxBacklog, a.whileOpen(func() { d.cancelReceived(r) })); !queued {
		a.retryLater(r)
	}
}

// dialogNamedBy returns the dialog that has a request's Call-ID and To tag, or nil.
func (a *Agent) dialogNamedBy(r *received) *Dialog {
	u := a.usage(usageID{r.callID, r.to.Tag()})
	if u == nil {
		return nil
	}
	d, _ := u.role.(*Dialog)
	return d
}

// cancelReceived is RFC 3261 9.2, but that the device stands for the sent-by, which changes when it moves.
func (d *Dialog) cancelReceived(r *received) {
	d.follow() // it may have overtaken the news of the move
	m := d.inbound
	ofInvite := r.inviteID() == d.invite.id && slices.Contains(d.invite.branches, r.branch())
	ofReinvite := m != nil && r.names(m.received)
	// A CANCEL is small, so it has no reason to come by TCP from a device on UDP, unless its INVITE did.
	ofInvite = ofInvite && (r.flow.Protocol == d.invite.flow.Protocol || r.flow.Protocol == d.location.Flow.Protocol)
	if !ofInvite && !ofReinvite || !r.isFrom(d.device) {
		d.agent.respond(r, sip.StatusCallTransactionDoesNotExists, Content{})
		return
	}
	r.tx.Respond(r.response(sip.StatusOK, d.path.LocalTag, Content{}))
	switch {
	case ofReinvite:
		d.answerOnPresentFlow(m.received)
		m.Reject(sip.StatusRequestTerminated, Content{})
	case d.phase == offered:
		d.answerOnPresentFlow(d.offer.received)
		d.cancelled()
	}
	d.hear()
}

// answerOnPresentFlow covers a device that has not moved, but has lost the connection of a large request.
func (d *Dialog) answerOnPresentFlow(r *received) {
	if r.flow != d.path.Flow {
		d.copyResponses(r)
	}
}
