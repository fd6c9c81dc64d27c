package judge

import (
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
)

// checkRefusal takes a Floor Deny or a place in the queue, as the server that arbitrates sends it.
func (j *Judge) checkRefusal(l *leg, m floor.Message) {
	denied := func(cause floor.Cause) bool {
		return m.Type == floor.FloorDeny && m.Reject != nil && m.Reject.Cause == cause
	}
	switch {
	case denied(floor.DenyReceiveOnly):
		if !j.mayOnlyListen(l) {
			j.violated(MayTalk, "%v is denied the floor as a listener", l)
		}
	case denied(floor.DenyAnotherHasPermission), m.Queue != nil && m.Queue.Position != floor.NotQueued:
		j.checkPreempted(l)
	}
}

// mayOnlyListen reports whether the leg's user may be receive-only, or a listener in a broadcast or an ambient call.
func (j *Judge) mayOnlyListen(l *leg) bool {
	if l.group == "" {
		return l.ambient != ""
	}
	if slices.ContainsFunc(l.entries, func(m calls.Member) bool { return m.ReceiveOnly }) {
		return true
	}
	silences := func(s *session) bool { return s.broadcast && s.starter != l && s.opened >= j.now()-j.slack }
	if j.controlled(l) {
		return silences(l.session)
	}
	return slices.ContainsFunc(j.calls, func(s *session) bool {
		return j.home(s.group) == s.server && j.related(s.group, l.group) && s.mayGoOn() && silences(s)
	})
}

// openBroadcast takes the 200 for an emergency or a peril. That of a listener lets everyone talk.
func (j *Judge) openBroadcast(l *leg, level calls.Priority) {
	if s := l.session; s != nil && s.broadcast && s.starter != nil && l.user != s.starter.user && l.far == nil {
		j.Tally.countIf(s.opened == never, broadcastOpened)
		inVain := level == calls.ImminentPeril && j.group(l.group).lastsUntil(calls.Emergency) >= j.now()
		s.openedInVain = inVain && (s.opened == never || s.openedInVain)
		s.opened = min(s.opened, j.now())
	}
}

// loseOpenings notes that a crash in its last moments may lose the end of a broadcast, if that came with no change
// of the group's state. Only such a change is stored before its 200.
func (j *Judge) loseOpenings(crashed *server) {
	for _, s := range j.calls {
		if s.server == crashed && s.opened >= j.now()-j.slack && s.openedInVain {
			s.opened = never
		}
	}
}

// inEmergency reports whether the leg's user surely has raised an emergency that holds.
func (j *Judge) inEmergency(l *leg) bool {
	g := j.followed(l.server, l.group)
	return g != nil && slices.ContainsFunc(g.raises, func(r *raise) bool {
		return r.level == calls.Emergency && r.user == l.user && j.surelyHolds(r)
	})
}

// checkPreempted takes a request that has to wait. If it is an emergency's, a talker must be giving way, or
// else someone in an emergency must have asked too.
func (j *Judge) checkPreempted(l *leg) {
	if !j.inEmergency(l) || l.session.far {
		return
	}
	var talker *leg
	for _, other := range l.session.legs {
		if other == l || other.ended < j.now()-j.slack {
			continue
		}
		rival := (other.asks || j.justNow(other.withdrew)) && slices.ContainsFunc(j.group(l.group).raises, func(r *raise) bool {
			return r.level == calls.Emergency && r.user == other.user && r.until >= j.now()-j.slack
		})
		if rival || other.permitted && !other.holds || other.asks && !j.toldAtOnce(other) {
			return
		}
		if other.holds {
			talker = other
		}
	}
	if talker != nil {
		j.violated(EmergencyPreempts, "%v is in an emergency, and has to wait for %s", l, talker.user)
	}
}

// toldAtOnce reports whether a leg's floor messages leave as they are made. They are kept back until the ACK, and
// until an address behind a NAT is learnt. A leg in doubt may be two dialogs with one Call-ID, and the ACK the other's.
func (j *Judge) toldAtOnce(l *leg) bool {
	learnt := l.learnt != 0 && l.learnt < j.now() && (l.reoffered == 0 || l.reoffered+relearning+j.slack < j.now())
	return !l.doubtful && l.confirmed < j.now() && (!l.nat || learnt)
}
