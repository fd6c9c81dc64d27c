package transport

import (
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/header"
)

func headersOf(msg sip.Message) []sip.Header { return msg.(header.Message).Headers() }

func is(h sip.Header, name string) bool {
	n := h.Name()
	return len(n) == len(name) && strings.EqualFold(n, name)
}

// valueOf returns the first value of a header, or "".
func valueOf(msg sip.Message, name string) string {
	for _, h := range headersOf(msg) {
		if is(h, name) {
			return h.Value()
		}
	}
	return ""
}

// param looks up a parameter of a Via, in any case.
func param(via *sip.ViaHeader, name string) (value string, index int) {
	for i, p := range via.Params {
		if strings.EqualFold(p.K, name) {
			return p.V, i
		}
	}
	return "", -1
}

func trim(s string) string { return strings.Trim(s, " \t") }

// cutSpace cuts s round its first run of white space.
func cutSpace(s string) (before, after string) {
	if i := strings.IndexAny(s, " \t"); i >= 0 {
		return s[:i], trim(s[i:])
	}
	return s, ""
}

// cutUnquoted cuts s round the first sep that is outside a quoted string.
func cutUnquoted(s string, sep byte) (before, after string) {
	quoted := false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == sep && !quoted:
			return s[:i], s[i+1:]
		}
	}
	return s, ""
}

// isToken reports whether s is a token of RFC 3261 25.1.
func isToken(s string) bool {
	for _, c := range []byte(s) {
		alphanum := 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9'
		if !alphanum && strings.IndexByte("-.!%*_+`'~", c) < 0 {
			return false
		}
	}
	return s != ""
}

func hasControl(line string) bool {
	return strings.IndexByte(line, '\r') >= 0 || strings.IndexByte(line, '\n') >= 0 || strings.IndexByte(line, 0) >= 0
}
