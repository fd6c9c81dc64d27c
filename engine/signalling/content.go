package signalling

import (
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// This file makes and uses calls.Content: what is passed from one message on to another.

func headersOf(m header.Message, names ...string) (headers []calls.Header) {
	for _, field := range m.Headers() {
		for _, name := range names {
			if header.Is(field, name) {
				headers = append(headers, calls.Header{Name: name, Value: field.Value()})
			}
		}
	}
	return headers
}

func bodyOf(p body.Part) calls.Body { return calls.Body{Type: string(p.Type), Data: p.Data} }

// callContent keeps of a caller's info body what we do not write ourselves (6.3.3.1.2 step 10), so that no
// element of the caller's, such as an ambient listening type or a token, reaches anyone unchecked.
// A location goes along only with an alert (6.3.3.1.12).
func callContent(identity calls.ID, info body.Info, location body.Part) *calls.Content {
	c := &calls.Content{Identity: identity}
	if info.Organisation != "" || len(info.Extensions) > 0 {
		c.Bodies = append(c.Bodies, bodyOf(body.Info{Organisation: info.Organisation, Extensions: info.Extensions}.Part()))
	}
	if location.Type != "" && info.Alert == body.True {
		c.Bodies = append(c.Bodies, bodyOf(location))
	}
	return c
}

// passedContent keeps the headers and bodies of a response or an in-dialog request, but for its SDP. A
// client's info body cannot speak of other users, nor can its headers grant anything.
func passedContent(m header.Message, parts body.Parts, info body.Info, trusted bool) *calls.Content {
	c := &calls.Content{Headers: headersOf(m, "Warning", "Info-Package")}
	if trusted {
		c.Headers = append(c.Headers, headersOf(m, "Feature-Caps", "P-Answer-State")...)
		info.AccessToken = body.Token{}
	} else {
		info = body.Info{CalledParty: info.CalledParty, Organisation: info.Organisation, Extensions: info.Extensions}
	}
	informed := false
	for _, p := range parts {
		switch p.Type {
		case body.SDP, body.MIKEY, body.MCPTTSigned:
			continue
		case body.MCPTTInfo, body.MCDataInfo:
			if informed {
				continue
			}
			p, informed = info.Part(), true
		case body.MCPTTLocation, body.MCDataLocation, body.MCPTTFloor, body.MCPTTRegroup, body.ResourceLists, body.SIPMessage:
			if !trusted {
				continue
			}
		}
		c.Bodies = append(c.Bodies, bodyOf(p))
	}
	return c
}

func contentHeaders(c *calls.Content) (headers []sip.Header) {
	if c != nil {
		for _, h := range c.Headers {
			headers = append(headers, header.New(h.Name, h.Value))
		}
	}
	return headers
}

func contentParts(c *calls.Content) (parts body.Parts) {
	if c != nil {
		for _, b := range c.Bodies {
			parts = append(parts, body.Part{Type: body.MediaType(b.Type), Data: b.Data})
		}
	}
	return parts
}

func contentPart(c *calls.Content, t body.MediaType) body.Part {
	part, _ := contentParts(c).Find(t)
	return part
}

// contentInfo returns the info body of some content, which we wrote ourselves.
func contentInfo(c *calls.Content) body.Info {
	info, _ := infoOf(contentParts(c))
	return info
}

func contentIdentity(c *calls.Content) calls.ID {
	if c == nil {
		return ""
	}
	return c.Identity
}

func hasHeader(c *calls.Content, name string) bool {
	return c != nil && slices.ContainsFunc(c.Headers, func(h calls.Header) bool { return strings.EqualFold(h.Name, name) })
}
