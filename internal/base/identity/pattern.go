package identity

import (
	"path"
	"strings"
	"unicode"
)

// Match reports whether an identity, less its scheme, fits a pattern of path.Match. The pattern may spell
// the identity in any way, and may leave out a tel URI's parameters.
func Match(pattern, id string) bool {
	tel := strings.HasPrefix(id, "tel:") && !strings.Contains(id, "@")
	patterns := []string{pattern, canonicalPattern(pattern, tel)}
	for _, spelling := range []string{id, Readable(id), Spelling(id)} {
		_, name, _ := strings.Cut(spelling, ":")
		for _, p := range patterns {
			if ok, _ := path.Match(p, name); ok { // A bad pattern matches nothing.
				return true
			}
		}
	}
	return false
}

// canonicalPattern does to a pattern's literal characters what Parse does to an identity's.
func canonicalPattern(pattern string, tel bool) string {
	var out []byte
	// A pattern with no digit, such as "*.*", was not written for a number, and must not come to match all.
	inClass, inNumber, anyCase := false, tel && strings.ContainsAny(pattern, "+0123456789"), tel
	for pattern != "" {
		c, escaped, rest := next(pattern)
		switch {
		case c == '\\' && !escaped && rest != "":
			out, rest = append(out, c, rest[0]), rest[1:]
		case !escaped && (inClass || c == '['):
			out, inClass = append(out, c), c != ']'
		case inNumber && strings.IndexByte(separators, c) >= 0:
		case escaped && c == '*':
			out = append(out, '\\', c)
		case escaped && !unreserved(c):
			out = appendEscape(out, c)
		case anyCase && c <= unicode.MaxASCII:
			out = append(out, byte(unicode.ToLower(rune(c))))
		default:
			out = append(out, c)
		}
		anyCase = anyCase || c == '@' && !escaped
		inNumber = inNumber && c != ';' && c != '@'
		pattern = rest
	}
	return string(out)
}
