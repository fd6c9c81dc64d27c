package udp

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/isfocus/mcptt/internal/base/clock"
)

// batching is a Socket that sends with sendmmsg, and drops what the send buffer has no room for.
// WriteBatch of x/net would wait for room, and wants a net.Addr on the heap for each packet.
//
// None of its system calls can block, so the scheduler is not told of them, as package net would.
// Telling it wakes the runtime's monitor thread, which then polls every 20 µs until all is idle, and
// hands the processor to another thread in the middle of most batches.
type batching struct {
	file    *os.File
	raw     syscall.RawConn
	addr    netip.AddrPort
	source  netip.Addr // set by listen if the socket is on every address, and the system's source is local
	receive func([]byte, netip.AddrPort)
	reading sync.Mutex  // held from the reading of a packet until receive has returned
	closed  atomic.Bool // set by Close, for good, before the socket is replaced
	long    sync.Once   // for the first packet over maxShort
}

func listen(system System, addr netip.AddrPort, receive func([]byte, netip.AddrPort)) (Socket, error) {
	s := &batching{receive: receive}
	if addr.Addr().IsUnspecified() && IsLocal(system.source) {
		s.source = system.source
	}
	if err := s.open(system, addr); err != nil {
		return nil, fmt.Errorf("listen on %v: %w", addr, err)
	}
	go s.read()
	return s, nil
}

func (s *batching) open(system System, addr netip.AddrPort) error {
	if !addr.IsValid() {
		return unix.EINVAL
	}
	if _, err := placeholderFile(); err != nil {
		return err
	}
	var name sockaddr
	size := name.set(addr)
	fd, err := unix.Socket(int(name.family()), unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	system.configure(uintptr(fd), name.family())
	_, _, errno := unix.RawSyscall(unix.SYS_BIND, uintptr(fd), uintptr(unsafe.Pointer(&name)), uintptr(size))
	if errno == 0 && addr.Port() == 0 {
		_, _, errno = unix.RawSyscall(unix.SYS_GETSOCKNAME, uintptr(fd), uintptr(unsafe.Pointer(&name)), uintptr(unsafe.Pointer(&size)))
	}
	if errno != 0 {
		unix.Close(fd)
		return errno
	}
	s.addr, s.file = name.get(), os.NewFile(uintptr(fd), "udp")
	if err = s.file.SetReadDeadline(time.Time{}); err == nil { // It fails if the poller has not taken the file.
		s.raw, err = s.file.SyscallConn()
	}
	if err != nil {
		s.file.Close()
	}
	return err
}

// configure sets options that are wishes: some systems refuse them, and speech flows without.
func (s System) configure(fd, family uintptr) {
	if s.Buffer > 0 {
		setOption(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, s.Buffer)
		setOption(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, s.Buffer)
	}
	if family == unix.AF_INET {
		setOption(fd, unix.IPPROTO_IP, unix.IP_TOS, s.DSCP<<2)
		// A packet that is never fragmented needs no ID (RFC 6864 4.1), and choosing one is a twentieth of a send.
		setOption(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DO)
	} else {
		setOption(fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 1)
		setOption(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS, s.DSCP<<2)
	}
}

// allowFragments undoes that, for a socket that has a packet too long for some paths.
func (s *batching) allowFragments() {
	_ = s.raw.Control(func(fd uintptr) { setOption(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_WANT) })
}

func setOption(fd, level, option uintptr, value int) {
	v := int32(value)
	_, _, _ = unix.RawSyscall6(unix.SYS_SETSOCKOPT, fd, level, option, uintptr(unsafe.Pointer(&v)), unsafe.Sizeof(v), 0)
}

func (s *batching) Addr() netip.AddrPort { return s.addr }

// placeholder is a file that does nothing, and stays open for the life of the process.
var placeholder struct {
	sync.Mutex
	fd   int
	open bool
}

func placeholderFile() (fd int, err error) {
	placeholder.Lock()
	defer placeholder.Unlock()
	if !placeholder.open {
		placeholder.fd, err = unix.Eventfd(0, unix.EFD_CLOEXEC)
		placeholder.open = err == nil
	}
	return placeholder.fd, err
}

// Close frees the port at once, by putting another file in the socket's place. Closing the file now
// would wait for receive, and tell the scheduler.
func (s *batching) Close() error {
	if already := s.closed.Swap(true); already {
		return net.ErrClosed
	}
	other, _ := placeholderFile() // open has made it
	_ = s.raw.Control(func(fd uintptr) { _, _, _ = unix.RawSyscall(unix.SYS_DUP3, uintptr(other), fd, unix.O_CLOEXEC) })
	clock.OnTick(func() { s.file.Close() })
	return nil
}
