package floor

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"
)

// The timers of TS 24.380 11.1.3. T101 is a client's timer, which a non-controlling function borrows.
const (
	t1   TimerName = "T1"
	t2   TimerName = "T2"
	t3   TimerName = "T3"
	t4   TimerName = "T4"
	t7   TimerName = "T7"
	t8   TimerName = "T8"
	t11  TimerName = "T11"
	t12  TimerName = "T12"
	t20  TimerName = "T20"
	t101 TimerName = "T101"
)

// A participant is a leg, or a user behind a trunk who talks or waits.
type participant struct {
	Join               // an Update replaces its Negotiated
	state   *fsm       // set when a leg joins, but for a user behind a trunk only at its first grant
	index   int        // its place in call.legs, which changes when another leg leaves
	party   uint32     // not 0 for a user behind a trunk
	track   *TrackInfo // leads to it, through a trunk or from upstream; never changed in place, for effects share it
	repeats int        // counts what T8, T20 or T101 sends again; zeroed before the first of a series
}

func (p *participant) timer(name TimerName) Timer {
	if p == nil {
		return Timer{Name: name}
	}
	return Timer{name, p.Leg, p.party}
}

// name is the user's ID, if it fits in a field.
func (p *participant) name() string {
	if len(p.User) > maxValue {
		return ""
	}
	return p.User
}

// supervises reports whether a participant may cancel the queued requests of others (TS 23.379 10.9.1.3.4).
func (p *participant) supervises() bool {
	return slices.Contains([]string{"dispatcher", "dispatch supervisor", "mc service administrator"}, strings.ToLower(p.ParticipantType))
}

// limit returns the priority that a request gets (6.3.5.4.4 step 1).
func (p *participant) limit(asked *uint8) uint8 {
	switch {
	case asked == nil:
		return 0
	case p.Trunk: // the non-controlling function knows its members
		return min(*asked, cmp.Or(p.MaxPriority, *asked))
	}
	return min(*asked, p.MaxPriority, p.Priority)
}

// implicitRequest is the message that mc_implicit_request stands for.
func (p *participant) implicitRequest() Message {
	return Message{Type: FloorRequest, Priority: new(p.MaxPriority)}
}

// audioSSRC is the best guess at the SSRC of a requester's speech, or 0.
func (p *participant) audioSSRC(request Message) uint32 {
	if request.TalkerSSRC != nil {
		return cmp.Or(p.SSRC, *request.TalkerSSRC)
	}
	return cmp.Or(p.SSRC, request.SSRC)
}

// A call is what the two roles share: the legs, the timers, and the effects of the event in hand.
type call struct {
	cfg      Config // only Broadcast changes
	state    *fsm
	legs     []*participant         // each from its Join until its Leave or the Release
	byID     map[LegID]*participant // the same legs
	talkers  []*talker              // each from its grant until its burst ends, the oldest first
	timers   map[Timer]*participant // the owner of each timer, from its start until it stops or expires
	level    Level                  // each CallPriority replaces it
	raisers  map[string]bool        // the users who raised the level, replaced with it
	sequence uint16                 // of the next Floor Idle or Floor Taken
	serial   uint64                 // the last number given to a burst, a request, a party or a reference

	// These hold for one event, from begin to finish.
	now            time.Time
	effects        []Effect
	transitions    []Effect // they follow the other effects, so that tracing delays no message
	talkersChanged bool     // set when a burst begins or ends, so that the relay is told
}

func newCall(cfg Config, m *fsm) call {
	return call{
		cfg: cfg.withDefaults(), state: m, sequence: cfg.Sequence,
		byID: map[LegID]*participant{}, timers: map[Timer]*participant{},
	}
}

func (c *call) add(p *participant) {
	p.index = len(c.legs)
	c.legs = append(c.legs, p)
	c.byID[p.Leg] = p
}

func (c *call) remove(p *participant) {
	last := c.legs[len(c.legs)-1]
	last.index = p.index
	c.legs[last.index] = last
	c.legs = slices.Delete(c.legs, len(c.legs)-1, len(c.legs))
	delete(c.byID, p.Leg)
}

func (c *call) addTalker(t *talker) {
	c.talkers = append(c.talkers, t)
	c.talkersChanged = true
}

func (c *call) removeTalker(t *talker) {
	c.talkers = slices.DeleteFunc(c.talkers, func(other *talker) bool { return other == t })
	c.talkersChanged = true
}

func (c *call) talkerOf(p *participant) *talker {
	for _, t := range c.talkers {
		if t.participant == p {
			return t
		}
	}
	return nil
}

func (c *call) view(talkers []*talker, queue []*request) View {
	party := func(r *request) Party { return Party{r.Leg, r.User, r.priority, c.precedence(r.participant), r.since} }
	v := View{State: string(c.state.State()), Sequence: c.sequence}
	for _, t := range talkers {
		v.Talkers = append(v.Talkers, party(t.request))
	}
	for _, r := range queue {
		v.Queue = append(v.Queue, party(r))
	}
	return v
}

func (c *call) next() uint64 {
	c.serial++
	return c.serial
}

func (c *call) setPriority(e CallPriority) {
	c.level, c.raisers = e.Level, map[string]bool{}
	for _, user := range e.Users {
		c.raisers[user] = user != ""
	}
}

// precedence is the level that a participant's requests have. This is our local policy (4.1.1.4).
func (c *call) precedence(p *participant) Level {
	if c.raisers[p.User] {
		return c.level
	}
	return Normal
}

// fire makes a transition of a participant's machine, or of the call's if p is nil. It panics if the
// table has no row, so a caller that may rightly meet none asks first.
func (c *call) fire(p *participant, in input) {
	m, leg := c.state, LegID("")
	if p != nil {
		m, leg = p.state, p.Leg
	}
	t := m.Fire(in)
	c.transitions = append(c.transitions, StateChanged{t.Machine, leg, t.From, t.Event, t.To})
}

func (c *call) start(p *participant, name TimerName, after time.Duration) {
	c.timers[p.timer(name)] = p
	c.emit(StartTimer{p.timer(name), after})
}

func (c *call) stop(p *participant, names ...TimerName) {
	for _, name := range names {
		if c.running(p, name) {
			delete(c.timers, p.timer(name))
			c.emit(StopTimer{p.timer(name)})
		}
	}
}

func (c *call) running(p *participant, name TimerName) bool {
	_, ok := c.timers[p.timer(name)]
	return ok
}

// expire returns a timer's owner, and whether the timer was running.
func (c *call) expire(t Timer) (*participant, bool) {
	p, ok := c.timers[t]
	delete(c.timers, t)
	return p, ok
}

func (c *call) stopTimers() {
	for _, t := range slices.SortedFunc(maps.Keys(c.timers), func(a, b Timer) int {
		return cmp.Or(cmp.Compare(a.Leg, b.Leg), cmp.Compare(a.Party, b.Party), cmp.Compare(a.Name, b.Name))
	}) {
		c.emit(StopTimer{t})
	}
	clear(c.timers)
}

func (c *call) begin(now time.Time) {
	c.now = now
	c.effects = make([]Effect, 1, 12) // the first place is kept for Talkers
}

func (c *call) emit(e Effect) { c.effects = append(c.effects, e) }

// finish returns the event's effects, the urgent ones first.
func (c *call) finish(talkers []*talker) []Effect {
	c.effects = append(c.effects, c.transitions...)
	effects := c.effects[1:]
	if c.talkersChanged {
		effects = c.effects
		effects[0] = relayed(talkers)
	}
	c.effects, c.transitions, c.talkersChanged = nil, c.transitions[:0], false
	return effects
}
