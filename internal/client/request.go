package client

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
)

const icsiTag = "+g.3gpp.icsi-ref"

func icsi(s body.Service) string {
	if s == body.MCData {
		return "urn:urn-7:3gpp-service.ims.icsi.mcdata"
	}
	return "urn:urn-7:3gpp-service.ims.icsi.mcptt"
}

// A Tweak alters one message, so that it can be unusual or wrong.
type Tweak struct {
	URI   string   // replaces the Request-URI
	As    calls.ID // the user whom the message claims to be from
	Focus bool     // the Contact has isfocus
	// Omit names fields to leave out, before Add. Those that make a dialog, such as From, stay.
	Omit []string
	Add  []sip.Header
	// Info alters the info body, and brings one in where there was none.
	Info func(*body.Info)
	// Parts alters the bodies before they are sealed, and Sealed after.
	Parts, Sealed func([]body.Part) []body.Part
	Unsealed      bool // no XML protection
}

// A draft is a message before its tweaks and its protection.
type draft struct {
	to        calls.ID // by default, the participating identity
	service   body.Service
	headers   []sip.Header
	sdp       []byte
	info      *body.Info
	parts     []body.Part
	authorise bool // it carries the CSK
	tweaks    []Tweak
}

func (d *draft) add(name, value string) {
	if value != "" {
		d.headers = append(d.headers, header.New(name, value))
	}
}

// sender returns the user whom a message is from, which is the usual one unless a tweak names another.
func sender(usual calls.ID, tweaks []Tweak) calls.ID {
	for _, t := range tweaks {
		usual = cmp.Or(t.As, usual)
	}
	return usual
}

// controlling returns where a request for a controlling function is addressed.
func (c *Client) controlling(id calls.ID) calls.ID {
	if c.cfg.Peer {
		return id
	}
	return c.cfg.Identities.Participating
}

func (c *Client) contact(tweaks []Tweak) dialog.Contact {
	user, _, _ := strings.Cut(string(c.cfg.User), "@")
	_, user, _ = strings.Cut(user, ":")
	contact := dialog.Contact{User: user, Params: header.FeatureList(icsiTag, icsi(body.MCPTT)) + ";+g.3gpp.mcptt"}
	if slices.ContainsFunc(tweaks, func(t Tweak) bool { return t.Focus }) {
		contact.Params += ";isfocus"
	}
	return contact
}

// request completes a request outside a dialog.
func (c *Client) request(d draft) (dialog.Request, error) {
	from := header.Address{URI: string(sender(c.cfg.User, d.tweaks))}
	if c.cfg.Peer {
		d.add("P-Asserted-Identity", from.String())
		d.add("P-Asserted-Service", icsi(d.service))
		if d.info == nil {
			d.info = &body.Info{Service: d.service}
		}
		d.info.CallingUser = calls.ID(from.URI)
	} else {
		d.add("P-Preferred-Identity", from.String())
		d.add("P-Preferred-Service", icsi(d.service))
	}
	if d.service == body.MCPTT {
		d.add("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit")
	}
	d.add("Accept-Contact", "*"+string(header.FeatureList(icsiTag, icsi(d.service)))+";require;explicit")

	r := dialog.Request{Flow: *c.server.Load(), URI: string(cmp.Or(d.to, c.cfg.Identities.Participating)), From: from, Contact: c.contact(d.tweaks)}
	for _, t := range d.tweaks {
		r.URI = cmp.Or(t.URI, r.URI)
	}
	var err error
	r.Content, err = c.content(d)
	return r, err
}

// content applies the tweaks to a draft, then seals and joins its bodies.
func (c *Client) content(d draft) (dialog.Content, error) {
	for _, t := range d.tweaks {
		d.headers = slices.DeleteFunc(d.headers, func(h sip.Header) bool {
			return slices.ContainsFunc(t.Omit, func(name string) bool { return header.Is(h, name) })
		})
		d.headers = append(d.headers, t.Add...)
		if t.Info != nil {
			d.info = cmp.Or(d.info, &body.Info{Service: d.service})
			t.Info(d.info)
		}
	}
	parts, err := c.bodies(d)
	if err != nil {
		return dialog.Content{}, err
	}
	whole := body.Join(parts...)
	d.add("Content-Disposition", whole.Disposition)
	return dialog.Content{Headers: d.headers, Type: string(whole.Type), Body: whole.Data}, nil
}

func (c *Client) bodies(d draft) (parts []body.Part, err error) {
	if d.authorise && c.cfg.protected() { // TS 24.379 7.2.1, 7.2.2; the server takes each I_MESSAGE once
		message, err := c.cfg.Keys.Write(c.csk, string(c.cfg.Identities.Participating), c.cfg.Clock.Now(), c.random)
		if err != nil {
			return nil, fmt.Errorf("sending the CSK: %w", err)
		}
		parts = append(parts, body.Part{Type: body.MIKEY, Data: message})
	}
	if d.sdp != nil {
		parts = append(parts, body.Part{Type: body.SDP, Data: d.sdp})
	}
	if d.info != nil {
		parts = append(parts, d.info.Part())
	}
	parts = append(parts, d.parts...)

	seal := c.cfg.protected()
	for _, t := range d.tweaks {
		if t.Parts != nil {
			parts = t.Parts(parts)
		}
		seal = seal && !t.Unsealed
	}
	if seal {
		if parts, err = protect.Seal(parts, c.csk, c.cfg.Protection, c.random); err != nil {
			return nil, fmt.Errorf("protecting the body: %w", err)
		}
	}
	for _, t := range d.tweaks {
		if t.Sealed != nil {
			parts = t.Sealed(parts)
		}
	}
	return parts, nil
}

func (c *Client) response(call *Call, purpose Purpose, method sip.RequestMethod, res *sip.Response) Response {
	return Response{Stamp: c.stamp(call), Purpose: purpose, Method: method, Status: res.StatusCode, Received: c.read(res)}
}

// send sends a request that makes no dialog, and gives its response to then in the client's mailbox.
// A request that cannot be sent is reported as Failed, and has a made-up 400 for those who wait.
func (c *Client) send(purpose Purpose, method sip.RequestMethod, r dialog.Request, err error, then func(Response)) {
	if err == nil {
		err = c.agent.Send(method, r, func(res *sip.Response) {
			response := c.response(nil, purpose, method, res)
			c.post(func() { then(response) })
		})
	}
	if err != nil {
		c.fail(nil, fmt.Errorf("%s: %w", purpose, err))
		then(Response{Stamp: c.stamp(nil), Purpose: purpose, Method: method, Status: sip.StatusBadRequest, Received: Received{Err: err}})
	}
}
