package header

import (
	"errors"
	"fmt"
	"strings"
)

// An Address is a value of From, To, Contact, Route or P-Asserted-Identity (RFC 3261 20.10).
type Address struct {
	Name   string // the display name, unquoted
	URI    string // with its own parameters, without the angle brackets
	Params Params
}

// ParseAddress reads a name-addr or an addr-spec, and the parameters after it.
func ParseAddress(value string) (Address, error) {
	var a Address
	if name, rest, bracketed := cut(value, '<'); bracketed && !isBareURI(name) {
		uri, params, closed := strings.Cut(rest, ">")
		if !closed {
			return Address{}, errors.New("no closing angle bracket")
		}
		a = Address{Unquote(strings.TrimSpace(name)), strings.TrimSpace(uri), Params(strings.TrimSpace(params))}
	} else {
		a.URI, a.Params = Cut(value)
	}
	if scheme, rest, _ := strings.Cut(a.URI, ":"); scheme == "" || rest == "" || strings.ContainsFunc(a.URI, notInURI) {
		return Address{}, errors.New("no valid URI")
	}
	if a.Params != "" && a.Params[0] != ';' {
		return Address{}, errors.New("text after the URI")
	}
	return a, nil
}

// isBareURI tells `sip:a@b;x=` from a display name, when an angle bracket follows.
func isBareURI(s string) bool {
	uri, _, hasParams := cut(s, ';')
	return hasParams && strings.Contains(uri, ":")
}

func notInURI(r rune) bool { return r == ' ' || r == '<' || r == '>' || r == '"' || isControl(r) }

// Tag returns the tag parameter, or "".
func (a Address) Tag() string { return a.Params.Get("tag") }

// String writes the address as a name-addr. What a URI cannot hold is percent-encoded.
func (a Address) String() string {
	var b strings.Builder
	b.Grow(len(a.URI) + len(a.Params) + 2)
	if a.Name != "" {
		b.WriteString(Quote(a.Name) + " ")
	}
	b.WriteByte('<')
	for _, c := range []byte(a.URI) {
		if notInURI(rune(c)) {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	b.WriteByte('>')
	b.WriteString(printable(string(a.Params)))
	return b.String()
}

// FirstAddress returns the first address in the named field. The error names the field.
func FirstAddress(m Message, name string) (Address, error) {
	value := Get(m, name)
	if value == "" {
		return Address{}, fmt.Errorf("%s: missing", name)
	}
	value, _, _ = cut(value, ',')
	a, err := ParseAddress(value)
	if err != nil {
		return Address{}, fmt.Errorf("%s: %w", name, err)
	}
	return a, nil
}

// ToTag returns the tag of the message's To, or "" if it has none or cannot be read.
func ToTag(m Message) string {
	to, _ := FirstAddress(m, "To")
	return to.Tag()
}

// Addresses returns every address in the named field, in order. The error names the field.
func Addresses(m Message, name string) ([]Address, error) {
	var all []Address
	for _, value := range List(m, name) {
		a, err := ParseAddress(value)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		all = append(all, a)
	}
	return all, nil
}

// IsFocus reports whether the Contact has the isfocus feature tag (RFC 3840 10.18).
func IsFocus(m Message) bool {
	contact, err := FirstAddress(m, "Contact")
	return err == nil && contact.Params.Feature("isfocus")
}
