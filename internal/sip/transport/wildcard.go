package transport

import (
	"net/netip"
	"sync"

	"github.com/isfocus/mcptt/internal/base/udp"
)

// maxAsked peers are remembered by a UDP listener on every address.
const maxAsked = 16384

// askedTable has the address that each peer last sent to. It is for flows whose Local is the wildcard itself, as
// release 1 stored them.
type askedTable struct {
	mu     sync.Mutex
	byPeer map[netip.AddrPort]netip.Addr // emptied only when it is full
}

func (t *askedTable) note(peer netip.AddrPort, local netip.Addr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byPeer == nil || len(t.byPeer) == maxAsked {
		t.byPeer = map[netip.AddrPort]netip.Addr{}
	}
	t.byPeer[peer] = local
}

func (t *askedTable) by(peer netip.AddrPort) netip.Addr {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byPeer[peer]
}

// likelyAsked returns the address that a peer last asked, or else the one that it was told, or else the wildcard.
func (l *listener) likelyAsked(peer netip.AddrPort) netip.AddrPort {
	if asked := l.asked.by(peer); udp.IsLocal(asked) {
		return netip.AddrPortFrom(asked, l.Addr.Port())
	}
	told := netip.AddrPortFrom(l.Advertise.Addr(), l.Addr.Port())
	if l.Takes(told) && udp.CanReach(told.Addr(), peer.Addr()) && udp.IsLocal(told.Addr()) {
		return told
	}
	return l.Addr
}

// flowOf returns the flow of a datagram, or of the one that an ICMP error is about.
func (l *listener) flowOf(a udp.Arrival) Flow {
	f := Flow{Protocol: UDP, Local: l.Addr, Remote: unmap(a.Peer)}
	if a.Local.IsValid() {
		f.Local = netip.AddrPortFrom(a.Local, l.Addr.Port())
	}
	return f
}

// sourceFor returns the address that a datagram on a resolved flow must leave from, or zero if the socket decides.
func (l *listener) sourceFor(f Flow) netip.Addr {
	if f.Local == l.Addr {
		return netip.Addr{}
	}
	return f.Local.Addr()
}
