package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"

	"golang.org/x/sys/unix"
)

// sockaddr is a struct sockaddr_in or sockaddr_in6.
type sockaddr [unix.SizeofSockaddrInet6]byte

// set returns the size of the struct.
func (a *sockaddr) set(to netip.AddrPort) (size uint32) {
	clear(a[:])
	binary.BigEndian.PutUint16(a[2:], to.Port())
	ip := to.Addr().Unmap()
	if ip.Is4() {
		binary.NativeEndian.PutUint16(a[:], unix.AF_INET)
		*(*[4]byte)(a[4:]) = ip.As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(a[:], unix.AF_INET6)
	*(*[16]byte)(a[8:]) = ip.As16()
	if zone := ip.Zone(); zone != "" {
		binary.NativeEndian.PutUint32(a[24:], scopeOf(zone))
	}
	return unix.SizeofSockaddrInet6
}

// scopeOf takes an interface's number, as get writes it, or its name. An unknown one is left for the
// kernel to refuse.
func scopeOf(zone string) uint32 {
	if n, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(n)
	}
	if link, err := net.InterfaceByName(zone); err == nil {
		return uint32(link.Index)
	}
	return 0
}

func (a *sockaddr) family() uintptr { return uintptr(binary.NativeEndian.Uint16(a[:])) }

func (a *sockaddr) get() netip.AddrPort {
	port := binary.BigEndian.Uint16(a[2:])
	if a.family() == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(a[4:])), port)
	}
	host := netip.AddrFrom16([16]byte(a[8:]))
	if scope := binary.NativeEndian.Uint32(a[24:]); scope != 0 {
		host = host.WithZone(strconv.Itoa(int(scope)))
	}
	return netip.AddrPortFrom(host, port)
}
