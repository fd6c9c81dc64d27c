package signalling

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/calls/warning"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/sdp"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/media"
)

// A leg is the SIP side of one leg of a call. This file has what it receives, and leg_send.go what it
// sends. Once it has a dialog, it is used only in that dialog's mailbox.
type leg struct {
	server *Server
	id     calls.LegID
	dialog *dialog.Dialog
	legState

	// answered is set by our 200 to the party's initial INVITE, and from the start in any other leg.
	answered bool
	// offered is the layout of the last SDP that was read. Our first answer clears it.
	offered sdp.Layout
	// changes are the party's re-INVITEs from their arrival until the engine's Answer or Refuse, the oldest first.
	changes []change
	// superseded counts the times that a 200 of ours has made our waiting re-INVITEs stale.
	superseded int
	// early is the SDP answer of a provisional response, until the 200.
	early engine.Remote
	// heldBye is set by a BYE under HoldBye. It is answered at the engine's Release, or when byeTimer expires.
	heldBye  *dialog.Incoming
	byeTimer *dialog.Timer
	// offerTimer runs from the device's move until it is sent a re-INVITE, or sends its own.
	offerTimer *dialog.Timer
	// moves counts the device's, so that a response to a re-INVITE from before the last is known.
	moves int
	// releasing is set for good when the engine releases or disowns the leg, so that the end of its dialog is not reported as the party's.
	releasing bool
}

// legState is what a leg keeps across a restart, beside its dialog.
type legState struct {
	User calls.ID `json:"User"`
	// Party is set when the other end is a client that is bound here.
	Party   calls.Party `json:"Party,omitzero"`
	Trusted bool        `json:"Trusted,omitempty"`
	Focus   bool        `json:"Focus,omitempty"` // our Contact has isfocus
	HoldBye bool        `json:"HoldBye,omitempty"`
	// Stale is set when the device moves, and cleared when an offer that was made since has been accepted.
	Stale bool `json:"Stale,omitempty"`
	// MediaAgreedAt is where the device was when its media was last agreed. By it a restored leg finds a move that was never stored.
	MediaAgreedAt dialog.Whereabouts `json:"MediaAgreedAt,omitzero"`
	SDP           sdp.Writer         `json:"SDP"`
	Local         media.Description  `json:"Local"` // what we last said, for a session refresh
}

type keptLeg struct {
	Leg    legState     `json:"Leg"`
	Dialog dialog.State `json:"Dialog"`
}

type change struct {
	*dialog.Modification
	offered sdp.Layout // nil if it has no offer
	moves   int        // the leg's, when it came
}

func (s *Server) newLeg(id calls.LegID, trusted bool) *leg {
	return &leg{server: s, id: id, legState: legState{Trusted: trusted, SDP: sdp.Writer{ID: uint64(s.runtime.IDs.Uint32())}}}
}

// isServer reports that the other end speaks for itself, and not as one of our clients.
func (l *leg) isServer() bool { return l.Trusted && l.Party.Device == "" }

// keys returns the client's contact, for reading and writing bodies. Every message needs it, so one with no keys is not decoded.
func (l *leg) keys() contact {
	if c := l.client(); hasKeys(c) {
		return contactOf(c)
	}
	return contact{}
}

func (l *leg) client() (c participating.Client) {
	if l.Party.Device != "" {
		c, _ = l.server.users.Client(l.Party)
	}
	return c
}

func (l *leg) deliver(event calls.LegEvent, from engine.Remote) {
	l.server.engine.Deliver(context.Background(), event, from)
}

// remote reads the SDP among some parts, if there is any.
func (l *leg) remote(flow transport.Flow, parts body.Parts) (engine.Remote, *calls.Refusal) {
	from := engine.Remote{Source: flow.Remote.Addr(), Trusted: l.Trusted}
	if part, ok := parts.Find(body.SDP); ok {
		d, layout, err := sdp.Parse(part.Data)
		if err != nil {
			return from, malformed("the SDP", err)
		}
		from.Media, l.offered = &d, layout
	}
	return from, nil
}

// A reading is what a message in the dialog held.
type reading struct {
	parts  body.Parts
	info   body.Info
	remote engine.Remote
}

// readRequest holds a client's request to the protection that it has agreed to.
func (l *leg) readRequest(req *sip.Request) (r reading, refusal *calls.Refusal) {
	ct := l.keys()
	r.parts, r.info, refusal = read(req, ct, ct.Protection)
	if refusal == nil {
		r.remote, refusal = l.remote(l.dialog.Flow(), r.parts)
	}
	return r, refusal
}

// readAnyway reads a message that cannot be refused. What cannot be read counts as absent.
func (l *leg) readAnyway(m message) (r reading) {
	if len(m.Body()) == 0 {
		return r
	}
	var refusal, sdpRefusal *calls.Refusal
	r.parts, r.info, refusal = read(m, l.keys(), protect.Protection{})
	r.remote, sdpRefusal = l.remote(l.dialog.Flow(), r.parts)
	if refusal != nil || sdpRefusal != nil {
		l.server.runtime.Log.Debug("a body cannot be read", "leg", l.id, "refusal", refusal, "sdp", sdpRefusal)
	}
	return r
}

func (l *leg) passed(m message, r reading) *calls.Content {
	return passedContent(m, r.parts, r.info, l.isServer())
}

// Provisional implements dialog.Handler.
func (l *leg) Provisional(res *sip.Response) {
	r := l.readAnyway(res)
	if r.remote.Media != nil { // a reliable response may carry the answer, and the 200 none
		l.early = r.remote
	}
	state, _ := header.Cut(header.Get(res, "P-Answer-State"))
	l.deliver(calls.Progress{
		Leg: l.id, Status: calls.Status(res.StatusCode), Content: l.passed(res, r),
		Unconfirmed: res.StatusCode == sip.StatusSessionInProgress && strings.EqualFold(state, "Unconfirmed"),
		Required:    l.isServer() && r.info.Required == body.True,
	}, engine.Remote{})
}

// Unanswered implements dialog.DeviceHandler.
func (l *leg) Unanswered() { l.deliver(calls.Unanswered{Leg: l.id}, engine.Remote{}) }

// Answered implements dialog.Handler.
func (l *leg) Answered(res *sip.Response) {
	r := l.readAnyway(res)
	if r.remote.Media == nil {
		r.remote = l.early
	}
	l.early = engine.Remote{}
	l.deliver(calls.Accepted{
		Leg: l.id, User: r.info.CalledParty, Content: l.passed(res, r),
		Authorised:   l.isServer() && slices.Contains(warningsOf(res), warning.AuthorisedForTemporaryGroup),
		AlertRefused: r.info.Alert == body.False,
		FloorTaken:   l.isServer() && r.info.FloorState == body.FloorTaken,
	}, r.remote)
	l.offerIfStale()
}

// Confirmed implements dialog.Handler. The initial INVITE had the offer, so its ACK has no answer.
func (l *leg) Confirmed(*sip.Request) {
	l.deliver(calls.Confirmed{Leg: l.id}, engine.Remote{})
	l.offerIfStale()
}

// Modify implements dialog.Handler.
func (l *leg) Modify(m *dialog.Modification) {
	r, refusal := l.readRequest(m.Request)
	if refusal == nil {
		refusal = only(r.parts, body.SDP, body.MCPTTInfo)
	}
	if refusal == nil && !l.dialog.Established() {
		refusal = &calls.Refusal{Status: calls.NotAcceptableHere, Detail: "the session cannot change before it is set up"}
	}
	if refusal != nil {
		l.server.wired.Refused(refusal)
		m.Reject(int(refusal.Status), l.server.refusal(l.keys(), refusal))
		return
	}
	if len(l.changes) > 0 { // The dialog has one open at a time, so those are over.
		l.deliver(calls.Withdrawn{Leg: l.id}, engine.Remote{})
	}
	c := change{Modification: m, moves: l.moves}
	if r.remote.Media != nil {
		c.offered = l.offered
	}
	l.changes = append(l.changes, c)

	event := calls.Reinvite{Leg: l.id, From: l.User, By: l.User, Indications: indicationsOf(r.info)}
	if l.isServer() {
		event.By = r.info.CallingUser
	}
	if values := header.ResourcePriority(m.Request); len(values) > 0 {
		event.ResourcePriority = calls.ResourcePriority(values[0])
	}
	event.Content = callContent("", r.info, l.server.rememberLocation(l.User, r.parts))
	l.deliver(event, r.remote)
}

// Info implements dialog.Handler.
func (l *leg) Info(in *dialog.Incoming) {
	r, refusal := l.readRequest(in.Request)
	if part, ok := r.parts.Find(body.MCPTTFloor); ok && refusal == nil {
		if f, err := body.ParseFloorRequest(part.Data); err != nil {
			refusal = malformed("the floor request", err)
		} else {
			r.remote.FloorRequest = &floor.Request{
				SSRC: f.SSRC, Priority: f.Priority, User: identity.ForFloor(f.User), Track: floor.TrackInfo(f.Track), Indicator: floor.Indicator(f.Indicator),
			}
		}
	}
	if refusal == nil {
		refusal = only(r.parts, body.MCPTTInfo, body.MCPTTFloor)
	}
	if name, _ := header.Cut(header.Get(in.Request, "Info-Package")); refusal == nil && name != "" &&
		!strings.EqualFold(name, infoPackage) && !strings.EqualFold(name, floorRequestPackage) {
		in.Respond(badInfoPackage, dialog.Content{Headers: []sip.Header{recvInfo}})
		return
	}
	if refusal != nil {
		in.Respond(int(refusal.Status), l.server.refusal(l.keys(), refusal))
		return
	}
	in.Respond(sip.StatusOK, dialog.Content{})
	l.deliver(calls.Informed{Leg: l.id, FloorRequest: r.remote.FloorRequest != nil, Content: l.passed(in.Request, r)}, r.remote)
}

// Bye implements dialog.Handler.
func (l *leg) Bye(in *dialog.Incoming) {
	if l.HoldBye && !l.releasing {
		l.heldBye = in
		return
	}
	in.Respond(sip.StatusOK, dialog.Content{})
}

// Ended implements dialog.Handler. A leg that the engine released is reported when that is complete.
func (l *leg) Ended(e dialog.Ending) {
	l.offerTimer.Stop()
	if l.releasing {
		return
	}
	event := calls.Ended{Leg: l.id, Lost: e.Lost(), Returned: l.lostOnItsReturn(e)}
	if e.Cause == dialog.NoAck || e.Cause == dialog.Expired { // No request of ours has failed, so nothing has noted it.
		device{l.server, l.Party}.markMissed()
	}
	switch e.Cause {
	case dialog.Refused:
		event.Refusal = refusalOf(e.Response, l.passed(e.Response, l.readAnyway(e.Response)))
	case dialog.Remote:
		r := l.readAnyway(e.Request)
		event.Content = l.passed(e.Request, r)
		if l.isServer() {
			event.Reason, event.Lost = calls.ReleaseReason(r.info.ReleaseReason), saysLost(e.Request)
		}
	case dialog.Cancelled, dialog.Local:
	default:
		event.Refusal = &calls.Refusal{Status: calls.TemporarilyUnavailable, Detail: "the dialog ended: " + string(e.Cause)}
	}
	if event.Lost {
		l.server.absences.noteLostLeg(l.Party)
	}
	if event.Returned {
		l.server.tellOwnersAgain(l.Party)
	}
	if l.heldBye == nil {
		l.server.removeLeg(l)
	} else { // the engine's Release comes sooner, unless it crossed this BYE
		l.byeTimer = l.dialog.After(maxByeHold, l.answerBye)
	}
	l.deliver(event, engine.Remote{})
}

// Describe implements dialog.Handler.
func (l *leg) Describe() dialog.Content {
	return dialog.Content{Type: string(body.SDP), Body: l.SDP.Offer(l.Local)}
}

// Changed implements dialog.Handler.
func (l *leg) Changed() {
	if l.dialog.Established() {
		l.keep(l.dialog.State, nil)
	}
}

func (l *leg) keep(state func() (dialog.State, bool), stored func()) bool {
	l.MediaAgreedAt = cmp.Or(l.MediaAgreedAt, l.dialog.Whereabouts())
	return l.server.engine.Keep(l.id, func() []byte {
		kept := keptLeg{Leg: l.legState}
		kept.Dialog, _ = state()      // one that has ended cannot be resumed, as is right
		data, _ := json.Marshal(kept) // plain data
		return data
	}, stored)
}
