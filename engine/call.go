package engine

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/media"
)

// A call is the media, the floor and the trace of a session's call. Its exported fields are stored.
type call struct {
	calls.Started
	Since  time.Time    `json:"Since"`
	Format media.Format `json:"Format"`
	// Offer is the initiator's, for what an invitation takes from it.
	Offer     media.Description `json:"Offer"`
	Priority  calls.Prioritised `json:"Priority"`
	Ambient   calls.Audit       `json:"Ambient,omitzero"` // who hears whom, in an ambient call
	Buffering bool              `json:"Buffering,omitempty"`
	Open      bool              `json:"Open"` // the core has opened the floor
	SSRC      uint32            `json:"SSRC"`
	Numbered  media.LegID       `json:"Numbered"`

	session  *session
	legs     map[calls.LegID]*leg
	numbers  map[media.LegID]*leg
	invited  int // legs whose invitation is out
	media    media.Session
	talkers  []media.Talker
	floor    floorRole
	expects  bool
	timers   map[floor.Timer]*mailbox.Timer
	handOver []floor.Request
	scratch  []media.LegID
	trace    callTrace
	history  history
}

type legPhase string

const (
	legCalling   legPhase = "calling"
	legInvited   legPhase = "invited"
	legConnected legPhase = "connected"
	legReleased  legPhase = "released" // it waits only for calls.Ended
)

// A leg is one party's part in a call's media. Its exported fields are stored.
type leg struct {
	ID     calls.LegID     `json:"ID"`
	Number media.LegID     `json:"Number"`
	Party  calls.Party     `json:"Party"`
	Member calls.Member    `json:"Member"`
	Role   calls.Role      `json:"Role,omitempty"`
	Phase  legPhase        `json:"Phase"`
	Local  media.Addresses `json:"Local"`
	Peer   media.Peer      `json:"Peer"`
	// Offered says that Peer is an offer of the party's, and not its answer to ours.
	Offered bool `json:"Offered,omitempty"`
	// Unconfirmed says that the leg was stored before its ACK, so that it may never have had its 200.
	Unconfirmed bool `json:"Unconfirmed,omitempty"`
	// Moved says that the party has yet to accept the ports in Local.
	Moved  bool            `json:"Moved,omitempty"`
	Dialog json.RawMessage `json:"Dialog,omitempty"`

	// unanswered says that the party's INVITE awaits its final response.
	unanswered bool
	// reoffer is the offer of the re-INVITE that is being handled, and raises says that it raises a priority.
	reoffer *media.Peer
	raises  bool
	// described are the ports in our last SDP.
	described media.Addresses
	// sent and settled count our re-INVITEs, and move is the number of the one that has the new ports.
	sent, settled, move int
	// deaf holds floor packets back until the ACK: before it has our SDP, a client would drop them.
	deaf   bool
	held   [][]byte
	failed *calls.Refusal
	due    bool // it is due a re-INVITE after a restart
	since  time.Time
	trace  legTrace
}

// An arrival is an INVITE that is being handled: its leg, and the call that it would join or start.
type arrival struct {
	ctx   context.Context
	in    calls.Invite
	call  *call
	leg   *leg
	audit calls.Audit
	again bool
}

func (s *session) newCall() *call {
	return &call{
		session: s, SSRC: s.engine.ids.Uint32(), Priority: calls.Prioritised{Priority: calls.Normal},
		legs: map[calls.LegID]*leg{}, numbers: map[media.LegID]*leg{}, timers: map[floor.Timer]*mailbox.Timer{},
	}
}

// invite handles an initial INVITE. Its ports are taken first, so that a lack of them is step 1's
// 500, and not the failure of a call that members have already been invited to.
func (s *session) invite(ctx context.Context, at time.Time, in calls.Invite, from Remote) {
	a := &arrival{ctx: ctx, in: in, call: s.call}
	if a.call == nil {
		a.call = s.newCall()
		a.call.Since = at
	}
	a.leg = a.call.newLeg(in.Leg, in.Caller, legCalling, at)
	a.leg.unanswered, a.leg.deaf, a.leg.Offered = true, true, true
	s.arriving = a
	prepared := in
	if prepared.Refused == nil {
		prepared.Offer, prepared.Refused = a.prepare(from)
	}
	s.handleRequest(in.Caller.User, in.Documents, func(d calls.Documents) calls.Event {
		prepared.Documents = d
		return prepared
	})
	s.arriving = nil

	if a.call != s.call { // it started no call, or one that is over already
		a.call.closeMedia()
	}
	if a.again {
		s.engine.route(in.Leg, s)
		s.invite(ctx, at, in, from)
	} else if a.leg.Phase != legReleased && in.Temporary == "" && !in.Terminating {
		s.engine.stopListening(in.Caller.User, s, calls.ListenedToCalls)
	}
}

// prepare opens the media that an INVITE needs, and says what call control must know of its offer.
func (a *arrival) prepare(from Remote) (calls.Offer, *calls.Refusal) {
	c, e := a.call, a.call.session.engine
	if from.Media == nil || !from.Media.Audio.IsValid() {
		return calls.Offer{}, nil
	}
	if c.media == nil {
		codec, ok := from.Media.Choose(e.config.Codecs)
		if !ok {
			return calls.Offer{}, nil
		}
		if r := e.checkCapacity(a.in); r != nil {
			return calls.Offer{}, r
		}
		c.Format, c.Offer = media.Format{Codec: codec, Secure: from.Media.Secure}, *from.Media
		if err := c.openMedia(a.in.Call); err != nil {
			return calls.Offer{}, c.mediaRefusal(err)
		}
	}
	peer, ok := c.peer(from)
	if !ok {
		return calls.Offer{}, nil
	}
	a.leg.Peer = peer
	if err := c.reserve(a.leg, !from.Trusted && from.Media.Audio.Addr() != from.Source); err != nil {
		return calls.Offer{}, c.mediaRefusal(err)
	}
	return calls.Offer{Acceptable: true, Secure: from.Media.Secure, Floor: from.Media.Floor.IsValid()}, nil
}

// checkCapacity is step 1 of 10.1.1.4.2. An emergency passes; call control refuses it if it is not authorised.
func (e *Engine) checkCapacity(in calls.Invite) *calls.Refusal {
	switch {
	case in.Indications.Emergency == calls.True:
	case e.draining.Load():
		return unavailable("the server is shutting down")
	case e.callCount() >= e.config.Limits.Sessions:
		return unavailable("the limit on calls is reached")
	}
	return nil
}

func (s *session) startCall(started calls.Started) {
	a := s.arriving
	c := a.call
	c.Started, c.Ambient, s.call = started, a.audit, c
	c.startTelemetry(a.ctx)
	c.enlist()
	if c.Temporary {
		c.newFloor(0)
	}
}

func (s *session) finishCall(cause string) {
	c := s.call
	s.call = nil
	c.unlist()
	c.endTelemetry(cause)
	c.closeMedia()
}

// enlist puts a call in the engine's tables, and unlist takes it out with all its legs.
func (c *call) enlist() {
	e := c.session.engine
	e.mu.Lock()
	e.calls[c.Call], c.session.temporary = c.session, c.Controller
	e.mu.Unlock()
	if c.Ambient.Subject != "" {
		e.list(e.listened, c.Ambient.Subject, c.session, true)
	}
}

func (c *call) unlist() {
	e := c.session.engine
	for _, l := range c.sortedLegs() {
		c.forget(l)
	}
	if c.Ambient.Subject != "" {
		e.list(e.listened, c.Ambient.Subject, c.session, false)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.calls, c.Call)
	c.session.temporary = ""
}

func (c *call) newLeg(id calls.LegID, p calls.Party, phase legPhase, at time.Time) *leg {
	c.Numbered++
	return &leg{ID: id, Number: c.Numbered, Party: p, Phase: phase, since: at}
}

// add makes a leg part of the call.
func (c *call) add(l *leg) {
	e := c.session.engine
	c.legs[l.ID], c.numbers[l.Number] = l, l
	e.route(l.ID, c.session)
	if c.Kind.IsGroup() {
		e.list(e.busy, l.Party.User, c.session, true)
	}
	if l.Phase == legInvited {
		c.invited++
	}
	c.startLegTelemetry(l)
}

func (c *call) setPhase(l *leg, phase legPhase) {
	if l.Phase == legInvited {
		c.invited--
	}
	l.Phase = phase
}

// retire counts a leg out of the call. Its route stays for the event that ends it.
func (c *call) retire(l *leg) {
	if l.Phase == legReleased {
		return
	}
	if l.Phase == legInvited {
		l.trace.outcome("unanswered", nil)
	}
	c.setPhase(l, legReleased)
	delete(c.numbers, l.Number)
	if e := c.session.engine; c.Kind.IsGroup() {
		e.list(e.busy, l.Party.User, c.session, false)
	}
	c.endLegTelemetry(l)
}

func (c *call) forget(l *leg) {
	c.retire(l)
	delete(c.legs, l.ID)
	c.session.engine.unroute(l.ID)
}

func (c *call) sortedLegs() []*leg {
	return slices.SortedFunc(maps.Values(c.legs), func(a, b *leg) int { return cmp.Compare(a.Number, b.Number) })
}

// leg returns a leg of the session's call, or nil.
func (s *session) leg(id calls.LegID) *leg {
	if s.call == nil {
		return nil
	}
	return s.call.legs[id]
}

// other returns the second leg of a two-party call.
func (c *call) other(l *leg) *leg {
	for _, o := range c.sortedLegs() {
		if o != l && o.Phase != legReleased {
			return o
		}
	}
	return nil
}

// apply carries out an effect on the call's media.
func (c *call) apply(effect calls.Effect) {
	switch e := effect.(type) {
	case calls.Connect:
		c.connect(c.legs[e.Leg], e)
	case calls.Disconnect:
		c.disconnect(c.legs[e.Leg])
	case calls.OpenFloor:
		c.openFloor()
	case calls.Broadcast:
		c.Talker = e.Talker
		c.tellFloor(floor.Broadcast{Talker: floor.LegID(e.Talker)})
	case calls.Buffer:
		c.Buffering = e.On
		c.route(false)
	}
}

func (s *session) audited(a calls.Audit) {
	if s.arriving != nil && a.Action == calls.AmbientAttempt {
		s.arriving.audit = a
	}
	s.engine.audit(s.context(), a)
}
