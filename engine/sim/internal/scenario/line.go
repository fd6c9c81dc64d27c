package scenario

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
)

const maxDuration = 1000 * time.Hour

// A line is the words of a step that are still to be read. After the first error it is empty, and its
// methods return zero values, so that a verb need not check each.
type line struct {
	run         *Run
	words       []string
	mapping     string
	declaration Step // zero for an action
	err         error
}

func (l *line) errorf(format string, args ...any) {
	if l.err == nil {
		l.err, l.words = fmt.Errorf(format, args...), nil
	}
}

func (l *line) check(err error) {
	if err != nil {
		l.errorf("%w", err)
	}
}

// end returns the line's error, which may be that words are left.
func (l *line) end() error {
	if len(l.words) > 0 {
		l.errorf("%q is not understood here", l.words[0])
	} else if l.mapping != "" {
		l.errorf("this line takes no braces")
	}
	return l.err
}

func (l *line) peek() string {
	if len(l.words) == 0 {
		return ""
	}
	return l.words[0]
}

func (l *line) next(what string) string {
	if len(l.words) == 0 {
		l.errorf("%s is missing", what)
		return ""
	}
	word := l.words[0]
	l.words = l.words[1:]
	return word
}

// accept reads the words, if they come next.
func (l *line) accept(words ...string) bool {
	ok := len(l.words) >= len(words) && slices.Equal(l.words[:len(words)], words)
	if ok {
		l.words = l.words[len(words):]
	}
	return ok
}

func (l *line) need(word string) {
	if !l.accept(word) {
		l.errorf("%q is missing", word)
	}
}

// lookUp reads the longest phrase that is in the table.
func lookUp[T any](l *line, table map[string]T) (entry T, ok bool) {
	const longest = 4
	for n := min(len(l.words), longest); n > 0; n-- {
		if entry, ok = table[strings.Join(l.words[:n], " ")]; ok {
			l.words = l.words[n:]
			break
		}
	}
	return entry, ok
}

// choose is lookUp for a phrase that must be there.
func choose[T any](l *line, what string, table map[string]T) (T, bool) {
	entry, ok := lookUp(l, table)
	if !ok {
		l.errorf("%q is not %s; there are: %s", l.peek(), what, strings.Join(slices.Sorted(maps.Keys(table)), ", "))
	}
	return entry, ok
}

// oneOf reads one of the values.
func oneOf[T ~string](l *line, what string, values ...T) T {
	word := T(l.next(what))
	if !slices.Contains(values, word) {
		l.errorf("%q is not %s; there are: %v", word, what, values)
	}
	return word
}

// options are phrases that may come in any order. Each reads its own arguments.
type options map[string]func()

// options reads the rest of the line.
func (l *line) options(sets ...options) {
	if len(l.words) == 0 {
		return
	}
	all := options{}
	for _, set := range sets {
		maps.Copy(all, set)
	}
	for len(l.words) > 0 {
		if read, ok := choose(l, "an option here", all); ok {
			read()
		}
	}
}

func set[T any](p *T, value T) func() { return func() { *p = value } }

func into[T any](p *T, read func() T) func() { return func() { *p = read() } }

func (l *line) text() string { return l.next("a value") }

func (l *line) number(least, most int) int {
	word := l.next("a number")
	n, err := strconv.Atoi(word)
	if err != nil || n < least || n > most {
		l.errorf("%q is not a number from %d to %d", word, least, most)
	}
	return n
}

func (l *line) octet() uint8 { return uint8(l.number(0, math.MaxUint8)) }

// startsWithDigit reports whether a number or a time comes next.
func (l *line) startsWithDigit() bool {
	return l.peek() != "" && l.peek()[0] >= '0' && l.peek()[0] <= '9'
}

func (l *line) duration() time.Duration { return l.parseDuration(l.next("a time")) }

func (l *line) parseDuration(word string) time.Duration {
	d, err := time.ParseDuration(word)
	if err != nil || d < 0 || d > maxDuration {
		l.errorf("%q is not a time such as 500ms or 1m30s, of at most 1000h", word)
	}
	return d
}

// A span is the times from one to another.
type span struct{ least, most time.Duration }

func (s span) holds(d time.Duration) bool { return s.least <= d && d <= s.most }

// span reads "5s" or "5s..6s".
func (l *line) span() *span {
	least, most, ok := strings.Cut(l.next("a time"), "..")
	if !ok {
		most = least
	}
	return &span{l.parseDuration(least), l.parseDuration(most)}
}

func (l *line) share() float64 {
	word := l.next("a percentage")
	digits, ok := strings.CutSuffix(word, "%")
	share, err := strconv.ParseFloat(digits, 64)
	if inRange := share >= 0 && share <= 100; !ok || err != nil || !inRange {
		l.errorf("%q is not a percentage such as 10%%", word)
	}
	return share / 100
}

// list reads values with commas between them, or "none".
func (l *line) list(what string) []string {
	if word := l.next(what); word != none && l.err == nil {
		return strings.Split(word, ",")
	}
	return nil
}

func (l *line) identity(name string) calls.ID {
	id, err := l.run.domain.ID(name)
	l.check(err)
	return id
}

func (l *line) id() calls.ID { return l.identity(l.next("a name")) }

func (l *line) ids() (ids []calls.ID) {
	for _, name := range l.list("a list of names") {
		ids = append(ids, l.identity(name))
	}
	return ids
}

// actor reads the name of a client or a peer, which may not have been started yet.
func (l *line) actor() string { return l.knownActor(l.next("a client")) }

func (l *line) knownActor(name string) string {
	if l.run.World.Actor(name) == nil && !l.run.announced[name] {
		l.errorf("there is no client %q", name)
	}
	return name
}

func (l *line) knownParty(name string) string {
	if name == world.Stranger || l.run.World.Server(name) != nil || l.run.World.Proxy(name) != nil {
		return name
	}
	return l.knownActor(name)
}

func (l *line) party() string { return l.knownParty(l.next("a client or a server")) }

// onServer reads "on NAME" wherever it stands. Without it, the server is that of the identity, or the first.
func (l *line) onServer() func(calls.ID) *world.Server {
	w := l.run.World
	name, given := l.anywhere("on")
	named := w.Server(name)
	if given && named == nil {
		l.errorf("there is no server %q", name)
	}
	return func(id calls.ID) *world.Server { return cmp.Or(named, w.Home(id), w.Servers[0]) }
}

// anywhere reads a word and the value after it, wherever they stand in the line.
func (l *line) anywhere(word string) (value string, given bool) {
	i := slices.Index(l.words, word)
	if i < 0 || i+1 == len(l.words) {
		return "", false
	}
	value = l.words[i+1]
	l.words = slices.Concat(l.words[:i], l.words[i+2:])
	return value, true
}
