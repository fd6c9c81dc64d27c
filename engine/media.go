package engine

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/media"
)

// openMedia opens the call's session on the plane. Its events may outlive the call, and then do nothing.
func (c *call) openMedia(id calls.CallID) (err error) {
	s := c.session
	on := func(number media.LegID, f func(*leg)) func() {
		return s.task(func() {
			if l := c.numbers[number]; l != nil && s.call == c {
				f(l)
			}
		})
	}
	report := func(number media.LegID, event func(floor.LegID) floor.Event) {
		s.mailbox.Post(on(number, func(l *leg) { c.tellFloor(event(floor.LegID(l.ID))) }))
	}
	c.media, err = s.engine.config.Media.Open(string(id), c.Format, media.Events{
		// The floor runs on the reading goroutine when the mailbox is idle: access time is what users feel.
		Floor: func(number media.LegID, packet []byte) {
			at := s.now()
			ran := s.mailbox.Try(s.task(func() { c.onFloorPacket(number, packet, at) }))
			if !ran {
				kept := bytes.Clone(packet)
				s.mailbox.Offer(maxQueued, s.task(func() { c.onFloorPacket(number, kept, at) }))
			}
		},
		Started: func(number media.LegID, burst uint64) {
			report(number, func(id floor.LegID) floor.Event { return floor.MediaStarted{Leg: id, Burst: burst} })
		},
		Silent: func(number media.LegID, burst uint64) {
			report(number, func(id floor.LegID) floor.Event { return floor.MediaStopped{Leg: id, Burst: burst} })
		},
		Unpermitted: func(number media.LegID) {
			report(number, func(id floor.LegID) floor.Event { return floor.MediaRefused{Leg: id} })
		},
		Learnt: func(number media.LegID, remote media.Addresses) {
			s.mailbox.Post(on(number, func(l *leg) {
				l.Peer.Learnt = remote
				s.dirty = true
			}))
		},
		Observed: func(number media.LegID, traits media.Traits) {
			s.mailbox.Post(on(number, func(l *leg) {
				l.Peer.Traits = traits
				s.dirty = true
			}))
		},
	})
	if err != nil {
		c.media = nil
	}
	return err
}

func (c *call) closeMedia() {
	for _, t := range c.timers {
		t.Stop()
	}
	clear(c.timers)
	c.floor = nil
	if session := c.media; session != nil {
		c.media = nil
		session.Close()
	}
}

func (c *call) mediaRefusal(err error) *calls.Refusal {
	if errors.Is(err, media.ErrUnreachable) {
		return &calls.Refusal{Status: calls.NotAcceptableHere, Detail: "the media address cannot be reached"}
	}
	c.session.engine.log.WarnContext(c.session.context(), "the media plane refused a leg", "error", err)
	if errors.Is(err, media.ErrNoPorts) {
		return unavailable("no media ports are free")
	}
	return unavailable("the media plane failed")
}

func (c *call) reserve(l *leg, learn bool) (err error) {
	l.Local, err = c.media.Reserve(l.Number, media.Reservation{Learn: learn, Local: l.Local})
	return err
}

// behindNAT reports whether a party's registration shows a NAT.
func (c *call) behindNAT(l *leg) bool {
	client, _ := c.session.engine.users.Client(l.Party)
	return client.NAT
}

// peer checks that an offer or an answer fits the call.
func (c *call) peer(from Remote) (media.Peer, bool) {
	if from.Media == nil || !from.Media.Audio.IsValid() {
		return media.Peer{}, false
	}
	codec, err := c.Format.Match(*from.Media)
	d := *from.Media
	d.Codecs, d.KeyMgmt = []media.Codec{codec}, ""
	return media.Peer{Description: d, PayloadType: codec.PayloadType, Source: from.Source, Trusted: from.Trusted}, err == nil
}

// attach gives the plane a leg's peer, and reports whether our own addresses have changed.
func (c *call) attach(l *leg, peer media.Peer) (moved bool, err error) {
	sameHost := peer.Source == l.Peer.Source
	peer.BehindNAT = !peer.Trusted && (c.behindNAT(l) || sameHost && l.Peer.BehindNAT)
	local, err := c.media.Connect(l.Number, peer)
	if err != nil {
		return false, err
	}
	if peer.Description.Addresses == l.Peer.Description.Addresses && sameHost {
		peer.Learnt, peer.Traits = l.Peer.Learnt, l.Peer.Traits
	}
	moved = local != l.Local
	l.Local, l.Peer = local, peer
	c.session.dirty = true
	return moved, nil
}

// offerAgain sends a re-INVITE for the media's sake alone, as when a party has been given new ports.
func (c *call) offerAgain(l *leg) {
	c.session.signal(calls.Reinvitation{Leg: l.ID})
	l.own = append(l.own, l.sent)
}

func (c *call) connect(l *leg, e calls.Connect) {
	if !l.state.Can(onConnect) { // a restart has cut its set-up short, or it is connected already
		return
	}
	l.Member, l.Role = e.Member, e.Role
	invitee := l.state.Is(offerSent)
	moved, err := c.attach(l, l.Peer)
	switch {
	case err != nil && invitee:
		c.hangUp(l, c.mediaRefusal(err))
	case err != nil: // its Answer becomes a refusal
		c.fail(l, c.mediaRefusal(err))
	default:
		c.fire(l, onConnect)
		l.saved = l.addresses()
		l.trace.answered = invitee
		if moved && invitee {
			c.offerAgain(l)
		}
		c.joinFloor(l)
	}
}

// reconnect takes an answer that came in an ACK, or in the 200 to a re-INVITE.
func (c *call) reconnect(l *leg, from Remote) {
	if from.Media == nil || !l.connected() {
		return
	}
	peer, ok := c.peer(from)
	params := &peer.Description.FloorParams
	params.FloorSSRC = cmp.Or(params.FloorSSRC, l.Peer.Description.FloorParams.FloorSSRC)
	moved, err := false, media.ErrCodec
	if ok {
		moved, err = c.attach(l, peer)
	}
	if err != nil { // an answer cannot be refused, only hung up on (RFC 3261 13.2.2.4)
		c.hangUp(l, &calls.Refusal{Status: calls.NotAcceptableHere, Detail: err.Error()})
		return
	}
	l.Offered = false
	c.updateFloor(l, false)
	if moved {
		c.offerAgain(l)
	}
}

// disconnect takes a leg out of the media first, so that nothing that the floor does next reaches it.
func (c *call) disconnect(l *leg) {
	if l.state.Is(removed) {
		return
	}
	connected := l.connected()
	c.retire(l)
	if c.media != nil {
		c.media.Remove(l.Number)
	}
	if connected {
		c.tellFloor(floor.Leave{Leg: floor.LegID(l.ID)})
	}
}

// route gives the plane the present talkers. With discard, speech that is being played out is dropped.
func (c *call) route(discard bool) {
	c.media.Route(media.Route{Talkers: c.talkers, Everyone: true, Buffer: c.Buffering, Discard: discard})
}
