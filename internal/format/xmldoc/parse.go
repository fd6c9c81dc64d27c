package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxDepth is how deep elements may nest.
const MaxDepth = 64

const (
	maxAttrs = 64  // on one element, with its namespace declarations
	maxSpace = 256 // bytes in the name of a namespace

	xmlSpace   = "http://www.w3.org/XML/1998/namespace"
	xmlnsSpace = "http://www.w3.org/2000/xmlns/"
	xsiSpace   = "http://www.w3.org/2001/XMLSchema-instance"
)

// Documents that Parse refuses although they may be well formed.
var (
	ErrTooLarge = errors.New("the document is too large")
	ErrTooDeep  = fmt.Errorf("elements nest deeper than %d levels", MaxDepth)
	ErrDTD      = errors.New("a DTD is not allowed")
)

// Parse reads a document of at most limit bytes, in any encoding that [Decode] knows, and returns its
// root. Every error is an [*Error].
func Parse(data []byte, limit int) (*Element, error) {
	if len(data) > limit {
		return nil, &Error{1, fmt.Errorf("%w: %d bytes, and the limit is %d", ErrTooLarge, len(data), limit)}
	}
	text, err := Decode(data)
	if err != nil {
		return nil, err
	}
	// Some senders count the NUL that ends a C string.
	d := xml.NewDecoder(bytes.NewReader(bytes.TrimRight(text, "\x00")))
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // decoded above
	var p parser
	for {
		line, _ := d.InputPos()
		token, err := d.RawToken()
		if errors.Is(err, io.EOF) {
			return p.finish(line)
		}
		if err != nil {
			line, _ = d.InputPos()
			cause := err.Error()
			if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
				cause = syntax.Msg
			}
			return nil, &Error{line, fmt.Errorf("not well-formed XML: %.120q", cause)}
		}
		if err := p.take(token, line); err != nil {
			return nil, &Error{line, err}
		}
	}
}

// parser builds the tree. It resolves prefixes itself, because encoding/xml gives an undeclared
// prefix as if it were a namespace.
type parser struct {
	root     *Element
	open     []frame
	bindings []binding // those in scope, innermost last
}

type frame struct {
	element  *Element
	tag      xml.Name
	text     []byte
	bindings int // how many were in scope outside the element
}

type binding struct{ prefix, space string }

func (p *parser) take(token xml.Token, line int) error {
	switch t := token.(type) {
	case xml.StartElement:
		return p.start(t, line)
	case xml.EndElement:
		return p.end(t)
	case xml.Directive:
		return ErrDTD
	case xml.CharData:
		blank := len(bytes.TrimSpace(t)) == 0
		if len(p.open) == 0 {
			if !blank {
				return errors.New("text outside the root element")
			}
		} else if f := &p.open[len(p.open)-1]; !blank || len(f.text) > 0 {
			f.text = append(f.text, t...)
		}
	}
	return nil
}

func (p *parser) start(t xml.StartElement, line int) error {
	switch {
	case len(p.open) == MaxDepth:
		return ErrTooDeep
	case len(p.open) == 0 && p.root != nil:
		return fmt.Errorf("<%.80s> is a second root element", t.Name.Local)
	case len(t.Attr) > maxAttrs:
		return fmt.Errorf("<%.80s> has more than %d attributes", t.Name.Local, maxAttrs)
	case !isLocalName(t.Name.Local):
		return fmt.Errorf("%.80q cannot be the name of an element", t.Name.Local)
	}
	outer := len(p.bindings)
	for _, a := range t.Attr {
		if prefix, ok := declares(a); ok {
			space := strings.TrimSpace(a.Value)
			if len(space) > maxSpace || space == xmlnsSpace {
				return fmt.Errorf("%.80q cannot be a namespace", space)
			}
			p.bindings = append(p.bindings, binding{prefix, space})
		}
	}
	e := &Element{Space: p.resolve(t.Name.Space), Name: t.Name.Local, Line: line}
	if e.Space == xmlSpace {
		return fmt.Errorf("<%.80s> is in the reserved xml namespace", e.Name)
	}
	if err := p.setAttrs(e, t.Attr); err != nil {
		return err
	}
	if len(p.open) == 0 {
		p.root = e
	} else {
		parent := p.open[len(p.open)-1].element
		parent.Children = append(parent.Children, e)
	}
	p.open = append(p.open, frame{element: e, tag: t.Name, bindings: outer})
	return nil
}

func (p *parser) setAttrs(e *Element, attrs []xml.Attr) error {
	for _, raw := range attrs {
		if _, ok := declares(raw); ok {
			continue
		}
		a := Attr{Name: raw.Name.Local, Value: strings.TrimSpace(raw.Value)}
		if raw.Name.Space != "" {
			a.Space = p.resolve(raw.Name.Space)
		}
		if !isLocalName(a.Name) || a.Name == "xmlns" {
			return fmt.Errorf("%.80q cannot be the name of an attribute", a.Name)
		}
		if slices.ContainsFunc(e.Attrs, func(b Attr) bool { return b.Name == a.Name && b.Space == a.Space }) {
			return fmt.Errorf("<%.80s> has the attribute %.80s twice", e.Name, a.Name)
		}
		e.Attrs = append(e.Attrs, a)
	}
	return nil
}

func (p *parser) end(t xml.EndElement) error {
	if len(p.open) == 0 {
		return fmt.Errorf("</%.80s> closes nothing", t.Name.Local)
	}
	f := p.open[len(p.open)-1]
	if f.tag != t.Name {
		return fmt.Errorf("<%.80s> of line %d is closed by </%.80s>", spell(f.tag), f.element.Line, spell(t.Name))
	}
	f.element.Text = string(bytes.TrimSpace(f.text))
	p.open, p.bindings = p.open[:len(p.open)-1], p.bindings[:f.bindings]
	return nil
}

func (p *parser) finish(line int) (*Element, error) {
	if len(p.open) > 0 {
		return nil, p.open[len(p.open)-1].element.Errorf("never closed")
	}
	if p.root == nil {
		return nil, &Error{line, errors.New("the document is empty")}
	}
	return p.root, nil
}

func (p *parser) resolve(prefix string) string {
	if prefix == "xml" {
		return xmlSpace
	}
	for _, b := range slices.Backward(p.bindings) {
		if b.prefix == prefix {
			return b.space
		}
	}
	return ""
}

// declares returns the prefix that an attribute binds, if it is a namespace declaration.
func declares(a xml.Attr) (prefix string, ok bool) {
	if a.Name.Space == "xmlns" {
		return a.Name.Local, true
	}
	return "", a.Name == xml.Name{Local: "xmlns"}
}

// isLocalName reports whether what follows a name's prefix could stand alone.
func isLocalName(s string) bool {
	first, _ := utf8.DecodeRuneInString(s)
	return (first == '_' || unicode.IsLetter(first) && !unicode.Is(unicode.Lm, first)) && !strings.Contains(s, ":")
}

func spell(n xml.Name) string {
	if n.Space == "" {
		return n.Local
	}
	return n.Space + ":" + n.Local
}
