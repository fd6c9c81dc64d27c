package judge

import (
	"cmp"
	"net/netip"
	"strings"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/client"
)

// Event is world.Hooks.Event. It follows what a client knows.
func (j *Judge) Event(a *world.Actor, e client.Event) {
	switch e := e.(type) {
	case client.Invited:
		j.checkAddressee(a, e.Received)
	case client.Message:
		j.checkAddressee(a, e.Received)
		j.notice(a, e.Received)
	case client.Speech, client.Floor, client.FloorChanged:
		return
	}
	call := e.Origin().Call
	if j.world == nil || call == nil {
		return
	}
	l := j.near[call.CallID()]
	if l == nil || l.ended == never { // The ports of one that has ended may be another call's by now.
		j.notePorts(call)
	}
	if l == nil {
		return
	}
	if l.client != a.Client { // an invitation that was sent again has come to its next life
		l.gone = never
	}
	l.ssrc, l.client = call.SSRC(), a.Client
	j.reached(l, e)
	learn := func(r client.Received) {
		if i := indications(r); i != (calls.Indications{}) {
			l.known, l.noticed = after(l.known, i), ""
		}
	}
	switch e := e.(type) {
	case client.Invited:
		learn(e.Received)
	case client.Informed:
		learn(e.Received)
	case client.Modified:
		if e.Status < 300 {
			learn(e.Received)
		} else if e.Status != statusRequestPending { // after which the server tries again
			l.refusedChange = true
		}
	case client.Response:
		if cseq := e.Header("CSeq"); e.OK() && strings.HasSuffix(cseq, "INVITE") {
			l.known = after(l.known, j.askedIn(l, cseq))
			learn(e.Received)
		}
	}
}

// legAt returns the leg of the client that has a media port, or nil.
func (j *Judge) legAt(port netip.AddrPort) *leg {
	if j.ports[port] == "" && j.servers[port.Addr()] == nil { // a packet can come before the client has reported any event
		for _, a := range j.world.Actors {
			for _, call := range a.Calls {
				j.notePorts(call.Call)
			}
		}
	}
	return j.near[j.ports[port]]
}

// noteSDP takes the ports in a client's SDP, which the client may have left before it reports any event.
func (j *Judge) noteSDP(r *request, m *message) {
	l := r.leg
	host, err := netip.ParseAddr(between(m.body, "\nc=IN IP4 ", "\r"))
	if err != nil || l.far != nil || j.world.NameOf(netip.AddrPortFrom(host, 0)) == world.Stranger {
		return
	}
	l.nat = l.nat || r.actor != nil && r.actor.Proxy == nil && host != r.peer.Addr() // it has moved since it wrote this
	for _, port := range m.ports() {
		j.ports[netip.AddrPortFrom(host, port)] = l.callID
	}
}

func (j *Judge) notePorts(call *client.Call) {
	at := call.Addresses()
	j.ports[at.Audio], j.ports[at.Floor] = call.CallID(), call.CallID()
}

func indications(r client.Received) calls.Indications {
	return calls.Indications{Emergency: calls.Indication(r.Info.Emergency), ImminentPeril: calls.Indication(r.Info.ImminentPeril)}
}

// notice takes a MESSAGE. It may have overtaken what the dialog says, or fallen behind, so both are kept.
func (j *Judge) notice(a *world.Actor, r client.Received) {
	for _, call := range a.Calls {
		if l := j.near[call.CallID()]; l != nil && l.group != "" && l.group == r.Info.CallingGroup {
			l.noticed = after(cmp.Or(l.noticed, l.known), indications(r))
		}
	}
}

// askedIn returns the indications of one of a client's INVITEs, even from before a crash.
func (j *Judge) askedIn(l *leg, cseq string) (asked calls.Indications) {
	for _, r := range j.invites {
		if r.leg != nil && r.leg.callID == l.callID && r.cseq == cseq {
			asked = r.asked
		}
	}
	return asked
}
