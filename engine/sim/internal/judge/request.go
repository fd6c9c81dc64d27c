package judge

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/virtual"
)

type requestID struct {
	direction
	callID, cseq, branch string
}

// A request is a transaction at a server.
type request struct {
	direction
	peer       netip.AddrPort  // the next hop
	actor      *world.Actor    // at its far end, even behind a proxy; nil for a server
	twin       *request        // the same request as it came earlier, from another address or to a transaction that has ended
	cut        moment          // when its connection closed before its final response; never if it has not
	own        bool            // it has come from a device, on a flow that the server has accepted
	unproved   *virtual.Packet // its source, if it has come from a device on a flow that no REGISTER has claimed
	proceeding bool            // it has had a provisional response while its connection stood
	copied     bool            // its final response is a copy of its twin's, so that its own can still follow
	ends       bool            // it is the BYE that has ended its leg
	leg        *leg            // nil outside a call
	branch     string          // the newest; one that is sent again through a proxy may have another
	method     string
	cseq       string
	user       calls.ID // on whose word it comes
	by         calls.ID // whom it names as its sender
	group      calls.ID
	asked      calls.Indications
	at         moment
	status     int    // of its final response
	to         string // likewise
	ended      moment // never until its final response, or a crash
	raise      *raise
	regroup    *attempt
	regroups   bool // it is a MESSAGE about a regroup, between servers
	removes    bool // it removes a regroup
	locates    bool
	holds      bool       // its offer stops the speech in some direction
	device     *device    // that it registers or affiliates
	contact    string     // that it registers
	abandons   []*leg     // of a device that deregisters while it is away
	groups     []calls.ID // that it affiliates to
}

// from returns the transaction that a request has with an address, or else its newest.
func (r *request) from(peer netip.AddrPort) *request {
	for each := r; each != nil; each = each.twin {
		if each.peer == peer {
			return each
		}
	}
	return r
}

// answeredBy returns the transaction that a response belongs to. That of a device's first transaction may be copied
// to an address where a second has come, and has or will have a response of its own.
func (r *request) answeredBy(to netip.AddrPort, m *message) (own *request, isCopy bool) {
	own = r.from(to)
	gave := func(each *request) bool { return each.status == m.status && each.to == m.header("To") && !each.copied }
	for each := r; each != nil && !gave(own); each = each.twin {
		if gave(each) {
			return own, true
		}
	}
	if own.status == 0 || own.copied || own.status == m.status {
		return own, false
	}
	for each := r; each != nil; each = each.twin {
		if each.peer != to && (each.status == 0 || each.copied) {
			return each, false
		}
	}
	return own, false
}

// responseSent takes a response to any of the transactions of an inbound request.
func (j *Judge) responseSent(s *server, newest *request, to netip.AddrPort, m *message) {
	r, isCopy := newest.answeredBy(to, m)
	if first := r.twin; m.status/100 == 2 && !isCopy && r.leg == nil && first != nil && first.initial() && first.status == 0 {
		j.responded(s, first, m) // The first had no connection left to send it on.
		isCopy = true
	}
	switch {
	case isCopy && r.status == 0:
		r.status, r.ended, r.copied = m.status, j.now(), true
		if r.initial() && m.status >= 300 {
			r.leg.ended = min(r.leg.ended, j.now())
		}
	case isCopy:
	case r.copied && m.status >= 200:
		r.status, r.copied = 0, false
		j.responded(s, r, m)
	default:
		j.responded(s, r, m)
	}
}

// initial reports whether the request is the INVITE that began its leg.
func (r *request) initial() bool { return r.leg != nil && r == r.leg.invite }

// eachRequest calls f for every transaction of the server's present life.
func (s *server) eachRequest(f func(*request)) {
	for _, r := range s.requests {
		for ; r != nil; r = r.twin {
			f(r)
		}
	}
}

// signalled takes each SIP message that comes to a server, or leaves it.
func (j *Judge) signalled(s *server, d direction, p virtual.Packet) {
	m := read(p.Data)
	l := s.legs[m.callID]
	j.followDevices()
	if d == inbound {
		s.prompted = j.now()
	} else if l != nil && m.status == 0 {
		j.transmitted(l, p.To, m)
	}
	switch {
	case m.status != 0 && d == outbound:
		if r := s.requests[idOf(inbound, m)]; r != nil {
			j.responseSent(s, r, p.To, m)
		}
	case m.status == statusFlowFailed: // The request waits for its device, as if it had not been sent.
	case m.status != 0:
		r := s.requests[idOf(outbound, m)]
		if r != nil && r.branch == m.branch() && (l == nil || p.From == r.peer || l.device.maySend(p)) {
			j.responded(s, r, m)
		}
	case m.method != "ACK":
		j.requested(s, d, p, m)
	case l != nil && (d == outbound || l.device.maySend(p)):
		// The ACK for a refusal is part of the INVITE's transaction, and confirms nothing.
		invite := s.requests[idOf(d, m)]
		refused := invite != nil && invite.branch == m.branch()
		if l.answered != never && !refused {
			l.confirmed, l.acknowledged = min(l.confirmed, j.now()), j.now()
			j.askAgain(s, l)
		}
	}
}

// idOf names the transaction of a request in a direction. One of the server's that is sent again through a proxy
// has a new branch, and is still the same request.
func idOf(d direction, m *message) requestID {
	id := requestID{direction: d, callID: m.callID, cseq: strings.Replace(m.cseq, "ACK", "INVITE", 1)}
	if d == inbound {
		id.branch = m.branch()
	}
	return id
}

// repeats reports whether a request that has come or gone is a further sending of an earlier one.
func (j *Judge) repeats(earlier *request, p virtual.Packet, m *message) bool {
	if earlier.direction == outbound {
		return earlier.branch == m.branch() || earlier.ended == never
	}
	r := earlier.from(p.From)
	return r.peer == p.From && j.now() < r.ended+transactionLife
}

func (j *Judge) requested(s *server, d direction, p virtual.Packet, m *message) {
	id := idOf(d, m)
	if earlier := s.requests[id]; earlier != nil && j.repeats(earlier, p, m) {
		earlier.branch = m.branch()
		if d == outbound {
			earlier.peer = p.To
		}
		return
	}
	r := &request{
		direction: d, twin: s.requests[id], leg: s.legs[m.callID], branch: m.branch(), method: m.method, cseq: m.cseq,
		asked: m.indications(), at: j.now(), ended: never, cut: never,
	}
	s.requests[id] = r
	if r.leg != nil && d == inbound && r.leg.isAnotherDialog(m) {
		r.leg = nil
	}
	if d == inbound {
		r.peer, r.actor = p.From, j.world.Sender(p)
		r.own = r.actor != nil && r.actor.Peer == nil && j.deviceOf(s, r, "").surelySends(p)
		if r.actor != nil && r.actor.Peer == nil && !j.deviceOf(s, r, "").maySend(p) {
			r.unproved = &virtual.Packet{From: p.From, TCP: p.TCP}
		}
		j.tallyRequest(r, p)
	} else {
		r.peer, r.actor = p.To, j.world.Recipient(p)
	}
	if r.leg != nil {
		r.leg.requests = append(r.leg.requests, r)
	}
	switch m.method {
	case "INVITE":
		j.invited(s, r, m)
	case "MESSAGE":
		j.messaged(s, r, m)
	case "PUBLISH":
		j.published = j.now()
		if d == inbound {
			j.publishing(s, r, m)
		}
	case "REGISTER":
		j.published = j.now()
		j.registering(s, r, m)
	case "BYE", "CANCEL":
		j.hungUp(r)
	}
	if d == inbound && (r.method == "INVITE" && m.initial() || slices.Contains([]string{"BYE", "CANCEL", "PUBLISH"}, r.method) || m.has("<mcpttregroup")) {
		s.stirred = j.now()
	}
}
