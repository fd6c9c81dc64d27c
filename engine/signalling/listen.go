package signalling

import (
	"net/netip"
	"slices"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

func (s *Server) listen() (*transport.Stack, error) {
	c := &s.config
	stack := transport.Config{
		ServerTLS: c.ServerTLS, ClientTLS: c.ClientTLS, ServerNames: map[netip.AddrPort]string{},
		Limits: transport.Limits{Connections: c.Limits.Connections, Requests: c.Limits.RequestsInFlight},
		Logger: s.runtime.Log, Urgent: s.urgent, Ignore: s.ignore, IsServer: s.isServer,
		OnError: func(err error) { s.runtime.Log.Error("a SIP listener failed, and tries again", "error", err) },
	}
	if c.Tap != nil {
		stack.Tap = func(d transport.Direction, f transport.Flow, data []byte) {
			c.Tap(Packet{Sent: d == transport.Sent, Transport: Transport(f.Protocol), Local: f.Local, Remote: f.Remote, Data: data})
		}
	}
	for _, l := range c.Listen {
		stack.Listeners = append(stack.Listeners, transport.Listener{Protocol: transport.Protocol(l.Transport), Addr: l.Addr, Advertise: c.advertised(l)})
	}
	for _, r := range c.Routes {
		if r.TLSName != "" {
			stack.ServerNames[r.Via.Addr] = r.TLSName
		}
	}
	if c.UserAgent != nil {
		return transport.Mount(c.UserAgent, stack)
	}
	return transport.Listen(stack)
}

// isServer reports a flow to a trusted peer or to the end of a route, unless a client has registered directly on it.
func (s *Server) isServer(f transport.Flow) bool {
	if !s.config.trusts(f) && !s.config.routesTo(f) {
		return false
	}
	_, direct := s.users.Bound(flowKey(f))
	return !direct
}

// advertised returns what replaces a listener's address in Via and Contact, or zero. Its port 0 is the listener's.
func (c *Config) advertised(l Endpoint) netip.AddrPort {
	if own, ok := c.AdvertiseFor[l]; ok {
		return own
	}
	covered := slices.DeleteFunc(slices.Clone(c.Listen), func(e Endpoint) bool {
		return e.Addr.Addr().Unmap().Is4() != c.Advertise.Addr().Unmap().Is4()
	})
	if len(covered) == 0 { // something in front translates between the IP versions
		covered = c.Listen
	}
	switch {
	case !c.Advertise.IsValid() || !slices.Contains(covered, l):
		return netip.AddrPort{}
	case l.Addr.Port() == portBehind(c.Advertise.Port(), covered):
		return c.Advertise
	}
	return netip.AddrPortFrom(c.Advertise.Addr(), 0)
}

// portBehind returns the one port of the listeners that an advertised port leads to.
func portBehind(advertised uint16, listeners []Endpoint) uint16 {
	if slices.ContainsFunc(listeners, func(e Endpoint) bool { return e.Addr.Port() == advertised }) {
		return advertised
	}
	plain := slices.IndexFunc(listeners, func(e Endpoint) bool { return e.Transport != TLS })
	return listeners[max(plain, 0)].Addr.Port()
}
