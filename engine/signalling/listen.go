package signalling

import (
	"net/netip"

	"github.com/isfocus/mcptt/internal/sip/transport"
)

func (s *Server) listen() (*transport.Stack, error) {
	c := &s.config
	stack := transport.Config{
		ServerTLS: c.ServerTLS, ClientTLS: c.ClientTLS, ServerNames: map[netip.AddrPort]string{},
		Limits: transport.Limits{Connections: c.Limits.Connections, Requests: c.Limits.RequestsInFlight},
		Logger: s.runtime.Log, Urgent: s.urgent, Ignore: s.ignore,
		OnError: func(err error) { s.runtime.Log.Error("a SIP listener failed, and tries again", "error", err) },
	}
	if c.Tap != nil {
		stack.Tap = func(d transport.Direction, f transport.Flow, data []byte) {
			c.Tap(Packet{Sent: d == transport.Sent, Transport: Transport(f.Protocol), Local: f.Local, Remote: f.Remote, Data: data})
		}
	}
	for _, l := range c.Listen {
		stack.Listeners = append(stack.Listeners, transport.Listener{Protocol: transport.Protocol(l.Transport), Addr: l.Addr, Advertise: c.Advertise})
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
