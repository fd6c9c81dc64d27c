package media

import "time"

// timer runs a function under its session's lock. Once stopped it does not, even if the clock has
// already fired.
type timer struct {
	cancel func() bool // from start until it fires or is stopped
	run    uint64      // raised by each stop, so that a firing that already waits for the lock does nothing
}

func (s *session) start(t *timer, d time.Duration, f func(now time.Time)) {
	t.stop()
	run := t.run
	t.cancel = s.clock.AfterFunc(max(d, 0), func() {
		s.mu.Lock()
		defer s.unlock()
		if t.run == run {
			t.cancel = nil
			f(s.clock.Now())
		}
	})
}

func (t *timer) running() bool { return t.cancel != nil }

func (t *timer) stop() {
	if t.cancel != nil {
		t.cancel()
	}
	t.cancel = nil
	t.run++
}
