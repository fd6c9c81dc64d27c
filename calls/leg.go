package calls

import (
	"encoding/json"
	"errors"
	"slices"
	"strconv"

	"github.com/isfocus/mcptt/internal/base/machine"
)

type (
	legState string
	legEvent string
)

const (
	legNew       legState = "new"
	legCalling   legState = "calling" // its INVITE awaits our final response
	legInvited   legState = "invited" // our INVITE awaits its final response
	legAnswered  legState = "answered"
	legConnected legState = "connected"
	legEnded     legState = "ended"

	inviteReceived legEvent = "INVITE received"
	inviteSent     legEvent = "INVITE sent"
	okSent         legEvent = "200 sent"
	okReceived     legEvent = "200 received"
	ackReceived    legEvent = "ACK received"
	legEnds        legEvent = "end"
)

var legTable = machine.Define("leg", legNew, []machine.Row[legState, legEvent]{
	{From: []legState{legNew}, Event: inviteReceived, To: legCalling},
	{From: []legState{legNew}, Event: inviteSent, To: legInvited},
	{From: []legState{legCalling, legAnswered, legConnected}, Event: okSent, To: legAnswered},
	{From: []legState{legInvited}, Event: okReceived, To: legConnected},
	{From: []legState{legAnswered}, Event: ackReceived, To: legConnected},
	{From: []legState{legCalling, legInvited, legAnswered, legConnected}, Event: legEnds, To: legEnded},
}).StoredAs(map[legState]string{
	legNew: "leg/new", legCalling: "leg/calling", legInvited: "leg/invited",
	legAnswered: "leg/answered", legConnected: "leg/connected", legEnded: "leg/ended",
})

// A leg is one party's dialog in a call.
type leg struct {
	ID     LegID                                `json:"ID"`
	Party  Party                                `json:"Party"`
	Member Member                               `json:"Member"`
	Role   Role                                 `json:"Role,omitempty"`
	State  *machine.Machine[legState, legEvent] `json:"State"`

	// These are set when the leg is made. Joined says that the party came by an INVITE of its own,
	// Vouched that the user's own server has checked its rights, and Implicit that its INVITE affiliated it.
	Joined   bool `json:"Joined,omitempty"`
	Vouched  bool `json:"Vouched,omitempty"`
	Implicit bool `json:"Implicit,omitempty"`

	// Told is the priority that the party last asked for or was sent. It is set before the party confirms it.
	Told Priority `json:"Told"`
	// Telling counts our re-INVITEs about the priority that await their response. After a restart it is
	// cleared, and the party is told again.
	Telling int `json:"Telling,omitempty"`
	// Owed gathers what those re-INVITEs have said to another server. It is cleared when the last is answered.
	Owed Indications `json:"Owed,omitzero"`
	// Retold is set when Owed is sent again after a failure, and cleared by the response to that.
	Retold bool `json:"Retold,omitempty"`
	// Informed is set for good when an INFO has told of a priority. That INFO may still wait behind a
	// re-INVITE of the party's, and so arrive after newer news.
	Informed bool `json:"Informed,omitempty"`
	// Pending holds INFO requests from when they arise until the party's ACK (6.3.3.1.18).
	Pending []Info `json:"Pending,omitempty"`

	// passed counts the re-INVITEs that a Forward has passed on to the party, each until its response. It is not stored.
	passed int
	// unanswered is set by Unanswered, and cleared by a response to the invitation, which outlives no restart.
	unanswered bool
}

func (l *leg) inCall() bool { return l.State.Is(legAnswered, legConnected) }

// legs are a call's legs in the order in which they came. Look-ups take constant time, because a
// call may have a thousand.
type legs struct {
	list   []*leg
	byID   map[LegID]*leg
	byUser map[ID][]*leg
}

func (ls *legs) add(l *leg) {
	if ls.byID == nil {
		ls.byID, ls.byUser = map[LegID]*leg{}, map[ID][]*leg{}
	}
	ls.list = append(ls.list, l)
	ls.byID[l.ID] = l
	ls.byUser[l.Party.User] = append(ls.byUser[l.Party.User], l)
}

func (ls *legs) remove(l *leg) {
	ls.list = without(ls.list, l)
	delete(ls.byID, l.ID)
	if others := without(ls.byUser[l.Party.User], l); len(others) > 0 {
		ls.byUser[l.Party.User] = others
	} else {
		delete(ls.byUser, l.Party.User)
	}
}

// all returns a copy, so that legs can be removed while it is walked.
func (ls *legs) all() []*leg { return slices.Clone(ls.list) }

func (ls *legs) of(p Party) *leg {
	return find(ls.byUser[p.User], func(l *leg) bool { return l.Party == p })
}

// MarshalJSON writes the list alone.
func (ls *legs) MarshalJSON() ([]byte, error) { return json.Marshal(ls.list) }

// UnmarshalJSON reads the list, and indexes it.
func (ls *legs) UnmarshalJSON(data []byte) error {
	var list []*leg
	if err := json.Unmarshal(data, &list); err != nil {
		return err
	}
	for _, l := range list {
		if l == nil || l.State == nil {
			return errors.New("a leg has no state")
		}
		ls.add(l)
	}
	return nil
}

// A call is what every kind of call has: an identity, and legs.
type call struct {
	ID   CallID `json:"ID"`
	Kind Kind   `json:"Kind"`
	Legs legs   `json:"Legs"`
	// Invitations counts the legs that we have started, to give each a name of its own.
	Invitations int `json:"Invitations"`
}

// receive adds the leg of an INVITE.
func (c *call) receive(o *output, in Invite, m Member) *leg {
	l := &leg{ID: in.Leg, Party: in.Caller, Member: m, State: legTable.New(), Joined: true, Told: Normal}
	c.Legs.add(l)
	fire(o, l.State, inviteReceived, l.ID)
	return l
}

// nextLeg is the name that the next invitation will get.
func (c *call) nextLeg() LegID { return LegID(string(c.ID) + "." + strconv.Itoa(c.Invitations+1)) }

// invite adds a leg, and sends its invitation.
func (c *call) invite(o *output, inv Invitation, m Member) *leg {
	inv.Leg, inv.Call, inv.Kind, inv.Priority = c.nextLeg(), c.ID, c.Kind, m.Priority
	c.Invitations++
	l := &leg{ID: inv.Leg, Party: inv.Callee, Member: m, State: legTable.New(), Told: inv.Indications.priority()}
	c.Legs.add(l)
	o.emit(inv)
	fire(o, l.State, inviteSent, l.ID)
	return l
}

// answer sends the 200 to a leg's INVITE or re-INVITE.
func (c *call) answer(o *output, l *leg, a Answer) {
	a.Leg, a.Call = l.ID, c.ID
	fire(o, l.State, okSent, l.ID)
	o.emit(a)
}

// confirm takes an ACK, and sends what waited for it.
func (c *call) confirm(o *output, id LegID) {
	if l := c.Legs.byID[id]; l != nil && l.State.Can(ackReceived) {
		fire(o, l.State, ackReceived, id)
		for _, info := range l.Pending {
			o.emit(info)
		}
		l.Pending = nil
	}
}

// drop forgets a leg whose dialog is over, or about to be.
func (c *call) drop(o *output, l *leg) {
	if l.inCall() {
		o.emit(Disconnect{Leg: l.ID})
	}
	fire(o, l.State, legEnds, l.ID)
	c.Legs.remove(l)
}

// release ends a leg from our side. A caller who still waits gets the refusal.
func (c *call) release(o *output, l *leg, bye Release, r *Refusal) {
	waiting := l.State.Is(legCalling)
	c.drop(o, l)
	if waiting {
		o.emit(Refuse{Leg: l.ID, Refusal: r})
		return
	}
	bye.Leg = l.ID
	o.emit(bye)
}

func (l *leg) connect(o *output) { o.emit(Connect{Leg: l.ID, Member: l.Member, Role: l.Role}) }

func find[T any](list []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(list, match); i >= 0 {
		return list[i]
	}
	return nil
}

func with[T comparable](list []T, v T) []T {
	if slices.Contains(list, v) {
		return list
	}
	return append(list, v)
}

func without[T comparable](list []T, v T) []T {
	if i := slices.Index(list, v); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}
