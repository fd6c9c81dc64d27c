package engine

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/internal/base/identity"
	"github.com/isfocus/mcptt/media"
)

// maxHeld bounds the floor packets that wait for a leg's ACK. The newest say the most.
const maxHeld = 8

// A floorRole is a [floor.Server], or a [floor.NonControlling] while another server controls the call.
type floorRole interface {
	Handle(now time.Time, e floor.Event) []floor.Effect
	Holds(leg floor.LegID) bool
	View() floor.View
}

// floorConfig gathers the floor's settings from the documents and local policy.
func (c *call) floorConfig(sequence uint16) floor.Config {
	s, policy := c.Service, c.session.engine.config.Policy
	config := floor.Config{
		SSRC: c.SSRC, Sequence: sequence,
		T1: s.T1, T2: s.T2, T3: s.T3, T4: c.HangTime, T7: s.T7, T8: s.T8, T11: s.T11, T12: s.T12, T20: s.T20,
		C7: s.C7, C20: s.C20, QueueDepth: s.QueueDepth,
		PreemptPriority: policy.PreemptPriority, DualFloor: policy.DualFloor,
		AudioCutIn: c.AudioCutIn, MaxTalkers: c.MaxTalkers, Initialising: c.Temporary,
	}
	if c.NoHangTime {
		config.T4 = -1
	}
	if c.Speech == calls.OneWay {
		config.Ambient = floor.LegID(c.Talker)
	} else {
		config.Broadcast = floor.LegID(c.Talker)
	}
	return config
}

// openFloor starts whatever governs the call's speech.
func (c *call) openFloor() {
	c.Open = true
	switch {
	case c.Speech == calls.Duplex || c.Speech == calls.Forwarded:
		c.talkers = nil
		for _, l := range c.sortedLegs() {
			if l.connected() && (c.Talker == "" || c.Talker == l.ID) {
				c.talkers = append(c.talkers, media.Talker{Leg: l.Number, Burst: 1})
			}
		}
		c.route(false)
	case c.floor == nil:
		c.newFloor(0)
	default:
		c.tellFloor(floor.Initialised{})
	}
}

// newFloor starts a floor with the legs that are connected. The only talker, or a caller about to be answered,
// joins first, so that the others hear that it talks, and not first of an idle floor.
func (c *call) newFloor(sequence uint16) {
	legs := slices.DeleteFunc(c.sortedLegs(), func(l *leg) bool { return !l.connected() })
	c.floor = floor.New(c.floorConfig(sequence))
	c.expects = true
	if i := slices.IndexFunc(legs, func(l *leg) bool { return l.Role == calls.Controller }); i >= 0 {
		c.floor = floor.NewNonControlling(c.floorConfig(sequence), floor.LegID(legs[i].ID))
		c.route(false)
	}
	c.tellFloor(floor.Expecting{Listeners: true})
	c.tellFloor(c.floorPriority())
	for _, early := range []bool{true, false} {
		for _, l := range legs {
			if first := l.ID == c.Talker || l.awaitsAnswer() && c.Talker == ""; first == early && l.Role != calls.Controller {
				c.joinFloor(l)
			}
		}
	}
	if c.Open {
		c.tellFloor(floor.Initialised{})
	}
}

func (c *call) joinFloor(l *leg) {
	if l.Role == calls.Controller {
		c.submitTo(l)
		return
	}
	m := l.Member
	l.host = l.Peer.Source
	c.tellFloor(floor.Join{
		Leg: floor.LegID(l.ID), User: identity.ForFloor(l.Party.User), Priority: m.Priority, ParticipantType: m.ParticipantType,
		ReceiveOnly: m.ReceiveOnly, MultiTalker: m.MultiTalker, Trunk: l.Role == calls.Constituent,
		Negotiated: l.negotiated(l.awaitsAnswer()),
	})
}

// updateFloor tells the floor of a leg's new offer and answer.
func (c *call) updateFloor(l *leg, implicit bool) {
	c.tellFloor(floor.Update{Leg: floor.LegID(l.ID), Negotiated: l.negotiated(implicit)})
	if l.host != l.Peer.Source && l.Role == "" {
		l.host = l.Peer.Source
		c.tellFloor(floor.Moved{Leg: floor.LegID(l.ID)})
	}
}

// submitTo hands the floor to the controlling function of a temporary group (TS 24.380 6.5.2.3).
func (c *call) submitTo(controller *leg) {
	s := c.session
	c.Controller = controller.Member.ID
	s.engine.mu.Lock()
	s.temporary = c.Controller
	s.engine.mu.Unlock()
	c.Talker = ""
	if server, ok := c.floor.(*floor.Server); ok {
		var effects []floor.Effect
		c.floor, c.handOver, effects = server.HandOver(s.now(), floor.LegID(controller.ID))
		c.applyFloor(effects)
	}
}

// expectListeners tells the floor whether someone who seems alone may yet be heard.
func (c *call) expectListeners() {
	if expects := c.invited > 0; expects != c.expects {
		c.expects = expects
		c.tellFloor(floor.Expecting{Listeners: expects})
	}
}

func (s *session) prioritised(p calls.Prioritised) {
	c := s.call
	s.priorityChanged(p)
	if c == nil {
		return
	}
	raised := p.Priority == calls.Emergency && c.Priority.Priority != calls.Emergency
	c.Priority = p
	c.restateHeld()
	c.tellFloor(c.floorPriority())
	// An emergency does not queue behind speech that was buffered, unless that is its own.
	if raised && c.Open && (!c.Buffering || p.Raisers[0] != c.Initiator) {
		c.route(true)
	}
}

func (c *call) floorPriority() floor.CallPriority {
	var p floor.CallPriority
	switch c.Priority.Priority {
	case calls.Emergency:
		p.Level = floor.Emergency
	case calls.ImminentPeril:
		p.Level = floor.ImminentPeril
	}
	for _, user := range c.Priority.Raisers {
		p.Users = append(p.Users, identity.ForFloor(user))
	}
	return p
}

// onFloorPacket does not keep the packet.
func (c *call) onFloorPacket(number media.LegID, packet []byte, at time.Time) {
	l := c.numbers[number]
	if l == nil || c.session.call != c || !l.connected() {
		return
	}
	c.confirm(l) // it has our SDP, whatever became of its ACK
	if c.Speech == calls.Forwarded {
		if to := c.other(l); to != nil && to.connected() {
			c.sendFloor([]floor.LegID{floor.LegID(to.ID)}, bytes.Clone(packet))
		}
		return
	}
	messages, err := floor.Parse(packet)
	if err != nil {
		c.session.engine.telemetry.badFloorPacket()
		return
	}
	for _, m := range messages {
		respell(&m)
		if m.Type != floor.FloorAck {
			c.record(l, false, m.Type.String())
		}
		asks := m.Type == floor.FloorRequest && c.floor != nil && !c.floor.Holds(floor.LegID(l.ID))
		c.trace.askedAt = time.Time{}
		if asks {
			c.trace.askedAt = at
		}
		c.tellFloor(floor.Received{From: floor.LegID(l.ID), Message: m})
	}
	c.trace.askedAt = time.Time{}
}

func (c *call) tellFloor(event floor.Event) {
	if c.floor != nil {
		c.applyFloor(c.floor.Handle(c.session.now(), event))
	}
}

func (c *call) applyFloor(effects []floor.Effect) {
	s := c.session
	for _, effect := range effects {
		switch e := effect.(type) {
		case floor.Talkers:
			c.talkers = c.talkers[:0]
			for _, t := range e.Talkers {
				if l := c.legs[calls.LegID(t.Leg)]; l != nil {
					c.talkers = append(c.talkers, media.Talker{Leg: l.Number, Burst: t.Burst, Silence: t.Silence})
				}
			}
			c.route(false)
		case floor.Send:
			packet, err := e.Message.Marshal()
			if err != nil {
				s.engine.log.ErrorContext(s.context(), "a floor message cannot be written", "error", err)
				continue
			}
			c.sendFloor(e.To, packet)
			c.floorSent(e)
			var to *leg
			if len(e.To) == 1 {
				to = c.legs[calls.LegID(e.To[0])]
			}
			c.record(to, true, e.Message.Type.String())
		case floor.StartTimer:
			c.timers[e.Timer].Stop()
			c.timers[e.Timer] = s.after(e.After, func() {
				delete(c.timers, e.Timer)
				c.floorExpired(e.Timer)
				c.tellFloor(floor.Expired{Timer: e.Timer})
			})
		case floor.StopTimer:
			c.timers[e.Timer].Stop()
			delete(c.timers, e.Timer)
		case floor.Inactive:
			s.later(func() { s.handle(calls.Inactive{}) })
		case floor.StateChanged:
			c.floorChanged(e)
		}
	}
}

// sendFloor sends one packet to some legs, in one batch but for those that need their own copy.
func (c *call) sendFloor(to []floor.LegID, packet []byte) {
	batch := c.scratch[:0]
	for _, id := range to {
		l := c.legs[calls.LegID(id)]
		if l == nil || !l.connected() {
			continue
		}
		own := packet
		// A client that gave mc_floor_ssrc knows our messages by that SSRC.
		ssrc := l.Peer.Description.FloorParams.FloorSSRC
		marked := ssrc != 0 && c.Speech != calls.Forwarded
		if marked {
			own = bytes.Clone(packet)
			binary.BigEndian.PutUint32(own[4:], ssrc)
		}
		switch {
		case l.holdsFloorPackets():
			l.held = append(l.held[max(0, len(l.held)+1-maxHeld):], own)
		case marked:
			c.media.SendFloor([]media.LegID{l.Number}, own)
		default:
			batch = append(batch, l.Number)
		}
	}
	c.scratch = batch
	if len(batch) > 0 {
		c.media.SendFloor(batch, packet)
	}
}

// restateHeld puts the call's new priority in the floor messages that wait for a party's ACK or its address. One
// from before an emergency would otherwise tell it that there is none.
func (c *call) restateHeld() {
	if c.floor == nil {
		return
	}
	for _, l := range c.legs {
		for i, packet := range l.held {
			l.held[i] = c.withPresentPriority(packet)
		}
	}
	if relay, ok := c.media.(undeliveredRewriter); ok {
		relay.RewriteUndelivered(c.withPresentPriority)
	}
}

// An undeliveredRewriter is a session of our own relay. A host's plane may hold no floor packets.
type undeliveredRewriter interface {
	RewriteUndelivered(rewrite func(packet []byte) []byte)
}

// withPresentPriority rewrites a packet of ours, which has one message.
func (c *call) withPresentPriority(packet []byte) []byte {
	const anyPriority = floor.IndicatorNormal | floor.IndicatorEmergency | floor.IndicatorImminentPeril
	messages, _ := floor.Parse(packet)
	if len(messages) == 0 || messages[0].Indicator&anyPriority == 0 {
		return packet
	}
	m := messages[0]
	m.Indicator = m.Indicator&^anyPriority | cmp.Or(priorityIndicators[c.Priority.Priority], floor.IndicatorNormal)
	restated, err := m.Marshal()
	if err != nil {
		return packet
	}
	return restated
}

var priorityIndicators = map[calls.Priority]floor.Indicator{
	calls.Emergency: floor.IndicatorEmergency, calls.ImminentPeril: floor.IndicatorImminentPeril,
}

// confirm takes a sign that a party has our answer, and sends what was held for it.
func (c *call) confirm(l *leg) {
	if !l.state.Can(onConfirm) {
		return
	}
	c.fire(l, onConfirm)
	for _, packet := range l.held {
		c.media.SendFloor([]media.LegID{l.Number}, packet)
	}
	l.held = nil
	c.session.dirty = true
}

// respell gives the identities in a floor message the form in which the floor compares them.
func respell(m *floor.Message) {
	m.User, m.QueuedUser, m.GrantedParty = identity.ForFloor(m.User), identity.ForFloor(m.QueuedUser), identity.ForFloor(m.GrantedParty)
	for _, users := range [][]string{m.QueuedUsers, m.GrantedUsers} {
		for i, user := range users {
			users[i] = identity.ForFloor(user)
		}
	}
}
