package udp

import (
	"encoding/binary"
	"net/netip"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// pktinfo is the control message that chooses the address which a packet leaves from.
type pktinfo struct {
	header unix.Cmsghdr
	data   [unix.SizeofInet6Pktinfo]byte
}

func (p *pktinfo) start() *byte { return (*byte)(unsafe.Pointer(p)) }

// set returns the size of the message, which is zero for no address.
func (p *pktinfo) set(from netip.Addr) (size int) {
	*p = pktinfo{}
	switch {
	case from.Is4():
		p.header.Level, p.header.Type = unix.IPPROTO_IP, unix.IP_PKTINFO
		*(*[4]byte)(p.data[4:]) = from.As4()
		size = unix.CmsgLen(unix.SizeofInet4Pktinfo)
	case from.Is6():
		p.header.Level, p.header.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
		*(*[16]byte)(p.data[:]) = from.As16()
		size = unix.CmsgLen(unix.SizeofInet6Pktinfo)
	}
	p.header.SetLen(size)
	return size
}

// badSource reports the errors of a write from an address that is no longer ours, or that cannot reach the peer.
func badSource(errno syscall.Errno) bool { return errno == unix.EINVAL || errno == unix.ENETUNREACH }

// readControl reads the control messages that NewDirect asked for.
func readControl(control []byte, isError bool) (a Arrival) {
	for len(control) >= unix.CmsgLen(0) {
		h, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		control = rest
		is := func(level, kind int32, size int) bool { return h.Level == level && h.Type == kind && len(data) >= size }
		switch {
		case is(unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 16):
			a.Time = time.Unix(int64(binary.NativeEndian.Uint64(data)), int64(binary.NativeEndian.Uint64(data[8:])))
		case is(unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo) && isError:
			a.Local = netip.AddrFrom4([4]byte(data[8:])) // ipi_addr, where the ICMP message went
		case is(unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo):
			a.Local = netip.AddrFrom4([4]byte(data[4:])) // ipi_spec_dst, which is ours even for a broadcast
		case is(unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo):
			a.Local = netip.AddrFrom16([16]byte(data))
		case is(unix.IPPROTO_IP, unix.IP_RECVERR, 8), is(unix.IPPROTO_IPV6, unix.IPV6_RECVERR, 8):
			a.Unreachable = unreachable(data[4], data[5], data[6])
		}
	}
	if a.Local.IsUnspecified() || a.Local.IsMulticast() {
		a.Local = netip.Addr{}
	}
	return a
}

// unreachable reports a Destination Unreachable (RFC 792, RFC 4443 3.1), unless it only asks for smaller packets.
func unreachable(origin, kind, code uint8) bool {
	const unreachable4, fragmentationNeeded, unreachable6 = 3, 4, 1
	return origin == unix.SO_EE_ORIGIN_ICMP && kind == unreachable4 && code != fragmentationNeeded ||
		origin == unix.SO_EE_ORIGIN_ICMP6 && kind == unreachable6
}
