// Package judge holds a simulated world to the invariants in docs/simulation.md.
//
// It knows the documents, what comes to each server and what leaves it, and what the clients make
// of that. What the administrative interface says is checked against those, like any other output.
// Where the order of two events is in doubt, either outcome passes.
package judge

import (
	"fmt"
	"math"
	"net/netip"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/engine/sim/internal/world"
	"github.com/isfocus/mcptt/internal/virtual"
)

// An Invariant is something that must always hold.
type Invariant string

// The invariants.
const (
	OneFinalResponse  Invariant = "each INVITE gets one final response"
	TalkerLimit       Invariant = "no more talk than the group allows"
	OnlyInCall        Invariant = "nobody hears a call that they are not in"
	AllHear           Invariant = "every participant hears the talker"
	RaisedByRight     Invariant = "no priority state begins without the right"
	EndedByRight      Invariant = "no priority state ends without cause"
	PriorityEnds      Invariant = "a priority state ends when it is cancelled, or TNG2 expires"
	PriorityKnown     Invariant = "every participant knows the priority"
	FloorMoves        Invariant = "the floor never sticks"
	TimersFire        Invariant = "timers fire when they are due"
	AmbientByRight    Invariant = "ambient speech needs the right, goes one way and ends with the call"
	RegroupWhole      Invariant = "a regroup holds on all of its groups or on none"
	ReleaseTold       Invariant = "a client that is released is told"
	MayTalk           Invariant = "only a receive-only member, or a listener in a broadcast or an ambient call, may not ask for the floor"
	EmergencyPreempts Invariant = "an emergency pre-empts a talker who is in none"
	MembersOnly       Invariant = "a non-member never joins or hears"
	MembersInvited    Invariant = "every reachable affiliated member is invited, room allowing"
	OwnName           Invariant = "a request is never taken for another user's"
	NextCall          Invariant = "a device that was told it is registered and affiliated gets the next call"
	KeptInGrace       Invariant = "a device that is back within the grace keeps its call, and hears it again"
	VanishedLeaves    Invariant = "a vanished device's legs end within two minutes"
)

// A Violation is a broken invariant.
type Violation struct {
	Invariant Invariant
	At        time.Duration // since the first action
	Detail    string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("at %v, %s; but %s", v.At, v.Detail, v.Invariant)
}

// A moment is a time since the world began.
type moment = time.Duration

const never moment = math.MaxInt64 / 2

// A Judge watches one world. Until Watch, it only keeps the packets that it is shown.
type Judge struct {
	Tally Tally

	world     *world.World
	early     []virtual.Packet // of the preparations; Watch reads and clears them
	violation *Violation       // the first since Err last returned one
	// slack is how long a message may wait for the store, and how much of the past a crash may lose.
	slack   time.Duration
	checked moment // when the deadlines were last looked at
	servers map[netip.Addr]*server

	// These only grow, since a late packet may be about anything that has been.
	legs      []*leg
	near      map[string]*leg           // those with a client or a peer, by Call-ID
	ports     map[netip.AddrPort]string // the Call-ID of each media port of a client
	strays    map[stray]moment          // when each was last seen
	sessions  map[string]*session
	calls     []*session // the same, oldest first
	devices   []*device
	invites   []*request // that came to a server
	groups    map[calls.ID]*group
	regroups  []*attempt
	exchanges []exchange

	toPassOn   []*leg // other servers' invitations to our users, each until checkPassedOn has had it
	ringsUntil moment // when the last of the invitations so far may time out
	published  moment // when an affiliation last may have changed
}

// A server is what is known of one, over all its lives.
type server struct {
	*world.Server
	legs             map[string]*leg        // the newest of each Call-ID
	requests         map[requestID]*request // cleared by a crash
	started, crashed moment                 // when it last did
	prompted         moment                 // when SIP or an administrator last came to it
	stirred          moment                 // when something last came to it that may release a participant
}

// Watch starts judging a world that has the judge's hooks.
func (j *Judge) Watch(w *world.World) {
	early := j.early
	*j = Judge{
		Tally: Tally{}, world: w, slack: time.Millisecond, published: -never, servers: map[netip.Addr]*server{},
		near: map[string]*leg{}, ports: map[netip.AddrPort]string{}, sessions: map[string]*session{},
		strays: map[stray]moment{}, groups: map[calls.ID]*group{},
	}
	for _, s := range w.Servers {
		j.servers[s.Addr.Addr()] = &server{Server: s, crashed: -never, legs: map[string]*leg{}, requests: map[requestID]*request{}}
		j.slack = max(j.slack, time.Millisecond+5*s.StoreLatency)
	}
	others := w.Network.Closed
	w.Network.Closed = func(local, remote netip.AddrPort) {
		j.connectionClosed(local, remote)
		others(local, remote)
	}
	for _, p := range early {
		if p.Fate == "" {
			j.Sent(p)
		} else {
			j.Packet(p)
		}
	}
	j.followDevices()
	clear(j.Tally)
	j.published = -never
}

// Err returns the first violation, once.
func (j *Judge) Err() error {
	if j.world != nil {
		j.checkDeadlines()
		j.followDevices()
	}
	if v := j.violation; v != nil {
		j.violation = nil
		return v
	}
	return nil
}

func (j *Judge) now() moment { return j.world.Clock.Elapsed() }

func (j *Judge) violated(invariant Invariant, format string, args ...any) {
	if j.violation == nil {
		j.violation = &Violation{invariant, j.world.Clock.Now().Sub(j.world.Began()), fmt.Sprintf(format, args...)}
	}
}

// Sent is world.Hooks.Sent.
func (j *Judge) Sent(p virtual.Packet) {
	if j.world == nil {
		j.early = append(j.early, p)
		return
	}
	s := j.servers[p.From.Addr()]
	if s == nil {
		return
	}
	j.checkDeadlines()
	if p.Kind == virtual.SIP {
		j.signalled(s, outbound, p)
	} else {
		j.mediaSent(s, p)
	}
}

// Packet is world.Hooks.Packet.
func (j *Judge) Packet(p virtual.Packet) {
	if j.world == nil {
		j.early = append(j.early, p)
		return
	}
	s := j.servers[p.To.Addr()]
	switch {
	case s == nil:
	case p.Fate != virtual.Delivered && p.Fate != virtual.Duplicated:
		count(j.Tally, fates, p.Fate)
	case p.Kind == virtual.SIP:
		j.checkDeadlines()
		count(j.Tally, fates, p.Fate)
		j.signalled(s, inbound, p)
	default:
		j.mediaReceived(p)
	}
}

// Life is world.Hooks.Life.
func (j *Judge) Life(of *world.Server, starts bool) {
	s := j.servers[of.Addr.Addr()]
	switch {
	case s == nil:
	case starts:
		s.started, s.prompted = j.now(), j.now()
		j.restorePriorities(s)
	default:
		j.Tally[crash]++
		s.crashed = j.now()
		j.loseLegs(s)
		j.loseOpenings(s)
		j.loseRegroups(s)
		j.loseDevices(s)
	}
}

// Administers notes that an administrator is about to use a server.
func (j *Judge) Administers(of *world.Server) {
	s := j.servers[of.Addr.Addr()]
	s.prompted, s.stirred = j.now(), j.now()
}

func (j *Judge) home(id calls.ID) *server {
	if s := j.world.Home(id); s != nil {
		return j.servers[s.Addr.Addr()]
	}
	return nil
}
