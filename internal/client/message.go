package client

import (
	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

// Priority raises (body.True) or cancels (body.False) the priority states.
type Priority struct {
	Emergency, ImminentPeril, Alert body.Indication

	OriginatedBy     calls.ID        // whose alert is cancelled, if it is another's
	ResourcePriority string          // such as "mcpttp.15"
	Location         *location.Point // goes with it as a report
}

// prioritise adds the indications to a draft that has an info body.
func (c *Client) prioritise(d *draft, p Priority) error {
	d.info.Emergency, d.info.ImminentPeril, d.info.Alert, d.info.OriginatedBy = p.Emergency, p.ImminentPeril, p.Alert, p.OriginatedBy
	d.add("Resource-Priority", p.ResourcePriority)
	raised := p.Emergency == body.True || p.Alert == body.True
	if p.Location != nil {
		report, err := location.NewReport(*p.Location)
		if err != nil {
			return err
		}
		report.Emergency = raised
		d.parts = append(d.parts, report.Part(body.MCPTT))
	}
	if raised || p.Emergency == body.False || p.Alert == body.False && p.OriginatedBy == "" {
		c.setEmergency(raised)
	}
	return nil
}

// Alert sends the indications for a group by MESSAGE: an emergency alert, or a cancellation
// (TS 24.379 12.1.1).
func (c *Client) Alert(group calls.ID, p Priority, tweaks ...Tweak) {
	d := draft{to: c.controlling(c.cfg.Identities.Group), info: &body.Info{RequestURI: group, ClientID: c.cfg.ClientID}, tweaks: tweaks}
	c.sendMessage(ForAlert, d, c.prioritise(&d, p))
}

// Regroup asks for a regroup to be created or removed (TS 24.379 16.2.1, 16.3.1).
func (c *Client) Regroup(g body.Regroup, tweaks ...Tweak) {
	d := draft{to: c.controlling(c.cfg.Identities.Group), info: &body.Info{ClientID: c.cfg.ClientID}, parts: []body.Part{g.Part()}, tweaks: tweaks}
	c.sendMessage(ForRegroup, d, nil)
}

// Message sends a MESSAGE with any bodies to the participating identity.
func (c *Client) Message(parts []body.Part, tweaks ...Tweak) {
	c.sendMessage(ForMessage, draft{parts: parts, tweaks: tweaks}, nil)
}

// sendMessage does not wait its turn: nothing may hold up an emergency alert.
func (c *Client) sendMessage(purpose Purpose, d draft, err error) {
	c.post(func() {
		var r dialog.Request
		if err == nil {
			r, err = c.request(d)
		}
		c.send(purpose, sip.MESSAGE, r, err, func(res Response) { c.emit(res) })
	})
}

// message takes a MESSAGE.
func (c *Client) message(in *dialog.Incoming) {
	r := c.read(in.Request)
	c.emit(Message{Stamp: c.stamp(nil), Received: r})
	in.Respond(r.status(), dialog.Content{})
	if r.Err == nil && (r.Location.Configuration != nil || r.Location.Request != nil) {
		c.post(func() { c.locate(r) })
	}
}
