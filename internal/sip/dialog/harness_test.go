package dialog_test

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/internal/virtual"
)

var (
	epoch     = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	agentAddr = netip.MustParseAddrPort("127.0.0.1:5060")
	peerAddr  = netip.MustParseAddrPort("127.0.0.2:5060")
	otherAddr = netip.MustParseAddrPort("127.0.0.3:5060")
	none      dialog.Content
)

func sdp(text string) dialog.Content {
	return dialog.Content{Type: "application/sdp", Body: []byte(text)}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

// A bench is one agent, and a peer that sends and expects raw SIP.
type bench struct {
	*peer
	net      *virtual.Network
	cfg      dialog.Config
	stack    *virtual.Stack
	agent    *dialog.Agent
	leg      *leg // the newest
	requests []*dialog.Incoming
	panics   int
}

func newBench(t *testing.T, configure ...func(*bench)) *bench {
	clock := virtual.NewClock(epoch)
	b := &bench{net: virtual.NewNetwork(clock)}
	b.peer = newPeer(t, clock, b.net, peerAddr)
	b.cfg = dialog.Config{
		Random:    rand.NewChaCha8([32]byte{}),
		OnInvite:  func(d *dialog.Dialog, _ *sip.Request) dialog.Handler { return b.bind(d) },
		OnRequest: func(in *dialog.Incoming) { b.requests = append(b.requests, in) },
		Methods:   []sip.RequestMethod{sip.MESSAGE, sip.SUBSCRIBE},
		OnPanic:   func(mailbox.Panic) { b.panics++ },
	}
	for _, f := range configure {
		f(b)
	}
	b.start(agentAddr)
	t.Cleanup(func() {
		if t.Failed() {
			return
		}
		equal(t, clock.RunUntilIdle(2*time.Hour), true)
		equal(t, b.agent.Counts(), dialog.Counts{})
		equal(t, b.stack.Transactions(), 0)
		equal(t, b.panics, 0)
	})
	return b
}

func (b *bench) start(addr netip.AddrPort) {
	host := b.net.Host(addr.Addr())
	b.stack = must(host.ListenSIP(addr.Port()))
	b.cfg.Network, b.cfg.Clock, b.to = b.stack, host.Clock(), addr
	b.agent = must(dialog.New(b.cfg))
	b.stack.Serve(b.agent)
}

func (b *bench) bind(d *dialog.Dialog) dialog.Handler {
	b.leg = &leg{Dialog: d}
	return handler{b.leg}
}

// do runs f in the newest dialog's mailbox.
func (b *bench) do(f func(d *dialog.Dialog)) {
	b.leg.Post(func() { f(b.leg.Dialog) })
	b.clock.Run(0)
}

// heard checks what the handler has been told since the last check.
func (b *bench) heard(want string) {
	b.t.Helper()
	equal(b.t, strings.Join(b.leg.log, ", "), want)
	b.leg.log = nil
}

func (b *bench) request() dialog.Request {
	return dialog.Request{Flow: b.stack.Flow(peerAddr), URI: "sip:bob@127.0.0.2", From: header.Address{URI: "sip:alice@127.0.0.1"}}
}

// dial has the agent call the peer, and returns the INVITE.
func (b *bench) dial() *sip.Request {
	b.t.Helper()
	inv := b.request()
	inv.Content = sdp("offer")
	must(b.agent.Invite(inv, b.bind))
	invite := b.expectRequest("INVITE")
	b.callID, b.remote = header.Get(invite, "Call-ID"), header.Get(invite, "From")
	return invite
}

// ring has the peer call the agent, and returns the INVITE.
func (b *bench) ring(headers ...string) *sip.Request {
	b.t.Helper()
	invite := b.send("INVITE", "offer", headers...)
	b.expect(100)
	return invite
}

func (b *bench) accept() *sip.Response {
	b.t.Helper()
	b.do(func(d *dialog.Dialog) { equal(b.t, d.Accept(sdp("answer")), true) })
	return b.expect(200)
}

// establish sets up a call from the peer, and returns the 200.
func (b *bench) establish(headers ...string) *sip.Response {
	b.t.Helper()
	b.ring(headers...)
	ok := b.accept()
	b.ack(ok, "")
	b.heard("confirmed")
	return ok
}

func (b *bench) hangUp() {
	b.t.Helper()
	b.send("BYE", "")
	b.expect(200)
}

func (b *bench) end() {
	b.do(func(d *dialog.Dialog) {
		l := b.leg
		d.End(dialog.Content{Headers: []sip.Header{header.New("Reason", "SIP;cause=200")}}, func(answered bool) { l.note("done", answered) })
	})
}

// change queues a re-INVITE whose body is whatever *body holds when it is sent.
func (b *bench) change(body *string) {
	b.do(func(d *dialog.Dialog) {
		equal(b.t, d.Change(dialog.Change{
			Build: func() (dialog.Content, bool) { return sdp(*body), true },
			Done: func(res *sip.Response) {
				if res == nil {
					b.leg.note("dropped")
				} else {
					b.leg.note("changed", res.StatusCode)
				}
			},
		}), nil)
	})
}

// A leg notes what its dialog's handler hears.
type leg struct {
	*dialog.Dialog
	log          []string
	modification *dialog.Modification
	bye          *dialog.Incoming
	holdBye      bool
	saved        dialog.State
}

func (l *leg) note(words ...any) { l.log = append(l.log, strings.TrimSpace(fmt.Sprintln(words...))) }

type handler struct{ *leg }

func (h handler) Provisional(res *sip.Response) { h.note(res.StatusCode) }
func (h handler) Answered(*sip.Response)        { h.note("answered") }
func (h handler) Confirmed(ack *sip.Request)    { h.note("confirmed", string(ack.Body())) }
func (h handler) Describe() dialog.Content      { return sdp("same") }
func (h handler) Changed()                      { h.saved, _ = h.State() }
func (h handler) Ended(e dialog.Ending)         { h.note("ended", e.Cause) }

func (h handler) Modify(m *dialog.Modification) {
	h.modification = m
	h.note("modify", m.Request.Method)
}

func (h handler) Info(in *dialog.Incoming) {
	if string(in.Request.Body()) == "panic" {
		panic("in a callback")
	}
	h.note("info", string(in.Request.Body()))
	in.Respond(200, none)
}

func (h handler) Bye(in *dialog.Incoming) {
	if h.bye = in; !h.holdBye {
		in.Respond(200, none)
	}
}

// A peer has no transaction layer: it sends only what the test says.
type peer struct {
	t      *testing.T
	clock  *virtual.Clock
	port   *virtual.Port
	to     netip.AddrPort
	inbox  []sip.Message
	times  []time.Duration // of all arrivals
	callID string
	remote string // To
	tag    string
	seq    uint32
	sent   int
}

func newPeer(t *testing.T, clock *virtual.Clock, n *virtual.Network, addr netip.AddrPort) *peer {
	p := &peer{t: t, clock: clock, to: agentAddr, callID: "call", remote: "<sip:alice@127.0.0.1>", tag: "bob"}
	p.port = must(n.Host(addr.Addr()).Listen(addr.Port(), virtual.SIP, func(_ netip.AddrPort, raw []byte) {
		p.inbox, p.times = append(p.inbox, must(transport.Parse(raw))), append(p.times, clock.Elapsed())
	}))
	return p
}

func (p *peer) write(m sip.Message) {
	equal(p.t, p.port.Send(p.to, transport.Marshal(m)), nil)
	p.clock.Run(0)
}

func fill(m sip.Message, body string, headers []string) {
	if !slices.ContainsFunc(headers, func(h string) bool { return strings.HasPrefix(h, "Contact") }) {
		headers = append(headers, "Contact: <sip:bob@127.0.0.9>")
	}
	if body != "" {
		headers = append(headers, "Content-Type: application/sdp")
		m.SetBody([]byte(body))
	}
	for _, h := range headers {
		if name, value, _ := strings.Cut(h, ": "); value != "" {
			m.AppendHeader(sip.NewHeader(name, value))
		}
	}
}

func (p *peer) build(method string, seq uint32, body string, headers ...string) *sip.Request {
	p.sent++
	req := must(transport.Parse(fmt.Appendf(nil, "%s sip:alice@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.2:5070;branch=z9hG4bK-%d\r\n"+
		"f: <sip:bob@127.0.0.2>; tag=%s\r\nt: %s\r\ni: %s\r\nCSeq: %d %s\r\n\r\n", method, p.sent, p.tag, p.remote, p.callID, seq, method)))
	fill(req, body, headers)
	return req.(*sip.Request)
}

func (p *peer) send(method, body string, headers ...string) *sip.Request {
	p.seq++
	req := p.build(method, p.seq, body, headers...)
	p.write(req)
	return req
}

// ack acknowledges any final response.
func (p *peer) ack(res *sip.Response, body string) {
	ack := p.build("ACK", res.CSeq().SeqNo, body)
	if !res.IsSuccess() {
		ack.ReplaceHeader(res.Via())
	}
	p.write(ack)
}

func (p *peer) cancel(invite *sip.Request) {
	cancel := p.build("CANCEL", invite.CSeq().SeqNo, "")
	cancel.ReplaceHeader(invite.Via())
	p.write(cancel)
}

func (p *peer) reply(req *sip.Request, status int, body string, headers ...string) {
	res := transport.Response(req, status, "")
	if to := header.Get(req, "To"); !strings.Contains(to, "tag=") {
		res.ReplaceHeader(sip.NewHeader("To", to+";tag="+p.tag))
	}
	fill(res, body, headers)
	p.write(res)
}

func (p *peer) take(want string) sip.Message {
	p.t.Helper()
	if p.clock.Run(0); len(p.inbox) == 0 {
		p.t.Fatalf("at %v: got nothing, want %s", p.clock.Elapsed(), want)
	}
	m := p.inbox[0]
	p.inbox = p.inbox[1:]
	if !strings.HasPrefix(m.String(), want+" ") {
		p.t.Fatalf("at %v: want %s, got\n%s", p.clock.Elapsed(), want, m)
	}
	return m
}

func (p *peer) expect(status int) *sip.Response {
	p.t.Helper()
	res := p.take(fmt.Sprint("SIP/2.0 ", status)).(*sip.Response)
	if method := res.CSeq().MethodName; status > 100 && status < 300 && (method == sip.INVITE || method == sip.SUBSCRIBE) {
		p.remote = header.Get(res, "To")
	}
	return res
}

func (p *peer) expectRequest(method string) *sip.Request {
	p.t.Helper()
	return p.take(method).(*sip.Request)
}

// serve expects a request and answers it 200.
func (p *peer) serve(method string, headers ...string) *sip.Request {
	p.t.Helper()
	req := p.expectRequest(method)
	p.reply(req, 200, "", headers...)
	return req
}

// silence lets d pass, and checks that nothing comes before its very end.
func (p *peer) silence(d time.Duration) {
	p.t.Helper()
	if p.clock.Run(max(d-1, 0)); len(p.inbox) > 0 {
		p.t.Fatalf("by %v: want nothing, got\n%s", p.clock.Elapsed(), p.inbox[0])
	}
	p.clock.Run(min(d, 1))
}

// await lets time pass until something comes, and returns how much.
func (p *peer) await() time.Duration {
	start := p.clock.Elapsed()
	for len(p.inbox) == 0 && p.clock.Step() {
		continue
	}
	return p.clock.Elapsed() - start
}

// skip lets d pass, and drops what comes before its very end.
func (p *peer) skip(d time.Duration) {
	p.clock.Run(d - 1)
	p.inbox = nil
	p.clock.Run(1)
}
