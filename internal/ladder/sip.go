package ladder

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/format/sdp"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func summariseSIP(data []byte) Summary {
	if len(bytes.TrimSpace(data)) == 0 {
		return Summary{Head: "keep-alive", routine: true}
	}
	message, err := transport.Parse(data)
	if err != nil {
		return unreadable(data)
	}
	var s Summary
	switch m := message.(type) {
	case *sip.Request:
		s.request(m)
		s.bodies(m, m.Body())
	case *sip.Response:
		s.response(m)
		s.bodies(m, m.Body())
	}
	return s
}

func (s *Summary) request(req *sip.Request) {
	s.Head = string(req.Method)
	if req.IsInvite() && header.ToTag(req) != "" {
		s.Head = "re-INVITE"
	}
	event, _ := header.Event(req)
	s.add("", event)
	s.addIf(header.Get(req, "Expires") == "0", "expires 0")
	state, _ := header.Cut(header.Get(req, "Subscription-State"))
	s.addIf(strings.EqualFold(state, "terminated"), "terminated")
	forced, _ := header.Cut(header.Get(req, "Priv-Answer-Mode"))
	s.addIf(strings.EqualFold(forced, "Auto"), "forced answer")
}

func (s *Summary) response(res *sip.Response) {
	// The standard phrase, as the sender's own may quote a request.
	s.Head = fmt.Sprint(res.StatusCode, " ", transport.Reason(res.StatusCode))
	s.routine = res.StatusCode == sip.StatusTrying
	s.add("to", string(res.CSeq().MethodName))
	for _, w := range header.Warnings(res) {
		first, _, _ := strings.Cut(w.Text, " ")
		code, err := strconv.Atoi(first)
		if err != nil {
			code = w.Code
		}
		s.add("warning", strconv.Itoa(code))
	}
	s.addIf(header.HasToken(res, "P-Answer-State", "Unconfirmed"), "unconfirmed")
}

func (s *Summary) bodies(m header.Message, data []byte) {
	parts, err := body.Split(header.Get(m, "Content-Type"), data)
	s.addIf(err != nil, "unreadable body")
	var encrypted bool
	var offer []byte
	for _, part := range parts {
		if part.Type == body.SDP {
			offer = part.Data
		} else if err := s.part(part); errors.Is(err, body.ErrEncrypted) {
			encrypted = true
		} else if err != nil {
			s.add("unreadable", string(part.Type))
		}
	}
	if d, _, err := sdp.Parse(offer); err == nil {
		s.add("", string(d.Direction))
		s.addIf(d.Secure, "SRTP")
		_, request := m.(*sip.Request)
		s.addIf(request && d.FloorParams.ImplicitRequest, "asks for the floor")
		s.addIf(!request && d.FloorParams.Granted, "floor granted")
	}
	s.addIf(encrypted, "encrypted")
}

func (s *Summary) part(part body.Part) error {
	switch part.Type {
	case body.MCPTTInfo, body.MCDataInfo:
		return describe(body.ParseInfo, part, s.info)
	case body.MCPTTLocation, body.MCDataLocation:
		return describe(location.Parse, part, s.location)
	case body.PIDF:
		return describe(body.ParsePresence, part, s.presence)
	case body.ResourceLists:
		return describe(body.ParseResourceList, part, func(l body.ResourceList) { s.add("for", several(l)) })
	case body.MCPTTRegroup:
		return describe(body.ParseRegroup, part, func(g body.Regroup) {
			s.add(string(g.Action)+" regroup", short(g.ID))
			s.add("of", several(g.Groups))
			s.add("users", several(g.Users))
		})
	case body.PoCSettings:
		return describe(body.ParseSettings, part, func(settings body.Settings) {
			for _, client := range settings {
				s.add("answer", string(client.AnswerMode))
			}
		})
	case body.ConferenceInfo:
		return describe(body.ParseConference, part, func(c body.Conference) {
			var users []calls.ID
			for _, u := range c.Users {
				users = append(users, u.ID)
			}
			s.add("about", several(users))
		})
	case body.MCPTTFloor:
		return describe(body.ParseFloorRequest, part, func(f body.FloorRequest) { s.add("floor request of", short(f.User)) })
	case body.MIKEY:
		s.add("with", "CSK")
	case body.MCPTTSigned:
		s.add("", "signed")
	}
	return nil
}

func describe[T any](parse func([]byte) (T, error), part body.Part, tell func(T)) error {
	value, err := parse(part.Data)
	if err == nil {
		tell(value)
	}
	return err
}

func (s *Summary) info(info body.Info) {
	about := info.CallingGroup
	if about == "" && (info.SessionType != "" || info.Alert != body.Absent) && info.CallingUser == "" {
		about = info.RequestURI
	}
	s.add("", strings.TrimSpace(string(info.SessionType)+" "+short(about)))
	s.add("", string(info.AmbientType))
	s.add("from", short(info.CallingUser))
	s.addIf(info.Broadcast == body.True, "broadcast")
	s.indication("emergency", info.Emergency)
	s.indication("imminent peril", info.ImminentPeril)
	s.indication("alert", info.Alert)
	s.addIf(info.Required == body.True, "required")
	s.add("reason", string(info.ReleaseReason))
	s.add("no answer from", several(info.NonAcknowledged))
	s.addIf(!info.AccessToken.IsZero(), "with token")
}

func (s *Summary) indication(name string, value body.Indication) {
	s.addIf(value == body.True, name)
	s.addIf(value == body.False, "no "+name)
	s.Urgent = s.Urgent || value == body.True
}

func (s *Summary) location(info location.Info) {
	s.addIf(info.Configuration != nil, "location configuration")
	s.addIf(info.Request != nil, "location request")
	if info.Report != nil {
		s.add("", "location report")
		s.add("of", short(info.Report.ReportingURI))
	}
}

func (s *Summary) presence(p body.Presence) {
	var groups []calls.ID
	for _, tuple := range p.Tuples {
		for _, a := range tuple.Affiliations {
			if a.Group == "" { // the per-group form
				a.Group = p.Entity
			}
			groups = append(groups, a.Group)
		}
	}
	s.add("groups", several(groups))
	s.addIf(len(groups) == 0, "no groups")
}
