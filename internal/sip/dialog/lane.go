package dialog

import (
	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A lane keeps requests in order. It exists while any of them waits.
//
// A sender has one for the requests that change its binding. Whatever it sends next rests on those, and waits
// there too. Any other request outside a dialog is kept in order only with those of its Call-ID.
type lane struct {
	box     *mailbox.Mailbox
	waiting int // raised by enterLane, and lowered when the request has had its turn
}

type laneID struct {
	flow   transport.Flow
	sender string // the address of record, on a flow that many share
	callID string // empty for a sender's lane
}

func (a *Agent) sendersLane(r *received) laneID {
	switch {
	case !a.trusts(r.flow):
		return laneID{flow: r.flow}
	case r.Method == sip.REGISTER:
		return laneID{flow: r.flow, sender: identity.Canonical(r.to.URI)}
	}
	return laneID{flow: r.flow, sender: identity.Canonical(r.from.URI)}
}

// enterLane queues work. It reports false if the lane is full, or if there is none and none is to be opened.
func (a *Agent) enterLane(id laneID, open bool, work func(*mailbox.Mailbox)) (queued bool) {
	a.mu.Lock()
	l := a.lanes[id]
	if l == nil && open {
		l = &lane{box: mailbox.New(a.cfg.Clock, a.report)}
		a.lanes[id] = l
	}
	queued = l != nil && l.waiting < maxBacklog
	if queued {
		l.waiting++
	}
	a.mu.Unlock()
	if queued {
		l.box.Post(a.whileOpen(func() {
			defer a.leaveLane(id, l)
			work(l.box)
		}))
	}
	return queued
}

func (a *Agent) leaveLane(id laneID, l *lane) {
	a.mu.Lock()
	defer a.mu.Unlock()
	l.waiting--
	if l.waiting == 0 {
		delete(a.lanes, id)
	}
}

// inTurn dispatches a request after those that wait in its sender's lane. It goes at once if that is full, since
// an emergency must not be refused for what others have sent in its sender's name.
func (a *Agent) inTurn(r *received, dispatch func(*received)) {
	queued := a.enterLane(a.sendersLane(r), false, func(*mailbox.Mailbox) { dispatch(r) })
	if !queued {
		dispatch(r)
	}
}

// handOver queues a request outside a dialog for the owner.
func (a *Agent) handOver(r *received) {
	if counted := a.countRequest(); !counted {
		a.retryLater(r)
		return
	}
	release := func() { a.decrement(&a.counts.Requests) }
	serve := func(box *mailbox.Mailbox) { a.serve(box, r, release, a.cfg.OnRequest) }
	// A trusted peer may publish for all of its users under one name, so its PUBLISH opens no sender's lane.
	binds := r.Method == sip.REGISTER || r.Method == sip.PUBLISH && !a.trusts(r.flow)
	queued := false
	if binds || r.Method == sip.PUBLISH {
		queued = a.enterLane(a.sendersLane(r), binds, serve)
	}
	if !binds && !queued {
		queued = a.enterLane(laneID{flow: r.flow, callID: r.callID}, true, serve)
	}
	if !queued {
		release()
		a.retryLater(r)
	}
}

// countRequest takes a place among the requests that await the owner's response.
func (a *Agent) countRequest() (counted bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.counts.Requests >= a.cfg.MaxRequests {
		return false
	}
	a.counts.Requests++
	return true
}
