package udp

import (
	"encoding/binary"
	"net/netip"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// datagram holds the results of recvfrom. They are pooled, so that an idle socket has no buffer.
type datagram struct {
	data     [MaxPacket + 1]byte
	size     int
	name     [unix.SizeofSockaddrInet6]byte
	nameSize uint32
}

var datagrams = sync.Pool{New: func() any { return new(datagram) }}

// read delivers packets until the socket is closed. It calls receive outside raw.Read, which Close
// waits for.
func read(raw syscall.RawConn, receive func([]byte, netip.AddrPort)) {
	var d *datagram
	try := func(fd uintptr) (done bool) {
		d = datagrams.Get().(*datagram)
		if done = d.recvfrom(fd); !done {
			datagrams.Put(d)
		}
		return done
	}
	for raw.Read(try) == nil {
		receive(whole(d.data[:d.size]), d.from())
		datagrams.Put(d)
	}
}

// recvfrom reports whether there was a packet. The call cannot block, so the scheduler is not told
// of it: that would wake the runtime's monitor thread for every packet.
func (d *datagram) recvfrom(fd uintptr) bool {
	for {
		d.nameSize = uint32(len(d.name))
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&d.data)), uintptr(len(d.data)),
			unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(&d.name)), uintptr(unsafe.Pointer(&d.nameSize)))
		if errno != unix.EINTR {
			d.size = int(n)
			return errno == 0
		}
	}
}

// from reads a struct sockaddr_in or sockaddr_in6.
func (d *datagram) from() netip.AddrPort {
	port := binary.BigEndian.Uint16(d.name[2:])
	if d.nameSize == unix.SizeofSockaddrInet4 {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(d.name[4:])), port)
	}
	host := netip.AddrFrom16([16]byte(d.name[8:]))
	if scope := binary.NativeEndian.Uint32(d.name[24:]); scope != 0 {
		host = host.WithZone(strconv.Itoa(int(scope)))
	}
	return netip.AddrPortFrom(host, port)
}
