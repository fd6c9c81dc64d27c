package transport

import (
	"bytes"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
)

const awkward = "INVITE sip:fire@mcptt.invalid SIP/2.0\r\n" +
	"Via: SIP/2.0/UDP [::1]:5070;branch=z9hG4bK1;x=\"a; b,c\";rport\r\n" +
	"Via: SIP/2.0/TCP proxy.invalid;branch=z9hG4bK2\r\n" +
	"Via: SIP/2.0/TCP [::ffff:127.0.0.1]:5060;branch=z9hG4bK3\r\n" +
	"Record-Route: <sip:127.0.0.2;lr>;keep=1, <sip:127.0.0.3;lr>\r\n" +
	"From: \"A;tag=no\" <sip:alice@mcptt.invalid> ; tag=a\r\n" +
	"To: sip:fire@mcptt.invalid\r\n" +
	"Call-ID: 1\r\n" +
	"CSeq: 7 INVITE\r\n" +
	"Contact: <sip:127.0.0.1>;+g.3gpp.icsi-ref=\"urn%3Aa;b=c\"\r\n" +
	"Content-Length: 2\r\n\r\nhi"

func TestMessagesSurviveByteForByte(t *testing.T) {
	req := must(Parse([]byte(awkward))).(*sip.Request)
	equal(t, "the request", string(Marshal(req)), awkward)
	copied := awkward[strings.Index(awkward, "Via"):strings.Index(awkward, "Contact")]
	equal(t, "the 183", string(Marshal(Response(req, 183, ""))), "SIP/2.0 183 Session Progress\r\n"+copied+"Content-Length: 0\r\n\r\n")
	equal(t, "Record-Route of a failure", valueOf(Response(req, 404, ""), "Record-Route"), "")
	equal(t, "the phrase of an unknown code", Response(req, 699, "").Reason, "Busy Everywhere")
}

func TestParseExpandsUnfoldsAndSplits(t *testing.T) {
	msg := must(Parse([]byte("\r\nBYE sip:a@b.invalid SIP/2.0\r\nv: SIP / 2.0 / UDP a.invalid ; branch = 1 , SIP/2.0/UDP b.invalid\r\n" +
		"f: <sip:a>\r\nT: <sip:b>\r\ni: 1\r\ncseq: 1  BYE\r\na: *;x\r\nk: timer,\r\n\t100rel\r\nx: 90\r\no: e\r\nr: <sip:c>\r\nl: 1\r\n\r\nxtrailing")))
	equal(t, "the request", string(Marshal(msg)), "BYE sip:a@b.invalid SIP/2.0\r\nVia: SIP/2.0/UDP a.invalid;branch=1\r\nVia: SIP/2.0/UDP b.invalid\r\n"+
		"From: <sip:a>\r\nTo: <sip:b>\r\nCall-ID: 1\r\nCSeq: 1 BYE\r\nAccept-Contact: *;x\r\nSupported: timer, 100rel\r\n"+
		"Session-Expires: 90\r\nEvent: e\r\nRefer-To: <sip:c>\r\nContent-Length: 1\r\n\r\nx")
}

func TestParseNamesTheCause(t *testing.T) {
	for _, c := range []struct{ old, new, cause string }{
		{"INVITE sip:fire@mcptt.invalid SIP/2.0", "secret", "malformed start line"},
		{"invalid SIP/2.0", "invalid SIP/3.0", "version is not SIP/2.0"},
		{":5070", ":secret", "malformed Via"},
		{"[::1]:5070", "0::0", "malformed Via"},
		{"7 INVITE", "secret", "malformed CSeq"},
		{"7 INVITE", "7 BYE", "CSeq names another method"},
		{"Call-ID: 1", "Call-ID:", "missing Call-ID"},
		{"To:", "X:", "missing To"},
		{"Contact:", "f:", "more than one From"},
		{"Contact:", "l: 2\r\nX:", "more than one Content-Length"},
		{"Contact:", "secret\r\nX:", "malformed header name"},
		{"Contact:", "X: a\nY:", "CR, LF or NUL inside a header"},
		{"Contact:", strings.Repeat("X: 1\r\n", 300) + "X:", "more than 256 headers"},
		{"Length: 2", "Length: -2", "malformed Content-Length"},
		{"Length: 2", "Length: 3", "body is shorter than Content-Length"},
		{"\r\n\r\nhi", "\r\n", "no empty line after the headers"},
		{"\r\nhi", "\r\n" + strings.Repeat("x", MaxMessage), "message exceeds 65535 bytes"},
	} {
		if _, err := Parse([]byte(strings.Replace(awkward, c.old, c.new, 1))); err == nil || err.Error() != c.cause {
			t.Errorf("got %v, want %s", err, c.cause)
		}
	}
}

func TestMarshalWritesNoLineBreakInAValue(t *testing.T) {
	res := sip.NewResponse(403, "No\r\nX: 1")
	res.AppendHeader(sip.NewHeader("Warning", "a\r\n\r\nb\n\x00"))
	res.AppendHeader(sip.NewHeader("content-length", "9"))
	equal(t, "the response", string(Marshal(res)), "SIP/2.0 403 No  X: 1\r\nWarning: a    b  \r\nContent-Length: 0\r\n\r\n")
}

func TestTagOf(t *testing.T) {
	for address, tag := range map[string]string{
		`"A>;tag=no" <sip:a;tag=no> ; TAG = 1;x`: "1", "sip:a;tag=2": "2", "<sip:a;tag=no>": "", `<sip:a>;x=";tag=no"`: "",
	} {
		equal(t, "the tag of "+address, tagOf(address), tag)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(awkward))
	f.Add([]byte(answer(must(Parse([]byte(awkward))).(*sip.Request), 200, "b")))
	f.Fuzz(func(t *testing.T, raw []byte) {
		msg, err := parse(raw)
		if req, ok := msg.(*sip.Request); ok && req.Via() != nil {
			stampVia(req.Via(), anyPort)
			out := Marshal(tagged(Response(req, 400, ""), keyOf(Flow{}, req, req.Method).tag()))
			equal(t, "the number of empty lines", bytes.Count(out, blankLine), 1)
			if err == nil && len(out) <= MaxMessage && len(req.Via().Params) <= maxViaParams {
				_, err = Parse(out)
				equal(t, "the error in our own response", err, nil)
			}
		}
	})
}
