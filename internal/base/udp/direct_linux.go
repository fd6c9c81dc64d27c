package udp

import (
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"
	"time"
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
	recv    func(fd uintptr) (done bool) // recvmsg, bound once because binding allocates
	header  unix.Msghdr
	vector  unix.Iovec
	source  sockaddr
	control [64]byte // holds one control message with a timestamp
	size    uintptr
	errno   syscall.Errno
}

// NewDirect leaves the connection open, and usable as before. It asks the kernel to say when each datagram came.
func NewDirect(conn *net.UDPConn) (*Direct, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	_ = raw.Control(func(fd uintptr) { setOption(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) })
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	d := &Direct{conn: conn, raw: raw, zoned: local.Is6() && (local.IsUnspecified() || local.IsLinkLocalUnicast())}
	d.recv = d.recvmsg
	return d, nil
}

// Read waits for a datagram. The time of its arrival is zero if the kernel will not say. Read is for one goroutine.
func (d *Direct) Read(buf []byte) (n int, from netip.AddrPort, arrived time.Time, err error) {
	if d.zoned {
		n, controlSize, _, from, err := d.conn.ReadMsgUDPAddrPort(buf, d.control[:])
		if err != nil {
			return 0, from, arrived, err
		}
		return n, from, arrivalTime(d.control[:controlSize]), nil
	}
	d.vector.Base = unsafe.SliceData(buf)
	d.vector.SetLen(len(buf))
	d.header = unix.Msghdr{Name: &d.source[0], Namelen: uint32(len(d.source)), Iov: &d.vector, Control: &d.control[0]}
	d.header.SetIovlen(1)
	d.header.SetControllen(len(d.control))
	if err := d.raw.Read(d.recv); err != nil {
		return 0, from, arrived, err
	}
	if d.errno != 0 {
		return 0, from, arrived, d.errno
	}
	return int(d.size), d.source.get(), arrivalTime(d.control[:d.header.Controllen]), nil
}

// arrivalTime reads the only control message that we ask for: 64 bits each of seconds and nanoseconds.
func arrivalTime(control []byte) time.Time {
	if len(control) < unix.CmsgLen(16) {
		return time.Time{}
	}
	stamp := control[unix.CmsgLen(0):]
	return time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:])))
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
