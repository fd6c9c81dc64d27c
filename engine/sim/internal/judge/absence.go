package judge

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine"
)

const (
	// grace is how long the legs of a device that is away must wait for it.
	grace = 30 * time.Second
	// invitationWait is how long an invitation keeps a place for a device that is away.
	invitationWait = 2 * time.Second
	// noticing is how long a server may take to end the legs of a device that has vanished.
	noticing = 2 * time.Minute
	// catchingUp is how long after its return a device's absence is still the likely cause of a release.
	catchingUp = 5 * time.Second
)

// A presence says when a device's server last had no way to it, by the world's account.
type presence struct {
	// away is when its last absence began, and back when that ended. Back is never while it lasts, and both are
	// -never before the first.
	away, back moment
}

func (p presence) absent() bool { return p.back == never }

// mayBeAbsent reports whether the server may have lacked a way to the device at some time, or later. It may keep the
// last life of a rebooted client as a device of its own.
func (d *device) mayBeAbsent(since moment) bool { return d.back >= since || d.rebooted }

func (j *Judge) mayHaveAbsentee(s *server, user calls.ID, since moment) bool {
	return slices.ContainsFunc(j.devices, func(d *device) bool { return d.server == s && d.user == user && d.mayBeAbsent(since) })
}

// followDevices notes who has gone and who has come back. It runs at each SIP message, and after each line.
func (j *Judge) followDevices() {
	for _, d := range j.devices {
		if d.actor == nil {
			continue
		}
		reachable, at := d.actor.Reachable()
		since := j.now() - min(j.world.Clock.Now().Sub(at), j.now()) // At is zero for one that has never been reachable.
		if reachable && d.closed {                                   // It has had a 200 that was sent before its connection closed.
			reachable, since = false, j.now()
		}
		switch {
		case !reachable && !d.absent():
			d.away, d.back = since, never
		case reachable && d.absent():
			d.back = max(since, d.away, d.reopened)
			j.tallyReturn(d)
		case reachable && since > d.back && d.back != -never: // it has gone and come between two looks
			d.away, d.back = since, since
		}
	}
	for _, l := range j.legs {
		d, a := l.device, l.device.actor
		if a == nil || l.ended != never {
			continue
		}
		l.interrupted = l.interrupted || d.away >= l.invite.at
		l.outstayed = l.outstayed || d.back >= l.invite.at && min(d.back, j.now())-max(d.away, l.invite.at) >= grace-j.slack
		if l.client != nil && (a.Vanished || a.Client != l.client) {
			l.gone = min(l.gone, j.now())
		}
	}
}

// connectionClosed notes the requests whose responses have lost their way.
func (j *Judge) connectionClosed(local, remote netip.AddrPort) {
	s := j.servers[local.Addr()]
	if s == nil {
		return
	}
	j.Tally[connectionClosed]++
	for _, d := range j.devices {
		if !d.closed && d.server == s && d.flow == remote && d.actor.Proxy == nil {
			d.closed, d.closedAt = true, j.now()
		}
	}
	s.eachRequest(func(r *request) {
		if r.peer == remote && r.ended == never && r.cut == never {
			r.cut = j.now()
			if r.ends && r.direction == inbound && !r.own && r.actor != nil && r.actor.Peer == nil {
				r.leg.doubtful = true // Only the response could have shown whether a BYE from an old flow counted.
			}
		}
	})
}

// answerable reports whether a server has had a way to send a request's response: its connection has stayed, or its
// device, which a provisional response has told to wait, has come back on another within the grace.
func (j *Judge) answerable(r *request) bool {
	if r.cut == never {
		return true
	}
	if r.leg == nil || !r.own || !r.proceeding || !r.actor.TCP || r.actor.Proxy != nil {
		return false
	}
	d := r.leg.device
	hungUp := slices.ContainsFunc(r.leg.requests, func(r *request) bool { return r.direction == inbound && r.method == "BYE" })
	inTime := d.away <= r.cut && r.cut <= d.back && d.back < d.away+grace-j.slack
	if r.leg.released && !r.initial() { // The BYE has ended the dialog, and the re-INVITE with it.
		return false
	}
	return inTime && !hungUp && !r.leg.abandoned && r.leg.client == r.actor.Client && j.present(r.leg)
}

// present reports whether the server has a way to the leg's client, and has had time to use it.
// Without one, it may end the leg and send nothing.
func (j *Judge) present(l *leg) bool {
	return l.gone == never && !l.unaccounted && l.device.back < j.now()-j.slack
}

func (j *Judge) surelyUp(l *leg) bool { return l.up() && j.present(l) }

// mayHaveWaited reports whether a request of the server's may have been kept for a device's return, and so be out of date.
func (j *Judge) mayHaveWaited(s *server, r *request) bool {
	return r.actor != nil && j.deviceOf(s, r, "").back >= j.now()-j.slack
}

// overdue reports whether the leg's client vanished so long ago that its server must know.
func (j *Judge) overdue(l *leg) bool { return j.now() > max(l.gone, l.server.started)+noticing }

// dialogDenied takes a 481. A stranger's BYE has no effect, and the leg's own device must get none.
func (j *Judge) dialogDenied(r *request) {
	l := r.leg
	unanswered := l.invite.direction == outbound && l.invite.status == 0 // The BYE is for a dialog whose 200 was lost.
	if r.ends && (!r.own || unanswered) && l.device.actor != nil && !l.released {
		l.ended = never
	}
	if r.method != "CANCEL" && r.own && j.present(l) {
		j.checkKept(l, "gets 481")
	}
}

// checkKept takes the end of a leg at the server's wish. If someone in its call is away or just back, and has not
// outstayed the grace, there must be some other cause.
func (j *Judge) checkKept(l *leg, what string) {
	s := l.session
	if !l.up() || !j.controlled(l) || s.far || l.acknowledged >= j.now()-j.slack {
		return
	}
	var absentee *device
	for _, other := range s.legs {
		d := other.device
		if other.ended == never && d.back >= j.now()-catchingUp && (absentee == nil || d.away < absentee.away) {
			absentee = d
		}
	}
	if absentee != nil && !j.mayRelease(s, absentee.away-j.slack) {
		j.violated(KeptInGrace, "%v %s, after %v was away for %v", l, what, absentee, min(absentee.back, j.now())-absentee.away)
	}
}

// mayRelease reports whether a server may have had cause to release a participant since some time.
func (j *Judge) mayRelease(s *session, since moment) bool {
	if s.legs[0].ambient != "" {
		since -= byeWait
	}
	now, service := j.now(), s.server.service()
	limit, hangTime := service.PrivateWithFloor, service.PrivateHangTime
	if s.duplex {
		limit = service.PrivateWithoutFloor
	}
	if s.group != "" {
		d := j.settings(s.group)
		if d == nil {
			return true
		}
		limit, hangTime = d.TNG3, d.HangTimer
	}
	granted := s.began // T4 runs from no earlier than the last grant.
	for _, l := range s.legs {
		if !l.nat && l.granted > l.confirmed { // Any other may have been held back.
			granted = max(granted, l.granted)
		}
	}
	expired := limit > 0 && now >= j.earliestStart(s)+limit-j.slack || now >= granted+cmp.Or(hangTime, defaultT4)-j.slack
	inSetUp := s.starter == nil || s.starter.doubtful || min(s.starter.confirmed, s.starter.ended) >= since ||
		slices.ContainsFunc(j.legs, func(l *leg) bool { // The caller may have called again, and waited on that leg.
			again := l.server == s.server && l.group == s.group && l.user == s.starter.user && l.invite.direction == inbound
			return again && l.session == nil && l.invite.ended >= since
		})
	return expired || inSetUp || j.mayEndUnseen(s) || j.mayBeCalledAway(s, since) || s.server.stirred >= since || slices.ContainsFunc(s.legs, func(l *leg) bool {
		d := l.device
		outstayed := d.back >= since && min(d.back, now)-d.away >= grace-j.slack
		timedOut := slices.ContainsFunc(l.requests, func(r *request) bool {
			return r.ended >= since && min(r.ended, now)-r.at >= grace
		})
		unsettled := l.doubtful || l.confirmed >= since || l.acknowledged == never || l.gone != never || now >= d.expires
		return l.doubtful || l.ended >= since && (l.ended != never || unsettled || outstayed || timedOut)
	})
}

// mayEndUnseen reports whether a call may end now with the invitation of a member who is away, which shows in no packet.
func (j *Judge) mayEndUnseen(s *session) bool {
	return s.inviting != never && j.now() <= s.inviting+invitationWait+j.slack && slices.ContainsFunc(j.devices, func(d *device) bool {
		away := d.away <= s.inviting && d.back > s.inviting
		return d.server == s.server && away && len(j.entries(s.group, d.user, s.began-j.slack)) > 0
	})
}

// mayBeCalledAway reports an ambient call whose listened-to user has lost a leg in a group call. The server
// invites that user again, and that ends the ambient call.
func (j *Judge) mayBeCalledAway(s *session, since moment) bool {
	i := slices.IndexFunc(s.legs, func(l *leg) bool { return l.ambient != "" && l.listenedTo() })
	return i >= 0 && slices.ContainsFunc(j.legs, func(l *leg) bool {
		lost := l.ended >= since && (l.ended != never || l.answered != never && l.confirmed == never)
		return l.server == s.server && l.user == s.legs[i].user && l.group != "" && lost
	})
}

// awaitVanished lets time pass until the legs of every vanished device must have ended.
func (j *Judge) awaitVanished() {
	j.followDevices()
	until := j.now()
	for _, l := range j.legs {
		if l.gone != never && l.answered != never && l.ended == never {
			until = max(until, max(l.gone, l.server.started)+noticing+j.slack)
		}
	}
	j.world.Run(until - j.now())
}

// checkVanished looks for a vanished device among those that an administrator is shown in a server's calls.
func (j *Judge) checkVanished(s *server, inProgress []engine.CallStatus) {
	for _, l := range j.legs {
		if l.server != s || l.session == nil || l.answered == never || !j.overdue(l) {
			continue
		}
		j.Tally[vanishedChecked]++
		alive := func(other *leg) bool {
			return other.user == l.user && other.server == s && (other.ended == never || other.doubtful) && !j.overdue(other) &&
				(other.session == l.session || other.session == nil)
		}
		if l.shown(inProgress) && !slices.ContainsFunc(j.legs, alive) {
			j.violated(VanishedLeaves, "%v is still a participant %v after it vanished", l, j.now()-l.gone)
		}
	}
}

// shown reports whether an administrator is shown the leg's user in its call.
func (l *leg) shown(inProgress []engine.CallStatus) bool {
	return slices.ContainsFunc(inProgress, func(c engine.CallStatus) bool {
		return strings.Contains(l.session.identity, string(c.ID)) &&
			slices.ContainsFunc(c.Legs, func(shown engine.LegStatus) bool { return shown.Party.User == l.user })
	})
}
