package body

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const (
	// MaxEntries is the most identities that a list in a body may hold.
	MaxEntries = 1000

	maxText = 256 // bytes in a value that is neither an identity nor a token
)

var (
	// ErrEncrypted is the error for a body that still has encrypted content when it is parsed.
	ErrEncrypted = errors.New("the content is encrypted")
	// ErrTooManyEntries is the error for a list of more than [MaxEntries].
	ErrTooManyEntries = fmt.Errorf("the list has more than %d entries", MaxEntries)
)

// ParseXML returns the root of an XML body, which must have one of the names. It refuses encrypted
// content, which would otherwise read as absent.
func ParseXML(data []byte, names ...string) (*xmldoc.Element, error) {
	root, err := xmldoc.Parse(data, MaxSize)
	if err != nil {
		return nil, err
	}
	if e := root.Find(isEncrypted); e != nil {
		return nil, e.Errorf("%w", ErrEncrypted)
	}
	if !slices.Contains(names, root.Name) {
		return nil, root.Errorf("the root element must be <%s>", strings.Join(names, "> or <"))
	}
	return root, nil
}

func isEncrypted(e *xmldoc.Element) bool {
	return strings.EqualFold(e.Attr("type"), "Encrypted") || e.Is("EncryptedData", "http://www.w3.org/2001/04/xmlenc#")
}

// A reader takes typed values from a tree, and keeps the first fault. An empty value is absent, and
// reads as zero.
type reader struct{ err error }

// parse reads a body with read, and names the kind of body in any error.
func parse[T any](kind string, data []byte, read func(*reader, *xmldoc.Element) T, roots ...string) (T, error) {
	root, err := ParseXML(data, roots...)
	if err == nil {
		var r reader
		value := read(&r, root)
		if err = r.err; err == nil {
			return value, nil
		}
	}
	var zero T
	return zero, fmt.Errorf("%s body: %w", kind, err)
}

func (r *reader) fail(at *xmldoc.Element, format string, args ...any) {
	if r.err == nil {
		r.err = at.Errorf(format, args...)
	}
}

func (r *reader) check(at *xmldoc.Element, err error) {
	if err != nil {
		r.fail(at, "%w", err)
	}
}

// need passes on a value that must be there.
func (r *reader) need(at *xmldoc.Element, what, value string) string {
	if value == "" {
		r.fail(at, "%s is missing", what)
	}
	return value
}

// one returns the text of elements that may be repeated, but only with the same value.
func (r *reader) one(elements []*xmldoc.Element) string {
	var value string
	for _, e := range elements {
		value = agree(r, e, value, e.Text)
	}
	return value
}

// agree returns whichever of two values is there. They must not differ.
func agree[T comparable](r *reader, at *xmldoc.Element, old, next T) T {
	var absent T
	if old == absent {
		return next
	}
	if next != absent && next != old {
		r.fail(at, "given twice, with different values")
	}
	return old
}

func (r *reader) text(at *xmldoc.Element, value string) string {
	if len(value) > maxText {
		r.fail(at, "a value is longer than %d bytes", maxText)
	}
	return value
}

func (r *reader) id(at *xmldoc.Element, value string) calls.ID {
	if value == "" {
		return ""
	}
	id, err := calls.ParseID(value)
	r.check(at, err)
	return id
}

func (r *reader) indication(at *xmldoc.Element, value string) Indication {
	if value == "" {
		return Absent
	}
	b, err := xmldoc.ParseBool(value)
	r.check(at, err)
	return Indicate(b)
}

func (r *reader) number(at *xmldoc.Element, value string, bits int) uint64 {
	if value == "" {
		return 0
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(value, "+"), 10, bits)
	if err != nil {
		r.fail(at, "%.40q is not a number from 0 to %d", value, uint64(1)<<bits-1)
	}
	return n
}

// oneOf reads one of the allowed words, in any case.
func oneOf[T ~string](r *reader, at *xmldoc.Element, value string, allowed ...T) T {
	for _, word := range allowed {
		if strings.EqualFold(value, string(word)) {
			return word
		}
	}
	if value != "" {
		r.fail(at, "%.40q is not one of %v", value, allowed)
	}
	return ""
}

// An idList collects up to MaxEntries identities, each once, in the order in which they came.
type idList struct {
	ids  []calls.ID
	seen map[calls.ID]bool
}

func (l *idList) add(r *reader, at *xmldoc.Element, value string) {
	id := r.id(at, value)
	switch {
	case id == "" || l.seen[id]:
		return
	case len(l.ids) == MaxEntries:
		r.check(at, ErrTooManyEntries)
		return
	case l.seen == nil:
		l.seen = map[calls.ID]bool{}
	}
	l.ids = append(l.ids, id)
	l.seen[id] = true
}

func decimal[T uint8 | uint16 | uint32](n T) string { return strconv.FormatUint(uint64(n), 10) }
