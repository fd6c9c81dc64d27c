package scenario

import (
	"maps"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/media"
)

func init() {
	maps.Copy(actorVerbs, map[string]func(*line) act{
		"calls":   func(l *line) act { return l.call(client.CallOptions{Group: l.id()}, false) },
		"joins":   func(l *line) act { return l.call(client.CallOptions{Group: l.id(), Type: body.Chat}, false) },
		"rejoins": func(l *line) act { return l.call(client.CallOptions{Group: l.id()}, true) },
		"dials":   func(l *line) act { return l.call(client.CallOptions{Users: l.ids(), Type: body.Private}, false) },
		"hunts":   func(l *line) act { return l.call(client.CallOptions{Users: l.ids(), Type: body.FirstToAnswer}, false) },
		"listens to": func(l *line) act {
			return l.call(client.CallOptions{Users: l.ids(), Ambient: body.RemoteInit}, false)
		},
		"is heard by": func(l *line) act {
			return l.call(client.CallOptions{Users: l.ids(), Ambient: body.LocalInit}, false)
		},

		"answers": invited(answer),
		"rings": invited(func(l *line) callAct {
			return tweaked(l, func(c *world.Call, t ...client.Tweak) { c.Progress(sip.StatusRinging, t...) })
		}),
		"progresses": invited(func(l *line) callAct {
			status := l.number(101, 199)
			return tweaked(l, func(c *world.Call, t ...client.Tweak) { c.Progress(status, t...) })
		}),
		"answers unconfirmed": invited(func(l *line) callAct { return tweaked(l, (*world.Call).Unconfirmed) }),
		"declines": invited(func(l *line) callAct {
			status := sip.StatusBusyHere
			if l.startsWithDigit() {
				status = l.number(300, 699)
			}
			return tweaked(l, func(c *world.Call, t ...client.Tweak) { c.Decline(status, t...) })
		}),
		"now": func(l *line) act {
			var m world.Manner
			if read, ok := choose(l, "a way to take invitations", l.mannerOptions(&m)); ok {
				read()
			}
			return always(func(a *world.Actor) { a.Manner = m })
		},

		"hangs up":    inCall(func(l *line) callAct { return tweaked(l, (*world.Call).HangUp) }),
		"reinvites":   inCall(reinvite),
		"holds":       inCall(plain((*world.Call).Hold)),
		"resumes":     inCall(plain((*world.Call).Resume)),
		"moves media": inCall(plain((*world.Call).MoveMedia)),
		"refuses reinvites": inCall(func(l *line) callAct {
			status := l.number(300, 699)
			return plain(func(c *world.Call) { c.RefuseChanges(status) })(l)
		}),
		"accepts reinvites": inCall(plain(func(c *world.Call) { c.RefuseChanges(0) })),
		"sends INFO": inCall(func(l *line) callAct {
			infoPackage := l.next("an info package")
			return tweaked(l, func(c *world.Call, t ...client.Tweak) { c.SendInfo(infoPackage, nil, t...) })
		}),
	})
}

// A callAct is what a client does in one of its calls.
type callAct func(*world.Actor, *world.Call) error

func always(do func(*world.Actor)) act {
	return func(a *world.Actor) error { do(a); return nil }
}

func plain(do func(*world.Call)) func(*line) callAct {
	return func(*line) callAct {
		return func(_ *world.Actor, c *world.Call) error { do(c); return nil }
	}
}

func tweaked(l *line, do func(*world.Call, ...client.Tweak)) callAct {
	tweaks := l.tweaks()
	return plain(func(c *world.Call) { do(c, tweaks...) })(l)
}

// whichCall reads "in GROUP", "in private" or "in ambient", wherever it stands.
func (l *line) whichCall() (what string, match func(*world.Call) bool) {
	name, given := l.anywhere("in")
	if !given {
		return "call", func(*world.Call) bool { return true }
	}
	group := l.identity(name)
	return name + " call", func(c *world.Call) bool {
		return c.Group() == group || c.Group() == "" && name == twoPartyName(c.Type() == body.AmbientListening)
	}
}

func twoPartyName(ambient bool) string {
	if ambient {
		return "ambient"
	}
	return "private"
}

// inCall makes a verb for the client's newest call, or for the one that the line names.
func inCall(read func(*line) callAct) func(*line) act {
	return inCallThat("", func(*world.Call) bool { return true }, read)
}

func invited(read func(*line) callAct) func(*line) act {
	return inCallThat(" to answer", func(c *world.Call) bool { return c.Ringing }, read)
}

func inCallThat(qualifier string, fits func(*world.Call) bool, read func(*line) callAct) func(*line) act {
	return func(l *line) act {
		what, match := l.whichCall()
		do := read(l)
		return func(a *world.Actor) error {
			call, err := a.Latest(what+qualifier, func(c *world.Call) bool { return match(c) && fits(c) })
			if err != nil {
				return err
			}
			return do(a, call)
		}
	}
}

func (l *line) priorityOptions(p *client.Priority) options {
	return options{
		"emergency":             set(&p.Emergency, body.True),
		"imminent-peril":        set(&p.ImminentPeril, body.True),
		"alert":                 set(&p.Alert, body.True),
		"cancel-emergency":      set(&p.Emergency, body.False),
		"cancel-imminent-peril": set(&p.ImminentPeril, body.False),
		"cancel-alert":          set(&p.Alert, body.False),
		"originated-by":         into(&p.OriginatedBy, l.id),
		"resource-priority":     into(&p.ResourcePriority, l.text),
		"at":                    into(&p.Location, l.point),
	}
}

// mediaChanges reads media options that are laid over those of whichever client acts.
func (l *line) mediaChanges() (options, func(*world.Actor) client.MediaOptions) {
	var words []string
	all := l.mediaOptions(new(client.MediaOptions))
	for name, read := range all {
		all[name] = func() {
			before := l.words
			read()
			words = append(append(words, name), before[:len(before)-len(l.words)]...)
		}
	}
	return all, func(a *world.Actor) client.MediaOptions {
		m, again := a.Media, &line{run: l.run, words: words}
		again.options(again.mediaOptions(&m))
		return m
	}
}

func (l *line) call(o client.CallOptions, rejoin bool) act {
	changes, mediaOf := l.mediaChanges()
	tweaks := l.tweaks(changes, l.priorityOptions(&o.Priority), options{
		"broadcast": set(&o.Broadcast, true),
		"automatic": set(&o.Commencement, client.Automatic),
		"manual":    set(&o.Commencement, client.Manual),
		"forced":    set(&o.Commencement, client.Forced),
		"type":      func() { o.Type = body.SessionType(l.text()) },
	})
	return func(a *world.Actor) error {
		o := o
		o.Media = new(mediaOf(a))
		if rejoin {
			o.Session = a.Session
			if o.Session == "" {
				return world.Impossible("%s has been in no call", a.Name)
			}
		}
		return a.Call(o, tweaks...)
	}
}

func answer(l *line) callAct {
	changes, mediaOf := l.mediaChanges()
	tweaks := l.tweaks(changes)
	return func(a *world.Actor, c *world.Call) error {
		c.AnswerWith(mediaOf(a), tweaks...)
		return nil
	}
}

var directions = map[string]media.Direction{
	"sendrecv": media.SendRecv, "sendonly": media.SendOnly, "recvonly": media.RecvOnly, "inactive": media.Inactive,
}

func reinvite(l *line) callAct {
	var change client.Change
	tweaks := l.tweaks(l.priorityOptions(&change.Priority), options{
		"implicit": set(&change.ImplicitRequest, true),
		"moved":    set(&change.MoveMedia, true),
		"direction": func() {
			direction, _ := choose(l, "a direction", directions)
			change.Direction = &direction
		},
	})
	return plain(func(c *world.Call) { c.Change(change, tweaks...) })(l)
}
