//go:build interop

package transport

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/reference"
	"github.com/isfocus/mcptt/internal/sip/header"
)

func TestInteropCapturedMessagesSurvive(t *testing.T) {
	files := must(filepath.Glob(filepath.Join(reference.Path(t, "traffic"), "*", "*.sip")))
	if len(files) == 0 {
		t.Fatal("no captured messages")
	}
	for _, file := range files {
		raw := must(os.ReadFile(file))
		msg, err := Parse(raw)
		if err != nil {
			t.Errorf("%s: %v", file, err)
			continue
		}
		head, body, _ := bytes.Cut(raw, blankLine)
		equal(t, "the body of "+file, string(msg.Body()), string(body))
		out := strings.ReplaceAll(string(Marshal(msg)), ": \r\n", ":\r\n") // an empty value is written after a space
		for line := range strings.SplitSeq(string(head), "\r\n") {
			if !strings.HasPrefix(line, "Content-Length:") && !strings.Contains(out, strings.TrimSpace(line)+"\r\n") {
				t.Errorf("%s lost %q", file, line)
			}
		}
	}
}

// answerer accepts every request.
type answerer struct{}

func (answerer) Closed(Flow) {}
func (answerer) Request(_ Flow, req *sip.Request, tx ServerTx) {
	if tx != nil {
		tx.Respond(tagged(Response(req, sip.StatusOK, ""), "us"))
	}
}

func TestInteropSIPpCalls(t *testing.T) {
	for p, mode := range map[Protocol]string{UDP: "u1", TCP: "t1"} {
		s := must(Listen(Config{Listeners: []Listener{{Protocol: p, Addr: anyPort}}}))
		defer s.Close()
		s.Serve(answerer{})
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		sipp := exec.CommandContext(ctx, reference.Tool(t, "sipp"), "-sn", "uac", "-t", mode, "-m", "200", "-r", "400", "-nostdin",
			"-i", "127.0.61.1", "-bind_local", "-ci", "127.0.61.1", "-mi", "127.0.61.1", s.Listeners()[0].Addr.String())
		sipp.Dir = t.TempDir()
		if out, err := sipp.CombinedOutput(); err != nil {
			t.Fatalf("SIPp over %s: %v\n%s", p, err, out)
		}
		equal(t, "malformed messages", s.Stats().Malformed, 0)
	}
}

func TestInteropFieldsOfCapturedRequests(t *testing.T) {
	read := func(name string) header.Message {
		return must(Parse(reference.Read(t, "traffic/mcop/"+name))).(header.Message)
	}
	invite := read("emergency-03-INVITE.sip")
	equal(t, "the feature tag", header.AcceptsFeature(invite, "+g.3gpp.mcptt"), true)
	equal(t, "the service", header.AcceptsValue(invite, "+g.3gpp.icsi-ref", "urn:urn-7:3gpp-service.ims.icsi.mcptt"), true)
	equal(t, "Resource-Priority", strings.Join(header.ResourcePriority(invite), " "), "mcpttp.15")
	contact := must(header.FirstAddress(read("group-01-REGISTER.sip"), "Contact"))
	equal(t, "Contact", contact.URI+" "+contact.Params.Get("expires"), "sip:alice@127.0.0.2:5071;transport=udp 1700")
	equal(t, "Expires", must(header.Seconds(read("group-07-SUBSCRIBE.sip"), "Expires", 0)), header.MaxSeconds)
}
