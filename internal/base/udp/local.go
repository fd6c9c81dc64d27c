package udp

import (
	"net"
	"net/netip"
	"sync"
	"time"
)

const (
	// localFor is how long IsLocal keeps its answers, as a floating address comes and goes.
	localFor = time.Second
	// maxLocals answers are kept at most.
	maxLocals = 1024
)

var locals struct {
	sync.Mutex
	known map[netip.Addr]bool // replaced when it is full, or once until has passed
	until time.Time
}

// IsLocal reports whether this host can send from an address. It cannot from that of a NAT in front of it.
func IsLocal(addr netip.Addr) bool {
	if !addr.IsValid() || addr.IsUnspecified() {
		return false
	}
	locals.Lock()
	defer locals.Unlock()
	if now := time.Now(); now.After(locals.until) || len(locals.known) == maxLocals {
		locals.known, locals.until = map[netip.Addr]bool{}, now.Add(localFor)
	}
	if local, ok := locals.known[addr]; ok {
		return local
	}
	// Connecting sends nothing. Binding alone would prove nothing where ip_nonlocal_bind is set.
	const discardPort = 9
	from, to := netip.AddrPortFrom(addr, 0), netip.AddrPortFrom(addr, discardPort)
	probe, err := net.DialUDP("udp", net.UDPAddrFromAddrPort(from), net.UDPAddrFromAddrPort(to))
	if err == nil {
		probe.Close()
	}
	locals.known[addr] = err == nil
	return err == nil
}

// CanReach reports false for a packet from loopback to anywhere else, which would never arrive.
func CanReach(from, to netip.Addr) bool { return !from.IsLoopback() || to.IsLoopback() }
