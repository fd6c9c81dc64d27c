package cluster

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// maxFenceQueue bounds the SIP messages that wait at a closed fence.
const maxFenceQueue = 1 << 16

// A sendFence keeps a node silent after a pause, until etcd has confirmed what it owns.
//
// Calls go on while etcd is unreachable, so the lease cannot be the fence. And on waking, queued packets
// and overdue timers run at once, maybe ahead of the heartbeat, so each sender looks at the clock itself.
type sendFence struct {
	start time.Time
	limit time.Duration // the longest gap between heartbeats that is no pause

	// Each heartbeat counts a pause before it sets lastBeat, so that the fence does not open between the two.
	lastBeat  atomic.Int64 // since start
	pauses    atomic.Uint64
	confirmed atomic.Uint64 // set to pauses by confirm, once the queue is empty

	mu    sync.Mutex
	queue []func(stale bool) // filled while the fence is closed, and emptied by confirm
	stale bool               // set if a session is lost meanwhile, as any message may be its; cleared on opening
}

func newSendFence(limit time.Duration) *sendFence { return &sendFence{start: time.Now(), limit: limit} }

func (f *sendFence) open() bool { return f.beating() && f.confirmed.Load() == f.pauses.Load() }

func (f *sendFence) beating() bool {
	return time.Since(f.start)-time.Duration(f.lastBeat.Load()) < f.limit
}

func (f *sendFence) heartbeat(ctx context.Context, renewNow chan struct{}) {
	f.lastBeat.Store(int64(time.Since(f.start)))
	for sleep(ctx, f.limit/20) {
		paused := f.tick()
		if paused {
			kick(renewNow)
		}
	}
}

// tick is one heartbeat. It reports a pause.
func (f *sendFence) tick() (paused bool) {
	now := time.Since(f.start)
	paused = now-time.Duration(f.lastBeat.Load()) >= f.limit
	if paused {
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
	for f.pauses.Load() == pauses && f.beating() {
		f.mu.Lock()
		queue, stale := f.queue, f.stale
		if len(queue) == 0 {
			f.stale = false
			f.confirmed.Store(pauses)
			f.mu.Unlock()
			return
		}
		f.queue = nil
		f.mu.Unlock()
		for _, send := range queue {
			send(stale)
		}
	}
}
