package client

import (
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

const statusConditionalRequestFailed = 412

// A topic is what one publication is about. Only a peer publishes group by group.
type topic struct {
	purpose     Purpose
	user, group calls.ID
}

// A publication is event state that we keep at the server (RFC 3903).
type publication struct {
	topic
	state   func() draft   // the whole of it, replaced by each request to publish; nil before the first
	groups  []calls.ID     // that a client's affiliations name; replaced with state
	live    bool           // set by a PUBLISH that sets it, and cleared by one that removes it, as each is sent
	etag    string         // set by a 2xx while it is live; cleared by a 412, or by the 2xx to its removal
	refresh *mailbox.Timer // set by a response; cleared by the next PUBLISH and by stopRefreshing
}

// An operation is one of those of RFC 3903 4.1.
type operation int

const (
	set operation = iota
	refresh
	remove
)

// PublishSettings sets the answer mode (TS 24.379 7.2.3). With AuthoriseByPublish it also asks for
// service authorisation (7.2.2).
func (c *Client) PublishSettings(mode body.AnswerMode, tweaks ...Tweak) {
	c.inTurn(func(done func()) {
		p := c.publication(topic{purpose: ForSettings})
		p.state = func() draft {
			d := draft{info: &body.Info{RequestURI: c.cfg.User, ClientID: c.cfg.ClientID}, tweaks: tweaks}
			if c.cfg.AuthoriseByPublish && p.live {
				d.info, d.authorise = &body.Info{AccessToken: c.token, ClientID: c.cfg.ClientID}, true
			}
			d.parts = []body.Part{body.Settings{{ClientID: c.cfg.ClientID, AnswerMode: mode}}.Part()}
			return d
		}
		c.publish(p, set, nil, done)
	})
}

// RefreshSettings refreshes the settings now. They are also refreshed by themselves.
func (c *Client) RefreshSettings(tweaks ...Tweak) {
	c.inTurn(func(done func()) { c.publish(c.publication(topic{purpose: ForSettings}), refresh, tweaks, done) })
}

// RemoveSettings removes the settings.
func (c *Client) RemoveSettings(tweaks ...Tweak) {
	c.inTurn(func(done func()) { c.publish(c.publication(topic{purpose: ForSettings}), remove, tweaks, done) })
}

// Affiliate makes the groups the user's whole set of affiliations (TS 24.379 9.2.1.2). A peer
// sends a PUBLISH for each group that is in the set or has left it, and so gets a Response for each.
func (c *Client) Affiliate(groups []calls.ID, tweaks ...Tweak) {
	groups, user := slices.Clone(groups), sender(c.cfg.User, tweaks)
	c.inTurn(func(done func()) {
		if c.cfg.Peer {
			c.affiliateAsPeer(user, groups, tweaks, done)
			return
		}
		tuple := body.Tuple{ID: c.cfg.ClientID}
		for _, group := range groups {
			tuple.Affiliations = append(tuple.Affiliations, body.Affiliation{Group: group})
		}
		p := c.publication(topic{purpose: ForAffiliation, user: user})
		p.state = func() draft { return c.presence(user, tuple, tweaks) }
		p.groups = groups
		c.publish(p, setIf(len(groups) > 0), nil, done)
	})
}

// affiliateAsPeer tells the controlling function of each group (TS 24.379 9.2.2.2.6).
func (c *Client) affiliateAsPeer(user calls.ID, groups []calls.ID, tweaks []Tweak, done func()) {
	for _, group := range groups {
		c.publication(topic{ForAffiliation, user, group})
	}
	next := done
	for _, p := range slices.Backward(c.publications) {
		wanted := slices.Contains(groups, p.group)
		if p.user != user || !wanted && !p.live {
			continue
		}
		tuple := body.Tuple{ID: string(user)}
		if wanted {
			tuple.Affiliations = []body.Affiliation{{Client: c.cfg.ClientID}}
		}
		p.state = func() draft { return c.presence(p.group, tuple, tweaks) }
		then := next
		next = func() { c.publish(p, setIf(wanted), nil, then) }
	}
	next()
}

func setIf(wanted bool) operation {
	if wanted {
		return set
	}
	return remove
}

func (c *Client) presence(entity calls.ID, tuple body.Tuple, tweaks []Tweak) draft {
	pidf := body.Presence{Entity: entity, Tuples: []body.Tuple{tuple}, PID: c.uuid()}
	return draft{to: c.controlling(c.cfg.Identities.Group), info: &body.Info{RequestURI: entity}, parts: []body.Part{pidf.Part()}, tweaks: tweaks}
}

func (c *Client) publication(t topic) *publication {
	for _, p := range c.publications {
		if p.topic == t {
			return p
		}
	}
	p := &publication{topic: t}
	c.publications = append(c.publications, p)
	return p
}

// publish sends one PUBLISH (TS 24.379 7.2.1A). A 412 is not reported if starting afresh can mend it.
func (c *Client) publish(p *publication, op operation, tweaks []Tweak, done func()) {
	p.refresh.Stop()
	p.refresh = nil
	if op != refresh {
		p.live = op == set
	}
	expires := header.MaxSeconds
	if op == remove {
		expires = 0
	}
	r, err := c.request(p.draft(op, expires, tweaks))
	if op == refresh && p.etag != "" {
		r.Type, r.Body = "", nil // RFC 3903 4.3
	}
	c.send(p.purpose, sip.PUBLISH, r, err, func(res Response) {
		if res.Status == statusConditionalRequestFailed && p.etag != "" {
			p.etag = ""
			if p.live || p.purpose == ForAffiliation { // RFC 3903 5
				c.publish(p, setIf(p.live), nil, done)
				return
			}
		}
		defer done()
		res.Groups = p.groups
		c.emit(res)
		if res.OK() && p.live {
			p.etag = res.Header("SIP-ETag")
		} else if res.OK() {
			p.etag = ""
		}
		if wait := refreshIn(res, expiresOf(res, expires), op == refresh); p.live && wait > 0 {
			p.refresh = c.box.After(wait, func() { c.refreshPublication(p) })
		}
	})
}

func (c *Client) refreshPublication(p *publication) {
	c.inTurn(func(done func()) {
		if p.refresh == nil { // stopped while this waited its turn
			done()
			return
		}
		c.publish(p, refresh, nil, done)
	})
}

func (p *publication) draft(op operation, expires time.Duration, tweaks []Tweak) draft {
	var d draft
	if p.state != nil {
		d = p.state()
	}
	d.authorise = d.authorise && (op == set || p.etag == "")
	d.tweaks = slices.Concat(d.tweaks, tweaks)
	if p.purpose == ForSettings {
		d.add("Event", "poc-settings")
	} else {
		d.add("Event", "presence")
	}
	d.add("Expires", header.FormatSeconds(expires))
	d.add("SIP-If-Match", p.etag)
	return d
}
