package xmldoc

import (
	"encoding/binary"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

func mustParse(t *testing.T, text string) *Element {
	t.Helper()
	root, err := Parse([]byte(text), 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	return root
}

func inUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestDocumentsAsPeopleSaveThem(t *testing.T) {
	const clean = "<g xmlns='urn:g'>\n<name lang='fr'>Zoë</name></g>"
	declared := func(encoding string) string { return `<?xml version="1.0" encoding="` + encoding + `"?>` + clean }
	latin := strings.NewReplacer("ë", "\xEB").Replace
	for name, text := range map[string]string{
		"clean":                 clean,
		"BOM":                   "\uFEFF" + declared("UTF-8"),
		"UTF-16LE":              inUTF16(binary.LittleEndian, declared("UTF-16")),
		"UTF-16BE":              inUTF16(binary.BigEndian, clean),
		"UTF-16LE with BOM":     inUTF16(binary.LittleEndian, "\uFEFF"+declared("UTF-8")),
		"UTF-16BE with BOM":     inUTF16(binary.BigEndian, "\uFEFF"+clean),
		"UTF-16 in name only":   declared("utf-16"),
		"Latin-1":               latin(declared("ISO-8859-1")),
		"Latin-1, undeclared":   latin(clean),
		"Latin-1, called UTF-8": latin(declared("UTF-8")),
		"Macintosh":             strings.Replace(declared("macintosh"), "ë", "\x91", 1),
		"CRLF":                  strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                    strings.ReplaceAll(clean, "\n", "\r"),
		"closing NUL":           clean + "\x00",
		"prefix":                "<p:g xmlns:p='urn:g'>\n<p:name p:lang='fr'>Zoë</p:name></p:g>",
		"undeclared prefix":     "<p:g>\n<p:name lang='fr'>Zoë</p:name></p:g>",
		"no namespace":          "<g>\n<name lang='fr'>Zoë</name></g>",
		"spaces":                " <g>\n<name lang=' fr '>\n Z<!-- c --><![CDATA[o]]>&#235;\t</name></g>\n",
		"vendor first":          "<g xmlns='urn:g' xmlns:v='urn:v'><v:name>no</v:name>\n<name v:lang='no' lang='fr'>Zoë</name></g>",
	} {
		t.Run(name, func(t *testing.T) {
			root := mustParse(t, text)
			all := root.All("name")
			if !root.Is("g", "urn:g") || len(all) != 1 || all[0].Text != "Zoë" || all[0].Attr("lang") != "fr" || all[0].Line != 2 {
				t.Errorf("got %+v with %+v", root, root.Child("name"))
			}
		})
	}
}

func TestLookUp(t *testing.T) {
	root := mustParse(t, `<a xmlns="urn:a"><b xmlns="urn:b">1</b><c>2</c></a>`)
	if root.Child("b") != nil || root.Child("b", "urn:b").Value() != "1" || root.Child("c").Value() != "2" {
		t.Error("a namespace was not heeded, or outlived its element")
	}
	if none := root.Child("x").Child("y"); none.Value()+none.Attr("z") != "" || none.All("z") != nil || none.Is("y") {
		t.Error("found something in nothing")
	}
}

func TestRefusals(t *testing.T) {
	nested := func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) }
	mustParse(t, nested(MaxDepth))
	for _, c := range []struct {
		text, want string
		is         error
	}{
		{nested(MaxDepth + 1), "line 1: elements nest deeper than 64", ErrTooDeep},
		{"\n<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>", "line 2: a DTD", ErrDTD},
		{inUTF16(binary.BigEndian, "<!DOCTYPE a><a/>"), "line 1: a DTD", ErrDTD},
		{"<a>" + strings.Repeat(" ", 1000) + "</a>", "1007 bytes, and the limit is 1000", ErrTooLarge},
		{"", "line 1: the document is empty", nil},
		{"<a>\n<b>\n</a>", "line 3: <b> of line 2 is closed by </a>", nil},
		{"<a>\n<b>\n", "line 2: <b>: never closed", nil},
		{"</a>", "closes nothing", nil},
		{"<a/>\n<b/>", "line 2: <b> is a second root", nil},
		{"<a/>b", "text outside", nil},
		{"<a>\n\nx & y</a>", "line 3: not well-formed", nil},
		{"<a b='1' b='2'/>", "attribute b twice", nil},
		{"<a" + strings.Repeat(" b=''", 65) + "/>", "more than 64 attributes", nil},
		{"<a xmlns='" + strings.Repeat("u", 257) + "'/>", "cannot be a namespace", nil},
		{"<a:1/>", "cannot be the name", nil},
		{"<?xml version='1.0' encoding='runes'?><a/>", `unknown encoding "runes"`, nil},
		{"<a>é\n\xE9</a>", "line 2: the text mixes UTF-8", nil},
	} {
		_, err := Parse([]byte(c.text), 1000)
		if err == nil || !strings.Contains(err.Error(), c.want) || c.is != nil && !errors.Is(err, c.is) {
			t.Errorf("%.40q: got %v, want %s", c.text, err, c.want)
		}
	}
}

func TestDecodeOtherText(t *testing.T) {
	for _, text := range []string{
		"é: 1\r\n", "\uFEFFé: 1\n", "\xE9: 1\n", inUTF16(binary.LittleEndian, "é: 1\r\n"),
		"\xFF\xFE\x00\x00\xE9\x00\x00\x00:\x00\x00\x00 \x00\x00\x001\x00\x00\x00\n\x00\x00\x00",
	} {
		if got, err := Decode([]byte(text)); err != nil || string(got) != "é: 1\n" {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestValues(t *testing.T) {
	for text, want := range map[string]bool{"true": true, "\n  1\n  ": true, "TRUE": true, "false": false, "0": false} {
		if got, err := ParseBool(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]time.Duration{
		"PT30S": 30 * time.Second, "\n  PT1M0.5S\n  ": 60500 * time.Millisecond, "P1DT2H": 26 * time.Hour,
		"P1Y1M": 395 * 24 * time.Hour, "PT0S": 0, "P0Y0M0DT0H5M": 5 * time.Minute,
	} {
		if got, err := ParseDuration(text); err != nil || got != want {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "yes", "30", "P", "PT", "P1DT", "-PT1S", "P1S", "P101Y", "PT99999999999999999999S"} {
		_, notBool := ParseBool(text)
		_, notDuration := ParseDuration(text)
		if notBool == nil || notDuration == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

func TestTextStaysText(t *testing.T) {
	const text = "</b><c d=\"e\">&amp;]]>\r\n\r\n\té'"
	data := NewWriter("a", "urn:a").Attr("x", text).Attr("none", "").Leaf("b", text).Leaf("none", "").Leaf("c", "\x00\xFF\uFFFE").Bytes()
	root := mustParse(t, string(data))
	if root.Attr("x") != text || len(root.Attrs) != 1 || len(root.Children) != 2 ||
		root.Child("b").Text != text || root.Child("c").Text != "\uFFFD\uFFFD\uFFFD" || strings.Count(string(data), "\n") != 1 {
		t.Errorf("got %s", data)
	}
}

func TestMoveToAnotherNamespace(t *testing.T) {
	root := mustParse(t, `<a xmlns="urn:old" xmlns:v="urn:v" xmlns:xsi="`+xsiSpace+`"><v:b v:k="1" xml:lang="en" xsi:type="v:T"><c>2</c></v:b></a>`)
	got := string(NewWriter("a", "urn:new").Element(root.Children[0].Detach("urn:old")).Element(nil).Bytes())
	const want = `<a xmlns="urn:new"><b xmlns="urn:v" xmlns:a0="urn:v" a0:k="1" xml:lang="en"><c xmlns="urn:new">2</c></b></a>`
	if !strings.HasSuffix(got, want) {
		t.Errorf("got %s", got)
	}
}

// FuzzParse holds that what is read can be written, within its Size, and reads back the same.
func FuzzParse(f *testing.F) {
	f.Add([]byte(`<?xml version="1.0" encoding="latin1"?><a xmlns="urn:a" xmlns:v="urn:v" v:k="&lt;"> t <v:b xml:lang="en"/><c xmlns=""/></a>`))
	f.Add([]byte(inUTF16(binary.LittleEndian, "\uFEFF<a>é</a>")))
	f.Fuzz(func(t *testing.T, data []byte) {
		root, err := Parse(data, 190) // too short to reach a limit only when written
		if err != nil {
			if _, ok := errors.AsType[*Error](err); !ok {
				t.Fatalf("no line in %v", err)
			}
			return
		}
		want := root.Detach("urn:a")
		written := NewWriter("root", "urn:a").Element(want).Bytes()
		if frame := len(NewWriter("root", "urn:a").Text("x").Bytes()); len(written) > frame+want.Size() {
			t.Errorf("Size is %d for %s", want.Size(), written)
		}
		if got := mustParse(t, string(written)).Children[0].Detach("urn:a"); !reflect.DeepEqual(got, want) {
			t.Errorf("%q came back as %s", data, written)
		}
	})
}

func FuzzParseDuration(f *testing.F) {
	f.Add("P1Y2M3DT4H5M6.7S")
	f.Fuzz(func(t *testing.T, text string) {
		if d, _ := ParseDuration(text); d < 0 {
			t.Errorf("%q overflowed", text)
		}
	})
}
