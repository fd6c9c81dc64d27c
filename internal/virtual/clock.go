// Package virtual is the simulator's world: a clock, a datagram network, and SIP transactions on it.
//
// Everything runs on the goroutine that drives the clock, and nothing here is safe on another.
// The same calls and seeds give the same events in the same order.
package virtual

import (
	"cmp"
	"container/heap"
	"math/rand/v2"
	"slices"
	"time"
)

// Clock implements clock.Clock. Time passes only in Step and the Run methods.
// A clock and its descendants share one time and one order of events.
type Clock struct {
	*timeline
	parent  *Clock
	pending int  // the events in the agenda that are its own or its descendants'
	killed  bool // set for good by Kill
}

type timeline struct {
	start   time.Time
	elapsed time.Duration
	events  agenda
	seq     uint64
	shuffle *rand.PCG
	salt    uint64
}

type event struct {
	due   time.Duration
	rank  uint64 // among the events of one instant
	seq   uint64
	index int // in the agenda, or -1
	clock *Clock
	run   func()
}

// NewClock returns a clock that stands at start. Events of one instant run in the order they were set.
func NewClock(start time.Time) *Clock { return &Clock{timeline: &timeline{start: start}} }

// Shuffle makes the events of one instant, set from now on, run in an order drawn from the seed.
// Packets that arrive at one instant keep their order among themselves.
func (c *Clock) Shuffle(seed uint64) {
	c.shuffle = rand.NewPCG(seed, 0)
	c.salt = c.shuffle.Uint64()
}

// Child returns a clock whose timers can be counted and killed apart from the rest.
func (c *Clock) Child() *Clock { return &Clock{timeline: c.timeline, parent: c} }

// Now returns the virtual time.
func (c *Clock) Now() time.Time { return c.start.Add(c.elapsed) }

// Elapsed returns the time since the start.
func (c *Clock) Elapsed() time.Duration { return c.elapsed }

// Pending counts the timers of the clock and its descendants.
func (c *Clock) Pending() int { return c.pending }

// AfterFunc runs f once d has passed. On a killed clock it does nothing.
func (c *Clock) AfterFunc(d time.Duration, f func()) (stop func() bool) {
	var rank uint64
	if c.shuffle != nil {
		rank = c.shuffle.Uint64()
	}
	return c.schedule(d, rank, f).stop
}

// InOrder is AfterFunc for events that Shuffle must not swap with one another: it ranks by the instant.
func (c *Clock) InOrder(d time.Duration, f func()) {
	var rank uint64
	if c.shuffle != nil {
		rank = rand.NewPCG(c.salt, uint64(c.dueAfter(d))).Uint64()
	}
	c.schedule(d, rank, f)
}

// dueAfter saturates, since a peer may ask for more than a century.
func (c *Clock) dueAfter(d time.Duration) time.Duration {
	return c.elapsed + min(max(d, 0), forever-c.elapsed)
}

const forever = time.Duration(1<<63 - 1)

func (c *Clock) schedule(d time.Duration, rank uint64, f func()) *event {
	c.seq++
	e := &event{due: c.dueAfter(d), rank: rank, seq: c.seq, index: -1, clock: c, run: f}
	if !c.dead() {
		heap.Push(&c.events, e)
		c.count(1)
	}
	return e
}

func (e *event) stop() bool {
	if e.index < 0 {
		return false
	}
	heap.Remove(&e.clock.events, e.index)
	e.clock.count(-1)
	e.run = nil
	return true
}

func (c *Clock) count(delta int) {
	for ; c != nil; c = c.parent {
		c.pending += delta
	}
}

func (c *Clock) dead() bool { return c != nil && (c.killed || c.parent.dead()) }

// Kill drops the timers of the clock and its descendants, and all that are set on them later.
func (c *Clock) Kill() {
	c.killed = true
	for _, e := range slices.Clone(c.events) {
		if e.clock.dead() {
			e.stop()
		}
	}
}

// Next returns when the next event is due, or false if there is none.
func (c *Clock) Next() (time.Time, bool) {
	if len(c.events) == 0 {
		return time.Time{}, false
	}
	return c.start.Add(c.events[0].due), true
}

// Step moves to the next event and runs it. It reports false if there is none.
func (c *Clock) Step() bool {
	if len(c.events) == 0 {
		return false
	}
	e := c.events[0]
	run := e.run
	e.stop()
	c.elapsed = e.due
	run()
	return true
}

// Run lets d pass, and runs all that falls due. Run(0) runs what is due now.
func (c *Clock) Run(d time.Duration) {
	end := c.dueAfter(d)
	c.RunUntilIdle(d)
	c.elapsed = end
}

// RunUntil is Run up to a time.
func (c *Clock) RunUntil(t time.Time) { c.Run(t.Sub(c.Now())) }

// RunUntilIdle runs until no event is left, and stops the time at the last. It reports false if
// events remain that are due later than limit from now.
func (c *Clock) RunUntilIdle(limit time.Duration) bool {
	end := c.dueAfter(limit)
	for len(c.events) > 0 && c.events[0].due <= end {
		c.Step()
	}
	return len(c.events) == 0
}

// agenda implements heap.Interface.
type agenda []*event

func (a agenda) Len() int { return len(a) }

func (a agenda) Less(i, j int) bool {
	x, y := a[i], a[j]
	return cmp.Or(cmp.Compare(x.due, y.due), cmp.Compare(x.rank, y.rank), cmp.Compare(x.seq, y.seq)) < 0
}

func (a agenda) Swap(i, j int) {
	a[i], a[j] = a[j], a[i]
	a[i].index, a[j].index = i, j
}

func (a *agenda) Push(x any) {
	e := x.(*event)
	e.index = len(*a)
	*a = append(*a, e)
}

func (a *agenda) Pop() any {
	last := len(*a) - 1
	e := (*a)[last]
	(*a)[last], e.index = nil, -1
	*a = (*a)[:last]
	return e
}
