package cluster

import (
	"net/netip"
	"sync"
)

const (
	// maxWaiting bounds the requests that wait to learn where they belong, and maxPerDialog those of one dialog.
	maxWaiting   = 8192
	maxPerDialog = 16
)

// dialogQueues run work that may block, in order for each dialog.
type dialogQueues struct {
	mu      sync.Mutex
	queues  map[dialogID][]func() // work stays at the head while it runs, and run deletes a queue that is empty
	waiting int                   // the sum of their lengths
}

type dialogID struct {
	from   netip.AddrPort
	callID string
}

func (q *dialogQueues) busy(id dialogID) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.queues[id]) > 0
}

// add reports false if there is no room, or if spawn does.
func (q *dialogQueues) add(id dialogID, spawn func(func()) bool, f func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	queue := q.queues[id]
	if q.waiting >= maxWaiting || len(queue) >= maxPerDialog {
		return false
	}
	if len(queue) == 0 {
		started := spawn(func() { q.run(id) })
		if !started {
			return false
		}
	}
	q.queues[id] = append(queue, f)
	q.waiting++
	return true
}

func (q *dialogQueues) run(id dialogID) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.queues[id]) > 0 {
		f := q.queues[id][0]
		q.mu.Unlock()
		f()
		q.mu.Lock()
		q.queues[id] = q.queues[id][1:]
		q.waiting--
	}
	delete(q.queues, id)
}
