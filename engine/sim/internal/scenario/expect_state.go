package scenario

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
)

func init() {
	maps.Copy(checks, map[string]func(*line, bool) action{
		"call":    state((*Run).callFacts, "kind initiator priority codec participants invited talking queued listener listened-to"),
		"group":   state((*Run).groupFacts, "priority raisers alerts affiliated"),
		"regroup": state((*Run).regroupFacts, "like groups users creator foreign"),
		"user":    state((*Run).userFacts, "devices groups settings located"),
		"calls": count(func(s *world.Server) (int, error) {
			all, err := s.Calls()
			return len(all), err
		}),
		"ports": count(func(s *world.Server) (int, error) { return s.MediaPorts(), nil }),
	})
}

// count makes a check such as "expect calls 2", or "expect no calls".
func count(of func(*world.Server) (int, error)) func(*line, bool) action {
	return func(l *line, negated bool) action {
		server, want := l.onServer()(""), 0
		if !negated {
			want = l.number(0, math.MaxInt32)
		}
		return func() error {
			got, err := of(server)
			if err == nil && got != want {
				return fmt.Errorf("there are %d", got)
			}
			return err
		}
	}
}

// A finder returns the facts of each thing that has the name.
type finder func(*Run, context.Context, *engine.Engine, calls.ID) ([]facts, error)

// state makes a check that some named thing in the engine meets the conditions, or that none does.
func state(find finder, names string) func(*line, bool) action {
	return func(l *line, negated bool) action {
		serverOf := l.onServer()
		id := l.id()
		want := l.conditions(strings.Fields(names), false, nil)
		return func() error {
			return serverOf(id).Admin(func(ctx context.Context, e *engine.Engine) error {
				all, err := find(l.run, ctx, e, id)
				if err != nil {
					return err
				}
				i := slices.IndexFunc(all, func(f facts) bool { return want.mismatch(&sighting{facts: f}) == "" })
				switch {
				case i >= 0 && negated:
					return fmt.Errorf("there is one: %v", all[i])
				case i >= 0 || negated:
					return nil
				case len(all) == 0:
					return errors.New("there is none")
				}
				return fmt.Errorf("%s: %v", want.mismatch(&sighting{facts: all[0]}), all[0])
			})
		}
	}
}

// callName is a call's group, or "private" or "ambient".
func (r *Run) callName(c engine.CallStatus) string {
	return cmp.Or(r.short(c.Group), twoPartyName(c.Kind == calls.AmbientListening))
}

func (r *Run) callFacts(ctx context.Context, e *engine.Engine, id calls.ID) (found []facts, err error) {
	all, err := e.Calls(ctx)
	for _, c := range all {
		if r.callName(c) != r.short(id) {
			continue
		}
		var connected, invited []calls.ID
		for _, leg := range c.Legs {
			if leg.Connected {
				connected = append(connected, leg.Party.User)
			} else {
				invited = append(invited, leg.Party.User)
			}
		}
		found = append(found, factsOf(map[string]string{
			"kind": string(c.Kind), "initiator": r.short(c.Initiator), "priority": priorityWord(c.Priority), "codec": c.Codec,
			"participants": names(r, connected), "invited": names(r, invited), "talking": names(r, c.Talking), "queued": names(r, c.Queued),
			"listener": r.short(c.Ambient.Listener), "listened-to": r.short(c.Ambient.ListenedTo),
		}))
	}
	return found, err
}

func factsOf(values map[string]string) facts {
	f := facts{}
	for name, value := range values {
		f.add(name, value)
	}
	return f
}

// priorityWord is the language's word for a priority state.
func priorityWord(p calls.Priority) string {
	if p == calls.ImminentPeril {
		return "imminent-peril"
	}
	return string(cmp.Or(p, calls.Normal))
}

func (r *Run) groupFacts(ctx context.Context, e *engine.Engine, id calls.ID) ([]facts, error) {
	all, err := e.Groups(ctx)
	var g engine.GroupStatus
	if i := slices.IndexFunc(all, func(g engine.GroupStatus) bool { return g.ID == id }); i >= 0 {
		g = all[i]
	}
	var users []calls.ID
	for _, p := range e.Participating().Affiliated(id) {
		users = append(users, p.User)
	}
	slices.Sort(users)
	return []facts{factsOf(map[string]string{
		"priority": priorityWord(g.Priority), "raisers": names(r, g.Raisers), "alerts": names(r, g.Alerts),
		"affiliated": names(r, slices.Compact(users)),
	})}, err
}

func (r *Run) regroupFacts(_ context.Context, e *engine.Engine, id calls.ID) (found []facts, _ error) {
	for _, g := range e.Regroups() {
		if g.ID == id {
			found = append(found, factsOf(map[string]string{
				"like": r.short(g.Preconfigured), "groups": names(r, g.Groups), "users": names(r, g.Users),
				"creator": r.short(g.Creator), "foreign": strconv.FormatBool(g.Foreign),
			}))
		}
	}
	return found, nil
}

func (r *Run) userFacts(_ context.Context, e *engine.Engine, id calls.ID) ([]facts, error) {
	users, devices := e.Participating(), 0
	_, located := users.Location(id)
	f := factsOf(map[string]string{"groups": names(r, users.Groups(id)), "located": strconv.FormatBool(located)})
	for _, c := range users.Clients(id) {
		f.add("settings", string(c.AnswerMode))
		if c.Device != "" {
			devices++
		}
	}
	f.add("devices", strconv.Itoa(devices))
	return []facts{f}, nil
}

// floorStates are the words for what a client in a call believes.
var floorStates = map[client.FloorState]string{
	client.NoFloor: "connected", client.NoPermission: "listening", client.PendingRequest: "requesting",
	client.Queued: "queued", client.HasPermission: "permitted", client.PendingRelease: "releasing",
}

// clientState reads what follows "expect CLIENT is". Any state of an established call is also "connected".
func (l *line) clientState(parties []string) func(string) error {
	for _, name := range parties {
		l.knownActor(name)
	}
	what, match := l.whichCall()
	want := oneOf(l, "a state", append(slices.Sorted(maps.Values(floorStates)), "idle", "ringing", "calling")...)
	return func(name string) error {
		var got string
		switch call, err := l.run.World.Actor(name).Latest(what, match); {
		case err != nil:
			got = "idle"
		case call.Ringing:
			got = "ringing"
		case !call.Server.Audio.IsValid():
			got = "calling"
		case want == "connected":
			got = want
		default:
			got = floorStates[call.FloorState()]
		}
		if got != want {
			return fmt.Errorf("%s is %s", name, got)
		}
		return nil
	}
}
