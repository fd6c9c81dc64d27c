package signalling

import (
	"net/netip"
	"testing"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/internal/wiring"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A processor is a clock on which queued work begins only when the test says so.
type processor struct {
	backlog
	now    time.Time
	queued []func()
}

func newProcessor() *processor { return &processor{now: time.Unix(1e9, 0)} }

func (p *processor) Now() time.Time { return p.now }

func (p *processor) AfterFunc(_ time.Duration, f func()) func() bool {
	p.queued = append(p.queued, f)
	return nil
}

func (p *processor) runAfter(d time.Duration) {
	p.now = p.now.Add(d)
	for _, f := range p.queued {
		f()
	}
	p.queued = nil
}

// offer makes n requests at once, and returns how many were admitted.
func (p *processor) offer(n, cost int, load transport.Stats) (admitted int) {
	for range n {
		if p.admit(p, cost, load) {
			admitted++
		}
	}
	return admitted
}

func TestWhatIsAdmittedAtOnce(t *testing.T) {
	for name, c := range map[string]struct {
		offered, cost int
		load          transport.Stats
		want          int
	}{
		"a burst of REGISTERs":               {offered: 900, cost: 1, load: transport.Stats{Lag: time.Second}, want: 900},
		"the calls of a stall":               {offered: 100, cost: callCost, load: transport.Stats{Lag: time.Second}, want: 100},
		"calls beside one of 1,000 members":  {offered: 100, cost: callCost, load: transport.Stats{Lag: time.Second, Outgoing: 1000}, want: 100},
		"calls while many phones ring":       {offered: 10, cost: callCost, load: transport.Stats{Outgoing: 20_000}, want: 10},
		"a flood before any delay shows":     {offered: 5000, cost: callCost, want: 144},
		"a flood that waited in the socket":  {offered: 5000, cost: callCost, load: transport.Stats{Lag: time.Second}, want: 128},
		"calls behind several of 1,000 each": {offered: 10, cost: callCost, load: transport.Stats{Lag: time.Second, Outgoing: 5000}, want: 0},
	} {
		if got := newProcessor().offer(c.offered, c.cost, c.load); got != c.want {
			t.Errorf("%s: %d admitted, want %d", name, got, c.want)
		}
	}
}

// The processor does a call in each step, and is offered a multiple of that.
func TestTheQueueStaysShortAndTheProcessorBusy(t *testing.T) {
	for _, step := range []time.Duration{time.Millisecond, 10 * time.Millisecond} {
		for _, times := range []int{1, 3, 30} {
			const steps = 20_000
			p, done, longest := newProcessor(), 0, 0
			for i := range steps {
				for range times {
					if p.admit(p, callCost, transport.Stats{}) {
						p.queued = append(p.queued, func() { done++ })
					}
				}
				if i > steps/10 {
					longest = max(longest, len(p.queued))
				}
				p.now = p.now.Add(step)
				for before := done; done == before && len(p.queued) > 0; p.queued = p.queued[1:] {
					p.queued[0]()
				}
			}
			if longest > 64 || done < steps/2 || times == 1 && done != steps {
				t.Errorf("%d times a call each %v: %d calls in %d steps, and a queue of %d", times, step, done, steps, longest)
			}
		}
	}
}

func TestALateProbeRefusesUntilTheServerCatchesUp(t *testing.T) {
	p := newProcessor()
	p.offer(5000, callCost, transport.Stats{})
	p.runAfter(300 * time.Millisecond)
	if got := p.offer(1, 1, transport.Stats{}); got != 0 {
		t.Error("a request was admitted while the server was behind, with no grace left")
	}
	p.runAfter(graceTime)
	if got := p.offer(5000, callCost, transport.Stats{}); got != 144 {
		t.Errorf("%d calls admitted after a rest, want 144 as at first", got)
	}
}

func TestALateReaderIgnoresOnlyAFloodOfStrangers(t *testing.T) {
	flow := func(n byte) transport.Flow {
		return transport.Flow{Protocol: transport.UDP, Remote: netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, n}), 5060)}
	}
	c := newProcessor()
	s := &Server{users: participating.New(participating.Config{Clock: c, MaxClients: 1}).Function, runtime: wiring.Runtime{Clock: c}}
	s.config.TrustedPeers = []netip.Prefix{netip.PrefixFrom(flow(1).Remote.Addr(), 32)}
	alice := calls.Party{User: "sip:alice@example.org", Device: "radio"}
	s.users.Bind(participating.Binding{Party: alice, Flow: flowKey(flow(2))}, 0, func(error) {})
	read := 0
	for n := range 5000 {
		if !s.ignore(flow(byte(3 + n%200))) {
			read++
		}
	}
	if want := lateStrangerRate * burstSeconds; read != want {
		t.Errorf("%d datagrams of strangers were read, want %d", read, want)
	}
	if s.ignore(flow(1)) || s.ignore(flow(2)) {
		t.Error("a trusted peer or a bound client is ignored")
	}
}
