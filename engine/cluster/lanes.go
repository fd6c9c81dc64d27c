package cluster

import (
	"net/netip"
	"sync"
)

const (
	// maxWaiting bounds the requests that wait to learn where they belong, and maxInLane those of one dialog.
	maxWaiting = 8192
	maxInLane  = 16
)

// lanes run work that may block, in order for each dialog.
type lanes struct {
	mu      sync.Mutex
	queues  map[laneID][]func()
	waiting int
}

type laneID struct {
	from   netip.AddrPort
	callID string
}

func (l *lanes) busy(id laneID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.queues[id]) > 0
}

// add reports false if there is no room, or if spawn does.
func (l *lanes) add(id laneID, spawn func(func()) bool, f func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	queue := l.queues[id]
	if l.waiting >= maxWaiting || len(queue) >= maxInLane || len(queue) == 0 && !spawn(func() { l.run(id) }) {
		return false
	}
	if l.queues == nil {
		l.queues = map[laneID][]func(){}
	}
	l.queues[id] = append(queue, f)
	l.waiting++
	return true
}

func (l *lanes) run(id laneID) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for ; len(l.queues[id]) > 0; l.waiting-- {
		f := l.queues[id][0]
		l.mu.Unlock()
		f()
		l.mu.Lock()
		l.queues[id] = l.queues[id][1:]
	}
	delete(l.queues, id)
}
