package udp

import (
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Direct reads and writes a connection with system calls that cannot block, and that the scheduler
// is therefore not told of. See batching for what that saves.
type Direct struct {
	conn *net.UDPConn
	raw  syscall.RawConn
	// zoned says that a source may be link-local. Only package net knows the name of its interface.
	zoned bool

	// The rest are the arguments and results of the one Read at a time.
	recv   func(fd uintptr) (done bool) // recvmsg, bound once because binding allocates
	header unix.Msghdr
	vector unix.Iovec
	source sockaddr
	size   uintptr
	errno  syscall.Errno
}

// NewDirect leaves the connection open, and usable as before.
func NewDirect(conn *net.UDPConn) (d *Direct, err error) {
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	d = &Direct{conn: conn, zoned: local.Is6() && (local.IsUnspecified() || local.IsLinkLocalUnicast())}
	d.recv = d.recvmsg
	d.raw, err = conn.SyscallConn()
	return d, err
}

// Read waits for a datagram, and returns it with its control messages, in the two buffers. It is
// for one goroutine.
func (d *Direct) Read(buf, controlBuf []byte) (packet, control []byte, from netip.AddrPort, err error) {
	if d.zoned {
		return readPortably(d.conn, buf, controlBuf)
	}
	d.vector.Base = unsafe.SliceData(buf)
	d.vector.SetLen(len(buf))
	d.header = unix.Msghdr{Name: &d.source[0], Namelen: uint32(len(d.source)), Iov: &d.vector, Control: unsafe.SliceData(controlBuf)}
	d.header.SetIovlen(1)
	d.header.SetControllen(len(controlBuf))
	if err := d.raw.Read(d.recv); err != nil {
		return nil, nil, from, err
	}
	if d.errno != 0 {
		return nil, nil, from, d.errno
	}
	return buf[:d.size], controlBuf[:d.header.Controllen], d.source.get(), nil
}

func (d *Direct) recvmsg(fd uintptr) (done bool) {
	for d.errno = unix.EINTR; d.errno == unix.EINTR; {
		d.size, _, d.errno = unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&d.header)), unix.MSG_DONTWAIT)
	}
	return d.errno != unix.EAGAIN
}

// TrySend reports whether the packet has left. If not, a write on the connection will wait for room,
// or say what is wrong.
func (d *Direct) TrySend(packet []byte, to netip.AddrPort) bool {
	return to.Addr().Zone() == "" && send(d.raw, packet, to) == 1
}
