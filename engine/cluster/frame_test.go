package cluster

import (
	"bytes"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

func request(t testing.TB, method sip.RequestMethod, toTag string) *sip.Request {
	t.Helper()
	msg, err := transport.Parse([]byte(strings.ReplaceAll(string(method)+` sip:mcptt@example.org SIP/2.0
Via: SIP/2.0/UDP 127.0.0.1:5070;branch=z9hG4bK1
From: <sip:alice@example.org>;tag=1
To: <sip:mcptt@example.org>`+toTag+`
Call-ID: call
CSeq: 1 `+string(method)+`
Content-Length: 0

`, "\n", "\r\n")))
	if err != nil {
		t.Fatal(err)
	}
	return msg.(*sip.Request)
}

func TestFrameCarriesABodyLargerThanWeWouldTake(t *testing.T) {
	sent := request(t, sip.NOTIFY, "")
	sent.SetBody(bytes.Repeat([]byte{0xff, 0}, transport.MaxMessage))
	f, err := readFrame(bytes.NewReader(frame{Kind: kindSend}.withRequest(sent).marshal()))
	if err != nil {
		t.Fatal(err)
	}
	got, err := messageIn[*sip.Request](f)
	if err != nil || !bytes.Equal(transport.Marshal(got), transport.Marshal(sent)) {
		t.Errorf("the request changed on the way: %v", err)
	}
	if _, err := messageIn[*sip.Response](f); err == nil {
		t.Error("a request was taken for a response")
	}
}

func TestFrameLimit(t *testing.T) {
	if _, err := readFrame(strings.NewReader("\xff\xff\xff\xff")); err == nil || !strings.Contains(err.Error(), "over the limit") {
		t.Error(err)
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(frame{Kind: kindRequest, ID: 1}.withRequest(request(f, sip.INVITE, "")).marshal())
	f.Add([]byte("\x00\x00\x00\x1a" + `{"Kind":"later","Other":1}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		read, err := readFrame(bytes.NewReader(data))
		if err != nil {
			return
		}
		_, _ = messageIn[*sip.Request](read)
		if again, err := readFrame(bytes.NewReader(read.marshal())); err != nil || !bytes.Equal(again.marshal(), read.marshal()) {
			t.Errorf("%+v came back as %+v: %v", read, again, err)
		}
	})
}
