package calls_test

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/isfocus/mcptt/calls"
)

var identities = []struct{ text, id, cause string }{
	{text: "sip:alice@example.org", id: "sip:alice@example.org"},
	{text: " <SIP:Alice@Example.ORG> ", id: "sip:Alice@example.org"},
	{text: "sips:alice@example.org;transport=tls?subject=x", id: "sips:alice@example.org"},
	{text: "sip:+1555;phone-context=x@example.org;user=phone", id: "sip:+1555;phone-context=x@example.org"},
	{text: "sip:alice@[::1]:5060", id: "sip:alice@[::1]:5060"},
	{text: "sip:example.org", id: "sip:example.org"},
	{text: "sip:zoë@example.org", id: "sip:zoë@example.org"},
	{text: "tel:+15550100;ext=1", id: "tel:+15550100"},
	{text: "sip:" + strings.Repeat("a", 251), id: "sip:" + strings.Repeat("a", 251)},

	{text: "", cause: "is not a sip"},
	{text: "alice@example.org", cause: "is not a sip"},
	{text: "mailto:alice@example.org", cause: "is not a sip"},
	{text: "<sip:alice@example.org", cause: "is not a sip"},
	{text: "sip:", cause: "names nobody"},
	{text: "sip:alice@", cause: "names nobody"},
	{text: "sip:@example.org", cause: "names nobody"},
	{text: "sip:alice@bob@example.org", cause: "names nobody"},
	{text: "sip:" + strings.Repeat("a", 252), cause: "longer than 255"},
	{text: "sip:alice@example.org\r\nVia: x", cause: "cannot hold"},
	{text: "sip:alice smith@example.org", cause: "cannot hold"},
	{text: `sip:"alice"@example.org`, cause: "cannot hold"},
	{text: "sip:alice\u202e@example.org", cause: "cannot hold"},
	{text: "sip:\xff@example.org", cause: "cannot hold"},
	{text: "sip:alice@\xff.example.org", cause: "cannot hold"},
}

func TestParseID(t *testing.T) {
	for _, c := range identities {
		id, err := calls.ParseID(c.text)
		if string(id) != c.id || (err != nil) != (c.cause != "") || err != nil && !strings.Contains(err.Error(), c.cause) {
			t.Errorf("ParseID(%q) = %q, %v; want %q, %q", c.text, id, err, c.id, c.cause)
		}
	}
}

func FuzzParseID(f *testing.F) {
	for _, c := range identities {
		f.Add(c.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		id, err := calls.ParseID(text)
		if err != nil {
			if strings.ContainsAny(err.Error(), "\r\n") {
				t.Fatalf("the error %q has a line end", err)
			}
			return
		}
		if len(id) > 255 || !utf8.ValidString(string(id)) || strings.ContainsAny(string(id), "\x00\r\n\t <>\"\\") {
			t.Fatalf("%q is not safe in a header", id)
		}
		if again, err := calls.ParseID(string(id)); again != id {
			t.Fatalf("%q is read again as %q, %v", id, again, err)
		}
	})
}
