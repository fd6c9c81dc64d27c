package signalling

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/media"
)

const (
	// The info packages of TS 24.379 annex J.
	infoPackage         = "g.3gpp.mcptt-info"
	floorRequestPackage = "g.3gpp.mcptt-floor-request"

	badInfoPackage = 469 // RFC 6086 4.2.2

	maxStoreWait = time.Second
	maxByeHold   = 2500 * time.Millisecond
)

var recvInfo = header.New("Recv-Info", infoPackage+", "+floorRequestPackage)

// lostReason is in the BYE for a user who could not be reached (RFC 3326).
var lostReason = header.New("Reason", `SIP;cause=408;text="Request Timeout"`)

func saysLost(bye *sip.Request) bool {
	return slices.ContainsFunc(header.List(bye, "Reason"), func(value string) bool {
		protocol, params := header.Cut(value)
		return strings.EqualFold(protocol, "SIP") && params.Get("cause") == "408"
	})
}

// sessionContact is the MCPTT session identity, with the feature tags of 6.3.3.1.2 step 1.
func (l *leg) sessionContact(call calls.CallID) dialog.Contact {
	if l.Focus {
		return l.server.contactOn(string(call), focusTags)
	}
	return l.server.contactOn(string(call), participantTags)
}

// remember keeps a description for session refreshes, which must not ask for the floor, nor grant it.
func (l *leg) remember(d media.Description) {
	d.FloorParams.Granted, d.FloorParams.ImplicitRequest, d.KeyMgmt = false, false, ""
	d.Direction = media.SendRecv
	l.Local = d
}

func (l *leg) offer(d media.Description) body.Part {
	l.remember(d)
	return body.Part{Type: body.SDP, Data: l.SDP.Offer(d)}
}

func (l *leg) write(headers []sip.Header, parts ...body.Part) dialog.Content {
	return l.server.write(l.keys(), headers, parts...)
}

func (l *leg) progress(p calls.Provisional) {
	parts := contentParts(p.Content)
	if p.Required != calls.Absent {
		parts = body.Parts{body.Info{Required: body.Indication(p.Required)}.Part()}
	}
	l.dialog.Progress(int(p.Status), l.write(contentHeaders(p.Content), parts...))
}

// answer sends the 200 of 6.3.3.2.3.2.
func (l *leg) answer(a calls.Answer, out engine.Signal) {
	headers, parts := l.answerHeaders(a), contentParts(a.Content)
	info := indicate(body.Info{CalledParty: a.Callee}, a.Indications)
	if len(out.FloorRequests) > 0 {
		info.FloorState = body.FloorTaken
	}
	if a.Content == nil && (a.Callee != "" || a.Indications != (calls.Indications{}) || info.FloorState != "") {
		parts = body.Parts{info.Part()}
	}
	l.HoldBye = a.HoldBye
	if l.answered {
		if a.Indications != (calls.Indications{}) {
			l.superseded++
		}
		l.acceptChange(headers, *out.Media, parts)
		return
	}
	l.answered = true
	l.remember(*out.Media)
	l.dialog.SetContact(l.sessionContact(a.Call))
	content := l.write(headers, append(body.Parts{{Type: body.SDP, Data: l.SDP.Answer(*out.Media, l.offered)}}, parts...)...)
	l.offered = nil

	// The call is on disk before its 200, so that no caller is left in one that a restart has forgotten.
	var deadline *dialog.Timer
	accept := func() {
		deadline.Stop()
		accepted := l.dialog.Accept(content)
		if accepted {
			for _, r := range out.FloorRequests {
				l.sendFloorRequest(r)
			}
		}
	}
	storing := l.keep(l.dialog.Prospect, func() { l.dialog.Post(accept) })
	if storing {
		deadline = l.dialog.After(maxStoreWait, accept)
	} else {
		accept()
	}
}

func (l *leg) answerHeaders(a calls.Answer) []sip.Header {
	headers := contentHeaders(a.Content)
	for _, code := range a.Warnings {
		headers = append(headers, l.server.warn(code.String()))
	}
	if a.Unconfirmed {
		headers = append(headers, header.New("P-Answer-State", "Unconfirmed"))
	}
	if a.MayRelease {
		headers = append(headers, header.New("Feature-Caps", releaseCap))
	}
	return headers
}

func (l *leg) nextChange() (change, bool) {
	if len(l.changes) == 0 {
		return change{}, false
	}
	c := l.changes[0]
	l.changes = l.changes[1:]
	return c, true
}

// acceptChange answers a re-INVITE or an UPDATE. To a re-INVITE with no offer, the description is ours.
func (l *leg) acceptChange(headers []sip.Header, d media.Description, parts body.Parts) {
	c, ok := l.nextChange()
	if !ok {
		return
	}
	reinvite := c.Request.Method == sip.INVITE
	if c.offered != nil {
		l.remember(d)
		l.agreed(c.moves)
		parts = append(body.Parts{{Type: body.SDP, Data: l.SDP.Answer(d, c.offered)}}, parts...)
	} else if reinvite {
		parts = append(body.Parts{l.offer(d)}, parts...)
	}
	accepted := c.Accept(l.write(headers, parts...), func(ack *sip.Request) {
		var from engine.Remote
		if c.offered == nil {
			from = l.readAnyway(ack).remote
		}
		l.deliver(calls.Confirmed{Leg: l.id}, from)
	})
	if !accepted || !reinvite { // no ACK will come
		l.deliver(calls.Confirmed{Leg: l.id}, engine.Remote{})
	}
	l.Changed()
}

func (l *leg) refuse(r *calls.Refusal) {
	content := l.server.refusal(l.keys(), r)
	if !l.answered {
		l.dialog.Reject(int(r.Status), content)
	} else if c, ok := l.nextChange(); ok {
		c.Reject(int(r.Status), content)
	}
}

// reinvite sends a re-INVITE, when the dialog is free for it (6.3.3.1.6, 6.3.3.1.10, 6.3.3.1.15).
func (l *leg) reinvite(r calls.Reinvitation, d media.Description) {
	var headers []sip.Header
	if r.ResourcePriority != "" {
		headers = append(headers, header.New("Resource-Priority", string(r.ResourcePriority)))
	}
	superseded, moves := l.superseded, 0
	l.Local.Addresses = d.Addresses
	err := l.dialog.Change(dialog.Change{
		Build: func() (dialog.Content, bool) {
			moves = l.moves
			d.Addresses = l.Local.Addresses
			parts := body.Parts{l.offer(d)}
			if r.Indications == (calls.Indications{}) {
				return l.write(headers, parts...), true
			}
			info := indicate(body.Info{RequestURI: l.User, CallingUser: cmp.Or(r.By, l.server.config.Identities.Group), CallingGroup: r.Group}, r.Indications)
			return l.write(headers, append(parts, info.Part(), contentPart(r.Content, body.MCPTTLocation))...), superseded == l.superseded
		},
		Done: func(res *sip.Response) {
			event, from := calls.Reinvited{Leg: l.id, Refusal: &calls.Refusal{Status: calls.RequestTerminated}}, engine.Remote{}
			if res != nil {
				read := l.readAnyway(res)
				event.Content = l.passed(res, read)
				if res.IsSuccess() {
					event.Refusal, from = nil, read.remote
					l.agreed(moves)
				} else {
					event.Refusal = refusalOf(res, event.Content)
					l.refused(moves)
				}
			}
			l.deliver(event, from)
		},
	})
	if err != nil { // a party that is so far behind cannot be told of an emergency, and must not seem to be in the call
		l.dialog.End(dialog.Content{}, nil)
	}
}

// inform sends an INFO (6.3.3.1.18, 6.3.3.3).
func (l *leg) inform(i calls.Info) {
	if i.Content != nil {
		l.sendInfo(contentHeaders(i.Content), contentParts(i.Content)...)
		return
	}
	l.sendInfo(infoHeaders(infoPackage), indicate(body.Info{NonAcknowledged: i.NonAcknowledged}, i.Indications).Part())
}

// sendFloorRequest tells the controlling function of a talker that we have already (F.5).
func (l *leg) sendFloorRequest(r floor.Request) {
	l.sendInfo(infoHeaders(floorRequestPackage), body.FloorRequest{
		SSRC: r.SSRC, Priority: r.Priority, User: identity.Canonical(calls.ID(r.User)), Track: body.TrackInfo(r.Track), Indicator: uint16(r.Indicator),
	}.Part())
}

func infoHeaders(name string) []sip.Header { return []sip.Header{header.New("Info-Package", name)} }

func (l *leg) sendInfo(headers []sip.Header, parts ...body.Part) {
	headers = append(headers, header.New("Content-Disposition", "Info-Package")) // RFC 6086 4.3.1
	if err := l.dialog.Info(l.write(headers, parts...), nil); err != nil {
		l.server.runtime.Log.Debug("an INFO was not sent", "leg", l.id, "error", err)
	}
}

func (l *leg) release(r calls.Release) {
	if l.heldBye != nil {
		l.answerBye()
		return
	}
	if l.releasing {
		return
	}
	l.releasing = true
	parts := contentParts(r.Content)
	if r.Reason != "" {
		parts = body.Parts{body.Info{ReleaseReason: body.ReleaseReason(r.Reason)}.Part()}
	}
	var headers []sip.Header
	if r.Lost {
		headers = append(headers, lostReason)
	}
	l.dialog.End(l.write(headers, parts...), func(bool) {
		l.server.removeLeg(l)
		l.deliver(calls.Ended{Leg: l.id}, engine.Remote{})
	})
}

func (l *leg) answerBye() {
	l.byeTimer.Stop()
	l.heldBye.Respond(sip.StatusOK, dialog.Content{})
	l.server.removeLeg(l)
}
