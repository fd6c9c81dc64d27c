// Package virtual is the simulator's world: a clock, a network of datagrams and TCP connections, and SIP transactions on it.
//
// Everything runs on the goroutine that drives the clock, and nothing here is safe on another.
// The same calls and seeds give the same events in the same order.
package virtual

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// Clock implements clock.Clock. Time passes only in Step and the Run methods.
// A clock and its descendants share one time and one order of events.
type Clock struct {
	*timeline
	parent *Clock
	killed bool // set for good by Kill
}

type timeline struct {
	start   time.Time
	elapsed time.Duration
	events  []*event  // in the order of compare, each until it runs or is stopped
	seq     uint64    // the last number given to an event or to a stack's token
	shuffle *rand.PCG // nil until Shuffle, which sets salt too
	salt    uint64
}

type event struct {
	due   time.Duration
	rank  uint64 // among the events of one instant
	seq   uint64
	clock *Clock
	run   func()
}

func compare(a, b *event) int {
	return cmp.Or(cmp.Compare(a.due, b.due), cmp.Compare(a.rank, b.rank), cmp.Compare(a.seq, b.seq))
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
func (c *Clock) Pending() (n int) {
	for _, e := range c.events {
		if e.clock.within(c) {
			n++
		}
	}
	return n
}

func (c *Clock) within(other *Clock) bool { return c != nil && (c == other || c.parent.within(other)) }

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
	e := &event{due: c.dueAfter(d), rank: rank, seq: c.seq, clock: c, run: f}
	if !c.dead() {
		i, _ := slices.BinarySearchFunc(c.events, e, compare)
		c.events = slices.Insert(c.events, i, e)
	}
	return e
}

func (e *event) stop() bool {
	i, pending := slices.BinarySearchFunc(e.clock.events, e, compare)
	if pending {
		e.clock.events = slices.Delete(e.clock.events, i, i+1)
	}
	return pending
}

func (c *Clock) dead() bool { return c != nil && (c.killed || c.parent.dead()) }

// Kill drops the timers of the clock and its descendants, and all that are set on them later.
func (c *Clock) Kill() {
	c.killed = true
	c.events = slices.DeleteFunc(c.events, func(e *event) bool { return e.clock.dead() })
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
	e.stop()
	c.elapsed = e.due
	e.run()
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
