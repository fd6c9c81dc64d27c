package judge

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
)

// checkMember takes a leg with a client or a peer that is invited, answered or sent speech.
func (j *Judge) checkMember(l *leg, what string) {
	if l.group == "" || l.far != nil {
		return
	}
	if len(l.entries) == 0 { // a document or a regroup may have come since its INVITE
		l.entries = j.entries(l.group, l.user, l.invite.at-transactionLife)
	}
	if len(l.entries) == 0 {
		j.violated(MembersOnly, "%v is no member, and %s", l, what)
	}
}

// affiliatedSince returns from when a server surely has had a device among those to invite to a group's calls, or never.
func (j *Judge) affiliatedSince(d *device, id calls.ID, began moment) moment {
	if j.now() >= d.expires-j.slack || j.home(id) != d.server {
		return never
	}
	sources, since := []calls.ID{id}, never
	if doc := j.document(id); doc != nil {
		sources = append(sources, doc.Constituents...)
	}
	for _, a := range j.regroups {
		if a.id == id && j.surelyHeld(a, began) {
			sources = append(sources, a.groups...)
			if slices.Contains(a.users, d.user) {
				since = d.registered
			}
		}
	}
	for _, source := range sources {
		at, affiliated := d.groups[source]
		if doc := j.document(source); affiliated && doc != nil && !doc.Disabled && j.home(source) == d.server {
			if _, member := doc.Member(d.user); member {
				since = min(since, at)
			}
		}
	}
	return since
}

// life returns the client that the device is now, or nil for a user who is served elsewhere.
func (d *device) life() *client.Client {
	if d.actor == nil {
		return nil
	}
	return d.actor.Client
}

func (s *session) settle(d *device) { s.settled[d] = d.life() }

func (s *session) isSettled(d *device) bool {
	life, settled := s.settled[d]
	return settled && life == d.life()
}

// gaveUp takes a caller who has cancelled. It has come to the running call by itself, though no session was named to it.
func (j *Judge) gaveUp(l *leg) {
	for _, s := range j.calls {
		if s.server == l.server && s.group == l.group && s.mayGoOn() {
			s.settle(l.device)
			for _, replaced := range s.legs {
				replaced.left = replaced.left || replaced.device == l.device
			}
		}
	}
}

// invitable reports whether the server has the device's present flow.
func (d *device) invitable() bool {
	return d.actor == nil || !d.absent() && !d.closed && d.registered != never && (d.actor.TCP || d.actor.Proxy != nil || d.flow == d.actor.Addr)
}

// blame returns the invariant that it breaks to pass the device over.
func (d *device) blame() Invariant {
	if d.actor != nil && (d.back != -never || d.actor.Proxy != nil) {
		return NextCall
	}
	return MembersInvited
}

// transmitted takes each sending of a request in a leg. An invitation counts if it goes where the device is,
// though the network may lose it.
func (j *Judge) transmitted(l *leg, to netip.AddrPort, m *message) {
	d := l.device
	l.unaccounted, l.sentAt = false, j.now()
	if m.method == "BYE" {
		l.sentTo = to
	}
	if m.method == "INVITE" && m.initial() && l.session != nil && (d.actor == nil || d.isAt(to) || d.isBehindTrusted(to)) {
		l.session.settle(d)
	}
}

// reached takes a client's event in a leg.
func (j *Judge) reached(l *leg, e client.Event) {
	switch e.(type) {
	case client.Invited:
		if l.session != nil {
			l.session.settle(l.device)
		}
	case client.Ended:
		l.left = l.left || !l.released
	}
}

// vacated returns when the last of a device's legs ended. A server learns that a client has restarted only from its old leg.
func (s *session) vacated(d *device) (at moment) {
	for _, l := range s.legs {
		switch {
		case l.device != d:
		case l.doubtful:
			return never
		case l.ringing == never && l.answered == never: // an invitation that times out leaves no trace
			at = max(at, min(l.ended, l.invite.at+transactionLife))
		default:
			at = max(at, l.ended)
		}
	}
	return at
}

// lostAt returns when a device last lost its place in a call by being unreachable, or never if it has not, or has
// had another leg since. Where places are limited, it may have been evicted instead.
func (j *Judge) lostAt(s *session, d *device) moment {
	for _, l := range slices.Backward(s.legs) {
		if l.device != d {
			continue
		}
		unheard := l.invite.direction == outbound && l.ringing == never && l.invite.status == 0 && !l.released
		rang := slices.ContainsFunc(s.legs, func(twin *leg) bool { // The other was for its last life.
			ignored := twin.ringing != never && twin.answered == never && twin.ended <= l.invite.at && !twin.outstayed
			return twin.client == d.life() && (twin.invite.at >= l.invite.at || ignored || d.rebooted && !twin.outstayed)
		})
		switch doc := j.settings(s.group); {
		case d.actor == nil || doc == nil || doc.MaxParticipants > 0 || l.doubtful:
		case unheard && !rang:
			return l.sentAt + transactionLife
		case l.outstayed && l.released && l.confirmed <= l.ended && !l.left:
			return l.ended
		}
		break
	}
	return never
}

// checkInvited looks for a member whom a prearranged call has passed over.
func (j *Judge) checkInvited(s *session) {
	if j.now() <= s.inviting+j.slack || s.starter == nil || s.starter.kind == calls.Chat || !j.goesOn(s) {
		return
	}
	for _, d := range j.devices {
		if d.server != s.server || !d.invitable() || s.excused[d] {
			continue
		}
		since := max(s.inviting, d.back)
		if d.heard >= j.lostAt(s, d) {
			since = max(since, d.heard)
		} else if s.isSettled(d) || d.user == s.starter.caller {
			continue
		}
		// A server holds N6 against a member when it first would invite it, and again on the return of one
		// that it knew to be away.
		due := max(s.inviting, j.affiliatedSince(d, s.group, s.began))
		if d.closedAt < due-j.slack && due+j.slack < d.reopened && d.actor.Proxy == nil {
			due = d.reopened
		}
		since = max(since, due, s.vacated(d))
		switch {
		case j.now() <= since+j.slack:
		case s.server.crashed > -never && s.server.started > since-j.slack, j.mayBeBusy(d, s, due):
			s.excused[d] = true
		case !j.mayBeFull(s, since):
			j.violated(d.blame(), "%v is not invited to the call of %s", d, s.group)
		}
	}
}

// checkPassedOn takes another server's invitation to one of our users, once there has been time to pass it on.
func (j *Judge) checkPassedOn(in *leg) {
	at := in.invite.at
	if len(in.requests) > 1 || in.server.crashed >= at || in.doubtful {
		return
	}
	for _, d := range j.devices {
		since, affiliated := d.groups[in.group]
		if d.server != in.server || d.user != in.target || d.actor == nil || !affiliated || !d.invitable() || max(since, d.back) >= at || j.now() >= d.expires {
			continue
		}
		invited := func(l *leg) bool { return l.device == d && l.group == in.group && l.invite.at >= at }
		// Another of the user's devices may answer while the connection to this one's proxy is being made.
		takenMeanwhile := d.actor.Proxy != nil && d.actor.Proxy.TCP && slices.ContainsFunc(j.legs, func(l *leg) bool {
			return l.user == d.user && l.passedOn && l.group == in.group && l.invite.at >= at && l.answered <= at+j.slack
		})
		if !slices.ContainsFunc(j.legs, invited) && !takenMeanwhile && !j.mayBeBusy(d, nil, at) {
			j.violated(d.blame(), "%v is not passed the invitation to the call of %s", d, in.group)
		}
	}
}

// checkNobodyInvited takes the refusal of a call for want of members.
func (j *Judge) checkNobodyInvited(caller *leg) {
	doc := j.settings(caller.group)
	tried := func(l *leg) bool {
		return l != caller && l.server == caller.server && l.group == caller.group && l.ended >= caller.invite.at
	}
	if doc == nil || doc.MinimumToStart > 1 || doc.MaxParticipants == 1 || slices.ContainsFunc(j.legs, tried) {
		return
	}
	for _, d := range j.devices {
		since := j.affiliatedSince(d, caller.group, caller.invite.at)
		if d.server == caller.server && d.user != caller.user && d.invitable() && max(since, d.back) < caller.invite.at && !j.mayBeBusy(d, nil, caller.invite.at) {
			j.violated(d.blame(), "%v is refused for want of members, and %v is not invited", caller, d)
		}
	}
}

// mayBeBusy reports whether a server may have lacked the means to invite a device to a call, or its user may have
// had too many calls (N6), or have been in this one through another group.
func (j *Judge) mayBeBusy(d *device, s *session, since moment) bool {
	if d.server.MediaBlocks > 0 || d.server.Engine.Policy.RequireSettings {
		return true
	}
	limited := j.profile(d.user).MaxCalls > 0 && !j.beganUrgent(s)
	return slices.ContainsFunc(j.legs, func(l *leg) bool {
		elsewhere := l.server == d.server && l.user == d.user && l.group != "" && (s == nil || l.session != s)
		starting := l.session == nil && l.waits() || l.session != nil && l.session != s && l == l.session.starter && j.justNow(l.invite.at)
		if limited && l.server == d.server && l.group != "" && starting && l.invite.at >= since-j.slack {
			return true // that call's invitations may be on their way
		}
		another := l.server == d.server && l.group != "" && l.invite.direction == inbound && l.invite.at < since && (s == nil || l.session != s)
		if limited && another && l.invite.at+invitationWait+j.slack >= since && j.mayHaveAbsentee(d.server, d.user, l.invite.at) {
			return true // that call's invitation may wait unseen
		}
		busy := l.doubtful || l.ended >= since-transactionLife
		return elsewhere && busy && (limited || s != nil && j.group(s.group).patched && j.related(l.group, s.group))
	})
}

// beganUrgent reports a call that began with an emergency or a peril, which surely holds still. N6 then does not count.
func (j *Judge) beganUrgent(s *session) bool {
	if s == nil || s.starter.invite.raise == nil || j.group(s.group).dependent {
		return false
	}
	r, first := s.starter.invite.raise, s.legs[0].invite // An ordinary INVITE of the same instant may have come first.
	return after(calls.Normal, first.asked) != calls.Normal && min(r.doubt, r.until) > j.now()
}

// mayBeFull reports whether a call may have no place left, or may have had none a moment ago.
func (j *Judge) mayBeFull(s *session, since moment) bool {
	doc := j.settings(s.group)
	if doc == nil {
		return true
	}
	if doc.MaxParticipants == 0 {
		return false
	}
	// The invitation of a device that is away shows in no packet, and keeps a place for a while.
	unseen := 2 * j.slack
	for _, d := range j.devices {
		if d.server == s.server && d.mayBeAbsent(since) {
			unseen += invitationWait + j.slack
		}
	}
	if j.now() <= since+unseen {
		return true
	}
	placed := map[calls.ID]bool{}
	for _, l := range j.legs {
		mayBelong := l.session == s || l.session == nil && l.server == s.server && l.invite.direction == inbound
		if mayBelong && (l.ended >= j.now()-unseen || l.doubtful) {
			placed[cmp.Or(l.constituent, l.user)] = true
		}
	}
	return len(placed) >= doc.MaxParticipants
}
