package judge

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
)

// transactionLife is 64*T1. A retransmission that comes later is a new request.
const transactionLife = 32 * time.Second

// A direction is that of a message, as a server sees it.
type direction bool

const inbound, outbound direction = true, false

// A leg is an INVITE dialog at a server.
type leg struct {
	server  *server
	far     *server // at its other end, unless that is a client or a peer
	callID  string
	invite  *request
	session *session // nil until the server has named it
	kind    calls.Kind
	group   calls.ID
	// user is the one at the other end. Caller and target are those whom its INVITE names.
	user, caller, target calls.ID
	passedOn             bool // its INVITE is another server's
	ambient              calls.AmbientType

	acknowledged moment // its last ACK, or never while a 200 awaits one, and a BYE with it
	// These are never, or false, until they happen, and are not cleared.
	ringing, answered, confirmed, ended moment
	released                            bool // the server has sent BYE or CANCEL
	doubtful                            bool // a crash came before it was safely stored

	known         calls.Priority // by the client
	noticed       calls.Priority // by a MESSAGE that came later; the next indication in the dialog clears it
	refusedChange bool           // the client has refused a re-INVITE
	ssrc          uint32         // of the client's speech
	nat           bool
	held          bool // it has been on hold
	floorLeg
}

// A session is the legs to which a server gave one session identity.
type session struct {
	legs     []*leg
	began    moment
	far      bool // it has a leg with another server
	duplex   bool
	identity string
}

type requestID struct {
	direction
	callID, cseq, branch string
}

// A request is a transaction at a server.
type request struct {
	direction
	leg     *leg // nil outside a call
	method  string
	cseq    string
	user    calls.ID // on whose word it comes
	group   calls.ID
	asked   calls.Indications
	at      moment
	status  int    // of its final response
	to      string // likewise
	ended   moment // never until its final response, or a crash
	raise   *raise
	regroup *attempt
	locates bool
}

// initial reports whether the request is the INVITE that began its leg.
func (r *request) initial() bool { return r.leg != nil && r == r.leg.invite }

func (l *leg) String() string {
	return string(l.user) + " in " + cmp.Or(string(l.group), string(l.kind))
}

// up reports whether both ends have seen the call established, and neither has ended it.
func (l *leg) up() bool { return l.confirmed != never && l.ended == never && !l.doubtful }

// controlled reports whether the leg's own server decides about its call.
func (j *Judge) controlled(l *leg) bool {
	if l.group == "" {
		return l.session != nil && !l.passedOn && !l.session.far
	}
	return l.session != nil && !l.passedOn && j.home(l.group) == l.server && !j.group(l.group).submitted
}

func (j *Judge) signalled(s *server, d direction, other netip.AddrPort, m *message) {
	if d == inbound {
		s.prompted = j.now()
	}
	if l := s.legs[m.callID]; l != nil && m.method == "ACK" {
		// The ACK for a refusal is part of the INVITE's transaction, and confirms nothing.
		refused := s.requests[requestID{d, m.callID, strings.Replace(m.cseq, "ACK", "INVITE", 1), m.branch()}] != nil
		if l.answered != never && !refused {
			l.confirmed, l.acknowledged = min(l.confirmed, j.now()), j.now()
			j.askAgain(s, l)
		}
		return
	}
	if m.status != 0 {
		if r := s.requests[requestID{!d, m.callID, m.cseq, m.branch()}]; r != nil {
			j.responded(s, r, m)
		}
		return
	}
	id := requestID{d, m.callID, m.cseq, m.branch()}
	if r := s.requests[id]; r != nil && (d == outbound || j.now() < r.ended+transactionLife) {
		return
	}
	r := &request{direction: d, leg: s.legs[m.callID], method: m.method, cseq: m.cseq, asked: m.indications(), at: j.now(), ended: never}
	s.requests[id] = r
	switch m.method {
	case "INVITE":
		j.invited(s, other, r, m)
	case "MESSAGE":
		j.messaged(s, other, r, m)
	case "PUBLISH", "REGISTER":
		j.published = j.now()
	case "BYE", "CANCEL":
		j.hungUp(r)
	}
}

func (j *Judge) invited(s *server, other netip.AddrPort, r *request, m *message) {
	if r.direction == inbound {
		j.invites = append(j.invites, r)
	}
	if m.initial() {
		r.leg = j.newLeg(s, other, r, m)
	}
	l := r.leg
	if l == nil {
		return
	}
	r.user, r.group = l.user, l.group
	l.held = l.held || m.has("a=inactive") || m.has("a=sendonly") || m.has("a=recvonly")
	if r.direction == inbound {
		for _, port := range m.ports() {
			if l.far == nil {
				j.ports[netip.AddrPortFrom(other.Addr(), port)] = l.callID
			}
		}
		l.permitted = l.permitted || m.has("mc_implicit_request")
		j.priorityAsked(s, r)
		return
	}
	if r != l.invite {
		j.priorityAnnounced(s, r)
		return
	}
	j.join(l, m)
	l.passedOn = slices.ContainsFunc(j.legs, func(in *leg) bool {
		return in.server == s && in.far != nil && in.target == l.user && in.group == l.group && j.justNow(in.invite.at) && in.invite.direction == inbound
	})
	if j.home(l.group) == s || l.far == nil {
		j.priorityStated(s, l.group, after(calls.Normal, r.asked), "an invitation")
	}
	if l.ambient != "" && !j.mayListen(l) {
		j.violated(AmbientByRight, "%s is invited to the ambient call of %s", l.user, l.caller)
	}
}

func (j *Judge) newLeg(s *server, other netip.AddrPort, r *request, m *message) *leg {
	l := &leg{
		server: s, far: j.servers[other.Addr()], callID: m.callID, invite: r, known: calls.Normal,
		kind: calls.Kind(m.element("session-type")), ambient: calls.AmbientType(m.element("ambient-listening-type")),
		user: m.id("mcptt-request-uri"), target: m.id("mcptt-request-uri"), caller: m.id("mcptt-calling-user-id"),
		ringing: never, answered: never, confirmed: never, ended: never,
	}
	if l.ambient != "" {
		l.kind = calls.AmbientListening
	} else if l.kind.IsGroup() {
		l.group = j.groupOf(s, l.far, r.direction, m)
		if m.element("broadcast-ind") == "true" {
			j.group(l.group).broadcast = true
		}
	}
	if r.direction == inbound {
		l.user = j.sender(other, m)
		l.caller = l.user
		if rejoined := j.sessions[between(m.head, " ", " ")]; rejoined != nil && rejoined.legs[0].group != l.group {
			for _, g := range []*group{j.group(l.group), j.group(rejoined.legs[0].group)} { // it may be for either
				g.patched, g.dependent = true, true
			}
		}
	}
	if old := s.legs[l.callID]; old != nil { // a retransmission has outlived its transaction
		if old.ended == never && !old.doubtful {
			return nil
		}
		l.known, l.doubtful = old.known, true
	}
	s.legs[l.callID] = l
	j.legs = append(j.legs, l)
	if a := j.world.Actor(j.world.NameOf(other)); a != nil {
		j.near[l.callID] = l
		l.nat = a.NAT
	}
	return l
}

// sender takes a peer's or a server's word for who asks, and nobody else's.
func (j *Judge) sender(from netip.AddrPort, m *message) calls.ID {
	if a := j.world.Actor(j.world.NameOf(from)); a != nil && a.Peer == nil {
		return a.User
	}
	return m.id("mcptt-calling-user-id")
}

// groupOf returns the group that a request is about, and notes a constituent that another server calls on.
func (j *Judge) groupOf(s, far *server, d direction, m *message) calls.ID {
	calling, target := m.id("mcptt-calling-group-id"), m.id("mcptt-request-uri")
	if far != nil && d == inbound && calling != "" && calling != target && j.home(target) == s && j.document(target) != nil {
		g := j.group(target)
		g.patched, g.submitted, g.dependent = true, true, true
		j.Tally[constituentCalled]++
	}
	return cmp.Or(calling, target)
}

// join puts a leg in the session that the server's Contact names.
func (j *Judge) join(l *leg, m *message) {
	s := j.sessions[m.contact()]
	if s == nil {
		s = &session{identity: m.contact(), began: j.now()}
		j.sessions[m.contact()] = s
		for _, caller := range j.legs {
			if caller.server == l.server && caller.user == l.caller && caller.group == l.group && caller.waits() && j.now()-caller.invite.at <= j.slack {
				s.began = caller.invite.at
			}
		}
	}
	l.session, s.legs = s, append(s.legs, l)
	s.far = s.far || l.far != nil
	s.duplex = s.duplex || l.group == "" && (!m.has("m=application") || m.has("m=application 0"))
}

// waits reports whether the leg's own INVITE awaits its final response.
func (l *leg) waits() bool { return l.invite.direction == inbound && l.invite.ended == never }

func (j *Judge) hungUp(r *request) {
	l := r.leg
	if l == nil {
		return
	}
	ofInitial := r.direction == l.invite.direction && strings.Replace(r.cseq, "CANCEL", "INVITE", 1) == l.invite.cseq
	if r.method == "CANCEL" && !ofInitial { // that of a re-INVITE leaves the call as it was
		return
	}
	if r.direction == outbound {
		j.tallyRelease(l, r)
		j.checkHeldByEmergency(l)
		l.released = true
	}
	// A CANCEL that comes counts only with its 487.
	if r.direction == outbound || r.method == "BYE" {
		l.ended = min(l.ended, j.now())
	}
}

func (j *Judge) responded(s *server, r *request, m *message) {
	l := r.leg
	if m.status < 200 {
		// One that comes after the INVITE has timed out finds no transaction to cancel.
		if r.initial() && j.now() < r.at+transactionLife {
			l.ringing = min(l.ringing, j.now())
		}
		return
	}
	if r.status != 0 {
		// A client that has rebooted may answer a late copy of its invitation, as a second dialog.
		if l != nil && r.direction == outbound && m.header("To") != r.to {
			l.doubtful = true
		}
		if r.status != m.status && r.direction == inbound && r.method == "INVITE" {
			j.violated(OneFinalResponse, "the INVITE of %s gets %d after %d", r.user, m.status, r.status)
		}
		return
	}
	r.status, r.ended, r.to = m.status, j.now(), m.header("To")
	if r.initial() && m.status >= 300 {
		l.ended = min(l.ended, j.now())
	} else if r.initial() {
		l.answered = j.now()
		if r.direction == inbound {
			j.join(l, m)
			j.checkAcknowledged(l, m)
		}
	}
	if r.direction == outbound {
		return
	}
	if l != nil && r.method == "INVITE" && m.status < 300 {
		l.acknowledged = never
		j.floorAnswered(l, m)
	}
	j.priorityAnswered(s, r)
	j.regroupAnswered(s, r, m)
	j.tallyResponse(r, m)
}

func (j *Judge) messaged(s *server, other netip.AddrPort, r *request, m *message) {
	far := j.servers[other.Addr()]
	switch {
	case m.has("<mcpttregroup"):
		j.regroupMessaged(s, far, j.sender(other, m), r, m)
	case r.asked == calls.Indications{}:
		r.locates = m.has("<location-info")
	case r.direction == inbound:
		r.user, r.group = j.sender(other, m), j.groupOf(s, far, inbound, m)
		j.priorityAsked(s, r)
	case !m.has("-rcvd"): // a receipt repeats what was asked
		r.group = m.id("mcptt-calling-group-id")
		j.priorityAnnounced(s, r)
	}
}

// loseLegs notes what a crash may have lost.
func (j *Judge) loseLegs(s *server) {
	for _, r := range s.requests {
		r.ended = min(r.ended, j.now())
	}
	clear(s.requests)
	recent := j.now() - j.slack
	for _, l := range j.legs {
		if l.server != s || l.ended < recent {
			continue
		}
		l.floorLeg, l.acknowledged = floorLeg{silenced: j.now()}, j.now()
		if !s.Stored || l.confirmed >= recent || l.ended != never {
			l.doubtful = true
			j.diverged = j.diverged || l.far != nil
		} else {
			j.Tally[legOutlivesCrash]++
		}
	}
}
