package dialog

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// An inviteID is what a retransmitted INVITE has in common with the first.
type inviteID struct {
	callID, tag, branch string
	seq                 uint32
}

func (r *received) inviteID() inviteID {
	return inviteID{r.callID, r.from.Tag(), r.Via().Params.GetOr("branch", ""), r.seq}
}

func (d *Dialog) listInvite() {
	d.inviteID = d.offer.inviteID()
	d.agent.mu.Lock()
	defer d.agent.mu.Unlock()
	d.agent.invites[d.inviteID] = d
}

func (d *Dialog) unlistInvite() {
	if d.inviteID == (inviteID{}) {
		return
	}
	d.agent.mu.Lock()
	defer d.agent.mu.Unlock()
	if d.agent.invites[d.inviteID] == d {
		delete(d.agent.invites, d.inviteID)
	}
}

// copyResponses has each later response to a request go to the device's present flow as well.
func (d *Dialog) copyResponses(r *received) {
	if !r.copied {
		r.copied = true
		r.tx = copiedTx{r.tx, d.resend}
	}
}

// A copiedTx is a server transaction whose responses go by a second way too.
type copiedTx struct {
	transport.ServerTx
	copy func(*sip.Response)
}

func (tx copiedTx) Respond(res *sip.Response) bool {
	sent := tx.ServerTx.Respond(res)
	if sent {
		tx.copy(res)
	}
	return sent
}

// dialogOfCopy returns the dialog of an INVITE that its device has sent again on another flow, or nil.
func (a *Agent) dialogOfCopy(r *received) *Dialog {
	a.mu.Lock()
	d := a.invites[r.inviteID()]
	a.mu.Unlock()
	if d == nil || !d.device.Sends(r.flow) {
		return nil
	}
	return d
}

// invitedAgain answers such a copy as the first is answered. A second dialog would take the first one's place
// in its call, and the device would follow the wrong one.
func (d *Dialog) invitedAgain(r *received) {
	switch o := d.offer; {
	case o != nil && o.copies < maxQueued:
		o.copies++
		o.tx = copiedTx{o.tx, func(res *sip.Response) { r.tx.Respond(res) }}
		r.tx.Respond(cmp.Or(o.last, r.response(sip.StatusTrying, "", Content{})))
		r.tx.OnCancel(func() { d.Post(d.cancelled) })
	case d.phase == accepted:
		r.tx.Respond(d.unacked.response)
	default:
		d.agent.respond(r, sip.StatusLoopDetected, Content{})
	}
}
