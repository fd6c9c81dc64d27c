package floor

// send addresses a message to one participant. Behind a trunk, Track Info finds it.
func (c *call) send(p *participant, m Message) {
	if p.NoChannel {
		return
	}
	m.Track = nil
	if p.party != 0 {
		m.Track = p.track
	}
	c.sendTo([]LegID{p.Leg}, m)
}

func (c *call) sendTo(legs []LegID, m Message) {
	if len(legs) > 0 {
		m.SSRC = c.cfg.SSRC
		c.emit(Send{legs, m})
	}
}

// audience lists the chosen legs that have a floor channel.
func (c *call) audience(chosen func(*participant) bool) (legs []LegID) {
	for i, p := range c.legs {
		if !p.NoChannel && chosen(p) {
			if legs == nil {
				legs = make([]LegID, 0, len(c.legs)-i)
			}
			legs = append(legs, p.Leg)
		}
	}
	return legs
}

func everyone(*participant) bool { return true }

// announce sends Floor Idle or Floor Taken, under the next sequence number, to the chosen legs.
func (c *call) announce(m Message, chosen func(*participant) bool) {
	m.Sequence, m.Track = c.nextSequence(), nil
	if m.Type != FloorTaken {
		c.sendTo(c.audience(chosen), m)
		return
	}
	taken := m
	for _, may := range []bool{true, false} {
		m.MayRequest = new(may)
		c.sendTo(c.audience(func(p *participant) bool { return c.mayAnswer(p, &taken) == may && chosen(p) }), m)
	}
}

// inform sends Floor Idle or Floor Taken to one participant.
func (c *call) inform(p *participant, m Message) {
	m.Sequence = c.nextSequence()
	if m.Type == FloorTaken {
		m.MayRequest = new(c.mayAnswer(p, &m))
	}
	c.send(p, m)
}

func (c *call) nextSequence() *uint16 {
	c.sequence++
	return new(c.sequence - 1)
}

// mayRequest reports whether a participant may ever have the floor.
func (c *call) mayRequest(p *participant) bool {
	if c.cfg.Ambient != "" {
		return p.Leg == c.cfg.Ambient
	}
	return !p.ReceiveOnly && (c.cfg.Broadcast == "" || p.Leg == c.cfg.Broadcast)
}

// mayAnswer is the Permission to Request the Floor of a Floor Taken, which upstream may have withheld.
func (c *call) mayAnswer(p *participant, taken *Message) bool {
	return c.mayRequest(p) && (taken.MayRequest == nil || *taken.MayRequest)
}

// reject sends Floor Deny or Floor Revoke.
func (c *call) reject(p *participant, kind MessageType, cause Cause) {
	c.send(p, trimIndicator(Message{Type: kind, Reject: &Reject{Cause: cause}, Indicator: c.indicator()}))
}

// trimIndicator takes the indicator out of a Floor Deny or Floor Revoke, unless the call is an emergency or
// an imminent peril. This is our own: the MCOP client drops these messages when they have one.
func trimIndicator(m Message) Message {
	if m.Indicator&(IndicatorEmergency|IndicatorImminentPeril) == 0 {
		m.Indicator = 0
	}
	return m
}

func ack(m Message, source Source) Message {
	return Message{Type: FloorAck, Source: &source, Acked: new(m.Type)}
}

func (c *call) indicator() (bits Indicator) {
	switch {
	case c.level == Emergency:
		bits = IndicatorEmergency
	case c.level == ImminentPeril:
		bits = IndicatorImminentPeril
	case c.cfg.Broadcast == "":
		bits = IndicatorNormal
	}
	if c.cfg.Broadcast != "" {
		bits |= IndicatorBroadcast
	}
	if c.cfg.Initialising {
		bits |= IndicatorTemporaryGroup
	}
	if c.cfg.MaxTalkers > 1 {
		bits |= IndicatorMultiTalker
	}
	return bits
}

func (c *call) idle() Message { return Message{Type: FloorIdle, Indicator: c.indicator()} }

func knownSSRC(ssrc uint32) *uint32 {
	if ssrc == 0 {
		return nil
	}
	return &ssrc
}
