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

// maxDetained bounds the SIP messages that wait at a closed gate.
const maxDetained = 1 << 16

// A gate keeps a node silent after a pause, until etcd has confirmed what it owns.
//
// Calls go on while etcd is unreachable, so the lease cannot be the fence. And on waking, queued packets
// and overdue timers run at once, maybe ahead of the heartbeat, so each sender looks at the clock itself.
type gate struct {
	start     time.Time
	limit     time.Duration // the longest gap between heartbeats that is no pause
	lastBeat  atomic.Int64  // since start
	pauses    atomic.Uint64
	confirmed atomic.Uint64 // how many of the pauses

	mu       sync.Mutex
	detained []func(stale bool)
	stale    bool // a session was lost, and any message that waits may be one of its
}

func newGate(limit time.Duration) *gate { return &gate{start: time.Now(), limit: limit} }

func (g *gate) open() bool {
	return time.Since(g.start)-time.Duration(g.lastBeat.Load()) < g.limit && g.confirmed.Load() == g.pauses.Load()
}

func (g *gate) beat(ctx context.Context, paused func()) {
	g.lastBeat.Store(int64(time.Since(g.start)))
	for sleep(ctx, g.limit/20) {
		if g.tick() {
			paused()
		}
	}
}

// tick is one heartbeat. It reports a pause.
func (g *gate) tick() (paused bool) {
	now := time.Since(g.start)
	if paused = now-time.Duration(g.lastBeat.Load()) >= g.limit; paused {
		g.pauses.Add(1)
	}
	g.lastBeat.Store(int64(now))
	return paused
}

// pass calls send, now or when the gate opens. If it is then told that it is stale, it must send nothing.
func (g *gate) pass(send func(stale bool)) {
	if g.open() {
		send(false)
		return
	}
	g.mu.Lock()
	room := len(g.detained) < maxDetained
	if room {
		g.detained = append(g.detained, send)
	}
	g.mu.Unlock()
	if !room {
		send(true)
	}
}

// spoil says that a session has been lost.
func (g *gate) spoil() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.stale = g.stale || !g.open()
}

// confirm opens the gate, unless there have been more pauses than when etcd was asked.
func (g *gate) confirm(pauses uint64) {
	for g.pauses.Load() == pauses && time.Since(g.start)-time.Duration(g.lastBeat.Load()) < g.limit {
		g.mu.Lock()
		detained, stale := g.detained, g.stale
		if g.detained = nil; len(detained) == 0 {
			g.stale = false
			g.confirmed.Store(pauses)
		}
		g.mu.Unlock()
		if len(detained) == 0 {
			return
		}
		for _, send := range detained {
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
	config.Network = gatedNetwork{inner, n.gate}
}

type gatedNetwork struct {
	inner media.Network
	gate  *gate
}

func (g gatedNetwork) Listen(addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (media.Socket, error) {
	socket, err := g.inner.Listen(addr, receive)
	if err != nil {
		return nil, err
	}
	return gatedSocket{socket, g.gate}, nil
}

type gatedSocket struct {
	media.Socket
	gate *gate
}

func (s gatedSocket) Send(packet []byte, to ...netip.AddrPort) int {
	if !s.gate.open() {
		return 0
	}
	return s.Socket.Send(packet, to...)
}

func (s gatedSocket) Flush() { udp.Flush(s.Socket) }
