package header

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

func message(lines ...string) Message {
	m := sip.NewResponse(200, "OK")
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ":")
		m.AppendHeader(sip.NewHeader(name, value))
	}
	return m
}

func check(t *testing.T, got any, want string) {
	t.Helper()
	if s := fmt.Sprint(got); s != want {
		t.Errorf("got %s, want %s", s, want)
	}
}

func TestList(t *testing.T) {
	m := message("K: timer ,, 100rel", "SUPPORTED: path", `m: "a, \"b" <sip:a,b@h>;q="1,2", sip:c@h`, "~: x")
	check(t, List(m, "Supported"), "[timer 100rel path]")
	check(t, len(List(m, "Contact")), "2")
	check(t, []bool{HasToken(m, "Supported", "Path"), HasToken(m, "Supported", "tim"), Has(m, "To")}, "[true false false]")
}

func TestParseAddress(t *testing.T) {
	for value, want := range map[string]string{
		`"A <x>; \"B\"" <sip:a@h;lr> ; TAG = 1`: `A <x>; "B"|sip:a@h;lr|1`,
		`Alice Smith<tel:+1>;x="a;tag=2";tag=3`: `Alice Smith|tel:+1|3`,
		`sip:a@h;tag=4;i="<urn:x>"`:             `|sip:a@h|4`,
		`sip:a@h;i=<urn:x>;tag=5`:               `|sip:a@h|5`,
		`<sip:a@[::1]:5;tag=6>`:                 `|sip:a@[::1]:5;tag=6|`,
		`<sip:a@h`:                              `no closing angle bracket`,
		`<sip:a@h> x`:                           `text after the URI`,
		`<sip:a b@h>`:                           `no valid URI`,
		`*`:                                     `no valid URI`,
	} {
		if a, err := ParseAddress(value); err != nil {
			check(t, err, want)
		} else {
			check(t, a.Name+"|"+a.URI+"|"+a.Tag(), want)
		}
	}
	_, err := FirstAddress(message(), "From")
	check(t, err, "From: missing")
	all, _ := Addresses(message("Route: <sip:a>,<sip:b>", "Route: <sip:c>"), "Route")
	check(t, all, "[<sip:a> <sip:b> <sip:c>]")
}

func TestFeatures(t *testing.T) {
	const tag, icsi = "+g.3gpp.icsi-ref", "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	list := FeatureList(tag, "urn:other", icsi)
	check(t, list, `;+g.3gpp.icsi-ref="urn%3Aother,urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`)
	for value, want := range map[string]string{
		"*;+g.3gpp.mcptt;require, *" + string(list):             "[true true]",
		`*;+G.3GPP.MCPTT="TRUE";` + tag + `="` + icsi + `"`:     "[true true]",
		`*;+g.3gpp.mcptt="FALSE";` + tag + `="!` + icsi + `"`:   "[false false]",
		`*;x=";+g.3gpp.mcptt;";` + tag + `="` + icsi + `.more"`: "[false false]",
	} {
		m := message("a: " + value)
		check(t, []bool{AcceptsFeature(m, "+g.3gpp.mcptt"), AcceptsValue(m, tag, icsi)}, want)
	}
	check(t, []bool{IsFocus(message("m: <sip:a>;isfocus")), IsFocus(message("m: <sip:a;isfocus>"))}, "[true false]")
}

func TestSeconds(t *testing.T) {
	for line, want := range map[string]string{
		"Expires: 4294967295": "4294967295", "Expires: 99999999999999999999999": "4294967295", "Expires: 0;x": "0", "To: a": "7",
		"Expires: -1": "Expires: not a number of seconds", "Expires:": "Expires: not a number of seconds",
	} {
		if d, err := Seconds(message(line), "Expires", 6500*time.Millisecond); err != nil {
			check(t, err, want)
		} else {
			check(t, FormatSeconds(d), want)
		}
	}
}

func TestFields(t *testing.T) {
	written := Warning{399, "host", "120 a, \"b\"\r\nTo: c"}.Header()
	m := message(written.String(), `Warning: bad, 301 h "x"`, "o: Presence ;id=7", "Resource-Priority: MCPTTP.15, ets.0", "Resource-Priority: mcpttp.15")
	check(t, Warnings(m), `[{399 host 120 a, "b"  To: c} {301 h x}]`)
	check(t, ResourcePriority(m), "[mcpttp.15 ets.0]")
	name, id := Event(m)
	check(t, name+" "+id, "presence 7")
	check(t, Address{Name: "a\n", URI: "sip:a>\r\n b"}, `"a " <sip:a%3E%0D%0A%20b>`)
}

func FuzzValue(f *testing.F) {
	for _, seed := range []string{`"a\"" <sip:a@h;lr>;tag=1, sip:b`, `*;+g="a%3A,b"`, `399 h "x"`, "4294967296", `"\`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		m := message("m:"+value, "a:"+value, "Warning:"+value, "Expires:"+value)
		IsFocus(m)
		AcceptsValue(m, "+g", "b")
		Warnings(m)
		if d, _ := Seconds(m, "Expires", 0); d < 0 || d > MaxSeconds {
			t.Errorf("%v seconds", d)
		}
		quoted := Quote(value)
		if Unquote(quoted) != printable(value) || len(split(quoted+",x", ',')) != 2 || strings.ContainsAny(quoted, "\r\n") {
			t.Errorf("quoted as %s", quoted)
		}
		if a, err := ParseAddress(printable(value)); err == nil {
			if again, err := ParseAddress(a.String()); err != nil || again.URI != a.URI || again.Name != a.Name || again.Tag() != a.Tag() {
				t.Errorf("%#v came back as %#v, %v", a, again, err)
			}
		}
	})
}
