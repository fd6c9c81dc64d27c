package transport

import (
	"time"

	"github.com/emiago/sipgo/sip"
)

// Late is how long work may wait before the server counts as being behind.
const Late = 50 * time.Millisecond

// waited returns how long a datagram was in the socket's buffer, and notes it for lag. With no time of
// arrival, no wait is known.
func (l *listener) waited(arrived time.Time) time.Duration {
	if arrived.IsZero() {
		return 0
	}
	now := time.Now()
	wait := min(now.Sub(arrived), time.Second) // the system's clock may have been set meanwhile
	l.caughtUp.Store(now.Add(wait).UnixNano())
	return wait
}

// lag is the wait of the last datagram. It fades, so that a socket that has gone quiet has none.
func (s *Stack) lag() (longest time.Duration) {
	now := time.Now().UnixNano()
	for _, l := range s.listeners {
		if lag := time.Duration(l.caughtUp.Load() - now); lag <= time.Second {
			longest = max(longest, lag)
		}
	}
	return longest
}

// ignores reports whether a late datagram is dropped unread.
func (s *Stack) ignores(from Flow) (ignored bool) {
	if s.config.Ignore != nil {
		s.guard(func() { ignored = s.config.Ignore(from) })
	}
	return ignored
}

// requestLimit returns how many requests may be in flight for this one still to be taken.
func (s *Stack) requestLimit(from Flow, req *sip.Request) int {
	limit := 2 * s.limits.Requests
	s.mu.Lock()
	busy := s.requests >= s.limits.Requests // early, as other readers may take the last places
	s.mu.Unlock()
	if busy && s.config.Urgent != nil {
		s.guard(func() {
			if s.config.Urgent(from, req) {
				limit *= 2
			}
		})
	}
	return limit
}
