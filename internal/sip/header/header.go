// Package header reads and writes the values of SIP header fields (RFC 3261 7.3 and 25).
//
// sipgo's own accessors split inside quotes and miss some compact names, so messages keep their
// fields as text, and are read here. The size of a message bounds all the work.
package header

import (
	"cmp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Message is a *sip.Request or a *sip.Response.
type Message interface{ Headers() []sip.Header }

// compact holds the one-letter names of the IANA registry.
var compact = ['z' + 1]string{
	'a': "Accept-Contact", 'b': "Referred-By", 'c': "Content-Type", 'd': "Request-Disposition",
	'e': "Content-Encoding", 'f': "From", 'i': "Call-ID", 'j': "Reject-Contact", 'k': "Supported",
	'l': "Content-Length", 'm': "Contact", 'o': "Event", 'r': "Refer-To", 's': "Subject", 't': "To",
	'u': "Allow-Events", 'v': "Via", 'x': "Session-Expires", 'y': "Identity",
}

// FullName returns the full name of a field that has a compact one, and any other name as it is.
func FullName(name string) string {
	if len(name) == 1 && name[0]|0x20 <= 'z' {
		return cmp.Or(compact[name[0]|0x20], name)
	}
	return name
}

// Is reports whether the field has the given full name, in any case or in compact form.
func Is(field sip.Header, name string) bool {
	have := FullName(field.Name())
	return len(have) == len(name) && strings.EqualFold(have, name)
}

// Has reports whether the message has the field, even an empty one.
func Has(m Message, name string) bool {
	return slices.ContainsFunc(m.Headers(), func(h sip.Header) bool { return Is(h, name) })
}

// Get returns the whole value of the first field with the name, or "".
func Get(m Message, name string) string {
	for _, h := range m.Headers() {
		if Is(h, name) {
			return strings.TrimSpace(h.Value())
		}
	}
	return ""
}

// List returns the values of a field that may be repeated or joined by commas, in order.
func List(m Message, name string) []string {
	var values []string
	for _, h := range m.Headers() {
		if Is(h, name) {
			values = append(values, split(h.Value(), ',')...)
		}
	}
	return values
}

// HasToken reports whether a list such as Supported or Allow holds the token, in any case.
func HasToken(m Message, name, token string) bool {
	return slices.ContainsFunc(List(m, name), func(v string) bool { return strings.EqualFold(v, token) })
}

// split cuts s at each sep outside quotes and angle brackets, and drops the empty pieces.
func split(s string, sep byte) []string {
	var pieces []string
	for s != "" {
		var piece string
		piece, s, _ = cut(s, sep)
		if piece = strings.TrimSpace(piece); piece != "" {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

// cut is strings.Cut at the first sep outside quotes and angle brackets.
func cut(s string, sep byte) (before, after string, found bool) {
	var quoted, bracketed bool
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case quoted:
			quoted = c != '"'
		case bracketed:
			bracketed = c != '>'
		case c == sep:
			return s[:i], s[i+1:], true
		default:
			quoted, bracketed = c == '"', c == '<'
		}
	}
	return s, "", false
}

// New returns a field to send. Control characters in the value become spaces, so that it stays one field.
func New(name, value string) sip.Header { return sip.NewHeader(name, printable(value)) }

func printable(s string) string {
	if !strings.ContainsFunc(s, isControl) {
		return s
	}
	return strings.Map(func(r rune) rune {
		if isControl(r) {
			return ' '
		}
		return r
	}, s)
}

func isControl(r rune) bool { return r < ' ' || r == 0x7f }

var escaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// Quote writes text as a quoted string. Control characters become spaces.
func Quote(text string) string { return `"` + escaper.Replace(printable(text)) + `"` }

// Unquote returns the text of a quoted string. Anything else is returned as it is.
func Unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	s = s[1 : len(s)-1]
	if !strings.Contains(s, `\`) {
		return s
	}
	text := make([]byte, 0, len(s))
	for i := 0; i < len(s); i++ {
		if s[i] == '\\' && i+1 < len(s) {
			i++
		}
		text = append(text, s[i])
	}
	return string(text)
}
