package udp

import (
	"encoding/binary"
	"net/netip"
	"strconv"
	"sync"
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

// maxFlushed packets end a Flush, so that a flood cannot hold its caller. They are 5 s of speech.
const maxFlushed = 256

// read delivers packets until the socket is closed. Close waits for raw.Read, so nothing inside
// that waits for receive.
func (s *batching) read() {
	var d *datagram
	try := func(fd uintptr) (done bool) {
		if d = nil; !s.reading.TryLock() {
			return true
		}
		if d = next(fd); d == nil {
			s.reading.Unlock()
		}
		return d != nil
	}
	for s.raw.Read(try) == nil {
		if d != nil {
			s.deliver(d)
		} else {
			s.reading.Lock() // waits for the Flush that is under way
		}
		s.reading.Unlock()
	}
}

// Flush is what the function [Flush] calls.
func (s *batching) Flush() {
	s.reading.Lock()
	defer s.reading.Unlock()
	for range maxFlushed {
		var d *datagram
		if s.raw.Control(func(fd uintptr) { d = next(fd) }) != nil || d == nil {
			return
		}
		s.deliver(d)
	}
}

// next returns the socket's next packet, or nil if none waits.
func next(fd uintptr) *datagram {
	d := datagrams.Get().(*datagram)
	if d.recvfrom(fd) {
		return d
	}
	datagrams.Put(d)
	return nil
}

func (s *batching) deliver(d *datagram) {
	s.receive(whole(d.data[:d.size]), d.from())
	datagrams.Put(d)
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
