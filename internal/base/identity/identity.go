// Package identity gives each sip, sips or tel URI one form, so that == compares identities as
// RFC 3261 19.1.4 and RFC 3966 4 do. Package calls gives hosts that form, by ParseID.
//
// Other spellings of an identity still matter in three places. A host's directory may be keyed by one, a
// MIKEY UID is hashed from one, and a floor message may have no room for the escapes.
package identity

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxLength is what the User ID field of a floor message can hold (TS 24.380 8.2.3.8). An identity is
// measured with its escapes undone, and a tel URI's parameters are measured by themselves.
const MaxLength = 255

// A uri is cut into the parts that have rules of their own.
type uri struct {
	scheme string // in lower case
	user   string // with its "@", or empty
	host   string // with its port, in lower case; or a tel URI's number
	params string // with the first ";", or empty
}

func split(text string) (uri, error) {
	s := strings.TrimSpace(text)
	if strings.HasPrefix(s, "<") && strings.HasSuffix(s, ">") {
		s = s[1 : len(s)-1]
	}
	scheme, rest, _ := strings.Cut(s, ":")
	u := uri{scheme: strings.ToLower(scheme)}
	if u.scheme != "sip" && u.scheme != "sips" && u.scheme != "tel" {
		return uri{}, fmt.Errorf("%.80q is not a sip, sips or tel URI", text)
	}
	at := strings.IndexByte(rest, '@') + 1
	address, _, _ := strings.Cut(rest[at:], "?")
	host, _, _ := strings.Cut(address, ";")
	u.user, u.host, u.params = rest[:at], strings.ToLower(host), address[len(host):]
	switch {
	case u.host == "" || u.user == "@" || strings.Contains(u.host, "@"):
		return uri{}, fmt.Errorf("%.80q names nobody", text)
	case !utf8.ValidString(rest) || strings.ContainsFunc(u.user, notInURI) || strings.ContainsFunc(u.host, notInURI):
		return uri{}, fmt.Errorf("%.80q has a character that a URI cannot hold", text)
	}
	return u, nil
}

// notInURI reports the characters that are refused unless they are escaped, as they show a mistake or an attack.
func notInURI(r rune) bool {
	return r == ' ' || !unicode.IsPrint(r) || strings.ContainsRune(`<>"\`, r)
}

// Parse returns a URI's one form, which is printable ASCII.
func Parse(text string) (string, error) {
	u, err := split(text)
	if err != nil {
		return "", err
	}
	var name, params string
	if u.scheme == "tel" && u.user == "" {
		name, params = "tel:"+number(u.host), telParams(u.params)
	} else {
		name = u.scheme + ":" + User(u.user) + Host(u.host)
	}
	if unescapedLength(name) > MaxLength || unescapedLength(params) > MaxLength {
		return "", fmt.Errorf("%.80q is longer than %d bytes", text, MaxLength)
	}
	return name + params, nil
}

// Canonical is Parse for a text that has been accepted before, or that is checked later. What is no URI stays as it is.
func Canonical[T ~string](text T) T {
	if text == "" || plain(string(text)) {
		return text
	}
	id, err := Parse(string(text))
	if err != nil {
		return text
	}
	return T(id)
}

// plain reports a usual identity, which Parse cannot change. A large group has thousands to check at each look-up.
func plain(text string) bool {
	name, ok := strings.CutPrefix(text, "sip:")
	return ok && !strings.ContainsFunc(name, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '.' && r != '-' && r != '_' && r != '@'
	})
}

// Spelling returns a URI with its user part or its number as they were written, and with no parameters. It
// is the form of release 1. What is no URI gives nothing.
func Spelling(text string) string {
	u, err := split(text)
	if err != nil {
		return ""
	}
	return u.scheme + ":" + u.user + u.host
}

// User returns the one form of a user part.
func User(text string) string { return escape(text, "") }

// Host returns the one form of a host, with its port if it has one.
func Host(text string) string {
	host, port := fold(text, "[]"), ""
	colon := strings.LastIndexByte(host, ':')
	if digits := host[colon+1:]; colon >= 0 && digits != "" && strings.Trim(digits, "0123456789") == "" {
		last := len(digits) - 1
		host, port = host[:colon], ":"+strings.TrimLeft(digits[:last], "0")+digits[last:]
	}
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") { // RFC 5954 4.2
		host = "[" + ipv6(host[1:len(host)-1]) + "]"
	}
	return host + port
}
