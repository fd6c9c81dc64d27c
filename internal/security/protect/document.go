package protect

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/format/xmldoc"
	"github.com/isfocus/mcptt/internal/security/mikey"
)

const (
	maxDocument = body.MaxSize
	declaration = `<?xml version="1.0" encoding="UTF-8"?>`
)

// parse returns the root of a document, with its prefixes and spacing as they were written.
// xmldoc goes first: it bounds size and depth, and refuses a DTD.
func parse(data []byte, limit int) (*etree.Element, error) {
	if _, err := xmldoc.Parse(data, limit); err != nil {
		return nil, err
	}
	text, err := xmldoc.Decode(data)
	if err != nil {
		return nil, err
	}
	document := etree.NewDocument()
	document.ReadSettings.PreserveDuplicateAttrs = true
	if err := document.ReadFromBytes(text); err != nil {
		return nil, err
	}
	if document.Root() == nil {
		return nil, errors.New("the document has no root")
	}
	return document.Root(), nil
}

// write appends elements and text to b. It escapes line ends, since some clients take a blank line
// for the end of a part, and since a gateway that rewrote them would break the signature.
func write(b []byte, tokens ...etree.Token) []byte {
	var out bytes.Buffer
	for _, token := range tokens {
		token.WriteTo(&out, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	}
	return append(b, bytes.ReplaceAll(out.Bytes(), []byte("\n"), []byte("&#10;"))...)
}

// elements yields e and all below it, in document order. It reads an element's children after
// yielding it, so the loop may replace them.
func elements(e *etree.Element) iter.Seq[*etree.Element] {
	return func(yield func(*etree.Element) bool) { walk(e, yield) }
}

func walk(e *etree.Element, yield func(*etree.Element) bool) bool {
	if !yield(e) {
		return false
	}
	for _, child := range e.ChildElements() {
		if !walk(child, yield) {
			return false
		}
	}
	return true
}

// takeContent removes the children of e and returns them.
func takeContent(e *etree.Element) []etree.Token {
	tokens := slices.Clone(e.Child)
	for i := range slices.Backward(tokens) {
		e.RemoveChildAt(i)
	}
	return tokens
}

// only follows a path of local names on which each step has exactly one element.
func only(e *etree.Element, path ...string) (*etree.Element, error) {
	for _, name := range path {
		found := e.SelectElements(name)
		if len(found) != 1 {
			return nil, fmt.Errorf("<%s> has %d <%s>, not one", e.Tag, len(found), name)
		}
		e = found[0]
	}
	return e, nil
}

// binary returns the base64 value at the end of a path.
func binary(e *etree.Element, path ...string) ([]byte, error) {
	e, err := only(e, path...)
	if err != nil {
		return nil, err
	}
	value, err := decodeBase64(e.Text())
	if err != nil {
		return nil, fmt.Errorf("<%s> is not base64", e.Tag)
	}
	return value, nil
}

var (
	encodeBase64 = base64.StdEncoding.EncodeToString
	// standardAlphabet also drops spaces and padding.
	standardAlphabet = strings.NewReplacer("-", "+", "_", "/", "=", "", " ", "", "\t", "")
)

// decodeBase64 reads either alphabet of RFC 4648, padded or not.
func decodeBase64(text string) ([]byte, error) {
	return base64.RawStdEncoding.Strict().DecodeString(standardAlphabet.Replace(text))
}

// checkAlgorithm checks that e has one child of this name, with this algorithm.
func checkAlgorithm(e *etree.Element, name, want string) error {
	method, err := only(e, name)
	if err != nil {
		return err
	}
	if got := method.SelectAttrValue("Algorithm", ""); got != want {
		return fmt.Errorf("the %s %.80q is not supported", name, got)
	}
	return nil
}

// addKeyInfo names the key in e, and returns the new element.
func addKeyInfo(e *etree.Element, key mikey.CSK) *etree.Element {
	info := e.CreateElement("KeyInfo")
	info.CreateElement("KeyName").SetText(key.ID().String())
	return info
}

// checkKeyInfo checks that e names the key.
func checkKeyInfo(e *etree.Element, key mikey.CSK) error {
	name, err := only(e, "KeyInfo", "KeyName")
	if err != nil {
		return err
	}
	return checkKeyName(name.Text(), key)
}

func checkKeyName(name string, key mikey.CSK) error {
	id, err := decodeBase64(name)
	if err != nil || key.IsZero() || encodeBase64(id) != key.ID().String() {
		return errors.New("it names an unknown key")
	}
	return nil
}
