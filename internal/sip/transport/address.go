package transport

import (
	"cmp"
	"crypto/rand"
	"net"
	"net/netip"
	"strconv"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/isfocus/mcptt/internal/base/udp"
)

// discardPort stands in a Via or Contact where nothing listens: the peer must use our connection.
const discardPort = 9

// resolve returns the flow in the form that the tables use, and its listener, if there is one.
func (s *Stack) resolve(f Flow) (Flow, *listener) {
	f.Remote = unmap(f.Remote)
	remote := f.Remote.Addr()
	var best *listener
	for _, l := range s.listeners {
		local := l.Addr.Addr()
		switch {
		case l.Protocol != f.Protocol:
		case l.Addr == f.Local && l.direct != nil && local.IsUnspecified():
			f.Local = l.likelyAsked(f.Remote)
			return f, l
		case l.Addr == f.Local, l.Takes(f.Local) && udp.IsLocal(f.Local.Addr()):
			return f, l
		case local.Is4() != remote.Is4():
		case best == nil, best.Addr.Addr().IsLoopback() && !local.IsLoopback() && !remote.IsLoopback():
			best = l
		}
	}
	if best != nil {
		f.Local = best.Addr
	}
	return f, best
}

// Local returns the address to write in a Contact that is sent on the flow. Where the flow's
// protocol has no listener, the port is 9, the discard port.
func (s *Stack) Local(f Flow) netip.AddrPort {
	f, l := s.resolve(f)
	port := cmp.Or(f.Local.Port(), discardPort)
	switch addr := f.Local.Addr(); {
	case l != nil && l.Advertise.IsValid():
		return netip.AddrPortFrom(l.Advertise.Addr(), cmp.Or(l.Advertise.Port(), port))
	case addr.IsValid() && !addr.IsUnspecified():
		return netip.AddrPortFrom(addr, port)
	}
	return netip.AddrPortFrom(s.routes.source(f.Remote.Addr()), port)
}

// routeCache remembers which of our addresses the system uses to reach a peer.
type routeCache struct {
	mu      sync.Mutex
	sources map[netip.Addr]netip.Addr // emptied only when it is full
}

const maxRoutes = 4096

func (c *routeCache) source(peer netip.Addr) netip.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	if addr, ok := c.sources[peer]; ok {
		return addr
	}
	source, err := SourceFor(netip.AddrPortFrom(peer, discardPort))
	if err != nil {
		return netip.IPv4Unspecified() // there is no route, so the message will fail too
	}
	if c.sources == nil || len(c.sources) == maxRoutes {
		c.sources = map[netip.Addr]netip.Addr{}
	}
	c.sources[peer] = source
	return source
}

// SourceFor returns the address that the system would send to a peer from.
func SourceFor(peer netip.AddrPort) (netip.Addr, error) {
	// Connecting a UDP socket asks the routing table, and sends nothing.
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer))
	if err != nil {
		return netip.Addr{}, err
	}
	defer probe.Close()
	return addrOf(probe.LocalAddr()).Addr(), nil
}

func addrOf(a net.Addr) netip.AddrPort {
	if ip, ok := a.(interface{ AddrPort() netip.AddrPort }); ok {
		return unmap(ip.AddrPort())
	}
	return netip.AddrPort{}
}

var viaNames = map[Protocol]string{UDP: "UDP", TCP: "TCP", TLS: "TLS"}

func (s *Stack) newVia(to Flow) *sip.ViaHeader { return NewVia(to.Protocol, s.Local(to)) }

// NewVia returns the top Via of a new transaction that is sent from a local address.
func NewVia(protocol Protocol, local netip.AddrPort) *sip.ViaHeader {
	return &sip.ViaHeader{
		ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: viaNames[protocol],
		Host: local.Addr().WithZone("").String(), Port: int(local.Port()),
		Params: sip.HeaderParams{{K: "branch", V: sip.RFC3261BranchMagicCookie + rand.Text()}, {K: "rport"}},
	}
}

// SetVia gives a request its one Via. If it has one already, the branch stays, and so the peer can tell
// a request that is sent again on another flow from a new one (RFC 3261 17.2.3).
func SetVia(req *sip.Request, via *sip.ViaHeader) {
	if old := req.Via(); old != nil {
		branch, _ := param(old, "branch")
		via.Params.Add("branch", branch)
		req.RemoveHeader("Via")
	}
	req.PrependHeader(via)
}

// stampVia notes where a request came from (RFC 3261 18.2.1, RFC 3581 4). That is for the peer's
// benefit: originOf decides where the response goes.
func stampVia(via *sip.ViaHeader, source netip.AddrPort) {
	addr := source.Addr().WithZone("").String()
	_, rport := param(via, "rport")
	if rport >= 0 {
		via.Params[rport].V = strconv.Itoa(int(source.Port()))
	}
	if _, i := param(via, "received"); i >= 0 {
		via.Params[i].V = addr
	} else if rport >= 0 || via.Host != addr {
		via.Params = append(via.Params, sip.HeaderKV{K: "received", V: addr})
	}
}
