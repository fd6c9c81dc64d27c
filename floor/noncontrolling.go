package floor

import (
	"slices"
	"time"
)

const (
	maxAsks            = 10 // how often a request goes upstream, T20 apart, before it is denied here
	maxParticipantType = 64

	// raiseLag is how long upstream may take to learn of a new priority by SIP: four tries over UDP.
	raiseLag = 4 * time.Second
)

// A NonControlling is the floor of a constituent group, while another server controls the temporary
// group (TS 24.380 6.5). It decides nothing: requests go upstream with Track Info, and the answers
// come back. Its own timers only make up for lost messages. It is not safe for concurrent use.
type NonControlling struct {
	call
	upstream    LegID
	byReference map[uint32]*participant   // the legs again, by their reference in Track Info
	requests    map[*participant]*request // each from when its participant leaves noPermission until it returns
	remote      *talker                   // the talker upstream, from Floor Taken until idle, silence or a local grant
	taken       Message                   // the last Floor Taken, for late joiners; it outlives the burst
	raisedAt    time.Time                 // set by each CallPriority
}

// NewNonControlling returns the floor of a constituent group. The upstream leg leads to the
// controlling function, and needs no [Join]. Of cfg, it uses SSRC, Sequence, T1, T2, T3 and T20.
func NewNonControlling(cfg Config, upstream LegID) *NonControlling {
	cfg = Config{SSRC: cfg.SSRC, Sequence: cfg.Sequence, T1: cfg.T1, T2: cfg.T2, T3: cfg.T3, T20: cfg.T20, Initialising: true}
	return &NonControlling{
		call: newCall(cfg, nonControllingTable.New()), upstream: upstream,
		byReference: map[uint32]*participant{}, requests: map[*participant]*request{},
	}
}

// HandOver releases the server and returns its successor, for a call in progress that is joined to
// a temporary group (TS 24.380 6.5.2.3). Its talkers go on until upstream decides; their requests are for
// the SIP INFO, and have no From. Queued requests go upstream as floor messages. The effects are for the host.
func (s *Server) HandOver(now time.Time, upstream LegID) (*NonControlling, []Request, []Effect) {
	n := NewNonControlling(s.cfg, upstream)
	n.sequence, n.serial, n.level, n.raisers = s.sequence, s.serial, s.level, s.raisers
	n.begin(now)
	for _, p := range s.legs {
		if p.Leg != upstream {
			n.admit(p.Join)
		}
	}
	var requests []Request
	for _, t := range s.talkers {
		if p := n.byID[t.Leg]; p != nil && !p.Trunk && !t.revoked() {
			n.adopt(p, t)
			requests = append(requests, Request{
				SSRC: t.ssrc, Priority: t.priority, User: p.User, Track: *p.track, Indicator: n.indicator(),
			})
		}
	}
	if len(s.talkers) > 0 && requests == nil {
		n.announce(n.idle(), everyone)
	}
	for _, r := range s.queue {
		if p := n.byID[r.Leg]; p != nil && !p.Trunk {
			n.request(p, Message{Priority: &r.priority, SSRC: r.ssrc})
		}
	}
	// The old timers stop before the new ones start, for they have the same keys.
	stops := slices.DeleteFunc(s.Handle(now, Release{}), func(e Effect) bool {
		_, isTalkers := e.(Talkers)
		return isTalkers
	})
	n.talkersChanged = true
	return n, requests, slices.Insert(n.finish(n.talkers), 1, stops...)
}

// adopt lets a talker of the former server talk on (6.5.2.3). Should the INFO be lost, T101 asks again.
func (n *NonControlling) adopt(p *participant, old *talker) {
	n.fire(p, onHandOver)
	r := &request{participant: p, priority: old.priority, ssrc: old.ssrc, since: old.since}
	n.requests[p] = r
	n.openMedia(&talker{request: r, burst: old.burst, started: old.started})
	n.limitLength(p, n.cfg.T2)
	n.start(p, t101, n.cfg.T20)
	n.setTaken(Message{Type: FloorTaken, GrantedParty: p.name(), TalkerSSRC: knownSSRC(r.ssrc), Indicator: n.indicator()})
}

// Handle applies one event, and returns what the host must do, in order.
// [Broadcast], [Expecting], [Request] and [Initialised] mean nothing here.
func (n *NonControlling) Handle(now time.Time, e Event) []Effect {
	if n.state.Is(releasing) {
		return nil
	}
	n.begin(now)
	switch e := e.(type) {
	case Join:
		n.join(e)
	case Update:
		n.update(e)
	case Moved:
		if p := n.byID[e.Leg]; p != nil && n.requests[p] == nil {
			n.informOfFloor(p)
		}
	case Leave:
		n.leave(e.Leg)
	case Received:
		if e.From == n.upstream {
			n.fromUpstream(e.Message)
		} else if p := n.byID[e.From]; p != nil && !p.NoChannel {
			n.fromLocal(p, e.Message)
		}
	case CallPriority:
		n.setPriority(e)
		n.raisedAt = now
	case MediaStarted:
		for _, t := range inBurst(n.allTalkers(), e.Leg, e.Burst) {
			t.started = true
			n.stop(t.participant, t1)
		}
	case MediaStopped:
		for _, t := range inBurst(n.allTalkers(), e.Leg, e.Burst) {
			if t == n.remote {
				n.remoteSilent()
			} else {
				n.releaseUpstream(t.participant)
			}
		}
	case MediaRefused:
		n.mediaRefused(e.Leg)
	case Expired:
		n.expired(e.Timer)
	case Release:
		n.release()
	}
	n.superviseRemote()
	return n.finish(n.allTalkers())
}

// Holds reports whether a local leg has the floor. A Floor Revoke alone does not end that.
func (n *NonControlling) Holds(leg LegID) bool {
	return slices.ContainsFunc(n.talkers, func(t *talker) bool { return t.Leg == leg })
}

// View returns who talks. The queue is upstream, and so is not in it.
func (n *NonControlling) View() View { return n.view(n.allTalkers(), nil) }

func (n *NonControlling) allTalkers() []*talker {
	if n.remote == nil {
		return n.talkers
	}
	return append(slices.Clip(n.talkers), n.remote)
}

// mediaRefused revokes a local sender (6.5.5). Taking upstream's media for a lost Floor Taken is our own.
func (n *NonControlling) mediaRefused(leg LegID) {
	if p := n.byID[leg]; p != nil && !n.Holds(leg) {
		n.reject(p, FloorRevoke, RevokeNoPermission)
	} else if leg == n.upstream && n.remote == nil && (len(n.talkers) == 0 || shared(n.taken)) {
		n.floorTaken(Message{Type: FloorTaken, Indicator: n.indicator() | n.taken.Indicator&sharedBits}, nil) // it was lost
	}
}

// superviseRemote is our own: should Floor Idle be lost, T1 runs while the floor is taken and nobody sends.
func (n *NonControlling) superviseRemote() {
	switch {
	case !n.state.Is(floorTaken) || len(n.talkers) > 0 || n.remote != nil && n.remote.started:
		n.stop(nil, t1)
	case !n.running(nil, t1):
		n.start(nil, t1, n.cfg.T1)
	}
}

// expired makes up for lost messages. These timers are our own.
func (n *NonControlling) expired(timer Timer) {
	p, ok := n.expire(timer)
	switch {
	case !ok:
	case p == nil:
		n.remoteSilent()
	case timer.Name == t101 && p.repeats < maxAsks:
		n.ask(p)
	case timer.Name == t101:
		n.displace(p)
		n.reject(p, FloorDeny, DenyInternalError)
		n.releaseUpstream(p)
	case timer.Name == t2:
		n.reject(p, FloorRevoke, RevokeTooLong)
		n.releaseUpstream(p)
	default:
		n.releaseUpstream(p)
	}
}

// release ends the call (6.5).
func (n *NonControlling) release() {
	for _, p := range n.legs {
		n.end(p)
		n.fire(p, onRelease)
	}
	n.closeRemote()
	n.fire(nil, onRelease)
	n.stopTimers()
	n.legs, n.byID, n.byReference = nil, nil, nil
}
