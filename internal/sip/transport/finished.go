package transport

import (
	"time"

	"github.com/emiago/sipgo/sip"
)

// lifetime is Timers B, D, F, H, J, L and M of RFC 3261 and RFC 6026.
func lifetime() time.Duration { return 64 * sip.T1 }

// finishedQueue holds the transactions that have had their final response, oldest first. All
// live equally long, so one timer serves them, and none keeps a parsed message or a goroutine.
type finishedQueue struct {
	entries []finishedTx
	weight  int         // of all entries, against Limits.Finished
	timer   *time.Timer // set by the first entry, and cleared when expire finds none left
}

type finishedTx struct {
	tx     interface{ forget() }
	until  time.Time
	weight int
}

func (q *finishedQueue) pop() finishedTx {
	first := q.entries[0]
	q.entries[0] = finishedTx{}
	q.entries = q.entries[1:]
	q.weight -= first.weight
	return first
}

func (q *finishedQueue) clear() {
	if q.timer != nil {
		q.timer.Stop()
	}
	*q = finishedQueue{}
}

// remember keeps a finished transaction that holds so many bytes of a message. No transaction's
// lock may be held.
func (s *Stack) remember(tx interface{ forget() }, bytes int) {
	entry := finishedTx{tx: tx, until: time.Now().Add(lifetime()), weight: 1 + bytes/1024}
	s.mu.Lock()
	if s.closing {
		s.mu.Unlock()
		tx.forget()
		return
	}
	q := &s.finished
	q.entries = append(q.entries, entry)
	q.weight += entry.weight
	if q.timer == nil {
		q.timer = time.AfterFunc(lifetime(), s.expire)
	}
	var evicted []finishedTx
	for q.weight > s.limits.Finished {
		evicted = append(evicted, q.pop())
	}
	s.mu.Unlock()
	forgetAll(evicted)
}

func (s *Stack) expire() {
	var due []finishedTx
	s.mu.Lock()
	q := &s.finished
	for now := time.Now(); len(q.entries) > 0 && !q.entries[0].until.After(now); {
		due = append(due, q.pop())
	}
	if len(q.entries) == 0 {
		q.clear()
	} else {
		q.timer.Reset(max(time.Until(q.entries[0].until), sip.T1/8)) // in batches
	}
	s.mu.Unlock()
	forgetAll(due)
}

func forgetAll(entries []finishedTx) {
	for _, e := range entries {
		e.tx.forget()
	}
}
