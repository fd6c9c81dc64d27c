package client

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// retryAfter is the wait before a refresh that met a passing failure is tried again.
const retryAfter = 30 * time.Second

type registration struct {
	callID  string
	seq     uint32         // raised by each REGISTER
	refresh *mailbox.Timer // set by a response, and cleared by stopRefreshing
}

// SetToken replaces the access token for later requests.
func (c *Client) SetToken(token body.Token) {
	c.inTurn(func(done func()) {
		c.token = token
		done()
	})
}

// Register registers, with the token if there is one (TS 24.379 7.2.1), and then keeps the
// registration fresh.
func (c *Client) Register(tweaks ...Tweak) { c.register(c.cfg.Expires, false, tweaks) }

// Deregister removes the registration.
func (c *Client) Deregister(tweaks ...Tweak) { c.register(0, false, tweaks) }

// StopRefreshing lets the registration and what has been published run out.
func (c *Client) StopRefreshing() {
	c.inTurn(func(done func()) {
		c.stopRefreshing()
		done()
	})
}

func (c *Client) stopRefreshing() {
	c.registration.refresh.Stop()
	c.registration.refresh = nil
	for _, p := range c.publications {
		p.refresh.Stop()
		p.refresh = nil
	}
}

func (c *Client) register(expires time.Duration, refreshing bool, tweaks []Tweak) {
	c.inTurn(func(done func()) {
		reg := &c.registration
		if refreshing && reg.refresh == nil { // stopped while this waited its turn
			done()
			return
		}
		reg.refresh.Stop()
		if expires == 0 {
			c.stopRefreshing()
		}
		d := draft{to: calls.ID("sip:" + c.cfg.domain()), tweaks: tweaks}
		d.add("Expires", header.FormatSeconds(expires))
		if expires > 0 && !c.cfg.AuthoriseByPublish && (!c.token.IsZero() || c.cfg.protected()) {
			d.info, d.authorise = &body.Info{AccessToken: c.token, ClientID: c.cfg.ClientID}, true
		}
		r, err := c.request(d)
		reg.seq++
		r.To, r.CallID, r.CSeq = r.From, reg.callID, reg.seq
		c.send(ForRegistration, sip.REGISTER, r, err, func(res Response) {
			defer done()
			c.emit(res)
			if wait := refreshIn(res, c.granted(res, c.agent.ContactURI(r.Flow, r.Contact), expires), refreshing); expires > 0 && wait > 0 {
				reg.refresh = c.box.After(wait, func() { c.register(expires, true, tweaks) })
			}
		})
	})
}

// granted returns how long our contact is registered for (RFC 3261 10.2.4).
func (c *Client) granted(res Response, contact string, asked time.Duration) time.Duration {
	contacts, _ := header.Addresses(res, "Contact") // a Contact that cannot be read says nothing
	for _, a := range contacts {
		if d, err := header.ParseSeconds(a.Params.Get("expires")); err == nil && (a.URI == contact || len(contacts) == 1) {
			return d
		}
	}
	return expiresOf(res, asked)
}

func expiresOf(res Response, asked time.Duration) time.Duration {
	if d, err := header.Seconds(res, "Expires", asked); err == nil {
		return d
	}
	return asked
}

// refreshIn returns when to refresh what a response granted, or zero for never.
func refreshIn(res Response, granted time.Duration, refreshing bool) time.Duration {
	switch {
	case res.OK() && granted < header.MaxSeconds:
		return granted / 2
	case refreshing && (res.Status == sip.StatusRequestTimeout || res.Status/100 == 5):
		return retryAfter
	}
	return 0
}
