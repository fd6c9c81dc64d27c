package client

import (
	"context"
	"fmt"
	"slices"
	"sync"
)

// maxInbox is how many events an Inbox keeps. Past it, the oldest go.
const maxInbox = 1 << 14

// An Inbox keeps events for a goroutine that waits for them. Give its Put as OnEvent. The zero
// Inbox is ready.
type Inbox struct {
	mu      sync.Mutex
	events  []Event       // each from Put until it is taken
	arrived chan struct{} // set by a take that finds nothing; closed and cleared by the next Put
}

// Put adds an event.
func (in *Inbox) Put(e Event) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.events) == maxInbox {
		in.events = in.events[1:]
	}
	in.events = append(in.events, e)
	if in.arrived != nil {
		close(in.arrived)
		in.arrived = nil
	}
}

// Take removes and returns the oldest event of type E that matches, if there is one. A nil match
// takes any.
func Take[E Event](in *Inbox, match func(E) bool) (E, bool) {
	e, arrived := take(in, match)
	return e, arrived == nil
}

// Wait is Take, but waits for such an event until the context ends.
func Wait[E Event](ctx context.Context, in *Inbox, match func(E) bool) (E, error) {
	for {
		e, arrived := take(in, match)
		if arrived == nil {
			return e, nil
		}
		select {
		case <-arrived:
		case <-ctx.Done():
			return e, fmt.Errorf("waiting for %T: %w", e, context.Cause(ctx))
		}
	}
}

// Final matches the final response to a request.
func Final(purpose Purpose) func(Response) bool {
	return func(r Response) bool { return r.Purpose == purpose && r.Status >= 200 }
}

// take returns an event, or else a channel that tells of the next.
func take[E Event](in *Inbox, match func(E) bool) (none E, arrived <-chan struct{}) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for i, event := range in.events {
		if e, ok := event.(E); ok && (match == nil || match(e)) {
			in.events = slices.Delete(in.events, i, i+1)
			return e, nil
		}
	}
	if in.arrived == nil {
		in.arrived = make(chan struct{})
	}
	return none, in.arrived
}
