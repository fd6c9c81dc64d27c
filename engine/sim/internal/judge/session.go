package judge

import (
	"slices"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
)

// A session is the legs to which a server gave one session identity.
type session struct {
	server   *server
	identity string
	legs     []*leg
	began    moment
	// group is the one whose members the server has in it. Under another server's control, that is a constituent.
	group calls.ID
	// starter is the leg whose INVITE began it. It is nil if that is in doubt.
	starter *leg

	// These are set for good.
	far       bool // it has a leg with another server
	duplex    bool
	submitted bool   // another server has asked to control it
	broadcast bool   // it may have begun as one
	opened    moment // when a listener's emergency or peril ended the broadcast; never before
	inviting  moment // when the server began to invite members; never in a call that invites none
	// openedInVain says that only perils have ended the broadcast, which an emergency has kept from counting.
	openedInVain bool
	// excused has each device that there was a reason not to invite.
	excused map[*device]bool
	// settled has each device that was invited or came by itself. It holds for the life of the client that it gives.
	settled map[*device]*client.Client
}

// join puts a leg in the session that the server's Contact names.
func (j *Judge) join(l *leg, m *message) {
	identity := withoutParameters(m.contact())
	s := j.sessions[identity]
	if s == nil {
		s = j.newSession(l, identity)
	}
	l.session, s.legs = s, append(s.legs, l)
	s.far = s.far || l.far != nil
	s.duplex = s.duplex || l.group == "" && (!m.has("m=application") || m.has("m=application 0"))
	s.submitted = s.submitted || l.constituent != ""
	if l.invite.direction == inbound {
		s.settle(l.device)
	}
	if l.kind == calls.Prearranged && l.invite.direction == outbound && !l.passedOn && j.home(l.group) != nil && j.document(l.user) == nil {
		s.inviting = min(s.inviting, j.now())
	}
}

func (j *Judge) newSession(first *leg, identity string) *session {
	s := &session{
		server: first.server, identity: identity, began: j.now(), group: first.group,
		opened: never, inviting: never, excused: map[*device]bool{}, settled: map[*device]*client.Client{},
	}
	j.sessions[identity] = s
	j.calls = append(j.calls, s)
	var callers []*leg
	for _, l := range j.legs {
		fresh := l.invite.direction == inbound && l.session == nil && (l.waits() || j.justNow(l.invite.ended))
		if l.server != first.server || l.group != first.group || !fresh && l != first {
			continue
		}
		s.broadcast = s.broadcast || l.broadcast
		if fresh && l.invite.status < 300 && (l.caller == first.caller || first.invite.direction == inbound) {
			callers = append(callers, l)
		}
		if l.user == first.caller && l.waits() && l.invite.cut == never {
			s.began = l.invite.at
		}
	}
	if len(callers) == 1 {
		s.starter = callers[0]
		if s.starter.constituent != "" {
			s.group, s.submitted = s.starter.constituent, true
		}
	}
	return s
}

// earliestStart returns when a call may have begun. While all its invitations are for absent devices, it shows in no
// packet, and may outlast the INVITE that began it.
func (j *Judge) earliestStart(s *session) moment {
	start := s.began
	for _, l := range slices.Backward(j.legs) {
		caller := l.server == s.server && l.group == s.group && l.invite.direction == inbound && l.session == nil
		if caller && s.group != "" && l.invite.ended >= start-j.slack {
			start = min(start, l.invite.at)
		}
	}
	return start
}

// submit takes another server's INVITE for one of our groups, which may put that group's call under its control.
func (j *Judge) submit(controller *leg) {
	g := j.group(controller.constituent)
	g.controllers = append(g.controllers, controller)
	for _, s := range j.calls {
		s.submitted = s.submitted || s.server == controller.server && s.group == controller.constituent
	}
}

// submittedSince reports whether another server may have controlled the group's call at some time, or later.
func (g *group) submittedSince(since moment) bool {
	return slices.ContainsFunc(g.controllers, func(l *leg) bool { return l.ended >= since || l.doubtful })
}

// controlled reports whether the leg's own server decides about its call.
func (j *Judge) controlled(l *leg) bool {
	switch {
	case l.session == nil || l.passedOn:
		return false
	case l.group == "":
		return !l.session.far
	}
	return j.home(l.group) == l.server && !l.session.submitted
}

// goesOn reports whether the server surely has the call: its caller waits, or a leg could be sent a BYE and has had none.
func (j *Judge) goesOn(s *session) bool {
	return s.starter != nil && s.starter.waits() && j.present(s.starter) && s.starter.invite.cut == never || slices.ContainsFunc(s.legs, func(l *leg) bool { return j.surelyUp(l) && l.acknowledged != never })
}

// mayGoOn reports whether the server may still have the call.
func (s *session) mayGoOn() bool {
	return slices.ContainsFunc(s.legs, func(l *leg) bool { return l.ended == never || l.doubtful })
}

// diverged reports whether two servers may disagree about a call of the leg's group, or about a two-party call.
func (j *Judge) diverged(l *leg) bool {
	return j.inFamily(l.group, func(g *group) bool { return g.diverged })
}
