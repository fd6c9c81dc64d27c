package engine

import (
	"net/netip"

	"github.com/isfocus/mcptt/calls"
	"github.com/isfocus/mcptt/floor"
	"github.com/isfocus/mcptt/media"
)

// describe is what our offers and answers to a leg have in common.
func (c *call) describe(l *leg, withFloor bool) *media.Description {
	l.described = l.Local
	d := &media.Description{
		Addresses: l.Local, Codecs: []media.Codec{c.Format.Codec}, Secure: c.Format.Secure,
		PTime: c.Offer.PTime, MaxPTime: c.Offer.MaxPTime, RTCPMux: true,
	}
	if peer := l.Peer.Description; len(peer.Codecs) > 0 {
		d.Codecs, d.RTCPMux = peer.Codecs, peer.RTCPMux
	}
	if !withFloor || c.Speech == calls.Duplex {
		d.Floor = netip.AddrPort{}
	}
	return d
}

// offer is the SDP offer of 6.3.3.1.1. A later one keeps what the leg has agreed to.
func (c *call) offer(l *leg) *media.Description {
	first := l.state.Is(offerSent)
	d := c.describe(l, first || l.Peer.Description.Floor.IsValid())
	d.FloorParams = media.FloorParams{Queueing: true, Priority: l.Member.Priority}
	if first {
		d.KeyMgmt = c.Offer.KeyMgmt
	} else {
		d.FloorParams.Queueing, d.FloorParams.FloorSSRC = l.Peer.Description.FloorParams.Queueing, c.floorSSRC(l)
	}
	if c.Speech == calls.Forwarded { // the two ends negotiate with each other
		from := c.Offer
		if o := c.other(l); o != nil && o.reoffer != nil {
			from = o.reoffer.Description
		} else if !first {
			from = l.Peer.Description
			from.FloorParams.Granted, from.FloorParams.ImplicitRequest = false, false
		}
		d.FloorParams = from.FloorParams
		if !from.Floor.IsValid() {
			d.Floor = netip.AddrPort{}
		}
	}
	return d
}

// answer is the SDP answer of 6.3.3.2.1. It holds only floor parameters that were offered (TS 24.380 14.3).
// To a re-INVITE with no offer, it is our offer.
func (c *call) answer(l *leg) *media.Description {
	implicit := true
	switch {
	case l.awaitsAnswer():
		c.fire(l, onAnswer)
	case l.reoffer == nil:
		return c.offer(l)
	default:
		// A session refresh may repeat mc_implicit_request, and must not take the floor by that.
		implicit = l.reoffer.raises
		if _, err := c.attach(l, l.reoffer.Peer); err != nil {
			c.session.engine.log.WarnContext(c.session.context(), "a leg keeps its old media address", "error", err)
		}
		l.reoffer = nil
		l.Offered = true
		c.updateFloor(l, implicit)
	}

	offer := l.Peer.Description
	d := c.describe(l, offer.Floor.IsValid())
	d.Direction = offer.Direction.Reverse()
	asked := offer.FloorParams
	d.FloorParams = media.FloorParams{Queueing: asked.Queueing, Priority: l.maxPriority(), ImplicitRequest: asked.ImplicitRequest && implicit}
	d.FloorParams.Granted = asked.Granted && d.FloorParams.ImplicitRequest && c.floor != nil && c.floor.Holds(floor.LegID(l.ID))
	d.FloorParams.FloorSSRC = c.floorSSRC(l)
	if c.Speech != calls.Forwarded {
		return d
	}
	if o := c.other(l); o != nil {
		d.FloorParams = o.Peer.Description.FloorParams
		if !o.Peer.Description.Floor.IsValid() {
			d.Floor = netip.AddrPort{}
		}
	}
	return d
}

// floorSSRC is our mc_floor_ssrc, for a leg that gave its own.
func (c *call) floorSSRC(l *leg) uint32 {
	if l.Peer.Description.FloorParams.FloorSSRC == 0 {
		return 0
	}
	return max(c.SSRC+uint32(l.Number), 1)
}

// maxPriority is the negotiated mc_priority. The users behind another server have their own.
func (l *leg) maxPriority() uint8 {
	asked := l.Peer.Description.FloorParams.Priority
	if l.Role != "" {
		return asked
	}
	return min(asked, l.Member.Priority)
}

func (l *leg) negotiated(implicit bool) floor.Negotiated {
	d := l.Peer.Description
	implicit = implicit && l.Offered && d.FloorParams.ImplicitRequest
	return floor.Negotiated{
		NoChannel: !d.Floor.IsValid(), Queueing: d.FloorParams.Queueing, MaxPriority: l.maxPriority(), SSRC: d.SSRC,
		Implicit: implicit, GrantInAnswer: implicit && d.FloorParams.Granted,
	}
}
