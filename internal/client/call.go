package client

import (
	"cmp"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/sdp"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/media"
)

// CallOptions describe a call to make.
type CallOptions struct {
	// Type is by default ambient listening with Ambient, private with one user, first-to-answer
	// with several, and otherwise prearranged.
	Type         body.SessionType
	Group        calls.ID
	Users        []calls.ID // of a call that is not a group's
	Session      string     // the session identity of a call to rejoin
	Broadcast    bool
	Ambient      body.AmbientType
	Commencement Commencement
	Priority
	Media *MediaOptions // by default, the client's
}

// A Commencement is how a caller asks for the call to be answered (RFC 5373).
type Commencement string

// The commencement modes. The zero value asks for none.
const (
	Automatic Commencement = "automatic" // Answer-Mode: Auto
	Manual    Commencement = "manual"    // Answer-Mode: Manual
	Forced    Commencement = "forced"    // Priv-Answer-Mode: Auto
)

// A Call is the client's part in one call. What is asked of it after its end is ignored.
type Call struct {
	client *Client
	group  calls.ID
	kind   body.SessionType
	user   calls.ID // whom we play in it
	ssrc   uint32

	dialog  atomic.Pointer[dialog.Dialog] // set before the owner has the call; packets that come sooner are dropped
	ports   atomic.Pointer[ports]         // set by open, and replaced when a move is accepted
	moving  atomic.Pointer[ports]         // from a re-INVITE that offers them until its response
	session atomic.Pointer[string]        // set by each Contact that the server gives
	state   atomic.Pointer[FloorState]    // set by enter; NoFloor before the call is up and after it

	// The rest belongs to the dialog's mailbox.
	invitation *Received          // from the INVITE until we answer or decline it
	ended      bool               // set for good by Ended
	moved      bool               // set by Client.Move; cleared when an answer or a re-INVITE has told the server
	proposing  bool               // from the writing of a re-INVITE until its response
	outdated   bool               // set by a move that finds an offer on its way, and cleared by the re-INVITE that replaces it
	refusal    int                // set by RefuseChanges: the status for re-INVITEs; zero accepts them
	opts       MediaOptions       // replaced once, by AnswerWith
	writer     sdp.Writer         // notes each SDP that we write
	described  []byte             // the SDP that a session refresh repeats; set by offer and answer
	direction  media.Direction    // that we want; set when a Change of it is accepted
	remote     *media.Description // set by each exchange of SDP, so nil says that the call is not up yet
	codec      media.Codec        // set with remote
	keepAlive  *dialog.Timer      // started with remote, if the options ask for it, and stopped by Ended
	floor      participant
	talk       talker
}

// Group returns the call's group, or "".
func (call *Call) Group() calls.ID { return call.group }

// Type returns the session type.
func (call *Call) Type() body.SessionType { return call.kind }

// CallID returns the SIP Call-ID.
func (call *Call) CallID() string { return call.dialog.Load().CallID() }

// SSRC returns the source of the speech that we send.
func (call *Call) SSRC() uint32 { return call.ssrc }

// Addresses returns where the call's ports truly are.
func (call *Call) Addresses() media.Addresses { return call.ports.Load().addresses() }

// Session returns the session identity, or "" before the server has given it.
func (call *Call) Session() string { return *call.session.Load() }

// Call starts a call, and its responses follow as events. An error means that nothing was sent.
func (c *Client) Call(o CallOptions, tweaks ...Tweak) (*Call, error) {
	d, err := c.invitation(o, tweaks)
	if err != nil {
		return nil, err
	}
	call := c.newCall(*cmp.Or(o.Media, &c.cfg.Media), d.info.SessionType, o.Group, sender(c.cfg.User, tweaks))
	if err := call.open(); err != nil {
		return nil, err
	}
	d.sdp = call.offer(call.opts.Floor.ImplicitRequest)
	r, err := c.request(d)
	if err == nil {
		err = c.invite(call, r)
	}
	if err != nil {
		call.close()
		return nil, err
	}
	return call, nil
}

// invite stores the dialog twice, as either the caller or the mailbox may need it first.
func (c *Client) invite(call *Call, r dialog.Request) error {
	d, err := c.agent.Invite(r, func(d *dialog.Dialog) dialog.Handler {
		call.dialog.Store(d)
		return handler{call}
	})
	if err == nil {
		call.dialog.Store(d)
		c.list(call)
	}
	return err
}

func (o CallOptions) sessionType() body.SessionType {
	switch {
	case o.Type != "":
		return o.Type
	case o.Ambient != "":
		return body.AmbientListening
	case len(o.Users) == 1:
		return body.Private
	case len(o.Users) > 1:
		return body.FirstToAnswer
	}
	return body.Prearranged
}

// invitation drafts an INVITE, but for its SDP (TS 24.379 10.1.1.2.1.1, 11.1.1.2.1.1, 11.1.6.2.1.1).
func (c *Client) invitation(o CallOptions, tweaks []Tweak) (draft, error) {
	info := &body.Info{SessionType: o.sessionType(), RequestURI: o.Group, ClientID: c.cfg.ClientID, AmbientType: o.Ambient}
	if o.Broadcast {
		info.Broadcast = body.True
	}
	d := draft{info: info, tweaks: append([]Tweak{{URI: o.Session}}, tweaks...)}
	switch ids := c.cfg.Identities; info.SessionType {
	case body.AmbientListening:
		d.to = c.controlling(ids.Ambient)
	case body.Private, body.FirstToAnswer:
		d.to = c.controlling(ids.Private)
	default:
		d.to = c.controlling(ids.Group)
	}
	if len(o.Users) > 0 {
		d.parts = []body.Part{body.ResourceList(o.Users).Part()}
	}
	switch o.Commencement {
	case Automatic:
		d.add("Answer-Mode", "Auto")
	case Manual:
		d.add("Answer-Mode", "Manual")
	case Forced:
		d.add("Priv-Answer-Mode", "Auto")
	}
	err := c.prioritise(&d, o.Priority)
	return d, err
}

func (c *Client) newCall(opts MediaOptions, kind body.SessionType, group, user calls.ID) *Call {
	call := &Call{client: c, opts: opts, kind: kind, group: group, user: user, ssrc: c.random.Uint32() | 1}
	call.writer.ID = uint64(c.random.Uint32())
	call.talk.sequence, call.talk.timestamp = uint16(c.random.Uint32()), c.random.Uint32()
	call.session.Store(new(""))
	call.state.Store(new(NoFloor))
	return call
}

// open binds the call's ports, if the client has room for it.
func (call *Call) open() error {
	c := call.client
	switch {
	case c.vanished.Load():
		return ErrVanished
	case len(c.Calls()) >= maxCalls:
		return fmt.Errorf("the client has %d calls already", maxCalls)
	}
	p, err := call.listen()
	call.ports.Store(p)
	return err
}

// list adds a call to the client's, unless it or the client has ended meanwhile.
func (c *Client) list(call *Call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p := call.ports.Load(); c.vanished.Load() {
		p.close()
	} else if !p.closed.Load() {
		c.calls = append(c.calls, call)
	}
}

func (call *Call) close() {
	call.ports.Load().close()
	call.moving.Load().close()
	c := call.client
	c.mu.Lock()
	defer c.mu.Unlock()
	c.calls = slices.DeleteFunc(c.calls, func(other *Call) bool { return other == call })
}

// post runs f in the dialog's mailbox, unless the call has ended by then.
func (call *Call) post(f func(*dialog.Dialog)) {
	d := call.dialog.Load()
	d.Post(func() {
		if !call.ended && !call.client.vanished.Load() {
			f(d)
		}
	})
}

func (call *Call) stamp() Stamp { return call.client.stamp(call) }

// content completes a message of the dialog, and reports a failure to.
func (call *Call) content(d draft) (dialog.Content, bool) {
	content, err := call.client.content(d)
	if err != nil {
		call.client.fail(call, err)
	}
	return content, err == nil
}

// HangUp ends the call as its state needs: by CANCEL, by 480 or by BYE.
func (call *Call) HangUp(tweaks ...Tweak) {
	call.post(func(d *dialog.Dialog) {
		content, _ := call.content(draft{tweaks: tweaks}) // the call ends, even without its body
		d.End(content, func(answered bool) { call.client.emit(HungUp{Stamp: call.stamp(), Answered: answered}) })
	})
}

// SendInfo sends an INFO of the named package, such as "g.3gpp.mcptt-info".
func (call *Call) SendInfo(infoPackage string, parts []body.Part, tweaks ...Tweak) {
	call.post(func(d *dialog.Dialog) {
		message := draft{parts: parts, tweaks: tweaks}
		message.add("Info-Package", infoPackage)
		content, ok := call.content(message)
		if !ok {
			return
		}
		c := call.client
		err := d.Info(content, func(res *sip.Response) {
			if res != nil {
				c.emit(c.response(call, ForInfo, sip.INFO, res))
			}
		})
		if err != nil {
			c.fail(call, fmt.Errorf("INFO: %w", err))
		}
	})
}

// noteSession remembers the session identity in the server's Contact.
func (call *Call) noteSession(m header.Message) {
	if contact, err := header.FirstAddress(m, "Contact"); err == nil {
		call.session.Store(&contact.URI)
	}
}

// A handler hears the call's dialog.
type handler struct{ *Call }

func (h handler) Provisional(res *sip.Response) {
	h.client.emit(h.client.response(h.Call, ForCall, sip.INVITE, res))
}

func (h handler) Answered(res *sip.Response) {
	response := h.client.response(h.Call, ForCall, sip.INVITE, res)
	h.noteSession(res)
	h.client.emit(response)
	h.takeAnswer(response.Received, h.opts.Floor.ImplicitRequest)
}

func (h handler) Confirmed(ack *sip.Request) {
	if h.remote == nil { // the INVITE had no offer
		h.takeAnswer(h.client.read(ack), false)
	}
	h.acknowledged()
	h.checkOlderLegs()
}

func (h handler) Info(in *dialog.Incoming) {
	r := h.client.read(in.Request)
	h.client.emit(Informed{Stamp: h.stamp(), Received: r})
	in.Respond(r.status(), dialog.Content{})
}

func (h handler) Bye(in *dialog.Incoming) { in.Respond(sip.StatusOK, dialog.Content{}) }

func (h handler) Describe() dialog.Content {
	return dialog.Content{Type: sdp.ContentType, Body: h.described}
}

func (handler) Changed() {}

func (h handler) Ended(e dialog.Ending) {
	h.ended = true
	h.keepAlive.Stop()
	h.floor.repeat.Stop()
	h.floor.position.Stop()
	h.stopTalking(false)
	h.state.Store(new(NoFloor))
	h.close()

	ended := Ended{Stamp: h.stamp(), Cause: e.Cause}
	if e.Request != nil {
		ended.Received = h.client.read(e.Request)
	} else if e.Response != nil {
		response := h.client.response(h.Call, ForCall, sip.INVITE, e.Response)
		ended.Status, ended.Received = response.Status, response.Received
		if e.Cause == dialog.Refused {
			h.client.emit(response)
		}
	}
	h.client.emit(ended)
}
