package client

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/format/sdp"
	"github.com/isfocus/mcptt/internal/security/mikey"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/media"
)

// Received is all that a SIP message said. A body that it did not have is nil or zero.
type Received struct {
	Fields []sip.Header
	Parts  body.Parts // decrypted
	// Err says why the body could not be opened or read. A request with one has been refused,
	// unless it is a BYE or a NOTIFY.
	Err        error
	Protection protect.Protection

	Info       body.Info
	SDP        *media.Description
	Location   location.Info
	Targets    body.ResourceList
	Regroup    *body.Regroup
	Presence   *body.Presence
	Conference *body.Conference

	layout sdp.Layout
}

// Headers implements header.Message.
func (r Received) Headers() []sip.Header { return r.Fields }

// Header returns the value of the first field with the name, or "".
func (r Received) Header(name string) string { return header.Get(r, name) }

// Warnings returns the MCPTT or MCData warning codes, such as 120.
func (r Received) Warnings() []int {
	var codes []int
	for _, w := range header.Warnings(r) {
		first, _, _ := strings.Cut(w.Text, " ")
		if code, err := strconv.Atoi(first); err == nil {
			codes = append(codes, code)
		}
	}
	return codes
}

// Ambient reports whether the message is about an ambient listening call.
func (r Received) Ambient() bool {
	return r.Info.AmbientType != "" || r.Info.SessionType == body.AmbientListening
}

// status returns the response to a request: 200, unless it has an Err.
func (r Received) status() int {
	switch {
	case r.Err == nil:
		return sip.StatusOK
	case errors.Is(r.Err, protect.ErrIntegrity), errors.Is(r.Err, protect.ErrDecryption):
		return sip.StatusForbidden
	}
	return sip.StatusBadRequest
}

// A SIPMessage is a request or a response.
type SIPMessage interface {
	header.Message
	Body() []byte
}

// Read parses a message, with no key.
func Read(m SIPMessage) Received { return readWith(m, mikey.CSK{}, protect.Protection{}) }

// Read opens and parses a message as the client would, and does not act on it.
func (c *Client) Read(m SIPMessage) Received { return readWith(m, c.csk, c.cfg.Protection) }

// read is Read for a message that has come to the client.
func (c *Client) read(m SIPMessage) Received {
	r := c.Read(m)
	if r.Info.Emergency == body.False {
		c.setEmergency(false)
	}
	return r
}

func readWith(m SIPMessage, key mikey.CSK, demanded protect.Protection) Received {
	r := Received{Fields: m.Headers()}
	parts, err := body.Split(r.Header("Content-Type"), m.Body())
	if err == nil && !key.IsZero() {
		parts, r.Protection, err = protect.Open(parts, key, demanded)
	}
	if err != nil {
		r.Err = err
		return r
	}
	r.Parts = parts
	for _, part := range parts {
		if err := r.parse(part); err != nil {
			r.Err = errors.Join(r.Err, fmt.Errorf("%s: %w", part.Type, err))
		}
	}
	return r
}

func (r *Received) parse(part body.Part) (err error) {
	switch part.Type {
	case body.SDP:
		var d media.Description
		d, r.layout, err = sdp.Parse(part.Data)
		r.SDP, err = present(d, err)
	case body.MCPTTInfo, body.MCDataInfo:
		r.Info, err = body.ParseInfo(part.Data)
	case body.MCPTTLocation, body.MCDataLocation:
		r.Location, err = location.Parse(part.Data)
	case body.ResourceLists:
		r.Targets, err = body.ParseResourceList(part.Data)
	case body.MCPTTRegroup:
		r.Regroup, err = present(body.ParseRegroup(part.Data))
	case body.PIDF:
		r.Presence, err = present(body.ParsePresence(part.Data))
	case body.ConferenceInfo:
		r.Conference, err = present(body.ParseConference(part.Data))
	}
	return err
}

func present[T any](value T, err error) (*T, error) {
	if err != nil {
		return nil, err
	}
	return &value, nil
}
