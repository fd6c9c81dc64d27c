package client

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"net/netip"

	"github.com/isfocus/mcptt/internal/base/clock"
	"github.com/isfocus/mcptt/internal/base/udp"
	"github.com/isfocus/mcptt/internal/sip/transport"
)

// A Dialer says how a client on real sockets reaches its server.
type Dialer struct {
	Protocol transport.Protocol // UDP
	Server   netip.AddrPort
	// Local is where SIP and media are bound. By default it is the address that leads to the
	// server, with a free port.
	Local netip.AddrPort
	TLS   *tls.Config // nil trusts the system's roots
	// Tap sees each SIP message, as in transport.Config.
	Tap func(transport.Direction, transport.Flow, []byte)
}

// A Conn is a client with its own sockets.
type Conn struct {
	*Client
	sockets *sockets
}

// Dial starts a client on real sockets, and fills in the fields of cfg from Network on that are
// not set. A connection is made when there is something to send.
func Dial(d Dialer, cfg Config) (*Conn, error) {
	d.Protocol = cmp.Or(d.Protocol, transport.UDP)
	if host := d.Local.Addr(); !host.IsValid() || host.IsUnspecified() {
		host, err := transport.SourceFor(d.Server)
		if err != nil {
			return nil, fmt.Errorf("finding a local address for %v: %w", d.Server, err)
		}
		d.Local = netip.AddrPortFrom(host, d.Local.Port())
	}
	// A TLS client has no certificate to listen with, but its listener still gives the source address.
	listener := transport.Listener{Protocol: d.Protocol, Addr: d.Local}
	if d.Protocol == transport.TLS {
		listener.Protocol = transport.TCP
	}
	s, err := openSockets(transport.Config{Listeners: []transport.Listener{listener}, ClientTLS: d.TLS, Tap: d.Tap})
	if err != nil {
		return nil, err
	}
	cfg.Network = s
	cfg.Server = transport.Flow{Protocol: d.Protocol, Local: s.addr(), Remote: d.Server}
	cfg.MediaHost = cmp.Or(cfg.MediaHost, d.Local.Addr())
	cfg.UDP = cmp.Or[udp.Network](cfg.UDP, udp.System{})
	cfg.Clock = cmp.Or[clock.Clock](cfg.Clock, clock.Real{})
	cfg.Random = cmp.Or(cfg.Random, rand.Reader)
	c, err := New(cfg)
	if err != nil {
		s.close()
		return nil, err
	}
	return &Conn{Client: c, sockets: s}, nil
}

// Addr returns the address of the SIP listener.
func (c *Conn) Addr() netip.AddrPort { return c.sockets.addr() }

// Drop closes the connection to the server, and keeps the client off it until Reregister or Resume.
// With Config.Reconnect, its calls go on. It waits for the sockets, so OnEvent must not call it.
func (c *Conn) Drop() error {
	c.Suspend()
	return c.sockets.reopen()
}

// Close makes the client vanish, and closes its sockets. It waits for them, so OnEvent must not call it.
func (c *Conn) Close() error {
	c.Vanish()
	return c.sockets.close()
}
