package udp

import (
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// readSize packets are asked for at a time. Getting one of two shows that the socket is empty,
	// which saves the system call that would find nothing.
	readSize = 2
	// maxFlushed packets end a Flush, so that a flood cannot hold its caller. They are 5 s of speech.
	maxFlushed = 256
)

// read delivers packets until the socket is closed. It stays inside one raw.Read, because the next
// would forget a packet that came in between.
func (s *batching) read() {
	_ = s.raw.Read(func(fd uintptr) (done bool) {
		for more := true; more; {
			more = s.deliver(fd)
		}
		return false
	})
}

// Flush is what the function [Flush] calls.
func (s *batching) Flush() {
	_ = s.raw.Control(func(fd uintptr) {
		for range maxFlushed / readSize {
			if more := s.deliver(fd); !more {
				return
			}
		}
	})
}

// deliver passes some packets to receive, and reports whether more may wait.
func (s *batching) deliver(fd uintptr) (more bool) {
	s.reading.Lock()
	defer s.reading.Unlock()
	if s.closed.Load() {
		return false
	}
	in := inboxes.Get().(*inbox)
	n := in.recvmmsg(fd)
	for i := range n {
		s.receive(whole(in.data[i][:in.headers[i].size]), in.names[i].get())
	}
	inboxes.Put(in)
	return n == readSize
}

// inbox holds the results of recvmmsg. They are pooled, so that an idle socket has no buffer.
type inbox struct {
	headers [readSize]mmsghdr
	vectors [readSize]unix.Iovec
	names   [readSize]sockaddr
	data    [readSize][MaxPacket + 1]byte
}

var inboxes = sync.Pool{New: func() any {
	in := new(inbox)
	for i := range in.headers {
		in.vectors[i].Base = &in.data[i][0]
		in.vectors[i].SetLen(len(in.data[i]))
		in.headers[i].Name = &in.names[i][0]
		in.headers[i].Iov = &in.vectors[i]
		in.headers[i].SetIovlen(1)
	}
	return in
}}

// recvmmsg returns the number of packets.
func (in *inbox) recvmmsg(fd uintptr) int {
	for i := range in.headers {
		in.headers[i].Namelen = unix.SizeofSockaddrInet6
	}
	for {
		n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&in.headers)), readSize, unix.MSG_DONTWAIT, 0, 0)
		switch errno {
		case 0:
			return int(n)
		case unix.EINTR:
		default:
			return 0
		}
	}
}
