// Package mailbox runs functions one at a time, in the order in which they were posted.
package mailbox

import (
	"runtime/debug"
	"sync"
	"time"

	"github.com/isfocus/mcptt/internal/base/clock"
)

// A Panic is what a posted function panicked with, and where.
type Panic struct {
	Value any
	Stack []byte
}

// Mailbox owns no goroutine while it is empty.
type Mailbox struct {
	clock   clock.Clock
	onPanic func(Panic)

	mu      sync.Mutex
	queue   []func() // from Post until drain takes each
	running bool     // set by whoever finds it idle, who must then drain it; cleared only when queue is empty
}

// New returns an empty mailbox. A panic in a posted function goes to onPanic, inside the mailbox,
// and the functions behind it still run.
func New(c clock.Clock, onPanic func(Panic)) *Mailbox {
	return &Mailbox{clock: c, onPanic: onPanic}
}

// Post queues f and returns at once. It is for work that must not be lost, and whose amount the
// owner bounds; what strangers can cause goes through Offer.
func (m *Mailbox) Post(f func()) {
	m.mu.Lock()
	m.queue = append(m.queue, f)
	idle := !m.running
	m.running = true
	m.mu.Unlock()
	if idle {
		m.clock.AfterFunc(0, m.drain)
	}
}

// Offer is Post, unless limit functions are waiting already.
func (m *Mailbox) Offer(limit int, f func()) bool {
	m.mu.Lock()
	full := len(m.queue) >= limit
	m.mu.Unlock()
	if !full {
		m.Post(f)
	}
	return !full
}

// Run is Offer, but an idle mailbox runs f on the caller's goroutine, which saves a wake-up.
// The caller must hold no lock that f could need.
func (m *Mailbox) Run(limit int, f func()) bool { return m.Try(f) || m.Offer(limit, f) }

// Try runs f on the caller's goroutine if the mailbox is idle, and reports whether it was. It does
// not keep f, which therefore needs no allocation and may use what the caller has only borrowed.
func (m *Mailbox) Try(f func()) bool {
	m.mu.Lock()
	if m.running {
		m.mu.Unlock()
		return false
	}
	m.running = true
	m.mu.Unlock()

	m.call(f)

	m.mu.Lock()
	more := len(m.queue) > 0
	m.running = more
	m.mu.Unlock()
	if more {
		m.clock.AfterFunc(0, m.drain)
	}
	return true
}

func (m *Mailbox) drain() {
	for {
		m.mu.Lock()
		if len(m.queue) == 0 {
			m.queue, m.running = nil, false
			m.mu.Unlock()
			return
		}
		f := m.queue[0]
		m.queue[0] = nil
		m.queue = m.queue[1:]
		m.mu.Unlock()
		m.call(f)
	}
}

func (m *Mailbox) call(f func()) {
	defer func() {
		if v := recover(); v != nil {
			m.onPanic(Panic{Value: v, Stack: debug.Stack()})
		}
	}()
	f()
}

// A Timer runs a function in a mailbox. Stopping it there is final, even when the clock has
// already fired and the function is waiting in the queue.
type Timer struct {
	stop    func() bool
	stopped bool // set by Stop, for good; it belongs to the mailbox
}

// After runs f in the mailbox once d has passed.
func (m *Mailbox) After(d time.Duration, f func()) *Timer {
	t := &Timer{}
	t.stop = m.clock.AfterFunc(d, func() {
		m.Post(func() {
			if !t.stopped {
				f()
			}
		})
	})
	return t
}

// Stop must be called in the timer's mailbox. A nil Timer is stopped already.
func (t *Timer) Stop() {
	if t != nil {
		t.stopped = true
		t.stop()
	}
}
