package virtual

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

var hostA, hostB = netip.MustParseAddr("127.0.0.1"), netip.MustParseAddr("127.0.0.2")

func check(t *testing.T, got any, want string) {
	t.Helper()
	if s := fmt.Sprint(got); s != want {
		t.Fatalf("got  %s\nwant %s", s, want)
	}
}

func TestClock(t *testing.T) {
	c := NewClock(time.Time{})
	node := c.Child()
	var ran []string
	set := func(c *Clock, d time.Duration, name string) func() bool {
		return c.AfterFunc(d, func() { ran = append(ran, fmt.Sprint(name, c.Elapsed())) })
	}
	set(c, 2*time.Second, "c")
	first := set(node, time.Second, "a")
	set(c, time.Second, "b")
	set(node.Child(), 3*time.Second, "killed")
	stop := set(c, 0, "stopped")
	check(t, []any{stop(), stop(), c.Pending(), node.Pending()}, "[true false 4 2]")
	c.RunUntil(time.Time{}.Add(time.Second))
	node.Kill()
	set(node, 0, "dead")
	check(t, []any{first(), c.RunUntilIdle(0), c.RunUntilIdle(forever), c.Pending(), c.Elapsed()}, "[false false true 0 2s]")
	check(t, ran, "[a1s b1s c2s]")
}

func TestShuffleSwapsTimersButNotPackets(t *testing.T) {
	run := func(seed uint64) (timers, packets []byte) {
		c := NewClock(time.Time{})
		c.Shuffle(seed)
		port, _ := NewNetwork(c).Host(hostA).Listen(0, RTP, func(_ netip.AddrPort, data []byte) { packets = append(packets, data...) })
		for i := range byte(20) {
			c.AfterFunc(0, func() { timers = append(timers, i) })
			check(t, port.Send(port.Addr(), []byte{i}), "<nil>")
		}
		c.Run(0)
		return timers, packets
	}
	one, packets := run(1)
	again, _ := run(1)
	other, _ := run(2)
	check(t, []any{slices.Equal(one, again), slices.Equal(one, other), len(packets), slices.IsSorted(packets)}, "[true false 20 true]")
}

func TestFates(t *testing.T) {
	c := NewClock(time.Time{})
	n := NewNetwork(c)
	n.Latency = time.Millisecond
	n.Fault = func(p Packet) Fault {
		return map[string]Fault{"lose": {Lose: true}, "slow": {Delay: time.Second}, "twice": {Copies: []time.Duration{time.Millisecond}}}[string(p.Data)]
	}
	var seen, got []string
	n.Tap = func(p Packet) { seen = append(seen, fmt.Sprintf("%s %s %v,", p.Data, p.Fate, p.Time.Sub(p.Sent))) }
	a, b := n.Host(hostA), n.Host(hostB)
	from, _ := a.Listen(0, Floor, nil)
	to, _ := b.Listen(9, Floor, func(_ netip.AddrPort, data []byte) { got = append(got, string(data)) })
	send := func(texts ...string) {
		for _, text := range texts {
			check(t, from.Send(to.Addr(), []byte(text)), "<nil>")
		}
		c.RunUntilIdle(time.Minute)
	}
	send("lose", "slow", "twice")
	_, err := b.Listen(9, Floor, nil)
	check(t, []any{errors.Is(err, ErrInUse), a.OpenPorts() + b.OpenPorts(), got}, "[true 2 [twice twice slow]]")
	b.CutOff(true)
	send("in")
	check(t, to.Send(from.Addr(), []byte("out")), "<nil>")
	b.Crash()
	send("gone")
	check(t, seen, "[lose lost 0s, twice delivered 1ms, twice duplicated 2ms, slow delivered 1.001s, in cut off 1ms, out cut off 0s, gone no listener 1ms,]")
	check(t, from.Send(to.Addr(), make([]byte, MaxDatagram+1)), ErrTooLarge.Error())
	from.Close()
	check(t, []any{errors.Is(to.Send(from.Addr(), nil), ErrClosed), a.OpenPorts() + b.OpenPorts(), n.Host(hostB) != b}, "[true 0 true]")
}

// A pair is two stacks. It notes what is sent and when, and loses what starts with lose.
type pair struct {
	tcp  bool
	from transport.Flow // of the last request
	*Clock
	client, server *Stack
	lose           string
	wire           []string
	requests       []*sip.Request
	tx             transport.ServerTx
	statuses       []int
}

func (p *pair) Closed(f transport.Flow) {
	p.wire = append(p.wire, fmt.Sprint(f.Protocol, f.Conn, "-closed@", p.Elapsed().Seconds()))
}

func (p *pair) Request(from transport.Flow, req *sip.Request, tx transport.ServerTx) {
	p.requests, p.tx, p.from = append(p.requests, req), tx, from
}

func newPair(t *testing.T, lose string) *pair {
	p := &pair{Clock: NewClock(time.Time{}), lose: lose}
	n := NewNetwork(p.Clock)
	n.Fault = func(packet Packet) Fault {
		name, _, _ := strings.Cut(strings.TrimPrefix(string(packet.Data), "SIP/2.0 "), " ")
		p.wire = append(p.wire, fmt.Sprint(name, "@", p.Elapsed().Seconds()))
		return Fault{Lose: name == p.lose}
	}
	p.client, _ = n.Host(hostA).ListenSIP(0)
	p.server, _ = n.Host(hostB).ListenSIP(5060)
	p.client.Serve(p)
	p.server.Serve(p)
	t.Cleanup(func() { check(t, p.client.Transactions()+p.server.Transactions(), "0") })
	return p
}

func (p *pair) send(method sip.RequestMethod) transport.ClientTx {
	req := sip.NewRequest(method, sip.Uri{Host: "127.0.0.2"})
	for _, name := range []string{"From", "To", "Call-ID"} {
		req.AppendHeader(sip.NewHeader(name, "sip:"+name))
	}
	req.AppendHeader(&sip.CSeqHeader{SeqNo: 1, MethodName: method})
	defer p.Run(0)
	to := p.client.Flow(p.server.Addr())
	if p.tcp {
		to.Protocol = transport.TCP
	}
	return p.client.Request(to, req, func(res *sip.Response) { p.statuses = append(p.statuses, res.StatusCode) })
}

func (p *pair) respond(status int) bool {
	return p.tx.Respond(transport.Response(p.requests[0], status, ""))
}

func TestTransactions(t *testing.T) {
	for name, tc := range map[string]struct {
		lose string
		act  func(*testing.T, *pair)
		want string // the wire, the client's responses, the handler's requests, and when all is over
	}{
		"A and B": {"INVITE", func(_ *testing.T, p *pair) { p.send(sip.INVITE).Cancel() },
			"[INVITE@0 INVITE@0.5 INVITE@1.5 INVITE@3.5 INVITE@7.5 INVITE@15.5 INVITE@31.5] [408] 0 32s"},
		"E and F": {"BYE", func(_ *testing.T, p *pair) { p.send(sip.BYE) },
			"[BYE@0 BYE@0.5 BYE@1.5 BYE@3.5 BYE@7.5 BYE@11.5 BYE@15.5 BYE@19.5 BYE@23.5 BYE@27.5 BYE@31.5] [408] 0 32s"},
		"J and K": {"200", func(_ *testing.T, p *pair) { p.send(sip.BYE); p.respond(200); p.lose = "" },
			"[BYE@0 200@0 BYE@0.5 200@0.5] [200] 1 32s"},
		"D, G and I": {"ACK", func(_ *testing.T, p *pair) { p.send(sip.INVITE); p.respond(486); p.Run(time.Second); p.lose = "" },
			"[INVITE@0 486@0 ACK@0 486@0.5 ACK@0.5 486@1.5 ACK@1.5] [486] 1 32s"},
		"L and M": {"", func(t *testing.T, p *pair) {
			p.send(sip.INVITE)
			check(t, []bool{p.respond(200), p.respond(200), p.respond(486)}, "[true true false]")
		}, "[INVITE@0 200@0 200@0] [200 200] 1 32s"},
		"CANCEL": {"", func(t *testing.T, p *pair) {
			p.send(sip.INVITE).Cancel()
			p.Run(time.Second)
			calls := 0
			p.tx.OnCancel(func() { calls++ })
			p.tx.OnCancel(func() { calls++ })
			check(t, []any{calls, p.respond(200)}, "[1 false]")
		}, "[INVITE@0 100@0.2 CANCEL@0.2 200@0.2 487@0.2 ACK@0.2] [100 487] 1 32.2s"},
		"H, and an unanswered CANCEL": {"487", func(_ *testing.T, p *pair) { p.send(sip.INVITE).Cancel() },
			"[INVITE@0 100@0.2 CANCEL@0.2 200@0.2 487@0.2 487@0.7 487@1.7 487@3.7 487@7.7 487@11.7 487@15.7 487@19.7 487@23.7 487@27.7 487@31.7] [100 487] 1 32.2s"},
		"closed port": {"", func(_ *testing.T, p *pair) { p.client.port.Close(); p.send(sip.BYE) }, "[] [503] 0 0s"},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPair(t, tc.lose)
			tc.act(t, p)
			p.RunUntilIdle(time.Hour)
			check(t, fmt.Sprintf("%v %v %d %v", p.wire, p.statuses, len(p.requests), p.Elapsed()), tc.want)
		})
	}
}
