package calls_test

import (
	"strings"
	"testing"

	"github.com/isfocus/mcptt/calls"
)

var identities = []struct{ text, id, cause string }{
	{text: "sip:alice@example.org", id: "sip:alice@example.org"},
	{text: " <SIP:Alice@Example.ORG> ", id: "sip:Alice@example.org"},
	{text: "sips:alice@example.org;transport=tls?subject=x", id: "sips:alice@example.org"},
	{text: "sip:+1555;phone-context=x@example.org;user=phone", id: "sip:+1555;phone-context=x@example.org"},
	{text: "sip:alice@[::1]:5060", id: "sip:alice@[::1]:5060"},
	{text: "sip:example.org", id: "sip:example.org"},
	{text: "sip:zoë@example.org", id: "sip:zo%C3%AB@example.org"},
	{text: "sip:%61lice%7e%2D@example.org", id: "sip:alice~-@example.org"},
	{text: "sip:a%2fb/c%2b+%40@example.org", id: "sip:a%2Fb/c%2B+%40@example.org"},
	{text: "sip:100%#[%0d%20%4%31@example.org", id: "sip:100%25%23%5B%0D%20%2541@example.org"},
	{text: "sip:a@%45X%c3%89.org:05060", id: "sip:a@ex%C3%A9.org:5060"},
	{text: "sip:a@[0:0::00:1]", id: "sip:a@[::1]"},
	{text: "sip:a@[::FFFF:127.0.0.1]:1", id: "sip:a@[::ffff:7f00:1]:1"},
	{text: "sip:+1-555@example.org;user=phone", id: "sip:+1-555@example.org"},
	{text: "sip:" + strings.Repeat("ë", 125), id: "sip:" + strings.Repeat("%C3%AB", 125)},
	{text: "TEL:+1-(555).0100;cpc=test", id: "tel:+15550100"},
	{text: "tel:7-0A#;Phone-Context=Fire.ORG;ext=1-2;ISUB=X%2d1", id: "tel:70a%23;isub=x-1;ext=12;phone-context=fire.org"},
	{text: "tel:70;phone-context=+1-555", id: "tel:70;phone-context=+1555"},
	{text: "tel:70;ext=a b\r", id: "tel:70;ext=a%20b"},
	{text: "tel:j.smith", id: "tel:j.smith"},
	{text: "tel:-", id: "tel:-"},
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
	{text: "tel:1;ext=" + strings.Repeat("1", 251), cause: "longer than 255"},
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
		if strings.ContainsFunc(string(id), func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`<>"\`, r) }) {
			t.Fatalf("%q is not safe in a header", id)
		}
		if again, err := calls.ParseID(string(id)); again != id {
			t.Fatalf("%q is read again as %q, %v", id, again, err)
		}
	})
}
