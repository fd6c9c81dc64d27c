package engine

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/internal/base/callkind"
	"github.com/isfocus/mcptt/internal/base/machine"
	"github.com/isfocus/mcptt/media"
)

type (
	mediaState string
	mediaEvent string
)

const (
	offerReceived mediaState = "offer received"
	offerSent     mediaState = "offer sent"
	answering     mediaState = "answering"
	answerSent    mediaState = "answer sent"
	active        mediaState = "active"
	removed       mediaState = "removed"

	onConnect mediaEvent = "connect"
	onAnswer  mediaEvent = "answer"
	onConfirm mediaEvent = "answer confirmed"
	onRemove  mediaEvent = "remove"
)

// mediaTable is a leg's first offer and answer, and its place on the media plane. The dialog's own machine
// is in package calls, and has run to the end of an event before the first effect is carried out here.
//
// A caller joins the floor before its answer is written, so that the answer can grant it. Its floor messages
// are then held until its ACK, or a floor message of its own, shows that it has that answer.
var mediaTable = machine.Define("leg media", offerReceived, []machine.Row[mediaState, mediaEvent]{
	{From: []mediaState{offerReceived}, Event: onConnect, To: answering},
	{From: []mediaState{answering}, Event: onAnswer, To: answerSent},
	{From: []mediaState{answerSent}, Event: onConfirm, To: active},
	{From: []mediaState{offerSent}, Event: onConnect, To: active},
	{From: []mediaState{offerReceived, offerSent, answering, answerSent, active}, Event: onRemove, To: removed},
})

// legRecord is the part of a leg that is stored as it stands.
type legRecord struct {
	ID     calls.LegID `json:"ID"`
	Number media.LegID `json:"Number"`
	Party  calls.Party `json:"Party"`
	// Member and Role are set by calls.Connect. Before that an invitee has only its priority.
	Member calls.Member `json:"Member"`
	Role   calls.Role   `json:"Role,omitempty"`
	// Local are our ports, and Peer the party's last description that the plane took, or its first offer.
	Local media.Addresses `json:"Local"`
	Peer  media.Peer      `json:"Peer"`
	// Offered is set while Peer is an offer of the party's, and cleared when it is an answer to ours.
	Offered bool `json:"Offered,omitempty"`
	// Moved is set when the party is to be offered new ports, and cleared by its response to that offer.
	Moved bool `json:"Moved,omitempty"`
	// Dialog is what the signalling layer last gave to Engine.Keep.
	Dialog json.RawMessage `json:"Dialog,omitempty"`
}

// A leg is one party's part in a call's media.
type leg struct {
	legRecord
	state *machine.Machine[mediaState, mediaEvent]
	// reoffer is set by a re-INVITE with an offer, and cleared by our final response to it.
	reoffer *reoffer
	// described are the ports in our last SDP.
	described media.Addresses
	// sent counts our re-INVITEs, and settled their responses. move is the number of the last with new ports.
	sent, settled, move int
	// own has the numbers of those that call control has not asked for, each until its response.
	own []int
	// returned is when the party last registered, or was heard after a silence.
	returned time.Time
	// host is where the party was when the floor was last told of it.
	host netip.Addr
	// held are the floor packets that wait for onConfirm.
	held [][]byte
	// failed is set for good when the plane or local policy will not have the leg. Its calls.Ended follows.
	failed *calls.Refusal
	// lost is set just before failed, if the party could not be reached or had forgotten the dialog.
	lost bool
	// saved is set when the leg connects or is restored, and again when each write of its record begins.
	saved vitalAddresses
	since time.Time
	trace legTrace
}

type reoffer struct {
	media.Peer
	raises bool // its re-INVITE raises a priority
}

// connected reports that the leg hears the call, and is on its floor.
func (l *leg) connected() bool { return l.state.Is(answering, answerSent, active) }

// awaitsAnswer reports that the party's first offer has had no final response.
func (l *leg) awaitsAnswer() bool { return l.state.Is(offerReceived, answering) }

// holdsFloorPackets reports that the party may not have our SDP yet, and so would drop them.
func (l *leg) holdsFloorPackets() bool { return l.state.Is(answering, answerSent) }

func (c *call) newLeg(id calls.LegID, p calls.Party, state mediaState, at time.Time) *leg {
	c.Numbered++
	return &leg{legRecord: legRecord{ID: id, Number: c.Numbered, Party: p}, state: mediaTable.In(state), since: at}
}

// add makes a leg part of the call.
func (c *call) add(l *leg) {
	e := c.session.engine
	c.legs[l.ID], c.numbers[l.Number] = l, l
	e.indexLeg(l.ID, c.session)
	if callkind.Of(c.Kind).CountsTowardsN6 {
		e.list(e.busy, l.Party.User, c.session, true)
	}
	if l.state.Is(offerSent) {
		c.invited++
	}
	c.startLegTelemetry(l)
}

// fire makes a transition of a leg that is part of the call.
func (c *call) fire(l *leg, event mediaEvent) {
	if l.state.Is(offerSent) {
		c.invited--
	}
	l.state.Fire(event)
}

// retire counts a leg out of the call. It stays in the index for the event that ends it.
func (c *call) retire(l *leg) {
	if l.state.Is(removed) {
		return
	}
	if l.state.Is(offerSent) {
		l.trace.outcome("unanswered", nil)
	}
	c.fire(l, onRemove)
	delete(c.numbers, l.Number)
	if e := c.session.engine; callkind.Of(c.Kind).CountsTowardsN6 {
		e.list(e.busy, l.Party.User, c.session, false)
	}
	c.endLegTelemetry(l)
}

func (c *call) forget(l *leg) {
	c.retire(l)
	delete(c.legs, l.ID)
	c.session.engine.unindexLeg(l.ID)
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
		if o != l && !o.state.Is(removed) {
			return o
		}
	}
	return nil
}
