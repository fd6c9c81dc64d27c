package cluster

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/sip/transport"
	"github.com/isfocus/mcptt/media"
)

// pause makes it seem that the process has just woken.
func (g *gate) pause() { g.lastBeat.Store(int64(time.Since(g.start) - g.limit)) }

type countingSocket struct {
	media.Socket
	sent int
}

func (s *countingSocket) Listen(netip.AddrPort, func([]byte, netip.AddrPort)) (media.Socket, error) {
	return s, nil
}

func (s *countingSocket) Send(_ []byte, to ...netip.AddrPort) int {
	s.sent += len(to)
	return len(to)
}

func TestMediaIsSilentFromAPauseUntilItIsConfirmed(t *testing.T) {
	n, wire := &Node{gate: newGate(time.Hour)}, &countingSocket{}
	config := media.Config{Network: wire}
	n.Guard(&config)
	socket, _ := config.Network.Listen(netip.AddrPort{}, nil)
	g := n.gate
	for _, step := range []struct {
		name string
		do   func()
		open bool
	}{
		{"at the start", func() {}, true},
		{"on waking, ahead of the heartbeat", g.pause, false},
		{"after an answer from before the pause", func() { g.confirm(0) }, false},
		{"after the heartbeat", func() { g.tick() }, false},
		{"after that answer again", func() { g.confirm(0) }, false},
		{"once confirmed", func() { g.confirm(1) }, true},
	} {
		before := wire.sent
		step.do()
		if socket.Send(nil, netip.AddrPort{}); (wire.sent > before) != step.open {
			t.Errorf("%s: sent is %v", step.name, !step.open)
		}
	}
}

func TestDetainedMessages(t *testing.T) {
	g := newGate(time.Hour)
	for _, lost := range []bool{true, false} {
		var sent []int
		g.pause()
		g.tick()
		for i := range 3 {
			g.pass(func(stale bool) {
				if !stale {
					sent = append(sent, i)
				}
			})
		}
		if len(sent) > 0 {
			t.Fatal("a message passed a closed gate")
		}
		want := []int{0, 1, 2}
		if lost {
			g.spoil()
			want = nil
		}
		if g.confirm(g.pauses.Load()); !slices.Equal(sent, want) {
			t.Errorf("lost %v: sent %v, want %v", lost, sent, want)
		}
	}
}

type flushingSocket struct {
	media.Socket
	flushed bool
}

func (s *flushingSocket) Flush() { s.flushed = true }

func TestGatedSocketPassesFlushOn(t *testing.T) {
	inner := &flushingSocket{}
	if udp.Flush(gatedSocket{Socket: inner}); !inner.flushed {
		t.Error("the socket was not flushed")
	}
}

func TestDetainedAckHasItsVia(t *testing.T) {
	local := netip.MustParseAddrPort("127.0.0.1:0")
	stack, err := transport.Listen(transport.Config{Listeners: []transport.Listener{{Protocol: transport.UDP, Addr: local}}})
	if err != nil {
		t.Fatal(err)
	}
	defer stack.Close()
	n, ack := &Node{gate: newGate(time.Hour), stack: stack}, sip.NewRequest(sip.ACK, sip.Uri{})
	n.gate.pause()
	network{n}.Ack(transport.Flow{Protocol: transport.UDP, Remote: local}, ack)
	if ack.Via() == nil {
		t.Error("the ACK has no Via for its repetitions")
	}
}
