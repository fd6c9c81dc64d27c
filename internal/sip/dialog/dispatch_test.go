package dialog_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

func TestAgentRespondsItself(t *testing.T) {
	for _, tc := range []struct {
		method, header string
		status         int
		has            string
	}{
		{"OPTIONS", "Max-Forwards: 0", 200, "Supported: timer, 100rel, path"},
		{"INVITE", "Require: path, precondition", 420, "Unsupported: precondition"},
		{"INVITE", "Contact", 400, "Contact: missing"},
		{"INVITE", "Contact: <sip:a@127.0.0.1:x>", 400, "Contact: no valid URI"},
		{"INVITE", "Record-Route: <sip:a", 400, "Record-Route: no closing"},
		{"INVITE", "Session-Expires: soon", 400, "Session-Expires: not a number"},
		{"INVITE", "Max-Forwards: many", 400, "Max-Forwards"},
		{"MESSAGE", "Max-Forwards: 0", 483, ""},
		{"MESSAGE", "Subject: refuse", 500, "Retry-After: 3"},
		{"REFER", "", 405, "MESSAGE, SUBSCRIBE"},
		{"DANCE", "", 501, ""},
		{"BYE", "", 481, ""},
		{"NOTIFY", "", 481, ""},
	} {
		t.Run(tc.method+" "+tc.header, func(t *testing.T) {
			b := newBench(t, func(b *bench) {
				b.cfg.Supported = []string{"path"}
				b.cfg.Admit = func(_ transport.Flow, req *sip.Request) (int, dialog.Content) {
					if header.Has(req, "Subject") {
						return 500, dialog.Content{Headers: []sip.Header{header.New("Retry-After", "3")}}
					}
					return 0, none
				}
			})
			b.send(tc.method, "", tc.header)
			res := b.expect(tc.status)
			if !strings.Contains(res.String(), tc.has) || !strings.Contains(header.Get(res, "To"), ";tag=") {
				t.Fatalf("want a tag and %q in\n%s", tc.has, res)
			}
			equal(t, b.agent.Counts(), dialog.Counts{})
		})
	}
}

func TestMergedRequest(t *testing.T) {
	b := newBench(t)
	b.ring()
	b.write(b.build("INVITE", b.seq, "offer"))
	b.expect(482)
	equal(t, b.agent.Counts().Dialogs, 1)
}

func TestDelayedRetransmissionStartsNoSecondCall(t *testing.T) {
	b := newBench(t)
	invite := b.ring()
	b.ack(b.accept(), "")
	b.silence(33 * time.Second)
	b.write(invite)
	b.expect(482)
}

func TestRequestsInADialogAreChecked(t *testing.T) {
	b := newBench(t)
	b.establish()
	b.seq = 10
	b.send("OPTIONS", "")
	b.expect(200)
	b.write(b.build("BYE", 5, ""))
	b.expect(500)
	b.tag = "another"
	b.send("BYE", "")
	b.expect(481)
	b.heard("")
}

func TestOnlyThePeerCounts(t *testing.T) {
	isOther := func(f transport.Flow) bool { return f.Remote == otherAddr }
	for name, configure := range map[string]func(*bench){
		"stranger": func(*bench) {},
		"trusted":  func(b *bench) { b.cfg.Trusted = isOther },
		"same":     func(b *bench) { b.cfg.SamePeer = func(_, next transport.Flow) bool { return isOther(next) } },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, configure)
			b.establish()
			other := newPeer(t, b.clock, b.net, otherAddr)
			other.remote, other.seq = b.remote, 100
			other.send("INFO", "hello")
			if name == "stranger" {
				other.expect(481)
				b.hangUp() // its CSeq has not counted either
				return
			}
			other.expect(200)
			equal(t, b.leg.saved.Flow.Remote, otherAddr)
			b.end()
			other.serve("BYE")
		})
	}
}

// noted is a server transaction that only notes its last response.
type noted struct{ *sip.Response }

func (n *noted) Respond(res *sip.Response) bool { n.Response = res; return true }
func (*noted) OnCancel(func())                  {}

func TestClosedConnection(t *testing.T) {
	for _, trusted := range []bool{false, true} {
		b := newBench(t, func(b *bench) { b.cfg.Trusted = func(transport.Flow) bool { return trusted } })
		flow := transport.Flow{Protocol: transport.TCP, Local: agentAddr, Remote: peerAddr, Conn: 7}
		tx := &noted{}
		b.agent.Request(flow, b.build("INVITE", 1, "offer"), tx)
		b.clock.Run(0)
		b.do(func(d *dialog.Dialog) {
			d.SetContact(dialog.Contact{User: "session", Params: ";isfocus"})
			d.Accept(none)
		})
		equal(t, header.Get(tx, "Contact"), "<sip:session@127.0.0.1:5060;transport=tcp>;isfocus")

		earlier := flow
		earlier.Conn--
		b.agent.Closed(earlier)
		b.clock.Run(0)
		b.heard("")
		b.agent.Closed(flow)
		b.clock.Run(0)
		if trusted {
			equal(t, b.leg.saved.Flow, transport.Flow{Protocol: transport.TCP, Local: agentAddr, Remote: netip.MustParseAddrPort("127.0.0.2:5070")})
		} else {
			b.heard("ended disconnected")
			equal(t, b.agent.Counts(), dialog.Counts{})
		}
	}
}

func TestLimits(t *testing.T) {
	b := newBench(t, func(b *bench) { b.cfg.MaxDialogs, b.cfg.MaxRequests = 1, 2 })
	b.ring()
	b.send("INVITE", "offer")
	b.ack(b.expect(500), "")
	_, err := b.agent.Invite(b.request(), b.bind)
	equal(t, err, dialog.ErrLimit)

	for _, body := range []string{"one", "two", "three"} {
		b.send("MESSAGE", body)
	}
	equal(t, header.Has(b.expect(500), "Retry-After"), true)
	equal(t, string(b.requests[0].Request.Body())+string(b.requests[1].Request.Body()), "onetwo")
	equal(t, b.requests[0].Respond(202, none), true)
	equal(t, b.requests[0].Respond(200, none), false)
	b.expect(202)
	b.silence(28 * time.Second)
	b.expect(500)
}

func TestSend(t *testing.T) {
	b := newBench(t)
	var status int
	done := func(res *sip.Response) { status = res.StatusCode }
	r := b.request()
	r.CallID, r.CSeq, r.Contact.User, r.Routes = "kept", 9, "alice", []string{"sip:127.0.0.4;lr"}
	equal(t, b.agent.Send(sip.REGISTER, r, done), nil)
	req := b.serve("REGISTER")
	equal(t, header.Get(req, "Call-ID")+" "+header.Get(req, "CSeq")+" "+header.Get(req, "Route"), "kept 9 REGISTER <sip:127.0.0.4;lr>")
	equal(t, status, 200)

	equal(t, b.agent.Send(sip.MESSAGE, r, done), nil)
	b.skip(32 * time.Second)
	equal(t, status, 408)

	r.URI = "sip:bob@127.0.0.2 SIP/2.0\r\nSubject: added"
	if b.agent.Send(sip.MESSAGE, r, done) == nil {
		t.Fatal("a URI with a line break was sent")
	}
	b.agent.Close()
	equal(t, b.agent.Send(sip.MESSAGE, b.request(), done), dialog.ErrClosed)
}
