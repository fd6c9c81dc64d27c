package judge

import (
	"cmp"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
)

const (
	// byeWait is how long the second BYE of an ambient call may wait for the answer to the first.
	byeWait            = 2 * time.Second
	defaultT4          = 30 * time.Second
	defaultRingTimeout = time.Minute
)

// checkDeadlines runs at the first event of each instant, when all that earlier ones brought about is known.
func (j *Judge) checkDeadlines() {
	now := j.now()
	if now == j.checked {
		return
	}
	j.checked = now
	j.followDevices()
	for _, l := range j.legs {
		switch {
		case l.ended != never || l.doubtful || l.server.Running() == nil || now <= l.server.started+j.slack:
		case !j.present(l) || l.waits() && !j.answerable(l.invite):
		case l.waits():
			j.checkTNG1(l)
			if now > max(l.invite.at, j.ringsUntil)+2*transactionLife {
				j.violated(OneFinalResponse, "%v still waits, though no invitation does", l)
			}
		case l.up():
			j.checkHolders(l)
			if timer, due := j.callTimer(l); now > due+j.slack && now > l.acknowledged+j.slack {
				j.violated(TimersFire, "%v is not released %v after %s was due", l, now-due, timer)
			}
		case l.answered == never && l.ringing != never && l.client != nil && !l.outstayed: // A proxy sends 100 for a client that has nothing.
			if now > l.ringing+cmp.Or(l.server.Signalling.RingTimeout, defaultRingTimeout)+transactionLife {
				j.violated(ReleaseTold, "%v is left ringing", l)
			}
		}
	}
	for len(j.toPassOn) > 0 && now > j.toPassOn[0].invite.at+j.slack {
		j.checkPassedOn(j.toPassOn[0])
		j.toPassOn = j.toPassOn[1:]
	}
	for _, s := range j.calls {
		j.checkInvited(s)
	}
}

// timed returns a leg's group, if its state is followed and its timers are known.
func (j *Judge) timed(l *leg) *group {
	if g := j.followed(l.server, l.group); g != nil && j.settings(l.group) != nil {
		return g
	}
	return nil
}

// callTimer returns the timer that limits a leg's call, and the latest time at which it can be due.
func (j *Judge) callTimer(l *leg) (timer Kind, due moment) {
	if !j.controlled(l) {
		return "", never
	}
	if l.group == "" {
		limit := l.server.service().PrivateWithFloor
		if l.session.duplex {
			limit = l.server.service().PrivateWithoutFloor
		}
		switch {
		case limit == 0:
			return "", never
		case l.ambient != "":
			return privateTimerExpires, max(l.session.began+limit, l.server.started) + byeWait
		}
		return privateTimerExpires, l.session.began + limit
	}
	g := j.timed(l)
	if g == nil || j.settings(l.group).TNG3 == 0 {
		return "", never
	}
	return tng3Expires, max(l.session.began, g.lastsUntil(calls.Emergency)) + j.settings(l.group).TNG3
}

// checkHeldByEmergency takes a release that comes when TNG3 would, had an emergency not stopped it (6.3.3.5.2).
// It must have no other cause: a message, T4, the set-up, or a transaction that has timed out.
func (j *Judge) checkHeldByEmergency(l *leg) {
	g := j.timed(l)
	if g == nil || !l.up() || !j.controlled(l) {
		return
	}
	d, now := j.settings(l.group), j.now()
	age := now - l.session.began
	if !j.justNow(l.session.began+d.TNG3) || d.TNG3 <= d.TNG1 || now <= l.server.prompted+j.slack || j.mayEndUnseen(l.session) ||
		age >= min(cmp.Or(d.HangTimer, defaultT4), cmp.Or(l.server.Signalling.RingTimeout, transactionLife), transactionLife) {
		return
	}
	if slices.ContainsFunc(g.raises, func(r *raise) bool { return r.level == calls.Emergency && j.surelyHolds(r) }) {
		j.violated(TimersFire, "%v is released by TNG3 in an emergency", l)
	}
}

// setUp returns the invitations that a caller's INVITE brought about, in a group with TNG1.
func (j *Judge) setUp(caller *leg) (invited []*leg, d *calls.GroupDocument) {
	if j.timed(caller) == nil || j.settings(caller.group).TNG1 == 0 {
		return nil, nil
	}
	for _, l := range j.legs {
		if l.server == caller.server && l.group == caller.group && l.invite.direction == outbound && l.caller == caller.user &&
			l.session.began == caller.invite.at && l.invite.at <= l.session.began+j.slack {
			invited = append(invited, l)
		}
	}
	return invited, j.settings(caller.group)
}

// checkTNG1 is 6.3.3.3: on expiry the caller is answered, if the minimum number of other users have accepted.
func (j *Judge) checkTNG1(caller *leg) {
	invited, d := j.setUp(caller)
	if len(invited) == 0 || j.now() <= caller.invite.at+d.TNG1+j.slack {
		return
	}
	accepted := map[calls.ID]bool{}
	for _, l := range invited {
		if l.confirmed < j.now()-j.slack && l.ended == never && l.user != caller.user {
			accepted[l.user] = true
		}
	}
	if len(accepted) >= max(d.MinimumToStart, 1) {
		j.violated(TimersFire, "%v still waits, %v after TNG1 was due", caller, j.now()-caller.invite.at-d.TNG1)
	}
}

// checkAcknowledged takes a caller's 200, which before TNG1 expires needs a word from each required member.
func (j *Judge) checkAcknowledged(caller *leg, m *message) {
	invited, d := j.setUp(caller)
	if len(invited) == 0 || j.now() >= caller.invite.at+d.TNG1 || m.warns("123") {
		return
	}
	if j.published >= caller.invite.at-j.slack {
		return // a required member may have come late, or gone
	}
	mayEvict := func(l *leg) bool {
		urgent := after(calls.Normal, l.invite.asked) != calls.Normal
		return l != caller && l.invite.direction == inbound && (urgent || l.server.Engine.Policy.EvictLowerPriority)
	}
	if slices.ContainsFunc(caller.session.legs, mayEvict) && j.mayBeFull(caller.session, caller.invite.at) {
		return // a joiner may have taken a required member's place
	}
	for _, l := range invited {
		heardFrom := func(other *leg) bool {
			return other.user == l.user && other.group == l.group && other.invite.at >= caller.invite.at &&
				(other.answered != never || other.ended != never || other.invite.direction == inbound)
		}
		required := !slices.ContainsFunc(l.entries, func(m calls.Member) bool { return !m.Required })
		// An invitation that times out, or is withdrawn before it rings, leaves no trace.
		if required && len(l.entries) > 0 && l.ringing != never && !slices.ContainsFunc(j.legs, heardFrom) {
			j.violated(TimersFire, "%v is answered before TNG1 expires, though %s has not answered", caller, l.user)
		}
	}
}
