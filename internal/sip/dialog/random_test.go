package dialog_test

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/header"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/internal/virtual"
)

// An actor does random things with its dialog, and checks the promises of Handler.
type actor struct {
	dialog.Defaults
	t       testing.TB
	d       *dialog.Dialog
	random  *rand.Rand
	ended   int
	cause   dialog.Cause
	awaited int // done functions that have not been called
}

func (a *actor) within(limit time.Duration, f func()) {
	a.d.After(time.Duration(a.random.Int64N(int64(limit/tick)))*tick, f)
}

// tick is coarse, so that many events fall together.
const tick = 250 * time.Millisecond

func (a *actor) act(hangsUp bool) {
	a.within(2*time.Second, func() { a.d.Progress(183, sdp("early")) })
	a.within(4*time.Second, func() { a.d.Accept(sdp("answer")) })
	for range a.random.IntN(4) {
		a.within(8*time.Second, func() {
			if a.d.Change(dialog.Change{
				Update: a.random.IntN(3) == 0,
				Build:  func() (dialog.Content, bool) { return sdp("offer"), true },
				Done:   func(*sip.Response) { a.live(); a.awaited-- },
			}) == nil {
				a.awaited++
			}
		})
	}
	if hangsUp {
		a.awaited++
		limit := []time.Duration{4 * time.Second, 20 * time.Second, 5 * time.Minute}[a.random.IntN(3)]
		a.within(limit, func() { a.d.End(none, func(bool) { a.awaited-- }) })
	}
}

func (a *actor) live()                     { equal(a.t, a.ended, 0) }
func (a *actor) Provisional(*sip.Response) { a.live() }
func (a *actor) Answered(*sip.Response)    { a.live() }
func (a *actor) Confirmed(*sip.Request)    { a.live() }
func (a *actor) Changed()                  { a.live() }
func (a *actor) Ended(e dialog.Ending)     { a.ended, a.cause = a.ended+1, e.Cause }

func (a *actor) Modify(m *dialog.Modification) {
	a.live()
	a.within(time.Second, func() { m.Accept(sdp("answer"), nil) })
}

// play runs three calls between two agents, checks them, and returns a digest of all packets.
func play(t testing.TB, seed uint64, loss float64, causes map[dialog.Cause]int) string {
	clock := virtual.NewClock(epoch)
	clock.Shuffle(seed)
	n := virtual.NewNetwork(clock)
	n.Fault = virtual.RandomFaults(seed, loss, 0.1, time.Duration(seed%3)*400*time.Millisecond)

	digest, finals := sha256.New(), map[string]int{} // by branch, for each INVITE that arrived
	answeredAt := map[string]time.Time{}
	n.Tap = func(p virtual.Packet) {
		digest.Write(p.Data)
		m := must(transport.Parse(p.Data))
		if m.CSeq().MethodName != sip.INVITE {
			return
		}
		branch := m.Via().Params.GetOr("branch", "")
		res, isResponse := m.(*sip.Response)
		switch {
		case !isResponse && p.Fate != virtual.Lost:
			finals[branch] += 0
		case isResponse && !res.IsProvisional():
			// A copy of the INVITE that comes after the transaction has ended can only be refused.
			stale := p.Sent.Sub(answeredAt[branch]) >= 32*time.Second && !res.IsSuccess()
			if earlier := finals[branch]; earlier == 0 {
				finals[branch], answeredAt[branch] = res.StatusCode, p.Sent
			} else if earlier != res.StatusCode && !stale {
				t.Fatalf("seed %d: an INVITE got %d and %d", seed, earlier, res.StatusCode)
			}
		}
	}

	random := rand.New(rand.NewPCG(seed, 2))
	var actors []*actor
	bind := func(d *dialog.Dialog, hangsUp bool) dialog.Handler {
		a := &actor{t: t, d: d, random: random}
		actors = append(actors, a)
		a.act(hangsUp)
		return a
	}
	var agents []*dialog.Agent
	var stacks []*virtual.Stack
	for i, addr := range []netip.AddrPort{agentAddr, peerAddr} {
		host := n.Host(addr.Addr())
		stack := must(host.ListenSIP(addr.Port()))
		agent := must(dialog.New(dialog.Config{
			Network: stack, Clock: host.Clock(), Random: rand.NewChaCha8([32]byte{byte(i)}), SessionExpires: 90 * time.Second,
			OnInvite: func(d *dialog.Dialog, _ *sip.Request) dialog.Handler { return bind(d, random.IntN(2) == 0) },
			OnPanic:  func(p mailbox.Panic) { t.Fatalf("seed %d: %v\n%s", seed, p.Value, p.Stack) },
		}))
		stack.Serve(agent)
		agents, stacks = append(agents, agent), append(stacks, stack)
	}
	for i := range 3 {
		inv := dialog.Request{
			Flow: stacks[i%2].Flow(stacks[1-i%2].Addr()), URI: "sip:bob@127.0.0.2", From: header.Address{URI: "sip:alice@127.0.0.1"}, Content: sdp("offer"),
		}
		if random.IntN(2) == 0 {
			inv.Headers = []sip.Header{header.New("Require", "100rel")}
		}
		must(agents[i%2].Invite(inv, func(d *dialog.Dialog) dialog.Handler { return bind(d, true) }))
	}

	if !clock.RunUntilIdle(time.Hour) {
		t.Fatalf("seed %d: still busy after an hour", seed)
	}
	for i, agent := range agents {
		if agent.Counts() != (dialog.Counts{}) || stacks[i].Transactions() != 0 {
			t.Fatalf("seed %d: left %+v and %d transactions", seed, agent.Counts(), stacks[i].Transactions())
		}
	}
	for _, a := range actors {
		if causes[a.cause]++; a.ended != 1 || a.awaited != 0 {
			t.Fatalf("seed %d: ended %d times, with %d callbacks outstanding", seed, a.ended, a.awaited)
		}
	}
	for branch, status := range finals {
		if status == 0 {
			t.Fatalf("seed %d: INVITE %s got no final response", seed, branch)
		}
	}
	return fmt.Sprintf("%x", digest.Sum(nil))
}

func TestRandomCallsLeaveNothingBehind(t *testing.T) {
	causes := map[dialog.Cause]int{}
	for seed := range uint64(seeds) {
		play(t, seed, []float64{0.05, 0.2, 0.4, 0.7}[seed%4], causes)
	}
	for _, cause := range []dialog.Cause{dialog.Local, dialog.Remote, dialog.Cancelled, dialog.Refused, dialog.NoAck, dialog.Expired, dialog.Gone} {
		if causes[cause] == 0 {
			t.Errorf("no dialog ended as %s: %v", cause, causes)
		}
	}
}

const seeds = 400

func TestWithoutLossNoCallFails(t *testing.T) {
	causes := map[dialog.Cause]int{}
	for seed := range uint64(seeds / 4) {
		play(t, seed, 0, causes)
	}
	// Gone is a request that crossed the peer's BYE.
	equal(t, causes[dialog.NoAck]+causes[dialog.Expired]+causes[dialog.NoAnswer]+causes[dialog.Panicked], 0)
}

func TestOneSeedGivesOneRun(t *testing.T) {
	causes := map[dialog.Cause]int{}
	for seed := range uint64(10) {
		equal(t, play(t, seed, 0.2, causes), play(t, seed, 0.2, causes))
	}
}

func BenchmarkCall(b *testing.B) {
	clock := virtual.NewClock(epoch)
	n := virtual.NewNetwork(clock)
	var agent *dialog.Agent
	for i, addr := range []netip.AddrPort{peerAddr, agentAddr} {
		stack := must(n.Host(addr.Addr()).ListenSIP(addr.Port()))
		agent = must(dialog.New(dialog.Config{
			Network: stack, Clock: clock, Random: rand.NewChaCha8([32]byte{byte(i)}),
			OnInvite: func(d *dialog.Dialog, _ *sip.Request) dialog.Handler {
				d.Accept(sdp("answer"))
				d.End(none, nil)
				return nil
			},
		}))
		stack.Serve(agent)
	}
	inv := dialog.Request{
		Flow: transport.Flow{Protocol: transport.UDP, Remote: peerAddr}, URI: "sip:bob@127.0.0.2", From: header.Address{URI: "sip:alice@127.0.0.1"},
	}
	b.ReportAllocs()
	for b.Loop() {
		must(agent.Invite(inv, func(*dialog.Dialog) dialog.Handler { return nil }))
		clock.RunUntilIdle(time.Hour)
	}
}
