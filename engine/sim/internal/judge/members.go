package judge

import (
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

// invitable reports whether the server has the device's present flow.
func (d *device) invitable() bool {
	return d.actor == nil || !d.absent() && d.registered != never && (d.actor.TCP || d.actor.Proxy != nil || d.flow == d.actor.Addr)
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
	l.unaccounted = false
	if m.method == "BYE" {
		l.sentTo = to
	}
	if m.method == "INVITE" && m.initial() && l.session != nil && (d.actor == nil || d.isAt(to)) {
		l.session.settle(d)
	}
}

// reached takes a client's event in a leg.
func (j *Judge) reached(l *leg, e client.Event) {
	if _, invited := e.(client.Invited); invited && l.session != nil {
		l.session.settle(l.device)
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

// checkInvited looks for a member whom a prearranged call has passed over.
func (j *Judge) checkInvited(s *session) {
	if j.now() <= s.inviting+j.slack || s.starter == nil || !j.goesOn(s) {
		return
	}
	for _, d := range j.devices {
		if d.server != s.server || s.isSettled(d) || d.user == s.starter.caller || !d.invitable() {
			continue
		}
		since := max(j.affiliatedSince(d, s.group, s.began), s.inviting, d.back, s.vacated(d))
		switch {
		case j.now() <= since+j.slack:
		case s.server.crashed > -never && s.server.started > since-j.slack, j.mayBeBusy(d, s, since), j.mayBeFull(s, d.user):
			s.settle(d)
		default:
			j.violated(d.blame(), "%v is not invited to the call of %s", d, s.group)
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
	limited := j.profile(d.user).MaxCalls > 0
	return slices.ContainsFunc(j.legs, func(l *leg) bool {
		elsewhere := l.server == d.server && l.user == d.user && l.group != "" && (s == nil || l.session != s)
		busy := l.doubtful || l.ended >= since-transactionLife
		return elsewhere && busy && (limited || s != nil && j.group(s.group).patched && j.related(l.group, s.group))
	})
}

// mayBeFull reports whether a call may have no place for a user.
func (j *Judge) mayBeFull(s *session, user calls.ID) bool {
	doc := j.settings(s.group)
	if doc == nil {
		return true
	}
	if doc.MaxParticipants == 0 {
		return false
	}
	placed := map[calls.ID]bool{s.starter.user: true}
	for _, l := range j.legs {
		if l.session == s || l.session == nil && l.server == s.server && l.waits() {
			placed[l.user+l.constituent] = true
		}
	}
	return len(placed) >= doc.MaxParticipants
}
