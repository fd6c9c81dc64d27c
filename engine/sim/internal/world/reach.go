package world

import (
	"net/netip"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/client"
	"github.com/isfocus/mcptt/internal/format/body"
	"github.com/isfocus/mcptt/internal/virtual"
)

// Told is what a client has been told in its present life. A zero time says that it has been told nothing.
type Told struct {
	// Registration is the status of the last final response to a REGISTER, which came at RegistrationAt.
	// A timeout counts as 408, and a transport error as 503.
	Registration   int
	RegistrationAt time.Time
	// RegisteredUntil is set by each 2xx to a REGISTER: when what that granted runs out.
	RegisteredUntil time.Time
	// Published are the groups of the last affiliation PUBLISH that got a 2xx, at PublishedAt. The server
	// accepts the request before it decides about each group.
	Published   []calls.ID
	PublishedAt time.Time
	// Notified are the groups that the last NOTIFY of its affiliations, at NotifiedAt, gave as affiliated.
	Notified   []calls.ID
	NotifiedAt time.Time
}

// Registered reports whether the actor has been granted a registration that has not run out.
func (a *Actor) Registered() bool { return a.Told.RegisteredUntil.After(a.world.Clock.Now()) }

// Reachable reports whether the actor's server has a way to it, and since when that has been so, or not so.
// The actor lives, its server runs, neither is cut off, and a REGISTER on its present flow was accepted.
// A peer needs no REGISTER. Lost packets and the running out of a registration are not taken into account.
func (a *Actor) Reachable() (reachable bool, since time.Time) { return a.reachable, a.reachableSince }

// Addresses returns every address that the actor has sent SIP or media from, as the next hop saw it, oldest first.
func (a *Actor) Addresses() []netip.AddrPort { return slices.Clone(a.addresses) }

// ActorAt returns the client or peer that has, or last had, an address. Given a proxy's, it returns the
// client behind it that the Call-ID belongs to, which is known once the proxy has seen that Call-ID.
// It returns nil for a server and for a stranger.
func (w *World) ActorAt(addr netip.AddrPort, callID string) *Actor {
	name := w.NameOf(addr)
	if p := w.Proxy(name); p != nil {
		return p.owners[callID]
	}
	return w.actors[name]
}

// Sender returns the client or peer that a packet is from, even if a proxy has passed it on, or nil.
func (w *World) Sender(p virtual.Packet) *Actor { return w.farEnd(p.From, p) }

// Recipient returns the client or peer that a packet is for, even if a proxy has yet to pass it on, or nil.
func (w *World) Recipient(p virtual.Packet) *Actor { return w.farEnd(p.To, p) }

func (w *World) farEnd(addr netip.AddrPort, p virtual.Packet) *Actor {
	name := w.NameOf(addr)
	if proxy := w.Proxy(name); proxy != nil {
		return proxy.ownerOf(p.Data)
	}
	return w.actors[name]
}

// review works out whether the actor is reachable, after something that this depends on has changed.
func (a *Actor) review() {
	now := !a.Vanished && (a.known || a.Peer != nil) && a.Home.life != nil && !a.Host().IsCutOff() && !a.Home.Host().IsCutOff()
	if now != a.reachable {
		a.reachable, a.reachableSince = now, a.world.Clock.Now()
	}
}

func (w *World) review() {
	for _, a := range w.Actors {
		a.review()
	}
}

// loseFlow notes that the flow which the server has for the actor leads nowhere.
func (a *Actor) loseFlow() {
	a.known = false
	a.review()
}

// serverLost notes what a crash takes from the server's clients. It can dial a trusted proxy again, but nobody else.
func (w *World) serverLost(s *Server) {
	for _, a := range w.Actors {
		if a.Home != s {
			continue
		}
		a.doubtful = a.doubtful || !s.Stored
		if !s.Stored || a.Proxy == nil && a.TCP {
			a.loseFlow()
		}
	}
	for _, p := range w.Proxies {
		if p.Home == s && p.TCP {
			p.upstreamLost()
		}
	}
	w.review()
}

// learn takes the final responses to REGISTER and to the PUBLISH of affiliations.
func (a *Actor) learn(r client.Response) {
	switch told := &a.Told; {
	case r.Method == sip.REGISTER:
		told.Registration, told.RegistrationAt = r.Status, r.Time
		a.doubtful = !r.OK()
		if r.OK() {
			told.RegisteredUntil = r.Time.Add(r.Granted)
			a.known = r.Granted > 0
			a.review()
		}
	case r.Purpose == client.ForAffiliation && r.OK() && a.Peer == nil:
		told.Published, told.PublishedAt = r.Groups, r.Time
	}
}

func (a *Actor) learnAffiliations(n client.Notified) {
	if n.Presence == nil || n.Presence.Entity != a.User {
		return
	}
	a.Told.Notified, a.Told.NotifiedAt = nil, n.Time
	for _, tuple := range n.Presence.Tuples {
		for _, each := range tuple.Affiliations {
			if tuple.ID == a.ClientID() && each.Status == body.Affiliated {
				a.Told.Notified = append(a.Told.Notified, each.Group)
			}
		}
	}
}
