package world

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/sip/header"
)

// Register registers, through the IMS core if there is one.
func (a *Actor) Register(tweaks ...client.Tweak) {
	a.registers = true
	a.Client.Register(a.registration(tweaks)...)
}

// Deregister removes the registration.
func (a *Actor) Deregister(tweaks ...client.Tweak) {
	a.registers = false
	a.Client.Deregister(a.registration(tweaks)...)
}

// StopRefreshing lets the registration and what has been published run out.
func (a *Actor) StopRefreshing() {
	a.registers = false
	a.Client.StopRefreshing()
}

// registration wraps the client's REGISTER in the core's (TS 24.229 5.4.1.7A).
func (a *Actor) registration(tweaks []client.Tweak) []client.Tweak {
	if a.Proxy != nil { // RFC 3327 5.1
		return append([]client.Tweak{{Add: []sip.Header{header.New("Supported", "path")}}}, tweaks...)
	}
	if !a.BehindCore {
		return a.Tweaks(tweaks...)
	}
	return append(a.Tweaks(tweaks...), a.ThirdParty())
}

// ThirdParty returns the tweak that puts a REGISTER's bodies inside a message/sip.
func (a *Actor) ThirdParty() client.Tweak {
	return client.Tweak{Sealed: func(parts []body.Part) []body.Part {
		inner, user := body.Join(parts...), "<"+string(a.User)+">"
		lines := []string{
			"REGISTER sip:" + a.Home.Domain + " SIP/2.0", "Via: SIP/2.0/UDP " + a.Addr.String() + ";branch=z9hG4bKinner",
			"From: " + user + ";tag=inner", "To: " + user, "Call-ID: inner", "CSeq: 1 REGISTER",
		}
		if inner.Type != "" {
			lines = append(lines, "Content-Type: "+string(inner.Type))
		}
		lines = append(lines, fmt.Sprint("Content-Length: ", len(inner.Data)), "", string(inner.Data))
		return []body.Part{{Type: body.SIPMessage, Data: []byte(strings.Join(lines, "\r\n"))}}
	}}
}

// Affiliate makes the groups the actor's whole set.
func (a *Actor) Affiliate(groups []calls.ID, tweaks ...client.Tweak) {
	a.Groups = groups
	a.Client.Affiliate(groups, a.Tweaks(tweaks...)...)
}

// Prepare registers the actor, publishes its settings if it has any, and affiliates it.
// It runs the world until the server has answered.
func (a *Actor) Prepare(settings body.AnswerMode, groups []calls.ID) error {
	a.refusal = nil
	if a.Peer == nil {
		a.awaited++
		a.Register()
		if settings != "" || a.ByPublish {
			a.awaited++
			a.Client.PublishSettings(cmp.Or(settings, body.Automatic), a.Tweaks()...)
		}
	}
	if len(groups) > 0 {
		a.awaited++
		if a.Peer != nil {
			a.awaited += len(groups) - 1
		}
		a.Affiliate(groups)
	}
	answered := a.world.RunUntil(2*time.Minute, func() bool { return a.awaited == 0 })
	a.awaited = 0
	if a.refusal == nil && !answered {
		return fmt.Errorf("%s could not register and affiliate", a.Name)
	}
	return a.refusal
}
