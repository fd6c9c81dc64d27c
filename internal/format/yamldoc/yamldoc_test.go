package yamldoc

import (
	"fmt"
	"strings"
	"testing"
)

// result reads a small document, and prints its values or its error.
func result(text string) string {
	var name string
	var on bool
	var list []string
	inner := Fields{"name": String(&name), "on": Bool(&on)}
	err := Read("f", []byte(text), Fields{
		"base":  func(Value) {},
		"inner": inner.Read,
		"list":  List(&list, func(s string) (string, error) { return s, nil }),
	}.Read)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(name, " ", on, " ", list)
}

func TestRead(t *testing.T) {
	for _, c := range [][2]string{
		{"", " false []"},
		{"---\ninner: {name: 007, on: Yes}\nlist: a\n---\n", "007 true [a]"},
		{"inner:\nlist:", " false []"},
		{"base: &b {name: x, on: true}\ninner: {<<: *b, name: y}", "y true []"},
		{"\uFEFFinner:\r\n  name: é\r\n", "é false []"},
		{"inner: {name: \xE9t\xE9}", "été false []"},
		{"\xFF\xFEl\x00i\x00s\x00t\x00:\x00 \x00\xE9\x00", " false [é]"},

		{"\ninner: {name: \xC4\xE8\xED\xE5}", "f:2: the text is in a code page that cannot be told; save the file as UTF-8"},
		{"inner:\n  naem: x\n  z: 1", "f:2: inner.naem: unknown key; did you mean name?\nf:3: inner.z: unknown key; expected one of name, on"},
		{"list: []\nlist: []", "f:2: list: given twice, first on line 1"},
		{"inner: [a]\nlist:\n- {a: b}\n-", "f:1: inner: expected keys with values, found a list\n" +
			"f:3: list: expected a single value, found keys with values\nf:4: list: an item is empty"},
		{"list: a\n---\nlist: b", "f:3: this is in a second YAML document; remove the --- before it"},
		{"inner: &i {<<: *i}", "f:1: inner: << is nested more than 8 deep"},
		{"inner:\n\tname: x", "f:2: not valid YAML: the line is indented with a tab, and must be with spaces"},
		{"list: a\ninner:\n    name: x\n    on: true\n  z: 1\nbase:", "f:5: not valid YAML: did not find expected key"},
		{"inner:\n\nlist: *x\nbase:", "f:3: not valid YAML: unknown anchor 'x' referenced"},
		{"\nlist: *@x.org", "f:2: not valid YAML: did not find expected alphabetic or numeric character; " +
			"quote a value that starts with * or holds an IPv6 address"},
		{"\ninner:\u00A0\n\n  name: x", "f:4: not valid YAML: mapping values are not allowed in this context; " +
			"line 2 has a no-break space"},
		{strings.Repeat("#", MaxSize+1), "f:1: the file is larger than 4 MiB"},
	} {
		if got := result(c[0]); got != c[1] {
			t.Errorf("%.80q gave\n%s\nwant\n%s", c[0], got, c[1])
		}
	}
}

func TestAliasesAreBounded(t *testing.T) {
	text := "base:\n- &a0 {}\n"
	for i := range 6 {
		text += fmt.Sprintf("- &a%d {<<: [%s]}\n", i+1, strings.Repeat(fmt.Sprintf("*a%d, ", i), 100))
	}
	if got := result(text + "inner: *a6"); got != "f: its aliases expand to more than 2000000 values" {
		t.Error(got)
	}
}
