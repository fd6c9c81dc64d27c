package judge

import (
	"cmp"
	"net/netip"
	"strings"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
)

// transactionLife is 64*T1. A retransmission that comes later is a new request.
const transactionLife = 32 * time.Second

// The statuses that the judge tells apart from their classes.
const statusFlowFailed, statusNoSuchDialog, statusRequestTerminated, statusRequestPending = 430, 481, 487, 491

// A direction is that of a message, as a server sees it.
type direction bool

const inbound, outbound direction = true, false

// A leg is an INVITE dialog at a server.
type leg struct {
	server   *server
	far      *server // at its other end, unless that is a client or a peer
	callID   string
	invite   *request
	requests []*request // all of its transactions
	session  *session   // nil until the server has named it
	kind     calls.Kind
	group    calls.ID
	// constituent is our group that another server's INVITE wants in the call of its own.
	constituent calls.ID
	broadcast   bool // its INVITE says so
	device      *device
	entries     []calls.Member // that may be its user's in the group, as it joins
	// user is the one at the other end. Caller and target are those whom its INVITE names.
	user, caller, target calls.ID
	passedOn             bool // its INVITE is another server's
	ambient              calls.AmbientType

	acknowledged moment // its last ACK, or never while a 200 awaits one, and a BYE with it
	// These are never, or false, until they happen, and are not cleared.
	ringing, answered, confirmed, ended moment
	released                            bool // the server has sent BYE or CANCEL
	doubtful                            bool // a crash came before it was safely stored

	client      *client.Client // the life of the client that has it; nil until that reports an event of it
	gone        moment         // when that life ended; never before
	interrupted bool           // set for good when its device is away
	outstayed   bool           // set for good when that lasts for the whole grace
	// unaccounted is set by a crash or a deregistration while its device is away, since the server may have ended it and lost the BYE.
	// The server's next request in it clears that.
	unaccounted bool
	abandoned   bool           // set for good by the 200 to such a deregistration, with which the server forgets what it owes the device
	left        bool           // set for good if the client ends it before the server does
	sentAt      moment         // when the server last sent a request in it
	sentTo      netip.AddrPort // where the server's BYE last went

	known         calls.Priority // by the client
	noticed       calls.Priority // by a MESSAGE that came later; the next indication in the dialog clears it
	refusedChange bool           // the client has refused a re-INVITE
	ssrc          uint32         // of the client's speech
	signalledFrom netip.Addr     // the next hop of its newest SDP, which is the only host that can teach an address
	floorPort     uint16         // in the newest SDP of the server
	nat           bool           // the server may have to learn its address; set for good
	held          bool           // the client's newest offer that was accepted holds it, or its answer to one that did not
	resumed       bool           // set for good when a hold ends
	floorLeg
}

func (l *leg) String() string {
	return string(l.user) + " in " + cmp.Or(string(l.group), string(l.kind))
}

// up reports whether both ends have seen the call established, and neither has ended it.
func (l *leg) up() bool { return l.confirmed != never && l.ended == never && !l.doubtful }

func (j *Judge) invited(s *server, r *request, m *message) {
	if r.direction == inbound {
		j.invites = append(j.invites, r)
	}
	if m.initial() {
		r.leg = j.newLeg(s, r, m)
	}
	l := r.leg
	if l == nil {
		return
	}
	r.user, r.group = l.user, l.group
	r.by = m.id("mcptt-calling-user-id")
	r.holds = m.holds()
	if r.direction == inbound {
		j.noteSDP(r, m)
		l.permitted = l.permitted || m.has("mc_implicit_request")
		l.asks = l.asks || m.has("mc_implicit_request")
		j.gaveSDP(r)
		j.priorityAsked(s, r)
		return
	}
	l.described(m)
	if r != l.invite {
		j.checkRaiser(r, m)
		j.priorityAnnounced(s, r)
		return
	}
	l.passedOn = l.far == nil && strings.HasPrefix(m.header("From"), "<sip:mcptt@") // the participating function's
	j.ringsUntil = max(j.ringsUntil, j.now()+cmp.Or(s.Signalling.RingTimeout, defaultRingTimeout))
	j.join(l, m)
	j.transmitted(l, r.peer, m)
	j.checkMember(l, "is invited")
	j.checkCaller(l)
	asks := m.has("<associated-group-id") // whether a constituent vouches for the caller
	if (j.home(l.group) == s && !asks || l.far == nil) && !j.mayHaveWaited(s, r) {
		j.priorityStated(s, l.group, after(calls.Normal, r.asked), "an invitation")
	}
	if l.ambient != "" && !j.mayListen(l) {
		j.violated(AmbientByRight, "%s is invited to the ambient call of %s", l.user, l.caller)
	}
}

func (j *Judge) newLeg(s *server, r *request, m *message) *leg {
	l := &leg{
		server: s, far: j.servers[r.peer.Addr()], callID: m.callID, invite: r, requests: []*request{r}, gone: never, known: calls.Normal,
		kind: calls.Kind(m.element("session-type")), ambient: calls.AmbientType(m.element("ambient-listening-type")),
		user: m.id("mcptt-request-uri"), target: m.id("mcptt-request-uri"), caller: m.id("mcptt-calling-user-id"),
		ringing: never, answered: never, confirmed: never, ended: never,
	}
	if l.ambient != "" {
		l.kind = calls.AmbientListening
	} else if l.kind.IsGroup() {
		l.group, l.constituent = j.groupOf(s, l.far, r.direction, m)
		l.broadcast = m.element("broadcast-ind") == "true"
	}
	if r.direction == inbound {
		l.user = r.sender(m)
		l.caller = l.user
		if rejoined := j.sessions[withoutParameters(between(m.head, " ", " "))]; rejoined != nil && rejoined.mayGoOn() && j.home(rejoined.group) == s && l.group != "" {
			l.group = rejoined.group // the session identity decides, and not the body
		}
	}
	l.device = j.deviceOf(s, r, l.user)
	if l.group != "" {
		l.entries = j.entries(l.group, l.user, j.now()-j.slack)
	}
	// A rebooted client may begin it under the binding of its last life.
	l.doubtful = r.direction == inbound && r.actor != nil && !r.own && l.device.rebooted && r.peer == l.device.formerFlow
	if old := s.legs[l.callID]; old != nil { // a retransmission has outlived its transaction
		if old.ended == never && !old.doubtful && old.invite.at > s.crashed {
			return nil
		}
		l.known, l.doubtful, old.doubtful = old.known, true, old.doubtful || old.ended == never
	}
	s.legs[l.callID] = l
	j.legs = append(j.legs, l)
	if l.far != nil && r.direction == inbound && l.group != "" && l.constituent == "" && l.target != l.group {
		j.toPassOn = append(j.toPassOn, l)
	}
	if l.constituent != "" {
		j.submit(l)
	}
	if a := r.actor; a != nil {
		j.near[l.callID] = l
		l.nat = a.NAT || a.BehindNAT
	}
	return l
}

// sender returns whose an inbound request truly is. It takes a peer's or a server's word for that, and nobody else's.
func (r *request) sender(m *message) calls.ID {
	if r.actor != nil && r.actor.Peer == nil {
		return r.actor.User
	}
	return m.id("mcptt-calling-user-id")
}

// groupOf returns the group that a request is about, and the constituent that another server calls on, if any.
func (j *Judge) groupOf(s, far *server, d direction, m *message) (id, constituent calls.ID) {
	calling, target := m.id("mcptt-calling-group-id"), m.id("mcptt-request-uri")
	if far != nil && d == inbound && calling != "" && calling != target && j.home(target) == s && j.document(target) != nil {
		g := j.group(target)
		g.patched, g.dependent = true, true
		j.Tally[constituentCalled]++
		return calling, target
	}
	return cmp.Or(calling, target), ""
}

// isAnotherDialog reports a request from a client that has answered the leg's invitation twice, in the dialog
// that the server has never seen.
func (l *leg) isAnotherDialog(m *message) bool {
	return l.invite.direction == outbound && l.answered != never && tagOf(m.header("From")) != tagOf(l.invite.to)
}

func (l *leg) isProxied() bool { return l.device.actor != nil && l.device.actor.Proxy != nil }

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
		j.checkKept(l, "is sent a BYE")
		l.released = true
	}
	// A CANCEL that comes counts only with its 487.
	if r.direction == outbound || r.method == "BYE" {
		r.ends = l.ended == never
		l.ended = min(l.ended, j.now())
	}
}

func (j *Judge) responded(s *server, r *request, m *message) {
	l := r.leg
	if m.status < 200 {
		r.proceeding = r.proceeding || r.cut == never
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
			j.checkMember(l, "is let in")
			j.checkAcknowledged(l, m)
		}
	}
	if r.direction == outbound {
		fromProxy := r.method == "CANCEL" && r.actor != nil && r.actor.Proxy != nil // which answers that itself
		if m.status < 300 && r.actor != nil && !fromProxy && j.now() < r.at+transactionLife {
			j.deviceOf(s, r, "").heard = j.now()
		}
		if m.status >= 300 || r.initial() || r.regroups {
			s.stirred = j.now()
		}
		if l != nil && r.method == "INVITE" {
			j.noteSDP(r, m)
			j.gaveSDP(r)
			if m.status < 300 && !r.holds { // A client that has missed the 200 for its resumption still holds.
				l.held = m.holds()
			}
		}
		return
	}
	if l != nil && m.status == statusNoSuchDialog {
		j.dialogDenied(r)
	}
	if m.status < 300 {
		j.checkRegistered(s, r)
		j.checkProved(r)
		for _, each := range r.abandons {
			each.abandoned = true
		}
	}
	if r.method == "BYE" && r.ends && m.status < 300 && l.session != nil && (l.client == l.device.life() || l.device.publishedBy == l.device.life()) {
		l.session.settle(l.device) // A server cannot tell that a BYE which follows a restarted device's PUBLISH was sent before it.
	}
	if r.initial() && m.status == statusRequestTerminated {
		j.gaveUp(l)
	}
	if l != nil && r.method == "INVITE" && m.status < 300 {
		l.acknowledged = never
		l.held, l.resumed = r.holds, l.resumed || l.held && !r.holds
		j.floorAnswered(l, m)
	}
	if r.device != nil {
		j.deviceAnswered(r, m)
	}
	if r.initial() && l.group != "" && strings.Contains(m.head, "too few members") {
		j.checkNobodyInvited(l)
	}
	j.priorityAnswered(s, r)
	j.regroupAnswered(s, r, m)
	j.tallyResponse(r, m)
}

func (j *Judge) messaged(s *server, r *request, m *message) {
	far := j.servers[r.peer.Addr()]
	switch {
	case m.has("<mcpttregroup"):
		r.regroups = far != nil
		j.regroupMessaged(s, far, r.sender(m), r, m)
	case r.asked == calls.Indications{}:
		r.locates = m.has("<location-info")
	case r.direction == inbound:
		r.user = r.sender(m)
		r.group, _ = j.groupOf(s, far, inbound, m)
		j.priorityAsked(s, r)
	case !m.has("-rcvd"): // a receipt repeats what was asked
		r.group = cmp.Or(m.id("mcptt-calling-group-id"), m.id("mcptt-request-uri"))
		j.checkRaiser(r, m)
		j.priorityAnnounced(s, r)
	}
}

// loseLegs notes what a crash may have lost.
func (j *Judge) loseLegs(s *server) {
	s.eachRequest(func(r *request) { r.ended = min(r.ended, j.now()) })
	clear(s.requests)
	recent := j.now() - j.slack
	for _, l := range j.legs {
		if l.server != s || l.ended < recent {
			continue
		}
		// The re-INVITE of a client that has rebooted since has hidden that from the server.
		l.doubtful = l.doubtful || l.gone != never && l.confirmed != never && l.acknowledged == never
		l.floorLeg, l.acknowledged = floorLeg{silenced: j.now()}, j.now()
		l.unaccounted = l.unaccounted || l.device.closed || l.device.back >= recent && l.device.away < j.now()
		if !s.Stored || l.confirmed >= recent || l.ended != never {
			l.doubtful = true
			if l.far != nil {
				j.group(l.group).diverged = true
			}
		} else {
			j.Tally[legOutlivesCrash]++
		}
	}
}
