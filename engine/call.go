package engine

import (
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/mailbox"
	"github.com/isfocus/mcptt/media"
)

// A call is the media, the floor and the trace of a session's call. Its exported fields are stored.
type call struct {
	// These are set by the INVITE that starts the call. Of them, only Talker and Controller change.
	calls.Started
	Since   time.Time         `json:"Since"`
	Format  media.Format      `json:"Format"`
	Offer   media.Description `json:"Offer"`            // the initiator's, for what an invitation takes from it
	Ambient calls.Audit       `json:"Ambient,omitzero"` // who hears whom, in an ambient call
	SSRC    uint32            `json:"SSRC"`
	// Constituent is our group through which the caller of a forwarded call belongs to another server's.
	Constituent calls.ID `json:"Constituent,omitempty"`

	// These follow the core's effects: the last Prioritised, the last Buffer, and OpenFloor.
	Priority  calls.Prioritised `json:"Priority"`
	Buffering bool              `json:"Buffering,omitempty"`
	Open      bool              `json:"Open"`
	// Numbered is the last number that a leg was given on the media plane.
	Numbered media.LegID `json:"Numbered"`

	session *session
	// legs has a leg until its calls.Ended or the end of the call, and numbers only until it is removed from the media.
	legs    map[calls.LegID]*leg
	numbers map[media.LegID]*leg
	invited int // counts the legs in the state offerSent
	// media is opened before the core sees the first INVITE, and is nil again after closeMedia.
	media   media.Session
	talkers []media.Talker // what the plane is told by the next route
	// floor is set when the floor opens, or at once in a temporary group. submitTo replaces it, and closeMedia
	// clears it. A duplex or forwarded call has none.
	floor   floorRole
	expects bool                           // what the floor was last told by floor.Expecting
	timers  map[floor.Timer]*mailbox.Timer // the floor's, while they run
	// handOver holds our talkers' requests from when another server takes the floor until our 200 to it.
	handOver []floor.Request
	scratch  []media.LegID // spares sendFloor an allocation
	trace    callTrace
	history  history
}

func (s *session) newCall() *call {
	return &call{
		session: s, SSRC: s.engine.ids.Uint32(), Priority: calls.Prioritised{Priority: calls.Normal},
		legs: map[calls.LegID]*leg{}, numbers: map[media.LegID]*leg{}, timers: map[floor.Timer]*mailbox.Timer{},
	}
}

func (s *session) startCall(started calls.Started) {
	a := s.arriving
	c := a.call
	c.Started, c.Ambient = started, a.audit
	s.call = c
	c.startTelemetry(a.ctx)
	c.index()
	if c.Temporary {
		c.newFloor(0)
	}
}

func (s *session) finishCall(cause string) {
	c := s.call
	s.call = nil
	c.unindex()
	c.endTelemetry(cause)
	c.closeMedia()
}

// index puts a call in the engine's tables, and unindex takes it out with all its legs.
func (c *call) index() {
	e := c.session.engine
	e.mu.Lock()
	e.calls[c.Call] = c.session
	c.session.temporary, c.session.constituent = c.Controller, c.Constituent
	e.mu.Unlock()
	if c.Ambient.Subject != "" {
		e.list(e.listened, c.Ambient.Subject, c.session, true)
	}
}

func (c *call) unindex() {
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
	c.session.temporary, c.session.constituent = "", ""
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
