package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
	"github.com/isfocus/mcptt/engine/sim/internal/judge"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/format/brief"
	"github.com/isfocus/mcptt/internal/ladder"
)

const (
	mainServer = "server"
	mainDomain = "example.org"
)

// Options say how a scenario is played.
type Options struct {
	// Record keeps the ladder, and the log for "expect log".
	Record bool
	Hooks  world.Hooks

	// Domain, Directory and Policy are a host's own, for the first server.
	Domain    string
	Directory engine.Directory
	Policy    engine.Policy
}

// A Run is a world in which steps are played.
type Run struct {
	World *world.World
	Judge *judge.Judge // nil unless the scenario declares "invariants"

	options   Options
	domain    brief.Domain
	stage     stage
	inbox     inbox
	file      string          // of the steps that Play was last given
	step      Step            // that is being played, or was played last
	pause     time.Duration   // how long that step lasts; zero as it begins
	announced map[string]bool // clients that a compiled step will start; Play clears it as it returns
	faults    []pendingFault  // added as their steps are played, and checked by Finish
}

// An action is a compiled step.
type action func() error

// An act is what one client does.
type act func(*world.Actor) error

// The tables of the language. A function reads the rest of its line, and returns what to do.
var (
	commands   = map[string]func(*line) action{}
	actorVerbs = map[string]func(*line) act{}
)

// Play plays a whole scenario and winds it down. The ladder is nil without Options.Record, or if the
// world could not be built. It leaves out the wind-down, unless that is what failed.
func Play(s Scenario, o Options) (*ladder.Ladder, error) {
	r, err := Start(s, o)
	if err != nil {
		return nil, err
	}
	if len(s.Steps) == 0 {
		return nil, fmt.Errorf("%s: the scenario has no steps", s.Title())
	}
	err = r.Play(s.File, s.Steps...)
	flow := r.World.Ladder(s.Title())
	if err != nil {
		return flow, err
	}
	if err := r.Finish(); err != nil {
		return r.World.Ladder(s.Title()), err
	}
	return flow, nil
}

// Start builds the world of a scenario's declarations, with its clients registered and affiliated.
func Start(s Scenario, o Options) (*Run, error) {
	r := &Run{options: o, file: s.File, domain: brief.Domain(cmp.Or(o.Domain, mainDomain)), announced: map[string]bool{}}
	r.inbox.run = r
	if err := r.build(s.Declarations); err != nil {
		return nil, err
	}
	r.World.Run(0)
	r.World.Begin()
	r.inbox.open()
	if r.Judge != nil {
		r.Judge.Watch(r.World)
	}
	return r, r.World.Err()
}

// Play compiles the steps, and then plays them up to the first that fails, for which it returns an *Error.
// Behind it is world.ErrImpossible if the step cannot be taken in this state of the world.
func (r *Run) Play(file string, steps ...Step) error {
	r.file = file
	defer clear(r.announced)
	actions := make([]action, len(steps))
	for i, step := range steps {
		var err error
		actions[i], err = r.compile(step)
		if err != nil {
			return &Error{file, step, err}
		}
	}
	for i, step := range steps {
		r.step = step
		if err := r.play(step, actions[i]); err != nil {
			r.World.Note("FAILED: " + step.String())
			return &Error{file, step, err}
		}
	}
	return nil
}

// PlayText is Play for the lines of a script.
func (r *Run) PlayText(file string, text []byte) error {
	steps, err := split(file, text)
	if err != nil {
		return err
	}
	return r.Play(file, steps...)
}

func (r *Run) play(step Step, do action) error {
	r.pause = 0
	if first := step.Words[0]; first == "expect" {
		r.inbox.expecting = true
	} else {
		if r.options.Record {
			r.World.Note(step.String())
		}
		r.inbox.advance(first != "wait")
	}
	err := do()
	r.World.Run(r.pause)
	// What has gone wrong whatever was expected comes before the step's own error.
	failure := r.World.Err()
	if failure == nil && r.Judge != nil {
		failure = r.Judge.Err()
	}
	return cmp.Or(failure, err)
}

// Finish reports a fault that no packet met, winds the world down and checks it for leaks.
func (r *Run) Finish() error {
	for _, f := range r.faults {
		if f.rule.Met == 0 {
			return &Error{r.file, f.step, errors.New("no such packet was sent")}
		}
	}
	r.World.Note("wind-down")
	r.inbox.listening = false
	windDown := r.World.WindDown
	if r.Judge != nil {
		windDown = r.Judge.WindDown
	}
	if err := windDown(); err != nil {
		return &Error{r.file, Step{Line: r.step.Line}, fmt.Errorf("in the wind-down after this line: %w", err)}
	}
	return nil
}

// compile reads a step. Actions with "&" between them are taken in the same instant.
func (r *Run) compile(step Step) (action, error) {
	if len(step.Words) > 1 && step.Words[0] == "try" {
		step.Words = step.Words[1:]
		do, err := r.compile(step)
		return func() error {
			if err := do(); !errors.Is(err, world.ErrImpossible) {
				return err
			}
			return nil
		}, err
	}
	var actions []action
	for rest := step.Words; ; {
		end := slices.Index(rest, "&")
		if end < 0 {
			end = len(rest)
		}
		l := &line{run: r, words: rest[:end], mapping: step.Mapping}
		if len(l.words) < len(step.Words) && l.peek() == "expect" {
			return nil, errors.New("an expectation needs a line of its own")
		}
		actions = append(actions, l.action())
		if err := l.end(); err != nil {
			return nil, err
		}
		if end == len(rest) {
			return func() error { return each(actions, func(do action) error { return do() }) }, nil
		}
		rest = rest[end+1:]
	}
}

// each calls f for the items, up to the first error.
func each[T any](items []T, f func(T) error) error {
	for _, item := range items {
		if err := f(item); err != nil {
			return err
		}
	}
	return nil
}

func (l *line) action() action {
	w := l.run.World
	if read, ok := lookUp(l, commands); ok {
		return read(l)
	}
	who := l.next("an action")
	if s := w.Server(who); s != nil {
		do, _ := choose(l, "something that a server does", serverVerbs)
		return func() error { return do(s) }
	}
	if declarations[who] != nil {
		l.errorf("declarations come before the first action")
	}
	names := strings.Split(who, ",")
	for _, name := range names {
		l.knownActor(name)
	}
	read, ok := choose(l, "something that a client does", actorVerbs)
	if !ok {
		return nil
	}
	do := read(l)
	return func() error { return each(names, func(name string) error { return do(w.Actor(name)) }) }
}

// short writes an identity as a scenario does.
func (r *Run) short(id calls.ID) string {
	return strings.TrimSuffix(strings.TrimPrefix(string(id), "sip:"), "@"+string(r.domain))
}

func init() {
	commands["wait"] = func(l *line) action {
		d := l.duration()
		return func() error { l.run.pause = max(l.run.pause, d); return nil }
	}
	commands["forget"] = func(l *line) action {
		return func() error { l.run.inbox.forget(); return nil }
	}
	commands["calm"] = func(l *line) action {
		if l.run.Judge == nil {
			l.errorf(`this needs the declaration "invariants"`)
		}
		return func() error { return l.run.Judge.Calm() }
	}
}

// hooks returns those that tell the judge, then the inbox, and then the hooks of the options.
func (r *Run) hooks() world.Hooks {
	h, in := r.options.Hooks, &r.inbox
	h.Packet, h.Event, h.Audit = inTurn(in.packet, h.Packet), both(in.event, h.Event), both(in.audit, h.Audit)
	if r.options.Record {
		h.Log = both(in.log, h.Log)
	}
	if j := r.Judge; j != nil {
		h.Sent, h.Packet = inTurn(j.Sent, h.Sent), inTurn(j.Packet, h.Packet)
		h.Life, h.Event = both(j.Life, h.Life), both(j.Event, h.Event)
	}
	return h
}

func both[A, B any](first, second func(A, B)) func(A, B) {
	if second == nil {
		return first
	}
	return func(a A, b B) { first(a, b); second(a, b) }
}

func inTurn[A any](first, second func(A)) func(A) {
	if second == nil {
		return first
	}
	return func(a A) { first(a); second(a) }
}
