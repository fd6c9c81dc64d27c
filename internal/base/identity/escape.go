package identity

import (
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// marks are unreserved, as letters and digits are, and so equal their escapes (RFC 3261 25.1).
	marks = "-_.!~*'()"
	// reserved characters differ from their escapes (RFC 3261 19.1.4).
	reserved = ";/?:@&=+$,"
	hex      = "0123456789ABCDEF"
)

func unreserved(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte(marks, c) >= 0
}

// next returns the first byte that a text stands for, and the rest. A "%" that begins no escape stands for itself.
func next(text string) (c byte, escaped bool, rest string) {
	if text[0] == '%' && len(text) >= 3 {
		if n, err := strconv.ParseUint(text[1:3], 16, 8); err == nil {
			return byte(n), true, text[3:]
		}
	}
	return text[0], false, text[1:]
}

func appendEscape(b []byte, c byte) []byte { return append(b, '%', hex[c>>4], hex[c&15]) }

// escape undoes the needless escapes, and writes the needed ones in upper case. The characters in also count as reserved.
func escape(text, also string) string {
	out := make([]byte, 0, 64)
	for text != "" {
		c, escaped, rest := next(text)
		text = rest
		if unreserved(c) || !escaped && (strings.IndexByte(reserved, c) >= 0 || strings.IndexByte(also, c) >= 0) {
			out = append(out, c)
		} else {
			out = appendEscape(out, c)
		}
	}
	return string(out)
}

// fold is escape for a part whose case does not matter.
func fold(text, also string) string {
	if strings.Contains(text, "%") {
		text = unescape(escape(text, also), unicode.IsLetter)
	}
	return escape(strings.ToLower(text), also)
}

// unescape undoes the escapes of the UTF-8 characters that are chosen.
func unescape(text string, chosen func(rune) bool) string {
	var out strings.Builder
	for text != "" {
		var run []byte
		for rest := text; rest != "" && !utf8.FullRune(run); {
			c, escaped, after := next(rest)
			if !escaped {
				break
			}
			run, rest = append(run, c), after
		}
		if r, size := utf8.DecodeRune(run); size > 0 && utf8.Valid(run) && chosen(r) {
			out.WriteRune(r)
			text = text[3*size:]
		} else {
			out.WriteByte(text[0])
			text = text[1:]
		}
	}
	return out.String()
}

// unescapedLength is for a text in which every "%" begins an escape.
func unescapedLength(text string) int { return len(text) - 2*strings.Count(text, "%") }

// Readable returns an identity as a person would write it, such as sip:zoë@example.org. Parse gives the identity back.
func Readable(id string) string {
	if !strings.Contains(id, "%") {
		return id
	}
	for _, kept := range []string{reserved, reserved + "%[]"} {
		text := unescape(id, func(r rune) bool { return !notInURI(r) && !strings.ContainsRune(kept, r) })
		if Canonical(text) == id {
			return text
		}
	}
	return id
}

// ForFloor returns the one form that a URI has in floor control: the usual one, or the readable one if
// that is too long for a field. If neither fits, the text stays as it is.
func ForFloor[T ~string](text T) string {
	id := Canonical(string(text))
	if len(id) > MaxLength {
		id = Readable(id)
	}
	if len(id) > MaxLength {
		return string(text)
	}
	return id
}
