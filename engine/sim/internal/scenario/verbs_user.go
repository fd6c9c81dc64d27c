package scenario

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/location"
)

func init() {
	maps.Copy(actorVerbs, map[string]func(*line) act{
		"registers": register,
		"deregisters": func(l *line) act {
			tweaks := l.tweaks()
			return always(func(a *world.Actor) { a.Deregister(tweaks...) })
		},
		"takes token":      takeToken,
		"stops refreshing": func(*line) act { return always((*world.Actor).StopRefreshing) },
		"publishes settings": func(l *line) act {
			mode := l.answerMode()
			return l.request(func(c *client.Client, t ...client.Tweak) { c.PublishSettings(mode, t...) })
		},
		"refreshes settings": func(l *line) act { return l.request((*client.Client).RefreshSettings) },
		"removes settings":   func(l *line) act { return l.request((*client.Client).RemoveSettings) },
		"affiliates to":      func(l *line) act { return l.affiliate(true) },
		"deaffiliates from":  func(l *line) act { return l.affiliate(false) },

		"subscribes to": subscribe,
		"unsubscribes": func(*line) act {
			return func(a *world.Actor) error {
				if len(a.Subscriptions) == 0 {
					return world.Impossible("%s has no subscription", a.Name)
				}
				a.Subscriptions[len(a.Subscriptions)-1].End()
				return nil
			}
		},

		"alerts":  func(l *line) act { return l.alert(client.Priority{Alert: body.True}) },
		"signals": func(l *line) act { return l.alert(client.Priority{}) },
		"sends MESSAGE": func(l *line) act {
			return l.request(func(c *client.Client, t ...client.Tweak) { c.Message(nil, t...) })
		},
		"creates regroup": func(l *line) act { return l.regroup(body.Create) },
		"removes regroup": func(l *line) act { return l.regroup(body.Remove) },

		"is at": func(l *line) act {
			at := l.point()
			return func(a *world.Actor) error { return a.Client.SetLocation(*at) }
		},
		"reports location": func(l *line) act {
			var service body.Service
			return l.request(func(c *client.Client, t ...client.Tweak) { c.ReportLocation(service, t...) }, serviceOption(&service))
		},
		"mutes location":   func(*line) act { return always(func(a *world.Actor) { a.Client.MuteLocation(true) }) },
		"unmutes location": func(*line) act { return always(func(a *world.Actor) { a.Client.MuteLocation(false) }) },
		"locates":          locate,
		"configures":       configure,
	})
}

// request reads the rest of the line for a request outside a dialog.
func (l *line) request(send func(*client.Client, ...client.Tweak), sets ...options) act {
	tweaks := l.tweaks(sets...)
	return func(a *world.Actor) error {
		if a.Vanished {
			return world.Impossible("%s has vanished", a.Name)
		}
		send(a.Client, a.Tweaks(tweaks...)...)
		return nil
	}
}

func register(l *line) act {
	var thirdParty bool
	tweaks := l.tweaks(options{"third-party": set(&thirdParty, true)})
	return always(func(a *world.Actor) {
		if thirdParty {
			a.Register(append(slices.Clip(tweaks), a.ThirdParty())...)
		} else {
			a.Register(tweaks...)
		}
	})
}

func takeToken(l *line) act {
	kind := l.token()
	var user calls.ID
	l.options(options{"of": into(&user, l.id)})
	return func(a *world.Actor) error {
		token, err := a.NewToken(kind, cmp.Or(user, a.User))
		a.Client.SetToken(token)
		return err
	}
}

func (l *line) affiliate(add bool) act {
	named, tweaks := l.ids(), l.tweaks()
	return always(func(a *world.Actor) {
		groups := slices.DeleteFunc(slices.Clone(a.Groups), func(g calls.ID) bool { return slices.Contains(named, g) })
		if add {
			groups = append(groups, named...)
		}
		a.Affiliate(groups, tweaks...)
	})
}

// subscribe uses the session identity of the group's call, even where the client was never given it.
func subscribe(l *line) act {
	if l.accept("affiliations") {
		tweaks := l.tweaks()
		return always(func(a *world.Actor) {
			a.Subscriptions = append(a.Subscriptions, a.Client.SubscribeAffiliations(a.Tweaks(tweaks...)...))
		})
	}
	group, tweaks := l.id(), l.tweaks()
	return always(func(a *world.Actor) {
		session := "sip:mcptt@" + a.Home.Domain
		for _, other := range l.run.World.Actors {
			if c, err := other.Latest("call", func(c *world.Call) bool { return c.Group() == group && c.Session() != "" }); err == nil && other.Home == a.Home {
				session = c.Session()
			}
		}
		a.Subscriptions = append(a.Subscriptions, a.Client.SubscribeConference(session, group, a.Tweaks(tweaks...)...))
	})
}

func (l *line) alert(p client.Priority) act {
	group := l.id()
	return l.request(func(c *client.Client, t ...client.Tweak) { c.Alert(group, p, t...) }, l.priorityOptions(&p))
}

func (l *line) regroupOptions(like *calls.ID, groups, users *[]calls.ID) options {
	return options{"like": into(like, l.id), "groups": into(groups, l.ids), "users": into(users, l.ids)}
}

func (l *line) regroup(action body.RegroupAction) act {
	g := body.Regroup{Action: action, ID: l.id()}
	return l.request(func(c *client.Client, t ...client.Tweak) { c.Regroup(g, t...) }, l.regroupOptions(&g.Preconfigured, &g.Groups, &g.Users))
}

// point reads "51.5,-0.12".
func (l *line) point() *location.Point {
	word := l.next("a position")
	north, east, _ := strings.Cut(word, ",")
	latitude, err1 := strconv.ParseFloat(north, 64)
	longitude, err2 := strconv.ParseFloat(east, 64)
	at := location.Point{Latitude: latitude, Longitude: longitude}
	if _, err := location.NewReport(at); err != nil || err1 != nil || err2 != nil {
		l.errorf("%q is not a position in degrees, such as 51.5,-0.12", word)
	}
	return &at
}

func serviceOption(s *body.Service) options { return options{"mcdata": set(s, body.MCData)} }

func locate(l *line) act {
	var service body.Service
	targets, r := l.ids(), location.Request{ID: "1"}
	return l.request(func(c *client.Client, t ...client.Tweak) { c.RequestLocation(service, targets, r, t...) },
		serviceOption(&service), options{"refresh": set(&r.Refresh, true), "id": into(&r.ID, l.text)})
}

func configure(l *line) act {
	var (
		service  body.Service
		scope    location.Scope
		minimum  time.Duration
		periodic location.Periodic
	)
	targets := l.ids()
	return l.request(func(c *client.Client, t ...client.Tweak) {
		c.ConfigureLocation(service, targets, location.NewConfiguration(scope, minimum, periodic), t...)
	}, serviceOption(&service), options{
		"update": set(&scope, location.Update), "minimum": into(&minimum, l.duration),
		"every": into(&periodic.Every, l.duration), "trigger": into(&periodic.TriggerID, l.text),
	})
}
