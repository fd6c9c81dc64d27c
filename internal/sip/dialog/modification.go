package dialog

import "github.com/emiago/sipgo/sip"

// A Modification is the peer's re-INVITE, or its UPDATE or PRACK with a body.
// After 28 s without the owner's response, it gets 500.
type Modification struct {
	Request *sip.Request

	dialog    *Dialog
	received  *received
	terms     Session // what our 2xx will say of the session timer
	presented bool    // set for good when the owner is given it
}

func (d *Dialog) modificationReceived(r *received) {
	a := d.agent
	t, ok := a.negotiateTimer(r)
	if !ok {
		return
	}
	m := &Modification{Request: r.Request, dialog: d, received: r, terms: t}
	isInvite := r.Method == sip.INVITE
	switch {
	case !isInvite && len(r.Body()) == 0:
		m.succeed(Content{}, nil)
	case d.inbound != nil, d.phase == offered && (isInvite || !d.offer.negotiated): // RFC 3261 14.2, RFC 3311 5.2
		a.retryLater(r)
	case d.offering, d.phase == calling && (isInvite || !d.call.early[r.from.Tag()].negotiated):
		a.respond(r, sip.StatusRequestPending, Content{})
	default:
		d.inbound = m
		d.present()
		if isInvite && d.inbound == m {
			a.respond(r, sip.StatusTrying, Content{})
			r.tx.OnCancel(func() { d.Post(func() { m.settle() }) })
		}
	}
}

// present gives the owner the peer's modification. One that has overtaken an ACK waits for it, since
// the ACK may hold an answer, and our repeated 2xx will fetch it.
func (d *Dialog) present() {
	m := d.inbound
	if m == nil || m.presented || d.unacked != nil && m.Request.Method != sip.PRACK {
		return
	}
	m.presented = true
	d.changeTimer = d.After(ownerTimeout, func() { m.Reject(sip.StatusInternalServerError, Content{}) })
	d.handler.Modify(m)
}

// settle frees the dialog for the next change. It reports false the second time.
func (m *Modification) settle() bool {
	d := m.dialog
	if d.inbound != m {
		return false
	}
	d.inbound = nil
	d.changeTimer.Stop()
	d.Post(d.advance)
	return true
}

// Accept responds 200, and reports false if it is too late: the request was cancelled or the dialog has
// ended. OnAck, which may be nil, gets the ACK of a re-INVITE, with the answer if the request had no offer.
func (m *Modification) Accept(c Content, onAck func(*sip.Request)) bool {
	first := m.settle()
	return first && m.succeed(c, onAck)
}

// Reject responds with a status from 300 to 699. The session stays as it was.
func (m *Modification) Reject(status int, c Content) {
	if first := m.settle(); first {
		m.dialog.sayNo(m.received, status, c)
	}
}

func (m *Modification) succeed(c Content, onAck func(*sip.Request)) bool {
	d, r := m.dialog, m.received
	if r.Method == sip.PRACK {
		return d.agent.respond(r, sip.StatusOK, c)
	}
	if d.Established() {
		c = m.terms.grant(c)
	}
	res := r.response(sip.StatusOK, "", d.introduce(c))
	if sent := r.tx.Respond(res); !sent {
		return false
	}
	if r.Method == sip.INVITE {
		d.awaitAck(r, res, onAck)
	}
	if d.phase != calling {
		_ = d.path.retarget(r) // without a usable Contact, the target stays
	}
	d.learnMethods(r)
	if d.Established() {
		d.restartSession(m.terms)
	}
	return true
}
