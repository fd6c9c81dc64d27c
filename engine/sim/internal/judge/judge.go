// Package judge holds a simulated world to the invariants in docs/simulation.md.
//
// It knows the documents, what comes to each server and what leaves it, and what the clients make
// of that. What the administrative interface says is checked against those, like any other output.
// Where the order of two events is in doubt, either outcome passes.
package judge

import (
	"context"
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
	OneFinalResponse Invariant = "each INVITE gets one final response"
	TalkerLimit      Invariant = "no more talk than the group allows"
	OnlyInCall       Invariant = "nobody hears a call that they are not in"
	AllHear          Invariant = "every participant hears the talker"
	RaisedByRight    Invariant = "no priority state begins without the right"
	EndedByRight     Invariant = "no priority state ends without cause"
	PriorityEnds     Invariant = "a priority state ends when it is cancelled, or TNG2 expires"
	PriorityKnown    Invariant = "every participant knows the priority"
	FloorMoves       Invariant = "the floor never sticks"
	TimersFire       Invariant = "timers fire when they are due"
	AmbientByRight   Invariant = "ambient speech needs the right, goes one way and ends with the call"
	RegroupWhole     Invariant = "a regroup holds on all of its groups or on none"
	ReleaseTold      Invariant = "a client that is released is told"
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

// A Judge watches one world. The zero Judge sees nothing until Watch.
type Judge struct {
	Tally Tally

	world     *world.World
	violation *Violation // the first since Err last returned one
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
	invites   []*request // that came to a server
	groups    map[calls.ID]*group
	regroups  []*attempt
	exchanges []exchange

	published moment                  // when an affiliation last may have changed
	raised    map[calls.Priority]bool // set for good when someone who has the right asks for it
	diverged  bool                    // set for good once two servers may disagree about a call
}

// A server is what is known of one, over all its lives.
type server struct {
	*world.Server
	legs             map[string]*leg        // the newest of each Call-ID
	requests         map[requestID]*request // cleared by a crash
	started, crashed moment                 // when it last did
	prompted         moment                 // when SIP or an administrator last came to it
}

// Watch starts judging a world that has the judge's hooks.
func (j *Judge) Watch(w *world.World) {
	*j = Judge{
		Tally: Tally{}, world: w, slack: time.Millisecond, published: -never, servers: map[netip.Addr]*server{},
		near: map[string]*leg{}, ports: map[netip.AddrPort]string{}, sessions: map[string]*session{},
		strays: map[stray]moment{}, groups: map[calls.ID]*group{}, raised: map[calls.Priority]bool{},
	}
	for _, s := range w.Servers {
		j.servers[s.Addr.Addr()] = &server{Server: s, legs: map[string]*leg{}, requests: map[requestID]*request{}}
		j.slack = max(j.slack, time.Millisecond+5*s.StoreLatency)
	}
}

// Err returns the first violation, once.
func (j *Judge) Err() error {
	if j.world != nil {
		j.checkDeadlines()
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
	s := j.servers[p.From.Addr()]
	if s == nil {
		return
	}
	j.checkDeadlines()
	if p.Kind == virtual.SIP {
		j.signalled(s, outbound, p.To, read(p.Data))
	} else {
		j.mediaSent(s, p)
	}
}

// Packet is world.Hooks.Packet.
func (j *Judge) Packet(p virtual.Packet) {
	s := j.servers[p.To.Addr()]
	switch {
	case s == nil:
	case p.Fate != virtual.Delivered && p.Fate != virtual.Duplicated:
		count(j.Tally, fates, p.Fate)
	case p.Kind == virtual.SIP:
		j.checkDeadlines()
		count(j.Tally, fates, p.Fate)
		j.signalled(s, inbound, p.From, read(p.Data))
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
		j.loseRegroups(s)
	}
}

// Administers notes that an administrator is about to use a server.
func (j *Judge) Administers(s *world.Server) { j.servers[s.Addr.Addr()].prompted = j.now() }

func (j *Judge) home(id calls.ID) *server {
	if s := j.world.Home(id); s != nil {
		return j.servers[s.Addr.Addr()]
	}
	return nil
}

// The documents are read past the failures that a scenario gives to a directory.

func (s *server) service() *calls.Service {
	if service, _ := s.Engine.Directory.Service(context.Background()); service != nil {
		return service
	}
	return new(calls.Service)
}

func (j *Judge) document(id calls.ID) *calls.GroupDocument {
	s := j.home(id)
	if s == nil {
		return nil
	}
	d, _ := s.Engine.Directory.Group(context.Background(), id)
	return d
}

// rights returns a user's own, which a server keeps for the users behind its peers too.
func (j *Judge) rights(user calls.ID) calls.Rights {
	s := j.world.Home(user)
	if s == nil {
		s = j.world.Servers[0]
	}
	if p, _ := s.Engine.Directory.Profile(context.Background(), user); p != nil && !p.Disabled {
		return p.Rights
	}
	return calls.Rights{}
}
