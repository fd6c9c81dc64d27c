package udp

import (
	"net/netip"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxTries is how often a write must fail before the error counts as its own. Each failure
// that is not needs a new ICMP message in the microsecond since the last.
const maxTries = 100

// TrySend reports whether the packet has left. If not, Send will wait for room, or say what is wrong.
func (d *Direct) TrySend(packet []byte, from netip.Addr, to netip.AddrPort) bool {
	m := newOutgoing(packet, from, to)
	defer m.release()
	if err := d.raw.Control(m.send); err != nil {
		return false
	}
	if fromICMP(m.errno) {
		d.errorsWait.Store(true)
	}
	return m.errno == 0
}

// Send sends a packet from one of our addresses. If that is zero, or cannot be used, the system chooses.
func (d *Direct) Send(packet []byte, from netip.Addr, to netip.AddrPort) error {
	m := newOutgoing(packet, from, to)
	defer m.release()
	err := d.raw.Write(func(fd uintptr) (done bool) {
		d.insist(fd, m)
		if badSource(m.errno) && from.IsValid() {
			m.header.SetControllen(0)
			d.insist(fd, m)
		}
		return m.errno != unix.EAGAIN
	})
	if err != nil || m.errno == 0 || m.errno == unix.ENOBUFS { // A full interface loses it, as a network may.
		return err
	}
	return m.errno
}

// insist writes until the result cannot be that of an earlier packet.
func (d *Direct) insist(fd uintptr, m *outgoing) {
	d.dequeuing.Lock()
	defer d.dequeuing.Unlock()
	for range maxTries {
		m.sendmsg(fd)
		if !fromICMP(m.errno) {
			return
		}
		d.errorsWait.Store(true)
	}
}

// outgoing holds the arguments and the result of sendmsg. They are pooled, so that a write does not allocate.
type outgoing struct {
	header  unix.Msghdr
	payload unix.Iovec
	name    sockaddr
	source  pktinfo
	errno   syscall.Errno
	send    func(fd uintptr) // sendmsg, bound once because binding allocates
}

var outgoings = sync.Pool{New: func() any {
	m := new(outgoing)
	m.send = m.sendmsg
	m.header = unix.Msghdr{Name: &m.name[0], Iov: &m.payload, Control: m.source.start()}
	m.header.SetIovlen(1)
	return m
}}

func newOutgoing(packet []byte, from netip.Addr, to netip.AddrPort) *outgoing {
	m := outgoings.Get().(*outgoing)
	m.payload.Base = unsafe.SliceData(packet)
	m.payload.SetLen(len(packet))
	m.header.Namelen = m.name.set(to)
	m.header.SetControllen(m.source.set(from))
	return m
}

func (m *outgoing) release() {
	m.payload.Base = nil
	outgoings.Put(m)
}

func (m *outgoing) sendmsg(fd uintptr) {
	for m.errno = unix.EINTR; m.errno == unix.EINTR; {
		_, _, m.errno = unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&m.header)), unix.MSG_DONTWAIT)
	}
}
