package mikey

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"
)

// Window is how far the timestamp of an I_MESSAGE may be from the responder's clock.
const Window = 5 * time.Minute

const (
	maxRemembered = 100_000
	// maxPerInitiator keeps one user from filling the table, and from keeping a core busy.
	maxPerInitiator = 256
	sweepInterval   = 10 * time.Second
)

// ErrReplayed reports an authentic I_MESSAGE that has been read before.
var ErrReplayed = errors.New("the I_MESSAGE is a replay")

type digest = [sha256.Size]byte

// A replayGuard remembers each message until its timestamp has left the window (RFC 3830 5.4).
// When it is full it refuses, because to forget would let a replay in.
type replayGuard struct {
	mu     sync.Mutex
	seen   map[digest]sighting // set by admit, and cleared by the first sweep after the message's window
	counts map[uid]int         // of each initiator's entries in seen
	swept  time.Time           // set by each sweep
	// forgotten is the latest timestamp swept out, and never falls. It counts if the clock is set back.
	forgotten time.Time
}

type sighting struct {
	initiator uid
	stamp     time.Time
}

func (g *replayGuard) admit(initiator uid, message digest, stamp, now time.Time) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.seen == nil {
		g.seen, g.counts = map[digest]sighting{}, map[uid]int{}
	}
	if now.Sub(g.swept).Abs() >= sweepInterval {
		g.sweep(now)
	}
	switch _, seen := g.seen[message]; {
	case seen:
		return ErrReplayed
	case !stamp.After(g.forgotten):
		return errors.New("the I_MESSAGE is too old to tell from a replay, as our clock was set back")
	case g.counts[initiator] >= maxPerInitiator:
		return fmt.Errorf("the initiator has sent %d I_MESSAGEs within %s", maxPerInitiator, Window)
	case len(g.seen) >= maxRemembered:
		return fmt.Errorf("%d I_MESSAGEs have come within %s", maxRemembered, Window)
	}
	g.seen[message] = sighting{initiator, stamp}
	g.counts[initiator]++
	return nil
}

func (g *replayGuard) sweep(now time.Time) {
	g.swept = now
	for message, s := range g.seen {
		if now.Sub(s.stamp) <= Window {
			continue
		}
		delete(g.seen, message)
		g.counts[s.initiator]--
		if s.stamp.After(g.forgotten) {
			g.forgotten = s.stamp
		}
	}
	maps.DeleteFunc(g.counts, func(_ uid, n int) bool { return n == 0 })
}
