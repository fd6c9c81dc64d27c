package cluster

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/media"
)

// maxFenceQueue bounds the SIP messages that wait at a closed fence.
const maxFenceQueue = 1 << 16

// A sendFence keeps a node silent after a pause, until etcd has confirmed what it owns.
//
// Calls go on while etcd is unreachable, so the lease cannot be the fence. And on waking, queued packets
// and overdue timers run at once, maybe ahead of the heartbeat, so each sender looks at the clock itself.
type sendFence struct {
	start     time.Time
	limit     time.Duration // the longest gap between heartbeats that is no pause
	lastBeat  atomic.Int64  // since start
	pauses    atomic.Uint64
	confirmed atomic.Uint64 // how many of the pauses

	mu    sync.Mutex
	queue []func(stale bool)
	stale bool // a session was lost, and any message that waits may be one of its
}

func newSendFence(limit time.Duration) *sendFence { return &sendFence{start: time.Now(), limit: limit} }

func (f *sendFence) open() bool {
	return time.Since(f.start)-time.Duration(f.lastBeat.Load()) < f.limit && f.confirmed.Load() == f.pauses.Load()
}

func (f *sendFence) heartbeat(ctx context.Context, paused func()) {
	f.lastBeat.Store(int64(time.Since(f.start)))
	for sleep(ctx, f.limit/20) {
		if f.tick() {
			paused()
		}
	}
}

// tick is one heartbeat. It reports a pause.
func (f *sendFence) tick() (paused bool) {
	now := time.Since(f.start)
	if paused = now-time.Duration(f.lastBeat.Load()) >= f.limit; paused {
		f.pauses.Add(1)
	}
	f.lastBeat.Store(int64(now))
	return paused
}

// whenOpen calls send, now or when the fence opens. If it is then told that it is stale, it must send nothing.
func (f *sendFence) whenOpen(send func(stale bool)) {
	if f.open() {
		send(false)
		return
	}
	f.mu.Lock()
	room := len(f.queue) < maxFenceQueue
	if room {
		f.queue = append(f.queue, send)
	}
	f.mu.Unlock()
	if !room {
		send(true)
	}
}

// markStale says that a session has been lost.
func (f *sendFence) markStale() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.stale = f.stale || !f.open()
}

// confirm opens the fence, unless there have been more pauses than when etcd was asked.
func (f *sendFence) confirm(pauses uint64) {
	for f.pauses.Load() == pauses && time.Since(f.start)-time.Duration(f.lastBeat.Load()) < f.limit {
		f.mu.Lock()
		queue, stale := f.queue, f.stale
		if f.queue = nil; len(queue) == 0 {
			f.stale = false
			f.confirmed.Store(pauses)
		}
		f.mu.Unlock()
		if len(queue) == 0 {
			return
		}
		for _, send := range queue {
			send(stale)
		}
	}
}

// Guard changes a relay's configuration, so that the relay sends nothing for a call that this node may
// have lost while it was paused.
func (n *Node) Guard(config *media.Config) {
	inner := config.Network
	if inner == nil {
		inner = udp.ForSpeech(config.DSCP, config.SocketBuffer)
	}
	config.Network = fencedNetwork{inner, n.fence}
}

type fencedNetwork struct {
	inner media.Network
	fence *sendFence
}

func (n fencedNetwork) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (media.Socket, error) {
	socket, err := n.inner.Listen(addr, receive)
	if err != nil {
		return nil, err
	}
	return fencedSocket{socket, n.fence}, nil
}

type fencedSocket struct {
	media.Socket
	fence *sendFence
}

func (s fencedSocket) Send(packet []byte, to ...netip.AddrPort) int {
	if !s.fence.open() {
		return 0
	}
	return s.Socket.Send(packet, to...)
}

func (s fencedSocket) Flush() { udp.Flush(s.Socket) }
