package documents

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	maxSize  = 4 << 20 // bytes in one document
	maxCount = 65535   // any count in a document
)

// A reader takes values from one document. It records what is wrong and goes on, so that a user
// sees every fault at once.
type reader struct {
	spaces   []string // the namespaces of this kind of document; anything else is a vendor's
	tests    int      // rules and conditions so far
	problems xmldoc.Problems
}

// A selection is the elements at one path. It may be empty.
type selection struct {
	r        *reader
	elements []*xmldoc.Element
}

// root parses a document whose root must have that name. It selects nothing if that fails.
func (r *reader) root(data []byte, name string) selection {
	root, err := xmldoc.Parse(data, maxSize)
	switch {
	case err != nil:
		r.problems.Add(err)
	case root.Name != name:
		r.fail(root, "the root element must be <%s>", name)
	case !root.Is(name, r.spaces[0]):
		r.fail(root, "the namespace is %.100q, and must be %s", root.Space, r.spaces[0])
	default:
		return r.at(root)
	}
	return selection{r: r}
}

func (r *reader) at(e *xmldoc.Element) selection {
	return selection{r, []*xmldoc.Element{e}}
}

func (r *reader) fail(at *xmldoc.Element, format string, args ...any) {
	r.problems.Add(at.Errorf(format, args...))
}

// err returns the problems in the order of their lines, each with the file if that has a name.
func (r *reader) err(file string) error {
	if file == "" {
		return r.problems.Join("line ")
	}
	return r.problems.Join(file + ":")
}

// find follows a path such as "Common/MCPTTUserID". Each step also looks inside <anyExt>, where
// later releases put their elements.
func (s selection) find(path string) selection {
	for name := range strings.SplitSeq(path, "/") {
		var next []*xmldoc.Element
		for _, e := range s.elements {
			next = append(next, e.All(name, s.r.spaces...)...)
			for _, ext := range e.All("anyExt", s.r.spaces...) {
				next = append(next, ext.All(name, s.r.spaces...)...)
			}
		}
		s.elements = next
	}
	return s
}

// value reads the selected text, or gives absent. An element may be repeated with the same value.
func value[T comparable](s selection, absent T, parse func(string) (T, error)) T {
	var first *xmldoc.Element
	result := absent
	for _, e := range s.elements {
		switch x, err := parse(e.Text); {
		case err != nil:
			s.r.fail(e, "%w", err)
		case first == nil:
			first, result = e, x
		case x != result:
			s.r.fail(e, "differs from the one on line %d", first.Line)
		}
	}
	return result
}

func (s selection) text() string {
	return value(s, "", func(text string) (string, error) { return text, nil })
}

func (s selection) boolean(absent bool) bool {
	return value(s, absent, xmldoc.ParseBool)
}

// present reads an element that is true by being there, unless it says otherwise.
func (s selection) present() bool {
	return value(s, false, func(text string) (bool, error) { return xmldoc.ParseBool(cmp.Or(text, "true")) })
}

func (s selection) duration() time.Duration {
	return value(s, 0, xmldoc.ParseDuration)
}

func (s selection) count(absent int) int {
	return s.number(absent, maxCount)
}

func (s selection) number(absent, most int) int {
	return value(s, absent, func(text string) (int, error) {
		n, err := strconv.Atoi(text)
		if err != nil || n < 0 || n > most {
			return 0, fmt.Errorf("%.40q is not a whole number from 0 to %d", text, most)
		}
		return n, nil
	})
}

// timer reads a duration that has a default, for which a zero would be mistaken.
func (s selection) timer() time.Duration {
	return nonZero(s, selection.duration)
}

// limit is timer for a count.
func (s selection) limit() int {
	return nonZero(s, func(s selection) int { return s.count(0) })
}

func nonZero[T int | time.Duration](s selection, read func(selection) T) T {
	before := len(s.r.problems)
	x := read(s)
	if x == 0 && len(s.elements) > 0 && len(s.r.problems) == before {
		s.r.fail(s.elements[0], "zero is not supported; give more, or leave the element out")
	}
	return x
}

// orNone keeps a zero that was written from being taken for the default: to package calls, none is negative.
func orNone[T int | time.Duration](s selection, x T) T {
	if x == 0 && len(s.elements) > 0 {
		return -1
	}
	return x
}

func (s selection) id() calls.ID {
	return value(s, "", parseID)
}

// ids reads a list of identities, leaving out repeats.
func (s selection) ids() []calls.ID {
	var ids []calls.ID
	seen := map[calls.ID]bool{"": true}
	for _, e := range s.elements {
		if id := s.r.at(e).id(); !seen[id] {
			seen[id] = true
			ids = append(ids, id)
		}
	}
	return ids
}

// idAttr reads an identity from an attribute that must be there.
func (r *reader) idAttr(e *xmldoc.Element, name string) calls.ID {
	id, err := parseID(e.Attr(name))
	if e.Attr(name) == "" {
		r.fail(e, "the %s attribute is missing", name)
	} else if err != nil {
		r.fail(e, "%s: %w", name, err)
	}
	return id
}

// parseID also takes "user@host", as the MCOP client's own profile writes a group.
func parseID(text string) (calls.ID, error) {
	if user, _, ok := strings.Cut(text, "@"); ok && !strings.Contains(user, ":") {
		text = "sip:" + text
	}
	return calls.ParseID(text)
}
