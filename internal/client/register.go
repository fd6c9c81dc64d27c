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
	callID string
	seq    uint32 // raised by each REGISTER
	// wanted is set by Register, with its tweaks, and cleared by stopRefreshing.
	wanted   bool
	tweaks   []Tweak
	accepted bool           // set by a 2xx that registers; cleared by any other but a passing failure, and by Reauthorise
	refresh  *mailbox.Timer // sends the next REGISTER; set by a response or a lost connection, and cleared by cancel
	failures int            // raised by each attempt to come back; cleared by an answer that ends them
	offline  bool           // set by Suspend, and cleared when the client is told to register again
}

// cancel stops the next REGISTER, even if it is waiting its turn.
func (reg *registration) cancel() {
	reg.refresh.Stop()
	reg.refresh = nil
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
func (c *Client) Register(tweaks ...Tweak) { c.register(c.cfg.Expires, tweaks) }

// Deregister removes the registration.
func (c *Client) Deregister(tweaks ...Tweak) { c.register(0, tweaks) }

// StopRefreshing lets the registration and what has been published run out.
func (c *Client) StopRefreshing() {
	c.inTurn(func(done func()) {
		c.stopRefreshing()
		done()
	})
}

func (c *Client) stopRefreshing() {
	c.registration.wanted = false
	c.registration.cancel()
	for _, p := range c.publications {
		p.refresh.Stop()
		p.refresh = nil
	}
}

func (c *Client) register(expires time.Duration, tweaks []Tweak) {
	c.post(func() {
		if c.link.isDown() { // what is ahead in the queue waits for this
			c.changeRegistration(expires, tweaks, func() {})
			return
		}
		c.enqueue(func(done func()) { c.changeRegistration(expires, tweaks, done) })
	})
}

func (c *Client) changeRegistration(expires time.Duration, tweaks []Tweak, done func()) {
	if expires == 0 {
		c.stopRefreshing()
	}
	c.registration.wanted, c.registration.tweaks = expires > 0, tweaks
	c.sendRegister(expires, false, done)
}

func (c *Client) refreshRegistration() {
	c.inTurn(func(done func()) {
		if c.registration.refresh == nil { // stopped while this waited its turn
			done()
			return
		}
		c.sendRegister(c.cfg.Expires, true, done)
	})
}

func (c *Client) sendRegister(expires time.Duration, refreshing bool, done func()) {
	reg := &c.registration
	reg.cancel()
	reg.offline = false
	r, err := c.request(c.registerDraft(expires))
	if c.cfg.KnownBy == ByInstance {
		r.Contact.Params += header.Params(";+sip.instance=" + header.Quote("<"+c.cfg.Instance+">") + ";reg-id=1")
	}
	reg.seq++
	r.To, r.CallID, r.CSeq = r.From, reg.callID, reg.seq
	c.send(ForRegistration, sip.REGISTER, r, err, func(res Response) {
		defer done()
		if res.OK() && expires > 0 {
			res.Granted = c.granted(res, c.agent.ContactURI(r.Flow, r.Contact), expires)
		}
		c.emit(res)
		if r.CSeq != reg.seq { // The client has moved on since.
			return
		}
		reg.offline = reg.offline && res.Granted == 0 // A 200 has found it, so the server knows where it is.
		if !reg.offline {
			c.registered(res, refreshing)
		}
	})
}

func (c *Client) registerDraft(expires time.Duration) draft {
	cfg, reg := &c.cfg, &c.registration
	d := draft{to: calls.ID("sip:" + cfg.domain()), tweaks: reg.tweaks}
	d.add("Expires", header.FormatSeconds(expires))
	if cfg.KnownBy == ByInstance {
		d.add("Supported", "outbound")
	}
	if cfg.BareRefresh && reg.accepted {
		return d
	}
	if expires > 0 && !cfg.AuthoriseByPublish && (!c.token.IsZero() || cfg.protected()) {
		d.info, d.authorise = &body.Info{AccessToken: c.token}, true
	}
	if cfg.KnownBy == ByClientID && d.info == nil {
		d.info = new(body.Info)
	}
	if d.info != nil && (cfg.KnownBy == "" || cfg.KnownBy == ByClientID) {
		d.info.ClientID = cfg.ClientID
	}
	return d
}

// registered takes the response to the newest REGISTER, and plans the next.
func (c *Client) registered(res Response, refreshing bool) {
	reg := &c.registration
	passing := res.Status == sip.StatusRequestTimeout || res.Status/100 == 5
	if passing && reg.wanted && c.link.isDown() {
		c.comeBackAfter(askedWait(res))
		return
	}
	if !passing {
		reg.accepted = res.Granted > 0
	}
	reg.failures = 0
	c.link.resume()
	if c.link.isBroken() { // just behind this response, while the link was down
		c.link.lose()
	}
	if res.Granted > 0 {
		c.announceMoves()
	}
	reg.cancel()
	if wait := refreshIn(res, res.Granted, refreshing); reg.wanted && wait > 0 {
		reg.refresh = c.box.After(wait, c.refreshRegistration)
	}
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

// askedWait returns a response's Retry-After, or zero if it has none that can be read.
func askedWait(res Response) time.Duration {
	wait, err := header.Seconds(res, "Retry-After", 0)
	if err != nil {
		return 0
	}
	return wait
}

// refreshIn returns when to refresh what a response granted, or zero for never.
func refreshIn(res Response, granted time.Duration, refreshing bool) time.Duration {
	switch {
	case res.OK() && granted < header.MaxSeconds:
		return granted / 2
	case refreshing && (res.Status == sip.StatusRequestTimeout || res.Status/100 == 5):
		return max(retryAfter, askedWait(res))
	}
	return 0
}
