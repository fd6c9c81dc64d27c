package calls

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// An ID is an MCPTT ID, an MCPTT group ID or another SIP or tel identity, in the form that ParseID
// gives, so that == compares identities.
type ID string

// maxID is what the User ID field of a floor message can hold (TS 24.380 8.2.3.8).
const maxID = 255

// ParseID reads a sip, sips or tel URI. It drops angle brackets, parameters and headers, and
// lower-cases the scheme and the host. The result is safe to write in a header or a log.
func ParseID(text string) (ID, error) {
	s := strings.TrimSpace(text)
	if strings.HasPrefix(s, "<") && strings.HasSuffix(s, ">") {
		s = s[1 : len(s)-1]
	}
	scheme, rest, _ := strings.Cut(s, ":")
	scheme = strings.ToLower(scheme)
	if scheme != "sip" && scheme != "sips" && scheme != "tel" {
		return "", fmt.Errorf("%.80q is not a sip, sips or tel URI", text)
	}
	at := strings.IndexByte(rest, '@') + 1
	user, host := rest[:at], rest[at:]
	if end := strings.IndexAny(host, ";?"); end >= 0 {
		host = host[:end]
	}
	id := scheme + ":" + user + strings.ToLower(host)
	switch {
	case host == "" || user == "@" || strings.Contains(host, "@"):
		return "", fmt.Errorf("%.80q names nobody", text)
	case len(id) > maxID:
		return "", fmt.Errorf("%.80q is longer than %d bytes", text, maxID)
	case !utf8.ValidString(rest) || strings.ContainsFunc(id, notInURI):
		return "", fmt.Errorf("%.80q has a character that a URI cannot hold", text)
	}
	return ID(id), nil
}

func notInURI(r rune) bool {
	return r == ' ' || !unicode.IsPrint(r) || strings.ContainsRune(`<>"\`, r)
}
