package location

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/internal/format/xmldoc"
)

const hidden = "[hidden]"

// Content is all of a request, report or configuration that its other fields do not hold. It is
// opaque, and survives encoding/json.
type Content struct {
	// root is tidy, is in MCPTT's names with our namespace left out, and is never changed.
	root *xmldoc.Element
}

// MarshalJSON gives the content, coordinates included.
func (c Content) MarshalJSON() ([]byte, error) { return json.Marshal(c.root) }

// UnmarshalJSON reads what MarshalJSON gave.
func (c *Content) UnmarshalJSON(data []byte) error {
	c.root = nil // copies share the old tree
	return json.Unmarshal(data, &c.root)
}

// Format hides the content.
func (c Content) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// LogValue hides the content.
func (c Content) LogValue() slog.Value { return slog.StringValue(hidden) }

// edit returns a copy of the tree, or a tidy new one with the name if there is none.
func (c Content) edit(name string) *xmldoc.Element {
	if c.root != nil {
		return c.root.Detach()
	}
	e := node(name)
	tidy(e)
	return e
}

func node(name string, children ...*xmldoc.Element) *xmldoc.Element {
	return &xmldoc.Element{Name: name, Children: children}
}

func leaf(name, text string) *xmldoc.Element { return &xmldoc.Element{Name: name, Text: text} }

// prune removes the elements below e that match.
func prune(e *xmldoc.Element, match func(*xmldoc.Element) bool) {
	e.Walk(func(e *xmldoc.Element) { e.Children = without(e.Children, match) })
}

// without is slices.DeleteFunc, but leaves nil for nothing, so that equal trees are deeply equal.
func without[T any](s []T, match func(T) bool) []T {
	if s = slices.DeleteFunc(s, match); len(s) > 0 {
		return s
	}
	return nil
}

// takeAttr removes an attribute, in any case and namespace, and returns the value of ours.
func takeAttr(e *xmldoc.Element, name string) string {
	var value string
	e.Attrs = without(e.Attrs, func(a xmldoc.Attr) bool {
		match := strings.EqualFold(a.Name, name)
		if match && value == "" && (a.Space == "" || a.Space == mcpttSpace || a.Space == mcdataSpace) {
			value = a.Value
		}
		return match
	})
	return value
}

func addAttr(e *xmldoc.Element, name, value string) {
	e.Attrs = append(e.Attrs, xmldoc.Attr{Name: name, Value: value})
}
