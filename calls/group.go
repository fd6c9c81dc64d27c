package calls

import (
	"encoding/json"
	"errors"
	"slices"
)

// Group is the controlling function of one group.
type Group struct {
	state groupState
	output
	policy Policy
	// lasting is state.lastingState as text. It is set again after each event.
	lasting string

	// What follows is not stored, and is nil after a restart until an event brings it again.
	// These three are replaced by each event that has a group document.
	document *GroupDocument
	members  map[ID]Member
	remote   []ID // the constituents that other servers own
	// These two are replaced by each Affiliated, and gain a client that affiliates implicitly.
	roster     []Party
	affiliated map[Party]bool
}

type groupState struct {
	ID ID `json:"ID"`
	lastingState
	// Service is the newest that an event has brought.
	Service *Service `json:"Service"`
	// Call is set by allocate, and cleared by releaseCall or Abort.
	Call *groupCall `json:"Call,omitempty"`
}

// NewGroup returns a group in the normal state, with no call.
func NewGroup(id ID, policy Policy) *Group {
	return &Group{
		state:  groupState{ID: id, lastingState: newLastingState(), Service: &Service{}},
		policy: policy, lasting: nothingLasting,
	}
}

// Handle implements Session.
func (g *Group) Handle(event Event) []Effect {
	switch e := event.(type) {
	case Invite:
		g.learn(e.Documents)
		g.onInvite(e)
	case request:
		g.emit(Reply{Refusal: e.serve(g)})
	case Subscribe:
		g.onSubscribe(e)
	case Affiliated:
		g.onAffiliated(e.Parties)
	case Returned:
		g.onReturned(e)
	case Refreshed:
		g.learn(e.Documents)
	case Restarted:
		g.inviteLost()
		g.repeatNews()
		g.repeatConference()
	case EndPriority:
		g.returnToNormal()
	case Dissolved:
		if g.state.Call != nil {
			g.releaseCall("the regroup was removed", nil)
		}
		g.returnToNormal()
	case Expired:
		g.onExpired(e.Timer)
	case Reinvite:
		g.learn(e.Documents)
		g.onReinvite(e)
	default:
		if g.state.Call != nil {
			g.handleInCall(event)
		}
	}
	if g.state.Call != nil {
		g.settle()
	}
	g.lasting = g.state.lastingText()
	return g.take()
}

func (g *Group) handleInCall(event Event) {
	c := g.state.Call
	switch e := event.(type) {
	case Progress:
		g.onProgress(e)
	case Unanswered:
		g.onUnanswered(e.Leg)
	case Accepted:
		g.onAccepted(e)
	case Confirmed:
		g.onConfirmed(e.Leg)
	case Reinvited:
		g.onReinvited(e)
	case Informed:
		if e.FloorRequest {
			c.Unheard = without(c.Unheard, e.Leg)
		}
	case Ended:
		g.onEnded(e)
	case Unsubscribe:
		c.Subscribers = slices.DeleteFunc(c.Subscribers, func(s subscriber) bool { return s.ID == e.Subscription })
	case Inactive:
		g.releaseCall("T4 expired", nil)
	case Terminate:
		g.releaseCall("released by the server", nil)
	case Regrouped:
		// In a cluster a regroup can cross an emergency, which then goes on as it was.
		if c.controller() == nil && g.state.Priority.now() != Emergency {
			g.releaseCall("the group was regrouped", nil)
		}
	}
}

func (g *Group) onExpired(t Timer) {
	c := g.state.Call
	switch {
	case t == TNG2: // 6.3.3.1.16
		g.endPriority(tng2Expires, "", nil, Indications{})
	case c == nil:
	case t == TNG1 && c.State.Can(tng1Expires):
		fire(&g.output, c.State, tng1Expires, "")
	case t == TNG3: // 6.3.3.5.1
		g.releaseCall("TNG3 expired", nil)
	case t == constituentWait:
		c.Unheard, c.Undeclared = nil, nil
	}
}

// learn keeps the newest documents, for the events that bring none.
func (g *Group) learn(d Documents) {
	if d.Service != nil {
		g.state.Service = d.Service
	}
	if d.Group != nil && d.Group != g.document {
		g.document, g.remote = d.Group, d.Remote
		g.members = make(map[ID]Member, len(d.Group.Members))
		for _, m := range d.Group.Members {
			g.members[m.ID] = m
		}
	}
}

// Idle implements Session.
func (g *Group) Idle() bool { return g.state.Call == nil && g.lasting == nothingLasting }

// Lasting returns the state that outlives the group's calls, as text that changes whenever that state does.
func (g *Group) Lasting() string { return g.lasting }

// Abort forgets the call with no effect, after a fault has left it in doubt. The priority state stays.
func (g *Group) Abort() {
	g.state.Call, g.effects = nil, nil
	g.lasting = g.state.lastingText()
}

// Priority returns the in-progress state of the group, and the users who raised it.
func (g *Group) Priority() Prioritised { return g.state.Priority.effect() }

// Alerts returns the users whose emergency alert is outstanding.
func (g *Group) Alerts() []ID { return slices.Clone(g.state.Alerts) }

// Subscriptions returns the conference subscriptions to the group's call.
func (g *Group) Subscriptions() []LegID {
	if g.state.Call == nil {
		return nil
	}
	return g.conference(g.state.Call.Subscribers).Subscriptions
}

// MarshalJSON implements json.Marshaler.
func (g *Group) MarshalJSON() ([]byte, error) { return json.Marshal(&g.state) }

// UnmarshalJSON restores a group that NewGroup made. It needs a Refreshed and an Affiliated next.
func (g *Group) UnmarshalJSON(data []byte) error {
	if err := json.Unmarshal(data, &g.state); err != nil {
		return err
	}
	s := &g.state
	if s.Priority.State == nil || s.Service == nil || s.Call != nil && (s.Call.State == nil || s.Call.Floor == nil) {
		return errors.New("the group's state is incomplete")
	}
	g.lasting = s.lastingText()
	return nil
}
