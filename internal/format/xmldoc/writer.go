package xmldoc

import (
	"cmp"
	"strconv"
	"unicode/utf8"
)

// A Writer builds one UTF-8 document. Text and attribute values are escaped, line ends too, so a
// document never has a blank line. Names are written as they are given: they must be constants, or
// come from [Parse].
type Writer struct {
	buf   []byte
	space string   // the document's namespace
	open  []string // the elements that are not yet ended
	inTag bool     // the last start tag can still take attributes
}

// NewWriter starts a document whose root has space as its default namespace.
func NewWriter(root, space string) *Writer {
	w := &Writer{buf: make([]byte, 0, 768), space: space, open: make([]string, 0, 8)}
	w.put(`<?xml version="1.0" encoding="UTF-8"?>`, "\r\n")
	return w.Start(root).Attr("xmlns", space)
}

// Start opens an element.
func (w *Writer) Start(name string) *Writer {
	w.closeTag()
	w.put("<", name)
	w.open, w.inTag = append(w.open, name), true
	return w
}

// Attr adds an attribute to the element that was just opened, unless value is empty.
func (w *Writer) Attr(name, value string) *Writer {
	if value != "" {
		w.RequiredAttr(name, value)
	}
	return w
}

// RequiredAttr is Attr, but writes an empty value too.
func (w *Writer) RequiredAttr(name, value string) *Writer {
	w.put(" ", name, `="`)
	w.buf = append(appendEscaped(w.buf, value), '"')
	return w
}

// Text adds character data. A character that XML cannot hold becomes U+FFFD.
func (w *Writer) Text(text string) *Writer {
	if text != "" {
		w.closeTag()
		w.buf = appendEscaped(w.buf, text)
	}
	return w
}

// End closes the innermost open element.
func (w *Writer) End() *Writer {
	last := len(w.open) - 1
	if w.inTag {
		w.put("/>")
	} else {
		w.put("</", w.open[last], ">")
	}
	w.open, w.inTag = w.open[:last], false
	return w
}

// Leaf adds an element that holds only text, unless text is empty.
func (w *Writer) Leaf(name, text string) *Writer {
	if text == "" {
		return w
	}
	return w.Start(name).Text(text).End()
}

// Element adds a whole tree, unless it is nil. An element with no namespace takes the document's.
func (w *Writer) Element(e *Element) *Writer {
	if e != nil {
		w.element(e, w.space)
	}
	return w
}

// Bytes closes every open element and returns the document.
func (w *Writer) Bytes() []byte {
	for len(w.open) > 0 {
		w.End()
	}
	return w.buf
}

func (w *Writer) element(e *Element, inherited string) {
	space := cmp.Or(e.Space, w.space)
	w.Start(e.Name)
	if space != inherited {
		w.RequiredAttr("xmlns", space)
	}
	for i, a := range e.Attrs {
		switch a.Space {
		case "":
			w.RequiredAttr(a.Name, a.Value)
		case xmlSpace:
			w.RequiredAttr("xml:"+a.Name, a.Value)
		default:
			prefix := "a" + strconv.Itoa(i)
			w.RequiredAttr("xmlns:"+prefix, a.Space)
			w.RequiredAttr(prefix+":"+a.Name, a.Value)
		}
	}
	w.Text(e.Text)
	for _, c := range e.Children {
		w.element(c, space)
	}
	w.End()
}

func (w *Writer) closeTag() {
	if w.inTag {
		w.buf, w.inTag = append(w.buf, '>'), false
	}
}

func (w *Writer) put(texts ...string) {
	for _, s := range texts {
		w.buf = append(w.buf, s...)
	}
}

// escapes holds what is written in place of an ASCII character, where that is not the character.
var escapes = func() (table [utf8.RuneSelf]string) {
	for c := range ' ' {
		table[c] = "\uFFFD"
	}
	table['\t'], table['\n'], table['\r'] = "&#9;", "&#10;", "&#13;"
	table['<'], table['>'], table['&'], table['"'] = "&lt;", "&gt;", "&amp;", "&quot;"
	return table
}()

func appendEscaped(buf []byte, text string) []byte {
	done := 0
	for i, r := range text {
		switch {
		case r < utf8.RuneSelf && escapes[r] != "":
			buf = append(append(buf, text[done:i]...), escapes[r]...)
			done = i + 1
		case r >= utf8.RuneError && r <= 0xFFFF: // not UTF-8, or not a character
			_, size := utf8.DecodeRuneInString(text[i:])
			buf = append(append(buf, text[done:i]...), "\uFFFD"...)
			done = i + size
		}
	}
	return append(buf, text[done:]...)
}

func escapedLen(text string) int {
	n := len(text)
	for _, r := range text {
		if r < utf8.RuneSelf && escapes[r] != "" {
			n += len(escapes[r]) - 1
		}
	}
	return n
}
