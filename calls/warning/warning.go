// Package warning holds the warning texts of MCPTT (TS 24.379 4.4.2) and MCData (TS 24.282 4.9.2).
//
// A host needs [Code] and its constants, to give a calls.Refusal its warning or to read one. [DataCode] and
// [Code.DueTo] are only for the engine's own responses.
//
// A code's String is what goes between the quotes of a Warning header field:
//
//	Warning: 399 mcptt.example.org "120 user is not affiliated to this group"
package warning

import (
	"strconv"
	"strings"
	"unicode"
)

// A Code is an MCPTT warning. The zero Code is no warning.
type Code int

// A DataCode is an MCData warning. The zero DataCode is no warning.
type DataCode int

// String returns the code and its text: the number alone if the table lacks it, and "" for zero.
func (c Code) String() string { return format(int(c), texts[c]) }

// String returns the code and its text: the number alone if the table lacks it, and "" for zero.
func (c DataCode) String() string { return format(int(c), dataTexts[c]) }

func format(code int, text string) string {
	switch {
	case code == 0:
		return ""
	case text == "":
		return strconv.Itoa(code)
	}
	return strconv.Itoa(code) + " " + text
}

// A Reason is the detailed reason of [FunctionNotAllowed]: one of the constants, or free text.
type Reason string

// The detailed reasons that the standard names.
const (
	GroupDefinition            Reason = "group definition"
	AccessPolicy               Reason = "access policy"
	LocalPolicy                Reason = "local policy"
	UserAuthorisation          Reason = "user authorisation"
	PreEstablishedNotSupported Reason = "pre-established session not supported"
)

// DueTo is String with the detailed reason filled in. Only [FunctionNotAllowed] has a place for one;
// other codes ignore it. The reason is cut at 200 characters, and whatever could end the quoted
// string or the header field becomes a space.
func (c Code) DueTo(reason Reason) string {
	const maxReason = 200
	if c != FunctionNotAllowed || reason == "" {
		return c.String()
	}
	text := []rune(reason)
	text = text[:min(len(text), maxReason)]
	for i, r := range text {
		if !unicode.IsPrint(r) || r == '"' || r == '\\' {
			text[i] = ' '
		}
	}
	return c.String() + " due to " + strings.TrimSpace(string(text))
}
