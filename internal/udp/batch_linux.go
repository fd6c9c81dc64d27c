package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batchSize is the number of packets in one system call. Beyond it the saving is too small to measure.
const batchSize = 64

// batching is a Socket that sends with sendmmsg, and drops what the send buffer has no room for.
// WriteBatch of x/net would wait for room, and wants a net.Addr on the heap for each packet.
type batching struct {
	portable
	raw     syscall.RawConn
	receive func([]byte, netip.AddrPort)
	reading sync.Mutex // held from the reading of a packet until receive has returned
	closed  atomic.Bool
}

func serve(conn *net.UDPConn, receive func([]byte, netip.AddrPort)) (Socket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return servePortably(conn, receive)
	}
	s := &batching{portable: portable{conn}, raw: raw, receive: receive}
	go s.read()
	return s, nil
}

func (s *batching) Send(packet []byte, to ...netip.AddrPort) (sent int) {
	b := batches.Get().(*batch)
	b.payload.Base = unsafe.SliceData(packet)
	b.payload.SetLen(len(packet))
	b.count, b.sent = 0, 0
	for i, addr := range to {
		if addr.Addr().Zone() != "" { // Package net knows the interfaces by name.
			sent += s.portable.Send(packet, addr)
		} else if addr.IsValid() {
			b.add(addr)
		}
		if b.count == batchSize || i == len(to)-1 {
			_ = s.raw.Control(b.flush) // It fails once the socket is closed, and then nothing is sent.
			b.count = 0
		}
	}
	sent += b.sent
	b.payload.Base = nil
	batches.Put(b)
	return sent
}

// Yield lets a thread that a Send has woken have this core first. Linux queues it behind the sender,
// on the guess that the sender is about to sleep.
func Yield() { _, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) }

// batch holds the arguments of sendmmsg. They are pooled, so that an idle socket has none.
type batch struct {
	headers     [batchSize]mmsghdr
	names       [batchSize][unix.SizeofSockaddrInet6]byte
	payload     unix.Iovec
	count, sent int
	flush       func(fd uintptr) // sendmmsg, bound once because binding allocates
}

type mmsghdr struct {
	unix.Msghdr
	size uint32 // bytes sent or received
}

var batches = sync.Pool{New: func() any {
	b := new(batch)
	b.flush = b.sendmmsg
	for i := range b.headers {
		b.headers[i].Name = &b.names[i][0]
		b.headers[i].Iov = &b.payload
		b.headers[i].SetIovlen(1)
	}
	return b
}}

// add appends a struct sockaddr_in or sockaddr_in6.
func (b *batch) add(to netip.AddrPort) {
	name, header := &b.names[b.count], &b.headers[b.count]
	b.count++
	clear(name[:])
	binary.BigEndian.PutUint16(name[2:], to.Port())
	if ip := to.Addr().Unmap(); ip.Is4() {
		binary.NativeEndian.PutUint16(name[:], unix.AF_INET)
		*(*[4]byte)(name[4:]) = ip.As4()
		header.Namelen = unix.SizeofSockaddrInet4
	} else {
		binary.NativeEndian.PutUint16(name[:], unix.AF_INET6)
		*(*[16]byte)(name[8:]) = ip.As16()
		header.Namelen = unix.SizeofSockaddrInet6
	}
}

func (b *batch) sendmmsg(fd uintptr) {
	for i := 0; i < b.count; {
		// The call cannot block, so the scheduler need not be told of it. Telling it makes it hand
		// the processor to another thread in the middle of most batches.
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd,
			uintptr(unsafe.Pointer(&b.headers[i])), uintptr(b.count-i), unix.MSG_DONTWAIT, 0, 0)
		switch errno {
		case 0:
			i += int(n)
			b.sent += int(n)
		case unix.EINTR:
		default: // An error is always that of the first message: skip it.
			i++
		}
	}
}
