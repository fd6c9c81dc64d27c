package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
)

// A method is a call of the engine's administrative interface.
type method func(context.Context, *engine.Engine) error

// adminVerbs return the identity whose server is asked, and what it is asked. The wire does not show
// that, so the judge is told.
var adminVerbs = map[string]func(*line) (calls.ID, method){
	"releases": func(l *line) (calls.ID, method) {
		name := l.next("a group, private or ambient")
		return l.identity(name), func(ctx context.Context, e *engine.Engine) error {
			all, err := e.Calls(ctx)
			if err != nil {
				return err
			}
			id := calls.CallID(none)
			for _, c := range all {
				if l.run.callName(c) == name {
					id = c.ID
				}
			}
			return e.ReleaseCall(ctx, id)
		}
	},
	"stops": func(l *line) (calls.ID, method) {
		listener := l.id()
		l.need("hearing")
		listenedTo, kind := l.id(), oneOf(l, "an ambient listening type", calls.RemoteInit, calls.LocalInit)
		return listener, func(ctx context.Context, e *engine.Engine) error {
			return e.ReleaseAmbient(ctx, listener, listenedTo, kind)
		}
	},
	"ends emergency": func(l *line) (calls.ID, method) {
		group := l.id()
		return group, func(ctx context.Context, e *engine.Engine) error {
			return l.run.Judge.EndsEmergency(group, func() error { return e.EndEmergency(ctx, group) })
		}
	},
	"creates regroup": func(l *line) (calls.ID, method) {
		r := calls.Regroup{ID: l.id()}
		l.options(l.regroupOptions(&r.Preconfigured, &r.Groups, &r.Users))
		return r.ID, func(ctx context.Context, e *engine.Engine) error {
			return l.run.Judge.Regroups(r, false, func() error { return e.CreateRegroup(ctx, r) })
		}
	},
	"removes regroup": func(l *line) (calls.ID, method) {
		id := l.id()
		return id, func(ctx context.Context, e *engine.Engine) error {
			return l.run.Judge.Regroups(calls.Regroup{ID: id}, true, func() error { return e.RemoveRegroup(ctx, id) })
		}
	},
	"reloads": func(*line) (calls.ID, method) {
		return "", func(ctx context.Context, e *engine.Engine) error { e.Reload(ctx); return nil }
	},
}

func init() { commands["admin"] = admin }

// admin must succeed, unless the line ends with "fails" and a part of the error.
func admin(l *line) action {
	serverOf := l.onServer()
	if l.accept("drains") {
		return func() error { return serverOf("").Drain() }
	}
	var failure *string
	if i := slices.Index(l.words, "fails"); i >= 0 && i+2 == len(l.words) {
		failure, l.words = &l.words[i+1], l.words[:i]
	}
	read, ok := choose(l, "something that an administrator does, besides drains", adminVerbs)
	if !ok {
		return nil
	}
	id, call := read(l)
	return func() error {
		if j := l.run.Judge; j != nil {
			j.Administers(serverOf(id))
		}
		err := serverOf(id).Admin(call)
		_, refused := errors.AsType[*calls.Refusal](err)
		switch {
		case failure == nil && (errors.Is(err, engine.ErrNotFound) || refused):
			return world.Impossible("%w", err)
		case failure == nil:
			return err
		case err == nil:
			return errors.New("it succeeded")
		case !glob("*"+*failure+"*", err.Error()):
			return fmt.Errorf("it failed otherwise: %w", err)
		}
		return nil
	}
}
