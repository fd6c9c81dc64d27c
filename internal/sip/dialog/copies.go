package dialog

import (
	"cmp"
	"slices"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// An inviteID is what an INVITE has in common with its copies (RFC 3261 8.2.2.2), and with its CANCEL.
type inviteID struct {
	callID, tag string
	seq         uint32
}

func (r *received) inviteID() inviteID { return inviteID{r.callID, r.from.Tag(), r.seq} }

func (r *received) branch() string { return r.Via().Params.GetOr("branch", "") }

// names reports a CANCEL or a copy that has an INVITE's identifiers and its branch.
func (r *received) names(invite *received) bool {
	return invite.IsInvite() && r.inviteID() == invite.inviteID() && r.branch() == invite.branch()
}

// A listedInvite is what a dialog keeps of the INVITE by which a device opened it.
type listedInvite struct {
	id       inviteID
	flow     transport.Flow
	branches []string // its own, and then that of each copy that is answered as it is; at most maxQueued
}

func (d *Dialog) listInvite() {
	o, a := d.offer, d.agent
	d.invite = listedInvite{o.inviteID(), o.flow, []string{o.branch()}}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.invites[d.invite.id] = append(a.invites[d.invite.id], d)
}

func (d *Dialog) unlistInvite() {
	id, a := d.invite.id, d.agent
	if id == (inviteID{}) {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.invites[id] = slices.DeleteFunc(a.invites[id], func(other *Dialog) bool { return other == d })
	if len(a.invites[id]) == 0 {
		delete(a.invites, id)
	}
}

// dialogOfInvite returns the dialog that the sender of a copy, or of a CANCEL, has opened with that INVITE, or nil.
func (a *Agent) dialogOfInvite(r *received) *Dialog {
	return a.findInvite(r.inviteID(), r.isFrom)
}

// isFrom reports whether a request that names one of a device's INVITEs is that device's.
func (r *received) isFrom(device Device) bool {
	return device != nil && device.Sends(r.flow) && !device.IsAssertedForAnother(r.flow, r.Request)
}

func (a *Agent) findInvite(id inviteID, isSender func(Device) bool) *Dialog {
	a.mu.Lock()
	listed := slices.Clone(a.invites[id])
	a.mu.Unlock()
	for _, d := range listed {
		if isSender(d.device) {
			return d
		}
	}
	return nil
}

// MergeIfCopy ends the dialog unseen if its INVITE is a copy of one that the device has sent before, whose dialog then
// answers it. Config.OnInvite calls it before SetDevice, since the agent cannot tell whose a copy is that comes
// just behind the REGISTER on a new flow.
func (d *Dialog) MergeIfCopy(device Device) (merged bool) {
	r := d.offer.received
	first := d.agent.findInvite(r.inviteID(), func(other Device) bool { return other == device })
	if first == nil {
		return false
	}
	d.Abandon()
	first.Post(func() { first.invitedAgain(r) })
	return true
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
	if sent || res.StatusCode == sip.StatusRequestTerminated { // A CANCEL has ended only the transaction that it matched.
		tx.copy(res)
	}
	return sent
}

// invitedAgain answers a copy of the INVITE as the first is answered. A second dialog would take the first one's
// place in its call, and the device would follow the wrong one.
func (d *Dialog) invitedAgain(r *received) {
	switch {
	case d.isMerged(r), len(d.invite.branches) >= maxQueued:
		d.agent.respond(r, sip.StatusLoopDetected, Content{})
	case d.phase == offered:
		d.invite.branches = append(d.invite.branches, r.branch())
		answerCopy(d.offer.received, r, cmp.Or(d.offer.last, r.response(sip.StatusTrying, "", Content{})))
		r.tx.OnCancel(func() { d.Post(d.cancelled) })
	case d.phase == accepted:
		d.invite.branches = append(d.invite.branches, r.branch())
		answerCopy(d.unacked.received, r, d.unacked.response)
	default:
		d.agent.respond(r, sip.StatusLoopDetected, Content{})
	}
}

// isMerged reports a copy that a proxy may have forked (RFC 3261 8.2.2.2). A device has a reason of its own for a
// new branch only when it changes its transport or its flow (18.1.1).
func (d *Dialog) isMerged(r *received) bool {
	return !slices.Contains(d.invite.branches, r.branch()) && (r.flow == d.invite.flow || d.location.BehindPeer)
}

// mergeReinvite answers a device's re-INVITE that has come again on another flow as the first is answered, and
// reports whether it has. A 500 for its CSeq would say that a change has failed which is going ahead.
func (d *Dialog) mergeReinvite(r *received) (merged bool) {
	isCopyOf := func(first *received) bool {
		return r.IsInvite() && r.names(first) && first.copies < maxQueued && r.isFrom(d.device)
	}
	switch m, u := d.inbound, d.unacked; {
	case m != nil && isCopyOf(m.received):
		answerCopy(m.received, r, r.response(sip.StatusTrying, "", Content{}))
		r.tx.OnCancel(func() { d.Post(func() { m.Reject(sip.StatusRequestTerminated, Content{}) }) })
	case u != nil && isCopyOf(u.received):
		answerCopy(u.received, r, u.response)
	default:
		return false
	}
	return true
}

// answerCopy gives a copy the last response to the first INVITE, and each later one.
func answerCopy(first, again *received, last *sip.Response) {
	first.copies++
	respond := func(res *sip.Response) { again.tx.Respond(transport.WithVias(res, again.Request)) }
	first.tx = copiedTx{first.tx, respond}
	respond(last)
}
