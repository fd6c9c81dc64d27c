package client

import (
	"fmt"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/sdp"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/media"
)

// A Change is what a re-INVITE asks for. The zero Change only repeats the offer.
type Change struct {
	Priority
	Direction       *media.Direction
	MoveMedia       bool // to new ports
	ImplicitRequest bool // for the floor
}

// Hold stops the speech both ways (RFC 3264 8.4).
func (call *Call) Hold() { call.Change(Change{Direction: new(media.Inactive)}) }

// Resume ends Hold.
func (call *Call) Resume() { call.Change(Change{Direction: new(media.SendRecv)}) }

// MoveMedia moves the call to new ports.
func (call *Call) MoveMedia() { call.Change(Change{MoveMedia: true}) }

// Change sends a re-INVITE once the call is up. If it is refused, all stays as it was.
func (call *Call) Change(change Change, tweaks ...Tweak) {
	call.post(func(d *dialog.Dialog) {
		err := d.Change(dialog.Change{
			Build: func() (dialog.Content, bool) { return call.propose(change, tweaks) },
			Done:  func(res *sip.Response) { call.settle(change, res) },
		})
		if err != nil {
			call.client.fail(call, fmt.Errorf("re-INVITE: %w", err))
		}
	})
}

// propose writes a re-INVITE. After glare it is called again.
func (call *Call) propose(change Change, tweaks []Tweak) (dialog.Content, bool) {
	c, d := call.client, draft{tweaks: tweaks}
	var err error
	if change.Priority != (Priority{}) {
		d.info = &body.Info{SessionType: call.kind, RequestURI: call.group, ClientID: c.cfg.ClientID}
		if c.cfg.Peer {
			d.info.CallingUser = call.user
		}
		err = c.prioritise(&d, change.Priority)
	}
	if err == nil && change.MoveMedia && call.moving.Load() == nil {
		var fresh *ports
		fresh, err = call.listen()
		call.moving.Store(fresh)
	}
	if err != nil {
		c.fail(call, fmt.Errorf("re-INVITE: %w", err))
		return dialog.Content{}, false
	}
	offer := call.description()
	if change.Direction != nil {
		offer.Direction = *change.Direction
	}
	if fresh := call.moving.Load(); fresh != nil {
		call.place(&offer, fresh)
	}
	if change.ImplicitRequest {
		offer.FloorParams.ImplicitRequest, offer.FloorParams.Granted = true, call.opts.Floor.Granted
		call.floor.wanted = true
	}
	d.sdp, call.proposing = call.writer.Offer(offer), true
	return call.content(d)
}

// settle takes the response to a re-INVITE, which is nil if there will be none.
func (call *Call) settle(change Change, res *sip.Response) {
	call.proposing = false
	unused := call.moving.Swap(nil)
	defer func() { unused.close() }()
	if res == nil {
		return
	}
	response := call.client.response(call, ForChange, sip.INVITE, res)
	if response.OK() && !call.ended {
		if change.Direction != nil {
			call.direction = *change.Direction
		}
		if unused != nil {
			unused = call.ports.Swap(unused)
		}
		call.noteSession(res)
		call.takeAnswer(response.Received, change.ImplicitRequest)
		call.offer(false) // for a session refresh to repeat
	}
	call.client.emit(response)
	// We cancel only a re-INVITE that has timed out. The server may have taken it or not, so the
	// call cannot go on (RFC 3261 14.1).
	if res.StatusCode == sip.StatusRequestTerminated && !call.ended {
		call.HangUp()
	}
}

// RefuseChanges gives the status to later re-INVITEs. Zero accepts them again.
func (call *Call) RefuseChanges(status int) {
	call.post(func(*dialog.Dialog) { call.refusal = status })
}

// Modify follows a re-INVITE or an UPDATE to its media address and its Contact.
func (h handler) Modify(m *dialog.Modification) {
	r := h.client.read(m.Request)
	status := h.refusal
	if r.Err != nil {
		status = r.status()
	} else if h.remote == nil {
		status = sip.StatusRequestPending // the first offer has no answer yet (RFC 3311 5.2)
	}
	var content dialog.Content
	if status == 0 && (r.SDP != nil || m.Request.Method == sip.INVITE) {
		answer, err := h.answer(r)
		if err != nil {
			status = sip.StatusNotAcceptableHere
		}
		content = dialog.Content{Type: sdp.ContentType, Body: answer}
	}
	if status != 0 {
		m.Reject(status, dialog.Content{})
		h.client.emit(Modified{Stamp: h.stamp(), Status: status, Received: r})
		return
	}
	accepted := m.Accept(content, func(ack *sip.Request) {
		if r.SDP == nil {
			h.takeAnswer(h.client.read(ack), false)
		}
		h.acknowledged()
	})
	if !accepted {
		return
	}
	h.noteSession(r)
	if r.SDP != nil {
		moved := r.SDP.Floor != h.remote.Floor
		h.connect(*r.SDP, false)
		if moved {
			h.restartFloor()
		}
	}
	h.client.emit(Modified{Stamp: h.stamp(), Status: sip.StatusOK, Received: r})
}
