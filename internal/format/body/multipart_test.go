package body

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"
)

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func refused(t *testing.T, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got error %v, want %q", err, cause)
	}
}

const twoParts = "--B\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n\r\n" +
	"--B\r\ncontent-type:Application/vnd.3gpp.mcpttinfo+xml; charset=utf-8\r\nContent-Id: <a@b>\r\nContent-Disposition: render\r\n\r\n<x/>\r\n--B--"

func TestSplit(t *testing.T) {
	two := Parts{{Type: SDP, Data: []byte("v=0\r\n")}, {MCPTTInfo, "a@b", "render", []byte("<x/>")}}
	const binary = "\r\n \x00\xFF--B\r\n--Bx \r\n"
	for _, c := range []struct {
		name, contentType, data string
		want                    Parts
	}{
		{"empty", "", "", nil},
		{"single", "application/vnd.3gpp.mcptt-info ;x=y", " <x/>\n", Parts{{Type: MCPTTInfo, Data: []byte(" <x/>\n")}}},
		{"bare boundary", "multipart/mixed;boundary=B", twoParts, two},
		{"quoted boundary", `Multipart/Mixed; a=b; Boundary = "B"`, twoParts, two},
		{"boundary that lacks its quotes", "multipart/mixed;boundary=--=_P/1", strings.ReplaceAll(twoParts, "--B", "----=_P/1"), two},
		{"preamble and epilogue", "multipart/mixed;boundary=B", "hello\r\n" + twoParts + "\r\nbye", two},
		{"nested", "multipart/mixed;boundary=A", "--A\r\nContent-Type: multipart/related;boundary=B\r\n\r\n" + twoParts + "\r\n--A--\r\n", two},
		{"LF only", "multipart/mixed;boundary=B", "--B\nContent-Type: application/sdp\n\nv=0\n--B--\n", Parts{{Type: SDP, Data: []byte("v=0")}}},
		{"binary", "multipart/mixed;boundary=B", "--B\r\nContent-Type: application/mikey\r\n\r\n" + binary + "\r\n--B--", Parts{{Type: MIKEY, Data: []byte(binary)}}},
		{"base64, no type", "multipart/mixed;boundary=B", "--B\r\nContent-Transfer-Encoding: BASE64\r\n\r\nAP\r\n8=\r\n--B--", Parts{{Type: "text/plain", Data: []byte{0, 255}}}},
	} {
		t.Run(c.name, func(t *testing.T) { equal(t, must(Split(c.contentType, []byte(c.data))), c.want) })
	}
}

func TestSplitRefuses(t *testing.T) {
	const mixed = "multipart/mixed;boundary=B"
	many := func(n int) string { return strings.Repeat("--B\r\n\r\nx\r\n", n) + "--B--" }
	equal(t, len(must(Split(mixed, []byte(many(MaxParts))))), MaxParts)
	if _, err := Split(mixed, []byte(many(MaxParts+1))); !errors.Is(err, ErrTooManyParts) {
		t.Errorf("got %v", err)
	}
	for _, c := range [][3]string{
		{"", "x", "no Content-Type"},
		{"text/plain", strings.Repeat("x", MaxSize+1), "the limit is"},
		{"multipart/mixed", twoParts, "no boundary"},
		{"multipart/mixed;boundary=C", twoParts, "does not hold its boundary"},
		{mixed, strings.TrimSuffix(twoParts, "--B--"), "cut short"},
		{mixed, "--B\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n--B\r\nContent-Type: application/pidf+xml\r\n", "cut short"},
		{mixed, "--B\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n--B\r\n", "cut short"},
		{mixed, "--B\r\nsecret\r\n\r\n\r\n--B--", "malformed boundary or header"},
		{mixed, "--B\r\nContent-Transfer-Encoding: base64\r\n\r\n!!!!\r\n--B--", "cannot be decoded"},
		{mixed, strings.Replace(twoParts, string(SDP), string(MCPTTInfo), 1), "two application/vnd.3gpp.mcptt-info+xml parts"},
	} {
		_, err := Split(c[0], []byte(c[1]))
		refused(t, err, c[2])
	}
}

func TestJoin(t *testing.T) {
	sdp := Part{Type: SDP, Data: []byte("v=0\r\n")}
	equal(t, Join(), Part{})
	equal(t, Join(Part{}, sdp), sdp)
	whole := Join(sdp, Part{ResourceLists, "a\r\nX: y", "recipient-list", []byte("<x/>")})
	equal(t, whole.Type, "multipart/mixed;boundary=mcptt-boundary")
	equal(t, string(whole.Data), "--mcptt-boundary\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n\r\n"+
		"--mcptt-boundary\r\nContent-Type: application/resource-lists+xml\r\nContent-ID: <aX: y>\r\n"+
		"Content-Disposition: recipient-list\r\n\r\n<x/>\r\n--mcptt-boundary--\r\n")
}

func FuzzJoin(f *testing.F) {
	f.Add([]byte("x\r\n--mcptt-boundary--\r\n"), []byte("\r\n\x00\r"))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		whole := Join(Part{Type: MIKEY, Data: a}, Part{Type: SDP, Data: b})
		if len(whole.Data) > MaxSize {
			return
		}
		if got := must(Split(string(whole.Type), whole.Data)); len(got) != 2 || !bytes.Equal(got[0].Data, a) || !bytes.Equal(got[1].Data, b) {
			t.Errorf("got %q", got)
		}
	})
}

func FuzzSplit(f *testing.F) {
	f.Add("multipart/mixed;boundary=B", []byte(twoParts))
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		if parts, err := Split(contentType, data); len(parts) > MaxParts || err != nil && parts != nil {
			t.Errorf("got %d parts and %v", len(parts), err)
		}
	})
}
