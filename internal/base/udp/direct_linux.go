package udp

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// maxErrorRun queued errors are read before a datagram has its turn, so that a flood of them starves nobody.
const maxErrorRun = 16

// Direct reads and writes a connection with system calls that cannot block, and that the scheduler
// is therefore not told of. See batching for what that saves.
//
// The kernel queues the connection's ICMP errors. It also fails the next read or write with each, whatever
// the peer. So all reads and writes must go through Direct, which repeats those that fail for that reason.
type Direct struct {
	raw syscall.RawConn
	// errorsWait is set when a call fails, and cleared by Read before it looks at the queue of errors.
	errorsWait atomic.Bool
	// dequeuing keeps Read from that queue while Send tries again, as each error taken arms the next.
	dequeuing sync.Mutex

	// The rest belong to the one Read at a time.
	next     func(fd uintptr) (done bool) // receive, bound once because binding allocates
	header   unix.Msghdr
	vector   unix.Iovec
	peer     sockaddr
	control  [192]byte // holds a timestamp, a local address and an error
	size     uintptr
	errno    syscall.Errno
	isError  bool              // whether the last message came from the queue of errors
	errorRun int               // errors read since a datagram was last asked for
	zones    map[string]string // the name of each interface that a link-local peer has used, by its number
}

// NewDirect asks the kernel to say when each datagram came and to which address, and to report ICMP errors.
// The caller still closes the connection.
func NewDirect(conn *net.UDPConn) (*Direct, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
	var level, reportErrors, reportAddress uintptr = unix.IPPROTO_IP, unix.IP_RECVERR, unix.IP_PKTINFO
	if local.Is6() {
		level, reportErrors, reportAddress = unix.IPPROTO_IPV6, unix.IPV6_RECVERR, unix.IPV6_RECVPKTINFO
	}
	err = raw.Control(func(fd uintptr) {
		setOption(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1)
		setOption(fd, level, reportErrors, 1)
		if local.IsUnspecified() {
			setOption(fd, level, reportAddress, 1)
		}
	})
	d := &Direct{raw: raw, zones: map[string]string{}}
	d.next = d.receive
	return d, err
}

// Read waits for a datagram, or for word that one of ours was not delivered. It is for one goroutine.
func (d *Direct) Read(buf []byte) (Arrival, error) {
	d.vector.Base = unsafe.SliceData(buf)
	d.vector.SetLen(len(buf))
	for {
		if err := d.await(); err != nil {
			return Arrival{}, err
		}
		if fromICMP(d.errno) {
			continue
		}
		if d.errno != 0 {
			return Arrival{}, d.errno
		}
		a := readControl(d.control[:d.header.Controllen], d.isError)
		if d.isError && !a.Unreachable {
			continue
		}
		if !d.isError {
			a.Size = int(d.size)
		}
		a.Peer = d.named(d.peer.get())
		if a.Local.IsLinkLocalUnicast() {
			a.Local = a.Local.WithZone(a.Peer.Addr().Zone())
		}
		return a, nil
	}
}

// await returns once receive is done. Go's poller refuses a socket that had an error while its send buffer was full,
// until the next event there. For that moment the kernel is asked directly.
func (d *Direct) await() error {
	const pollMilliseconds = 10
	for {
		err := d.raw.Read(d.next)
		if err == nil || errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		done := false
		err = d.raw.Control(func(fd uintptr) {
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, pollMilliseconds)
			done = d.receive(fd)
		})
		if done || err != nil {
			return err
		}
	}
}

// receive takes an error or a datagram, and reports false if there is neither.
func (d *Direct) receive(fd uintptr) (done bool) {
	if d.errorRun < maxErrorRun && d.errorsWait.Load() {
		if taken := d.takeError(fd); taken {
			return true
		}
	}
	d.errorRun = 0
	d.recvmsg(fd, 0)
	if d.errno == unix.EAGAIN {
		return d.takeError(fd) // a write may have met the error that woke us
	}
	if d.errno != 0 {
		d.errorsWait.Store(true)
	}
	return true
}

func (d *Direct) takeError(fd uintptr) (taken bool) {
	d.errorsWait.Store(false)
	d.dequeuing.Lock()
	d.recvmsg(fd, unix.MSG_ERRQUEUE)
	d.dequeuing.Unlock()
	if d.errno != 0 {
		return false
	}
	d.errorRun++
	d.errorsWait.Store(true)
	return true
}

func (d *Direct) recvmsg(fd, flags uintptr) {
	d.isError = flags == unix.MSG_ERRQUEUE
	d.header = unix.Msghdr{Name: &d.peer[0], Namelen: uint32(len(d.peer)), Iov: &d.vector, Control: &d.control[0]}
	d.header.SetIovlen(1)
	d.header.SetControllen(len(d.control))
	for d.errno = unix.EINTR; d.errno == unix.EINTR; {
		d.size, _, d.errno = unix.RawSyscall(unix.SYS_RECVMSG, fd, uintptr(unsafe.Pointer(&d.header)), flags|unix.MSG_DONTWAIT)
	}
}

// named gives a link-local address the name of its interface in place of the number, as package net does.
func (d *Direct) named(peer netip.AddrPort) netip.AddrPort {
	number := peer.Addr().Zone()
	if number == "" {
		return peer
	}
	if d.zones[number] == "" {
		d.zones[number] = number
		index, _ := strconv.Atoi(number) // sockaddr wrote it
		if link, err := net.InterfaceByIndex(index); err == nil {
			d.zones[number] = link.Name
		}
	}
	return netip.AddrPortFrom(peer.Addr().WithZone(d.zones[number]), peer.Port())
}

// fromICMP reports an error that the kernel may have made of an ICMP message.
func fromICMP(errno syscall.Errno) bool {
	switch errno {
	case unix.ECONNREFUSED, unix.EHOSTUNREACH, unix.ENETUNREACH, unix.EHOSTDOWN, unix.ENONET,
		unix.ENOPROTOOPT, unix.EPROTO, unix.EOPNOTSUPP, unix.EMSGSIZE, unix.EACCES:
		return true
	}
	return false
}
