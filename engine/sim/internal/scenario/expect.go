package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
)

// maxShown is how many sightings a failure lists.
const maxShown = 12

// checks are the expectations that are not about a party. Negated says that "no" came first.
var checks = map[string]func(l *line, negated bool) action{}

func init() {
	commands["expect"] = expect
	checks["audit"] = func(l *line, negated bool) action {
		server, h := l.onServer()(""), head{stream: auditStream}
		if len(l.words) > 0 {
			h.name = string(oneOf(l, "an audit action",
				calls.AmbientAttempt, calls.AmbientRefusal, calls.AmbientStart, calls.AmbientEnd, calls.LocationDisclosure))
		}
		test := l.message(h, negated)
		return func() error { return test(server.Name) }
	}
	checks["log"] = func(l *line, negated bool) action {
		if !l.run.options.Record {
			l.errorf("the log is not recorded in this run")
		}
		server := l.onServer()("")
		test := l.message(head{stream: logStream, name: l.next("the message")}, negated)
		return func() error { return test(server.Name) }
	}
}

func expect(l *line) action {
	negated := l.accept("no")
	if read, ok := lookUp(l, checks); ok {
		return read(l, negated)
	}
	if negated {
		l.errorf(`"no" comes after the party, as in "expect bob no INVITE"`)
	}
	parties := strings.Split(l.next("a party"), ",")
	for _, name := range parties {
		l.knownParty(name)
	}
	var test func(party string) error
	switch in := &l.run.inbox; {
	case l.accept("nothing"):
		test = func(party string) error { return in.nothing(party, sipStream, floorStream, speechStream) }
	case l.accept("hears"):
		test = l.hears()
	case l.accept("is"):
		test = l.clientState(parties)
	default:
		negated = l.accept("no")
		test = l.message(l.head(), negated)
	}
	return func() error { return each(parties, test) }
}

// A wanted is the message of an expectation.
type wanted struct {
	head
	conditions
	at, after *span // since the scenario began, and since the last action
	within    time.Duration
	times     int
}

func (l *line) message(h head, negated bool) func(party string) error {
	w, in := wanted{head: h}, &l.run.inbox
	timing := options{"within": into(&w.within, l.duration)}
	if !negated {
		timing["at"], timing["after"] = into(&w.at, l.span), into(&w.after, l.span)
		timing["times"] = func() { w.times = l.number(1, 1_000_000) }
	}
	w.conditions = l.conditions(streamNames[h.stream], h.stream == sipStream, timing)
	if negated {
		return func(party string) error { return in.ruleOut(party, w) }
	}
	return func(party string) error { return in.take(party, w) }
}

func (w wanted) matches(s *sighting) bool { return w.head.matches(s) && w.mismatch(s) == "" }

// since returns a lane's sightings from an entry on that match, and that no expectation has taken.
func (in *inbox) since(l lane, number int, match func(*sighting) bool) []*sighting {
	all := in.lane(l)
	first, _ := slices.BinarySearchFunc(all, number, func(s *sighting, n int) int { return cmp.Compare(s.number, n) })
	return slices.DeleteFunc(slices.Clone(all[first:]), func(s *sighting) bool { return s.taken || !match(s) })
}

func anything(*sighting) bool { return true }

// take consumes the first match since the last action, and passes over what came before it.
func (in *inbox) take(party string, w wanted) error {
	l, world := lane{party, w.stream}, in.run.World
	var found []*sighting
	search := func() bool {
		found = in.since(l, max(in.action, in.stretch, in.passed[l]), w.matches)
		return len(found) >= max(w.times, 1)
	}
	patience := w.within
	if w.at != nil {
		patience = max(patience, world.Began().Add(w.at.most).Sub(world.Clock.Now()))
	}
	if w.after != nil {
		patience = max(patience, in.acted.Add(w.after.most).Sub(world.Clock.Now()))
	}
	if met := search(); !met && patience > 0 {
		known := len(in.lane(l))
		world.RunUntil(patience, func() bool {
			before := known
			known = len(in.lane(l))
			return known > before && search()
		})
		world.Run(0) // the rest of that instant, in which others get theirs
		search()
	}
	switch {
	case len(found) == 0:
		return in.missing(l, w)
	case w.times > 0 && len(found) != w.times:
		return fmt.Errorf("%s got %d of them:%s", party, len(found), in.describe(found))
	}
	found = found[:max(w.times, 1)]
	for _, s := range found {
		s.taken = true
		in.passed[l] = s.number
	}
	if at := found[0].time.Sub(world.Began()); w.at != nil && !w.at.holds(at) {
		return fmt.Errorf("it came at %v", at)
	}
	if after := found[0].time.Sub(in.acted); w.after != nil && !w.after.holds(after) {
		return fmt.Errorf("it came after %v", after)
	}
	return nil
}

// missing says what came in place of a message.
func (in *inbox) missing(l lane, w wanted) error {
	start := max(in.action, in.stretch)
	open := in.since(l, max(start, in.passed[l]), anything)
	for _, s := range open {
		if w.head.matches(s) && w.stream != logStream {
			return fmt.Errorf("%s got %s, but %s:%s", l.party, s.name, w.mismatch(s), in.describe(open))
		}
	}
	text := l.party + " got nothing of the kind"
	if len(open) > 0 {
		text = l.party + " got instead:" + in.describe(open)
	}
	if len(in.since(l, start, w.matches)) > 0 {
		text += "\nit did come, but before the message that an earlier line expects"
	} else if len(in.since(l, 0, w.matches)) > 0 {
		text += "\none came earlier: an expectation sees only what follows the last action and the expectations before it"
	}
	return errors.New(text)
}

func (in *inbox) ruleOut(party string, w wanted) error {
	in.run.World.Run(w.within)
	if w.name == "" && len(w.conditions) == 0 {
		return in.nothing(party, w.stream)
	}
	return in.unwanted(party, in.since(lane{party, w.stream}, in.stretch, w.matches))
}

// nothing checks that no more has come than has been expected, or passed over.
func (in *inbox) nothing(party string, streams ...stream) error {
	var found []*sighting
	for _, s := range streams {
		l := lane{party, s}
		found = append(found, in.since(l, max(in.stretch, in.passed[l]), head{stream: s}.matches)...)
	}
	return in.unwanted(party, found)
}

func (in *inbox) unwanted(party string, found []*sighting) error {
	if len(found) > 0 {
		return fmt.Errorf("%s got:%s", party, in.describe(found))
	}
	return nil
}

func (in *inbox) describe(all []*sighting) string {
	var text strings.Builder
	for _, s := range all[:min(len(all), maxShown)] {
		words := slices.DeleteFunc([]string{s.name, s.method, s.facts.String()}, func(w string) bool { return w == "" })
		fmt.Fprintf(&text, "\n  at %v: %.400s", s.time.Sub(in.run.World.Began()), strings.Join(words, " "))
	}
	if len(all) > maxShown {
		fmt.Fprintf(&text, "\n  and %d more", len(all)-maxShown)
	}
	return text.String()
}
