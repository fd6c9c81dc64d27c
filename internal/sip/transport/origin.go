package transport

import (
	"cmp"
	"net/netip"

	"github.com/emiago/sipgo/sip"
)

// An origin says where the responses to a request go (RFC 3261 18.2.2, RFC 3581 4).
type origin struct {
	flow Flow
	// viaPort is where a server listens, and zero for anyone else. The host is always the request's source.
	viaPort uint16
}

func (o origin) isServer() bool { return o.viaPort != 0 }

func (s *Stack) isServer(f Flow) (server bool) {
	if s.config.IsServer != nil {
		s.guard(func() { server = s.config.IsServer(f) })
	}
	return server
}

// originOf takes the source of a request, and its top Via.
func (s *Stack) originOf(from Flow, via *sip.ViaHeader) origin {
	if !s.isServer(from) {
		return origin{flow: from}
	}
	o := origin{flow: from, viaPort: cmp.Or(uint16(via.Port), uint16(sip.DefaultPort(string(from.Protocol))))}
	if _, rport := param(via, "rport"); rport < 0 && from.Protocol == UDP {
		o.flow = o.listening()
	}
	return o
}

// listening returns the flow to where a server listens.
func (o origin) listening() Flow {
	return Flow{Protocol: o.flow.Protocol, Local: o.flow.Local, Remote: netip.AddrPortFrom(o.flow.Remote.Addr(), o.viaPort)}
}

// respond sends a response. Only to a server does it dial, and only if the request's connection fails.
func (s *Stack) respond(to origin, raw []byte) {
	p := packet{to: to.flow, raw: raw}
	if to.isServer() && to.flow.Protocol != UDP {
		redial := to.listening()
		p.redial = &redial
	}
	s.send(p, false)
}

// answers reports whether a response to what we sent on one flow may come on another. A UDP peer may answer to any
// address of the listener, and a server from any of its ports (RFC 3261 17.1.3).
func (s *Stack) answers(sent, from Flow) bool {
	if sent.Protocol != from.Protocol || sent.Remote.Addr().Unmap() != from.Remote.Addr() {
		return false
	}
	same := connKey(sent) == connKey(from)
	if !same && sent.Protocol == UDP {
		resolved, l := s.resolve(sent)
		same = from.Remote == resolved.Remote && l != nil && l.Takes(from.Local)
	}
	return same || s.isServer(sent)
}
