package signalling

import (
	"encoding/json"
	"strings"
	"sync"
	"time"

	"github.com/isfocus/mcptt/calls"
)

// maxUnauthorised bounds each of the two generations of registrations that have no service yet.
const maxUnauthorised = 1 << 14

// unauthorised holds the registrations that came with no token. A PUBLISH that brings one (7.3.3) makes a
// binding of its sender's. They are in memory only, and when the table is full the older half is forgotten.
type unauthorised struct {
	mu         sync.Mutex
	young, old map[string]place
}

func (u *unauthorised) get(slot string, now time.Time) (place, bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	p, ok := u.young[slot]
	if !ok {
		p, ok = u.old[slot]
	}
	if !ok || !p.contact.Registration.After(now) {
		return place{}, false
	}
	return p, true
}

func (u *unauthorised) put(p place) {
	p = p.clone()
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.young == nil || len(u.young) >= maxUnauthorised {
		u.young, u.old = map[string]place{}, u.young
	}
	delete(u.old, p.slot())
	u.young[p.slot()] = p
}

func (u *unauthorised) remove(slot string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.young, slot)
	delete(u.old, slot)
}

// clone shares no memory with the request that p was read from. A short substring would keep a long header alive.
func (p place) clone() place {
	stored, _ := json.Marshal(p.contact) // plain data
	p.identity, p.contact = calls.ID(strings.Clone(string(p.identity))), contact{}
	_ = json.Unmarshal(stored, &p.contact)
	return p
}
