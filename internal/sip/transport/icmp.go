package transport

import (
	"time"

	"github.com/emiago/sipgo/sip"
)

// maxUnreachable flows of one listener are reported in each T1. A request that is retransmitted brings a new error,
// so a flow that is passed over has another chance.
const maxUnreachable = 1024

// unreachableSet has the flows that were reported in this T1, so that each is reported once.
type unreachableSet struct {
	flows map[Flow]bool // replaced once until has passed
	until time.Time
}

// add reports whether the flow is new, and there was room for it.
func (u *unreachableSet) add(f Flow, now time.Time) bool {
	if now.After(u.until) {
		u.flows, u.until = map[Flow]bool{}, now.Add(sip.T1)
	}
	if u.flows[f] || len(u.flows) == maxUnreachable {
		return false
	}
	u.flows[f] = true
	return true
}

// reportUnreachable tells the handler of an ICMP error. The flow's transactions go on, although RFC 3261 18.4
// would end them: a radio may be back in a moment, and anyone can forge such an error.
func (s *Stack) reportUnreachable(l *listener, f Flow) {
	if added := l.unreachable.add(f, time.Now()); !added {
		return
	}
	s.log.Debug("SIP peer is unreachable", "peer", f.Remote)
	h := *s.handler.Load()
	s.guard(func() { h.Closed(f) })
}
