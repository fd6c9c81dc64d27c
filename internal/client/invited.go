package client

import (
	"cmp"
	"fmt"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// invited takes an INVITE, in the mailbox of its dialog.
func (c *Client) invited(d *dialog.Dialog, invite *sip.Request) dialog.Handler {
	r := c.read(invite)
	user, kind := c.cfg.User, r.Info.SessionType
	if c.cfg.Peer {
		user = cmp.Or(r.Info.RequestURI, user)
	}
	if r.Ambient() {
		kind = body.AmbientListening
	}
	call := c.newCall(c.cfg.Media, kind, r.Info.CallingGroup, user)
	call.invitation = &r
	call.dialog.Store(d)
	call.noteSession(r)
	err := call.open()
	if err == nil {
		c.list(call)
	}

	// A refusal is queued before the owner can hear of the call, and answer it.
	policy := *c.policy.Load()
	switch {
	case err != nil:
		c.fail(call, err)
		call.Decline(sip.StatusBusyHere)
	case r.Err != nil:
		call.Decline(r.status())
	case policy.Answers(r):
		call.Answer()
	case policy != Silent:
		call.Progress(sip.StatusRinging)
	}
	c.emit(Invited{Stamp: call.stamp(), Received: r})
	return handler{call}
}

// Progress sends a provisional response to the invitation.
func (call *Call) Progress(status int, tweaks ...Tweak) {
	call.respond(tweaks, func(d *dialog.Dialog, content dialog.Content) { d.Progress(status, content) })
}

// Unconfirmed sends 183 with P-Answer-State: Unconfirmed (RFC 4964).
func (call *Call) Unconfirmed(tweaks ...Tweak) {
	state := Tweak{Add: []sip.Header{header.New("P-Answer-State", "Unconfirmed")}}
	call.Progress(sip.StatusSessionInProgress, append([]Tweak{state}, tweaks...)...)
}

// Decline refuses the invitation with a status from 300 to 699.
func (call *Call) Decline(status int, tweaks ...Tweak) {
	call.respond(tweaks, func(d *dialog.Dialog, content dialog.Content) {
		call.invitation = nil
		d.Reject(status, content)
	})
}

func (call *Call) respond(tweaks []Tweak, send func(*dialog.Dialog, dialog.Content)) {
	call.post(func(d *dialog.Dialog) {
		if call.invitation != nil {
			content, _ := call.content(draft{tweaks: tweaks}) // the status counts, even without its body
			d.SetContact(call.client.contact(tweaks))
			send(d, content)
		}
	})
}

// Answer accepts the invitation, or gives 488 if no codec fits. Tweak.As answers as another user.
func (call *Call) Answer(tweaks ...Tweak) { call.AnswerWith(call.client.cfg.Media, tweaks...) }

// AnswerWith is Answer with other media options than the client's.
func (call *Call) AnswerWith(opts MediaOptions, tweaks ...Tweak) {
	call.post(func(d *dialog.Dialog) {
		offer, c := call.invitation, call.client
		if offer == nil {
			return
		}
		call.invitation = nil
		call.opts = opts
		user := sender(call.user, tweaks)
		answer := draft{info: &body.Info{CalledParty: user}, tweaks: tweaks}
		if c.cfg.Peer {
			answer.add("P-Asserted-Identity", header.Address{URI: string(user)}.String())
		}
		var err error
		answer.sdp, err = call.answer(*offer)
		if err != nil {
			c.fail(call, fmt.Errorf("answering: %w", err))
			d.Reject(sip.StatusNotAcceptableHere, dialog.Content{})
			return
		}
		content, ok := call.content(answer)
		if !ok {
			d.Reject(sip.StatusInternalServerError, dialog.Content{})
			return
		}
		d.SetContact(c.contact(tweaks))
		if accepted := d.Accept(content); accepted && offer.SDP != nil {
			call.connect(*offer.SDP, false)
		}
	})
}
