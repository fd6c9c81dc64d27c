package udp

import (
	"net/netip"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

// batchSize is the number of packets in one system call. Beyond it the saving is too small to measure.
const batchSize = 64

// maxShort bytes fit any path: with their headers they are 552, the least MTU that Linux believes.
const maxShort = 524

func (s *batching) Send(packet []byte, to ...netip.AddrPort) (sent int) {
	if len(packet) > maxShort {
		s.long.Do(s.allowFragments)
	}
	b := batches.Get().(*batch)
	b.payload.Base = unsafe.SliceData(packet)
	b.payload.SetLen(len(packet))
	b.count, b.sent = 0, 0
	sourceSize := b.source.set(s.source)
	for i, addr := range to {
		if addr.IsValid() {
			b.headers[b.count].SetControllen(0)
			if sourceSize > 0 && CanReach(s.source, addr.Addr()) {
				b.headers[b.count].SetControllen(sourceSize)
			}
			b.headers[b.count].Namelen = b.names[b.count].set(addr)
			b.count++
		}
		if b.count == batchSize || i == len(to)-1 {
			_ = s.raw.Control(b.flush) // It fails once the socket is closed, and then nothing is sent.
			b.count = 0
		}
	}
	sent = b.sent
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
	names       [batchSize]sockaddr
	payload     unix.Iovec
	source      pktinfo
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
		b.headers[i].Control = b.source.start()
	}
	return b
}}

func (b *batch) sendmmsg(fd uintptr) {
	for i := 0; i < b.count; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd,
			uintptr(unsafe.Pointer(&b.headers[i])), uintptr(b.count-i), unix.MSG_DONTWAIT, 0, 0)
		switch {
		case errno == 0:
			i += int(n)
			b.sent += int(n)
		case errno == unix.EINTR:
		case badSource(errno) && b.headers[i].Controllen > 0:
			b.headers[i].SetControllen(0) // The system chooses another.
		default: // An error is always that of the first message: skip it.
			i++
		}
	}
}
