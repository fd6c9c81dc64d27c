package identity

import (
	"net/netip"
	"strings"
	"testing"
)

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern, uri string
		want         bool
	}{
		{"*@partner.org", "sip:zoë@partner.org", true},
		{"*@Partner.org", "sip:bob@partner.org", true},
		{"Bob@*", "sip:bob@partner.org", false},
		{"zoë@*", "sip:zo%C3%AB@x", true},
		{"zo?@*", "sip:zoë@x", true},
		{"zo%c3%ab@*", "sip:zoë@x", true},
		{"unit%7e[0-9]@*", "sip:unit~7@x", true},
		{"a%2Ab@x", "sip:a*b@x", true},
		{"a%2Ab@x", "sip:aab@x", false},
		{"a%2bb@x", "sip:a+b@x", false},
		{"+1-555-01[0-4]?", "tel:+1(555)0123", true},
		{"+1-555-01[0-4]?", "tel:+15550153", false},
		{"+15550100", "tel:+15550100;ext=7", true},
		{"*;phone-context=a.org", "tel:7;phone-context=A.org", true},
		{"*;phone-context=a.org", "tel:7;phone-context=b.org", false},
		{"+1-555*", "sip:+1555@x", false},
		{"*.org", "tel:+15550100", false},
		{"*.*", "tel:+15550100", false},
	} {
		if got := Match(c.pattern, Canonical(c.uri)); got != c.want {
			t.Errorf("Match(%q, %q) = %v", c.pattern, c.uri, got)
		}
	}
}

func TestLongIdentityFitsAFloorMessage(t *testing.T) {
	long := "sip:" + strings.Repeat("ë", 124) + "@x"
	if got := ForFloor(Canonical(long)); got != long {
		t.Errorf("got %s", got)
	}
	if got := ForFloor("SIP:zoë@x"); got != "sip:zo%C3%AB@x" {
		t.Errorf("got %s", got)
	}
}

// FuzzSpellings holds that what release 1 made of a URI is still accepted, and that no other form is another identity.
func FuzzSpellings(f *testing.F) {
	for _, text := range []string{"sip:zoë%4%31#[@É%c3%89[%5b:007", "tel:+1-(2)#", "tel:-;ext=%40 x", "sip:a@[::FFFF:1.2.3.4]:05"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		old := Spelling(text)
		id, err := Parse(old)
		if err != nil {
			if old != "" && len(old) <= MaxLength {
				t.Fatalf("%q is refused: %v", old, err)
			}
			return
		}
		for _, form := range []string{id, Readable(id), ForFloor(id)} {
			if again, err := Parse(form); again != id {
				t.Fatalf("%q, a form of %q, is read as %q, %v", form, id, again, err)
			}
		}
		Match(text, id)
	})
}

func FuzzIPv6(f *testing.F) {
	for _, text := range []string{"0:0:0:0:0:0:0:1", "::", "1:0:0:2:0:0:0:3", "1:0:0:2:3:0:0:4", "1::3:4:5:6:7:8", "::127.0.0.1", "1:::2"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got := ipv6(text)
		if addr, err := netip.ParseAddr(text); err == nil && addr.Is6() && !addr.Is4In6() && addr.Zone() == "" && got != addr.String() {
			t.Fatalf("%q became %q, want %v", text, got, addr)
		}
		if again := ipv6(got); again != got {
			t.Fatalf("%q became %q, and then %q", text, got, again)
		}
	})
}
