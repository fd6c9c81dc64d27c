package signalling

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/participating"
	"github.com/isfocus/mcptt/internal/sip/dialog"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A device is a bound client as the user agent sees it. It implements dialog.Device.
type device struct {
	server *Server
	party  calls.Party
}

// deviceOf is nil for a party that another server serves.
func (s *Server) deviceOf(p calls.Party) dialog.Device {
	if p.Device == "" {
		return nil
	}
	return device{s, p}
}

// nameOf is what a client is called in a body: its MCPTT client ID, if it has given one.
func nameOf(c participating.Client) string { return cmp.Or(c.ClientID, c.Device) }

func (d device) Locate() (dialog.Location, bool) {
	at, bound := d.location()
	at.Unreachable = d.server.absences.has(d.party)
	return at, bound
}

func (d device) location() (dialog.Location, bool) {
	c, bound := d.server.users.Client(d.party)
	ct := contactOf(c)
	at := dialog.Location{Flow: ct.Flow, URI: ct.URI, Routes: ct.Path, Boot: c.Boot, PeerPort: ct.PeerPort}
	at.Host = ct.Flow.Remote.Addr().String() + " " + ct.Origin
	at.BehindPeer, at.Fixed = ct.ThirdParty || c.Flow == proxiedKey(c.Party), ct.ThirdParty
	return at, bound && c.Contact != nil
}

// Sends lets a device on UDP send a large request by TCP. The dialog's identifiers show that it is that device,
// even behind a NAT.
func (d device) Sends(flow transport.Flow) bool {
	at, bound := d.location()
	if !bound || at.URI == "" {
		return false
	}
	if c, taken := d.server.users.Bound(flowKey(flow)); taken && c.Party != d.party {
		return false
	}
	large := at.Flow.Protocol == transport.UDP && flow.Protocol != transport.UDP && at.Flow.Remote.Addr() == flow.Remote.Addr()
	return large || flowKey(at.Flow) == flowKey(flow)
}

func (d device) Undelivered(at dialog.Location) { d.markAbsent(at, absence{closed: isConnection(at)}) }
func (d device) Probe()                         { d.probe(nil) }
func (d device) Missed(at dialog.Location)      { d.markAbsent(at, absence{missed: true}) }

// markMissed counts the device as absent, so that it is brought up to date when it is next heard.
func (d device) markMissed() {
	if at, bound := d.location(); bound {
		d.Missed(at)
	}
}

// isConnection reports a location that nothing can reach again once it has failed.
func isConnection(at dialog.Location) bool {
	return at.URI == "" || at.Flow.Conn != 0 && !at.BehindPeer
}

// lose is for a device whose flow has failed, whether or not anything is being sent to it.
func (d device) lose() {
	if at, bound := d.location(); bound {
		d.Undelivered(at)
		d.server.agent.Unreachable(d, at)
	}
}

// disconnected returns the device's location, and whether that is a connection which has closed.
func (d device) disconnected() (dialog.Location, bool) {
	at, bound := d.location()
	return at, bound && isConnection(at) && d.server.absences.ended.has(at.Flow)
}

// loseIfDisconnected follows each step that makes a device reachable, since the close may have been handled first.
func (d device) loseIfDisconnected() {
	if at, closed := d.disconnected(); closed {
		d.server.loseFlow(at.Flow)
	}
}

func (d device) Heard() {
	if d.server.absences.has(d.party) {
		d.returned(false)
	}
}

// returned brings a device up to date that has registered, or has been heard after an absence. If its connection
// has closed since, that waits for its next return.
func (d device) returned(restarted bool) {
	s := d.server
	defer d.loseIfDisconnected()
	if at, closed := d.disconnected(); closed {
		d.markAbsent(at, absence{closed: true, restarted: restarted})
		return
	}
	was := s.absences.end(d.party)
	restarted = restarted || was.restarted
	s.agent.Reached(d)
	s.wired.Returned(calls.Returned{Party: d.party, Missed: was.missed, Restarted: restarted})
	if was.missed || was.lostLeg || restarted {
		s.tellOwnersAgain(d.party)
	}
	if c, bound := s.users.Client(d.party); bound && was.missed {
		s.configureAgain(c.Binding)
	}
}

// Unreachable reports that the last attempt to reach a bound client failed, or that its connection has closed,
// and that it has not been heard since. It keeps its binding and its affiliations meanwhile.
func (s *Server) Unreachable(p calls.Party) bool { return s.absences.has(p) }

// handler adds to the user agent what the loss of a flow means for its device.
type handler struct {
	*dialog.Agent
	server *Server
}

func (h handler) Closed(f transport.Flow) {
	h.server.absences.ended.add(f) // first, so that a binding which loseFlow does not see yet finds it
	h.server.loseFlow(f)
	h.Agent.Closed(f)
}

// loseFlow makes the device that is bound to a flow unreachable, on every node.
func (s *Server) loseFlow(f transport.Flow) {
	if c, bound := s.users.Bound(flowKey(f)); bound {
		isNews := f.Conn != 0 || !s.absences.has(c.Party) // ICMP errors repeat
		if s.cluster != nil && f.Node == s.nodeName() && isNews {
			s.cluster.Unreachable(f)
		}
		device{s, c.Party}.lose()
	}
}

// LateAnswer counts only on a device's own flow. A node of a cluster gets none, as another may have the dialog.
func (h handler) LateAnswer(from transport.Flow, res *sip.Response) {
	if c, bound := h.server.users.Bound(flowKey(from)); bound {
		d := device{h.server, c.Party}
		at, _ := d.location()
		h.EndLateAnswer(at, res)
		d.Heard()
	}
}

// resumeDevices follows the restoring of the bindings. The connections of an earlier process have ended with it.
func (s *Server) resumeDevices() {
	for _, user := range s.users.Users() {
		for _, c := range s.users.Clients(user) {
			s.noteEdgeProxy(c)
			d := device{s, c.Party}
			if at, bound := d.location(); bound && isConnection(at) && at.Flow.Node == s.nodeName() {
				d.lose()
			}
			s.restorePresences(c, func(kept keptSubscription) bool { return kept.Node == s.nodeName() })
		}
	}
}

// onDeviceChange takes a change to a binding, made here or on another node.
func (s *Server) onDeviceChange(c participating.Change) {
	if client, bound := s.users.Client(c.Party); bound {
		s.noteEdgeProxy(client)
	}
	d := device{s, c.Party}
	switch at, _ := d.location(); {
	case !c.Renewed && !c.Added: // Without a binding there is no service.
		s.endLegs(c.Party)
		s.absences.end(c.Party)
		s.agent.Forget(d)
	case !c.Renewed:
		d.loseIfDisconnected()
	case at.URI == "":
		d.lose()
	case c.Loaded || c.Restarted: // Any other is left to the request that has made it.
		d.returned(c.Restarted)
	}
}
