// Package xmldoc reads XML as people save and send it into a small tree, and writes XML in which
// text stays text.
package xmldoc

import "slices"

// An Element is a node of the tree. The look-up methods accept a nil Element and find nothing in
// it, so they can be chained. An Element survives encoding/json, but for its Line.
type Element struct {
	Space    string     `json:"space,omitempty"` // the namespace; "" if it has none, or an undeclared prefix
	Name     string     `json:"name"`            // the local name
	Attrs    []Attr     `json:"attrs,omitempty"` // without the namespace declarations
	Text     string     `json:"text,omitempty"`  // its own character data, with no space around it
	Children []*Element `json:"children,omitempty"`
	Line     int        `json:"-"` // where its start tag begins
}

// An Attr is an attribute. Its Value has no space around it.
type Attr struct {
	Space string `json:"space,omitempty"`
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Is reports whether e has the local name, and is in one of the namespaces or in none.
func (e *Element) Is(name string, spaces ...string) bool {
	return e != nil && e.Name == name && (e.Space == "" || slices.Contains(spaces, e.Space))
}

// Child returns the first of [Element.All], or nil.
func (e *Element) Child(name string, spaces ...string) *Element {
	if e == nil {
		return nil
	}
	for _, c := range e.Children {
		if e.owns(c, name, spaces) {
			return c
		}
	}
	return nil
}

// All returns the children with the local name that are in e's own namespace, in none, or in one of
// spaces. A vendor's element of the same name is thus left out.
func (e *Element) All(name string, spaces ...string) []*Element {
	if e == nil {
		return nil
	}
	var all []*Element
	for _, c := range e.Children {
		if e.owns(c, name, spaces) {
			all = append(all, c)
		}
	}
	return all
}

func (e *Element) owns(c *Element, name string, spaces []string) bool {
	return c.Is(name, spaces...) || c.Is(name, e.Space)
}

// Value returns the element's text, or "" if there is no element.
func (e *Element) Value() string {
	if e == nil {
		return ""
	}
	return e.Text
}

// Attr returns the attribute that is in no namespace, in e's, or in one of spaces; "" if there is none.
func (e *Element) Attr(name string, spaces ...string) string {
	if e == nil {
		return ""
	}
	for _, a := range e.Attrs {
		if a.Name == name && (a.Space == "" || a.Space == e.Space || slices.Contains(spaces, a.Space)) {
			return a.Value
		}
	}
	return ""
}

// Find returns the first element at or below e, in document order, that matches; or nil.
func (e *Element) Find(match func(*Element) bool) *Element {
	if e == nil || match(e) {
		return e
	}
	for _, c := range e.Children {
		if found := c.Find(match); found != nil {
			return found
		}
	}
	return nil
}

// Walk visits e and all below it in document order, each before its children, which visit may replace.
func (e *Element) Walk(visit func(*Element)) {
	e.Find(func(e *Element) bool {
		visit(e)
		return false
	})
}

// Detach returns a deep copy that can be stored, and written into another document. Elements of the
// namespaces in own lose their namespace, and so take that of the document that they are written
// into. Lines are left behind, as are xsi attributes, whose values rest on the old prefixes.
func (e *Element) Detach(own ...string) *Element {
	if e == nil {
		return nil
	}
	d := &Element{Space: e.Space, Name: e.Name, Text: e.Text}
	if slices.Contains(own, e.Space) {
		d.Space = ""
	}
	for _, a := range e.Attrs {
		if a.Space != xsiSpace {
			d.Attrs = append(d.Attrs, a)
		}
	}
	for _, c := range e.Children {
		d.Children = append(d.Children, c.Detach(own...))
	}
	return d
}

// Size returns about how many bytes the element takes when written. That can be far more than it
// took when read, since a namespace that was declared once may have to be declared at each use.
func (e *Element) Size() int { return e.size("") }

func (e *Element) size(inherited string) int {
	if e == nil {
		return 0
	}
	n := 2*len(e.Name) + len("<></>") + escapedLen(e.Text)
	if e.Space != inherited {
		n += len(` xmlns=""`) + max(escapedLen(e.Space), 40) // "" is written as the document's namespace
	}
	for _, a := range e.Attrs {
		n += len(` =""`) + len(a.Name) + escapedLen(a.Value)
		if a.Space != "" {
			n += len(` xmlns:a00=""a00:`) + escapedLen(a.Space)
		}
	}
	for _, c := range e.Children {
		n += c.size(e.Space)
	}
	return n
}
