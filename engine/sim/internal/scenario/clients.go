package scenario

import (
	"fmt"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
	"github.com/isfocus/mcptt/internal/security/protect"
	"github.com/isfocus/mcptt/media"
)

// clientLines are the options that the declarations give one client.
type clientLines struct {
	name  string
	words []string
	step  Step // the last
}

// A plan is a client, and what it does before the scenario begins.
type plan struct {
	world.ActorConfig
	unregistered bool
	groups       *[]calls.ID // nil for all that it is a member of
	settings     body.AnswerMode
	location     *location.Point
}

func init() {
	commands["client"] = func(l *line) action {
		var plans []plan
		names := l.list("a name")
		words := l.words
		for _, name := range names {
			l.words = slices.Concat(l.run.stage.everyClient, words)
			plans = append(plans, l.plan(name))
			l.run.announced[name] = true
		}
		return func() error {
			groups, err := l.run.groups()
			if err != nil {
				return err
			}
			return each(plans, func(p plan) error {
				defer l.run.inbox.skipPreparation(p.Name)
				return l.run.startClient(p, groups)
			})
		}
	}
}

func declareEveryClient(l *line) {
	l.run.stage.everyClient = append(l.run.stage.everyClient, l.words...)
	l.plan("anyone")
}

func declareClient(l *line) {
	s := &l.run.stage
	names := l.list("a name")
	words := l.words
	for _, name := range names {
		s.clients = append(s.clients, clientLines{name, words, l.declaration})
		l.words = words
		l.plan(name)
	}
}

// plan reads a client's options. A name such as "bob/2" is a further device of bob.
func (l *line) plan(name string) (p plan) {
	user, _, _ := strings.Cut(l.newName(name), "/")
	p.Name, p.User = name, l.identity(user)
	l.options(l.mannerOptions(&p.Manner), l.mediaOptions(&p.Media), options{
		"unregistered": set(&p.unregistered, true),
		"registered":   set(&p.unregistered, false),
		"unaffiliated": set(&p.groups, new([]calls.ID)),
		"groups":       func() { p.groups = new(l.ids()) },
		"settings":     into(&p.settings, l.answerMode),
		"at":           into(&p.location, l.point),

		"on":          into(&p.Server, l.text),
		"nat":         set(&p.NAT, true),
		"beside":      into(&p.Beside, l.text),
		"behind-core": set(&p.BehindCore, true),
		"behind-nat":  set(&p.BehindNAT, true),
		"behind":      into(&p.ProxyName, l.text),

		"tcp":            func() { p.TCP, p.TCPWhenLarge = true, false },
		"tcp-when-large": func() { p.TCP, p.TCPWhenLarge = false, true },
		"udp":            func() { p.TCP, p.TCPWhenLarge = false, false },
		"known-by":       func() { p.KnownBy = oneOf(l, "a device's key", client.ByClientID, client.ByInstance, client.ByCallID) },
		"bare-refresh":   set(&p.BareRefresh, true),
		"no-reinvite":    set(&p.NoReinvite, true),

		"token":          into(&p.Token, l.token),
		"token-lifetime": into(&p.TokenLifetime, l.duration),
		"by-publish":     set(&p.ByPublish, true),
		"expires":        into(&p.Expires, l.duration),
		"protection":     func() { p.Protection, _ = choose(l, "a protection", protections) },
	})
	return p
}

var protections = map[string]protect.Protection{
	none: {}, "integrity": {Integrity: true}, "confidentiality": {Confidentiality: true}, "both": {Integrity: true, Confidentiality: true},
}

func (l *line) answerMode() body.AnswerMode {
	return oneOf(l, "an answer mode", body.Automatic, body.Manual)
}

func (l *line) token() world.Token {
	return oneOf(l, "a kind of token", world.GoodToken, world.ExpiredToken, world.ForeignToken, world.UnsignedToken, world.NoToken)
}

func (l *line) mannerOptions(m *world.Manner) options {
	return options{
		"answers":     set(m, world.Manner{}),
		"rings":       set(m, world.Manner{Policy: client.Ring}),
		"silent":      set(m, world.Manner{Policy: client.Silent}),
		"as-asked":    set(m, world.Manner{Policy: client.AsAsked}),
		"unconfirmed": set(m, world.Manner{Unconfirmed: true}),
		"declines":    func() { *m = world.Manner{Decline: l.number(300, 699)} },
	}
}

var codecs = map[string]media.Codec{
	"AMR-WB": client.AMRWB, "PCMA": client.PCMA, "PCMU": client.PCMU, "G729": {PayloadType: 18, Name: "G729", ClockRate: 8000},
}

func (l *line) mediaOptions(m *client.MediaOptions) options {
	return options{
		"codec": func() {
			m.Codecs = nil
			for _, name := range l.list("a codec") {
				one := &line{words: []string{name}}
				codec, _ := choose(one, "a codec", codecs)
				l.check(one.err)
				m.Codecs = append(m.Codecs, codec)
			}
		},
		"queueing":       set(&m.Floor.Queueing, true),
		"no-queueing":    set(&m.Floor.Queueing, false),
		"floor-priority": into(&m.Floor.Priority, l.octet),
		"implicit":       set(&m.Floor.ImplicitRequest, true),
		"granted":        set(&m.Floor.Granted, true),
		"no-floor":       set(&m.NoFloor, true),
		"srtp":           set(&m.Secure, true),
		"key-mgmt":       into(&m.KeyMgmt, l.text),
		"ignore-revoke":  set(&m.IgnoreRevoke, true),
		"no-keep-alive":  set(&m.KeepAlive, -1),
	}
}

// startClients starts one client for each member and user that a server or a peer serves, and the declared ones.
func (r *Run) startClients() error {
	groups, err := r.groups()
	if err != nil {
		return fmt.Errorf("%s: listing the groups: %w", r.file, err)
	}
	var all []*clientLines
	byName := map[string]*clientLines{}
	add := func(name string, step Step) *clientLines {
		if byName[name] == nil {
			byName[name] = &clientLines{name: name, step: step}
			all = append(all, byName[name])
		}
		return byName[name]
	}
	served := func(user calls.ID) bool { return r.World.Home(user) != nil || r.stage.hasPeer(world.Domain(user)) }
	steps := map[calls.ID]Step{}
	for _, d := range r.stage.documents {
		steps[d.id] = d.step
	}
	for _, g := range groups {
		for _, m := range g.Members {
			if served(m.ID) {
				add(r.short(m.ID), steps[g.ID])
			}
		}
	}
	for _, d := range r.stage.documents {
		if d.kind == "user" {
			add(r.short(d.id), d.step)
		}
	}
	for _, declared := range r.stage.clients {
		c := add(declared.name, declared.step)
		c.words, c.step = append(c.words, declared.words...), declared.step
	}
	return each(all, func(c *clientLines) error {
		l := &line{run: r, words: slices.Concat(r.stage.everyClient, c.words)}
		if p := l.plan(c.name); l.err == nil {
			l.check(r.startClient(p, groups))
		}
		if l.err != nil {
			return &Error{r.file, c.step, l.err}
		}
		return nil
	})
}

func (r *Run) startClient(p plan, groups []*calls.GroupDocument) error {
	if peer := r.World.Actor(p.Name); peer != nil && peer.Peer == peer {
		peer.Manner, peer.Media = p.Manner, p.Media
		return nil
	}
	a, err := r.World.Add(p.ActorConfig)
	if err == nil && p.location != nil {
		err = a.Client.SetLocation(*p.location)
	}
	if err != nil || p.unregistered {
		return err
	}
	if p.groups == nil {
		p.groups = new([]calls.ID)
		for _, g := range groups {
			_, member := g.Member(p.User)
			reachable := a.Peer == nil || r.World.Home(g.ID) == a.Home
			if member && reachable && !g.Disabled && !g.PreconfiguredOnly && len(g.Constituents) == 0 {
				*p.groups = append(*p.groups, g.ID)
			}
		}
	}
	if err := a.Prepare(p.settings, *p.groups); err != nil {
		return fmt.Errorf("%w (declare the client unregistered or unaffiliated to play this yourself)", err)
	}
	return nil
}
