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
func (f *sendFence) pause() { f.lastBeat.Store(int64(time.Since(f.start) - f.limit)) }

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
	n, wire := &Node{fence: newSendFence(time.Hour)}, &countingSocket{}
	config := media.Config{Network: wire}
	n.Guard(&config)
	socket, _ := config.Network.Listen(netip.AddrPort{}, nil)
	f := n.fence
	for _, step := range []struct {
		name string
		do   func()
		open bool
	}{
		{"at the start", func() {}, true},
		{"on waking, ahead of the heartbeat", f.pause, false},
		{"after an answer from before the pause", func() { f.confirm(0) }, false},
		{"after the heartbeat", func() { f.tick() }, false},
		{"after that answer again", func() { f.confirm(0) }, false},
		{"once confirmed", func() { f.confirm(1) }, true},
	} {
		before := wire.sent
		step.do()
		if socket.Send(nil, netip.AddrPort{}); (wire.sent > before) != step.open {
			t.Errorf("%s: sent is %v", step.name, !step.open)
		}
	}
}

func TestMessagesWaitAtAClosedFence(t *testing.T) {
	f := newSendFence(time.Hour)
	for _, lost := range []bool{true, false} {
		var sent []int
		f.pause()
		f.tick()
		for i := range 3 {
			f.whenOpen(func(stale bool) {
				if !stale {
					sent = append(sent, i)
				}
			})
		}
		if len(sent) > 0 {
			t.Fatal("a message passed a closed fence")
		}
		want := []int{0, 1, 2}
		if lost {
			f.markStale()
			want = nil
		}
		if f.confirm(f.pauses.Load()); !slices.Equal(sent, want) {
			t.Errorf("lost %v: sent %v, want %v", lost, sent, want)
		}
	}
}

type flushingSocket struct {
	media.Socket
	flushed bool
}

func (s *flushingSocket) Flush() { s.flushed = true }

func TestFencedSocketPassesFlushOn(t *testing.T) {
	inner := &flushingSocket{}
	if udp.Flush(fencedSocket{Socket: inner}); !inner.flushed {
		t.Error("the socket was not flushed")
	}
}

func TestAckHasItsViaAtAClosedFence(t *testing.T) {
	local := netip.MustParseAddrPort("127.0.0.1:0")
	stack, err := transport.Listen(transport.Config{Listeners: []transport.Listener{{Protocol: transport.UDP, Addr: local}}})
	if err != nil {
		t.Fatal(err)
	}
	defer stack.Close()
	n, ack := &Node{fence: newSendFence(time.Hour), stack: stack}, sip.NewRequest(sip.ACK, sip.Uri{})
	n.fence.pause()
	network{n}.Ack(transport.Flow{Protocol: transport.UDP, Remote: local}, ack)
	if ack.Via() == nil {
		t.Error("the ACK has no Via for its repetitions")
	}
}
