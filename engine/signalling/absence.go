package signalling

import (
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/sip/dialog"
)

const (
	// probePause is the rest between two probes of a device that has missed a request.
	probePause = 30 * time.Second
	// maxProbes ends them after about as long as a registration lasts, which is when it must have refreshed.
	maxProbes = 60
)

// An absence is what is known of a device that cannot be reached. Each node finds that out for itself.
type absence struct {
	missed bool // set for good when a request to it has failed
	closed bool // set for good when only a new flow can end the absence, so that probing is of no use
	// lostLeg is set for good when a leg has ended for want of it.
	lostLeg bool
	// restarted is set for good when its restart is learnt only after its connection has closed.
	restarted bool
	// stopProbe stops the wait for the next probe, if that is running. probes counts them.
	stopProbe func() bool
	probes    int
}

// absences has each device from a failure to reach it until it is heard again or unbound.
type absences struct {
	mu      sync.RWMutex // taken before the locks of the participating function
	byParty map[calls.Party]*absence
	ended   endedConnections // with a lock of its own
}

func (a *absences) has(p calls.Party) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.byParty[p] != nil
}

func (a *absences) hasMissed(p calls.Party) bool {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.byParty[p] != nil && a.byParty[p].missed
}

func (a *absences) count() int {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return len(a.byParty)
}

func (a *absences) noteLostLeg(p calls.Party) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if was := a.byParty[p]; was != nil {
		was.lostLeg = true
	}
}

// end forgets an absence, and returns it. It is zero for a device that was not absent.
func (a *absences) end(p calls.Party) absence {
	a.mu.Lock()
	defer a.mu.Unlock()
	was := a.byParty[p]
	if was == nil {
		return absence{}
	}
	delete(a.byParty, p)
	was.stopProbe()
	return *was
}

func (a *absences) clear() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, was := range a.byParty {
		was.stopProbe()
	}
	clear(a.byParty)
}

// markAbsent notes a failure at a location, unless the device has left that since.
func (d device) markAbsent(at dialog.Location, failure absence) {
	all := &d.server.absences
	all.mu.Lock()
	defer all.mu.Unlock()
	if now, bound := d.location(); !bound || !now.SameWay(at) || d.server.closed.Load() {
		return
	}
	a := all.byParty[d.party]
	if a == nil {
		a = &absence{}
		all.byParty[d.party] = a
		d.probeLater(a)
		d.server.runtime.Log.Debug("a device cannot be reached", "user", d.party.User, "at", at.Flow.Remote)
	}
	a.missed, a.closed = a.missed || failure.missed, a.closed || failure.closed
	a.restarted = a.restarted || failure.restarted
	if a.closed {
		a.stopProbe()
	}
}

// probeLater goes on asking for an absent device. One that was only out of coverage has no other reason to
// speak, and would stay out of its calls. It needs the lock of the absences.
func (d device) probeLater(a *absence) {
	all := &d.server.absences
	a.probes++
	a.stopProbe = d.server.runtime.Clock.AfterFunc(probePause, func() {
		d.probe(func() {
			all.mu.Lock()
			defer all.mu.Unlock()
			if all.byParty[d.party] == a && !a.closed && a.probes < maxProbes {
				d.probeLater(a)
			}
		})
	})
}

// probe sends an OPTIONS. The user agent reports what that shows, and then done, which may be nil, is called.
func (d device) probe(done func()) {
	s := d.server
	if to, found := s.reach(d.party); found {
		s.send(sip.OPTIONS, s.newRequest(to, s.config.Identities.Participating, nil), func(*calls.Refusal) {
			if done != nil {
				done()
			}
		})
	}
}
