package cluster

import (
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// transactionTime is 64*T1 (RFC 3261 17), and a little more so that the edge's own timer comes first.
	transactionTime = 34 * time.Second
	// ringTime is how long an INVITE may go on after a provisional response.
	ringTime = 11 * time.Minute
	// maxOpen bounds the transactions of one kind that we share with one node.
	maxOpen = 1 << 17
)

// A txTable holds transactions by ID, each for a limited time.
type txTable[T any] struct {
	mu      sync.Mutex
	entries map[uint64]*txEntry[T] // each from add until it ends or expires
	closed  bool                   // set for good when the peer is evicted
}

type txEntry[T any] struct {
	value    T
	timer    *time.Timer
	answered bool // set by a 2xx to an INVITE, which stays since the 2xx may be repeated
}

// add reports false if the table is full or closed. Expired is called if no final response comes in time.
func (t *txTable[T]) add(id uint64, value T, expired func()) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed || len(t.entries) >= maxOpen || t.entries[id] != nil {
		return false
	}
	if t.entries == nil {
		t.entries = map[uint64]*txEntry[T]{}
	}
	t.entries[id] = &txEntry[T]{value: value, timer: time.AfterFunc(transactionTime, func() {
		e := t.remove(id)
		if e != nil && !e.answered {
			expired()
		}
	})}
	return true
}

func (t *txTable[T]) get(id uint64) (value T, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[id]; e != nil {
		return e.value, true
	}
	return value, false
}

// responded gives a transaction the time that it has left after a response with this status.
func (t *txTable[T]) responded(id uint64, invite bool, status int) {
	if status >= 300 || status >= 200 && !invite {
		t.remove(id)
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch e := t.entries[id]; {
	case e == nil || e.answered || !invite:
	case status >= 200:
		e.answered = true
		e.timer.Reset(transactionTime)
	default:
		e.timer.Reset(ringTime)
	}
}

// remove returns nil if the transaction has gone already.
func (t *txTable[T]) remove(id uint64) *txEntry[T] {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.entries[id]
	if e != nil {
		e.timer.Stop()
		delete(t.entries, id)
	}
	return e
}

// waiting counts the transactions that have no final response.
func (t *txTable[T]) waiting() (count int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range t.entries {
		if !e.answered {
			count++
		}
	}
	return count
}

// close empties the table for good, and returns the transactions that have no final response, the oldest first.
func (t *txTable[T]) close() (open []T) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range slices.Sorted(maps.Keys(t.entries)) {
		e := t.entries[id]
		e.timer.Stop()
		if !e.answered {
			open = append(open, e.value)
		}
	}
	t.entries = nil
	t.closed = true
	return open
}
