package body

import (
	"fmt"
	"io"
	"log/slog"
)

// An Indication is a boolean that may be left out, which often means something else than false.
type Indication uint8

// The values of an Indication.
const (
	Absent Indication = iota
	False
	True
)

// Indicate returns True or False.
func Indicate(b bool) Indication {
	if b {
		return True
	}
	return False
}

// String returns "true" or "false", or "" for Absent.
func (i Indication) String() string {
	switch i {
	case True:
		return "true"
	case False:
		return "false"
	}
	return ""
}

// A Token is an access token. It shows itself to neither fmt, slog nor encoding/json. The zero Token
// is absent.
type Token struct {
	text *string // where fmt cannot call Format, in an unexported field, it prints only this address
}

// NewToken wraps an access token.
func NewToken(text string) Token {
	if text == "" {
		return Token{}
	}
	return Token{&text}
}

// IsZero reports whether the token is absent.
func (t Token) IsZero() bool { return t.text == nil }

// Reveal returns the token itself.
func (t Token) Reveal() string {
	if t.IsZero() {
		return ""
	}
	return *t.text
}

// String tells only whether there is a token.
func (t Token) String() string {
	if t.IsZero() {
		return ""
	}
	return "[hidden]"
}

// Format prints String under every verb.
func (t Token) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, t.String()) }

// LogValue logs String.
func (t Token) LogValue() slog.Value { return slog.StringValue(t.String()) }
