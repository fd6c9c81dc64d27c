package signalling

import (
	"sync"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

// maxEnded is how many connections may close while a request of an earlier one is still being served.
const maxEnded = 1 << 15

// endedConnections are the newest connections that have closed. A request is served in a mailbox, and may wait for
// the store, so the close that follows it on the wire can overtake it.
type endedConnections struct {
	mu         sync.RWMutex
	young, old map[connectionID]bool // young becomes old when it is full
}

// A connectionID is never used twice.
type connectionID struct {
	node string
	conn uint64
}

// add ignores a flow that can work again: one of UDP, or one that we dial.
func (e *endedConnections) add(f transport.Flow) {
	if f.Conn == 0 {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.young == nil || len(e.young) >= maxEnded {
		e.young, e.old = map[connectionID]bool{}, e.young
	}
	e.young[connectionID{f.Node, f.Conn}] = true
}

func (e *endedConnections) has(f transport.Flow) bool {
	id := connectionID{f.Node, f.Conn}
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.young[id] || e.old[id]
}
