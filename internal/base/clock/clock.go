// Package clock is the one source of time and of concurrency. Code that starts work only through
// a Clock runs on goroutines in production, and in a fixed order in the simulator.
package clock

import "time"

// Clock tells the time and runs functions later.
type Clock interface {
	Now() time.Time
	// AfterFunc runs f once d has passed, and never on the caller's stack. Stop reports whether
	// it kept f from running.
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

// Real is the system's clock.
type Real struct{}

// Now returns the system's time.
func (Real) Now() time.Time { return time.Now() }

// AfterFunc runs f on a goroutine of its own.
func (Real) AfterFunc(d time.Duration, f func()) func() bool {
	if d <= 0 {
		go func() {
			growStack(0)
			f()
		}()
		return tooLate
	}
	return time.AfterFunc(d, f).Stop
}

// growStack gives a new goroutine the stack that handling a message takes. That is cheap while the
// stack is empty; later, the runtime would copy it at each doubling, and adjust every frame.
//
//go:noinline
func growStack(i int) byte {
	var frame [10 << 10]byte
	return frame[i]
}

func tooLate() bool { return false }

// Tick is the longest that OnTick waits.
const Tick = 100 * time.Millisecond

// OnTick runs f at the system clock's next whole Tick, so that chores share a wake-up.
func OnTick(f func()) {
	now := time.Now()
	time.AfterFunc(now.Truncate(Tick).Add(Tick).Sub(now), f)
}
